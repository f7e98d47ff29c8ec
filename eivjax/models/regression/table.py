"""The rows of an errors-in-variables table: its limits, gaps and replicates, read and checked."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import (
    Columns,
    Table,
    as_columns,
    is_tabular,
    read_columns,
    read_optional,
    to_floats,
)
from eivjax.inputs.row_names import row_text
from eivjax.models.regression.row.cells import GapColumns
from eivjax.numerics.arrays import Flags, Floats, Integers
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.forecast import MISSING

_ON_REQUEST = "Fill it in, or ask for missing values to be dropped or inferred (--missing)."


class Replicated(NamedTuple):
    """Each row's degrees of freedom and squares about its mean, the latter over ``variance``."""

    variance: Floats
    freedom: Floats
    squares: Floats


@dataclass(frozen=True)
class CheckedTable:
    """A missing cell holds its column's mean. ``gaps`` marks the cells of (x, y)."""

    x: Columns
    y: Columns
    covariates: Columns
    bars: dict[str, Table]
    gaps: Floats
    replicates: Replicated | None
    numbers: Integers
    """Each row's place in the user's table."""
    findings: tuple[Finding, ...]

    @property
    def gap_columns(self) -> GapColumns:
        kinds = self.gaps == MISSING, np.abs(self.gaps) == 1
        return GapColumns(*(tuple(np.flatnonzero(k.any(axis=0)).tolist()) for k in kinds))

    @property
    def double_limits(self) -> bool:
        return bool(((np.abs(self.gaps) == 1).sum(axis=1) > 1).any())


@contextmanager
def renumbered(numbers: Integers) -> Iterator[None]:
    """Make an error name its row as the user counts, dropped rows included."""
    try:
        yield
    except RowError as error:
        raise RowError(error.args[0], int(numbers[error.row]), error.args[2]) from None


def _limits(y: Columns, upper: Table, lower: Table) -> Floats:
    sides = []
    for name, given in ("y_upper", upper), ("y_lower", lower):
        flags = (
            Columns(0 * y.values[:, :0], None, ())
            if given is None
            else read_columns(given, name, len(y.values))
        )
        if given is not None and flags.width != y.width:
            raise InputError(
                f"{name} has {flags.width} columns for the {y.width} of y. Give one for each."
            )
        neither = ~np.isin(flags.values, (0, 1))
        flags.refuse(neither, "is neither true nor false", "Give 1 for a limit, or else 0.")
        sides.append(np.zeros(y.values.shape) if given is None else flags.values)
    y.refuse(sides[0] * sides[1] > 0, "is both an upper and a lower limit", "Mark it as one.")
    return np.asarray(sides[0] - sides[1])


def _averaged(x: Columns, more: Table) -> tuple[Columns, Floats, Floats]:
    """The mean of each row's measurements, their number, and their squares about it."""
    several = isinstance(more, list | tuple) and len(more) > 0 and not np.isscalar(more[0])
    further = more if several else [more]
    each = [x, *(as_columns(one, "x_replicates", len(x.values)) for one in further)]
    if x.width > 1 and any(one.width != x.width for one in each):
        raise InputError(f"each of x_replicates must have the {x.width} columns of x.")
    for one in each:
        one.refuse(np.isinf(one.values), "is infinite", "Correct it, or leave it empty.")
    values = np.hstack([one.values for one in each]).reshape(len(x.values), -1, x.width)
    count = np.sum(~np.isnan(values), axis=1)
    mean = np.where(count > 0, np.nansum(values, axis=1) / count.clip(1), np.nan)
    return replace(x, values=mean), count, np.nansum((values - mean[:, None]) ** 2, axis=1)


def _by_row(value: Table, name: str, rows: int) -> tuple[Table, Floats | None]:
    """An error argument, and its array if it has a first axis of rows."""
    if value is None:
        return None, None
    if isinstance(value, Columns) or is_tabular(value) or getattr(value, "name", None):
        value = as_columns(value, name)
        return value, value.values if len(value.values) == rows else None
    array = to_floats(value, name)
    shared = name.endswith("_cov") and array.ndim == 2
    return array, array if array.shape[:1] == (rows,) and not shared else None


def _cleared(array: Floats, idle: Flags) -> Floats:
    """An absent error bar counts as zero in the cells where none is needed."""
    if array.ndim == 3 and array.shape[1:] == (idle.shape[1],) * 2:
        idle = idle[:, None] | idle[:, :, None]
    elif array.shape != idle.shape:
        idle = idle.all(axis=1).reshape(-1, *[1] * (array.ndim - 1))
    return np.where(idle & np.isnan(array), 0, array)


def read_table(
    x: Table,
    y: Table,
    covariates: Table,
    bars: dict[str, Table],
    missing: str,
    y_upper: Table,
    y_lower: Table,
    x_replicates: Table,
    needed: Iterable[Floats] = (),
) -> CheckedTable:
    """``needed`` are further arrays by row, for whose gaps too a row is dropped."""
    y = as_columns(y, "y")
    rows = len(y.values)
    x, count, squares = as_columns(x, "x", rows), None, None
    none = read_optional(None, "", rows)
    covariates = none if covariates is None else as_columns(covariates, "covariates", rows)
    if x_replicates is not None:
        x, count, squares = _averaged(x, x_replicates)
    absent = np.isnan(np.hstack([x.values, y.values]))
    limits = np.hstack([np.zeros(x.values.shape), _limits(y, y_upper, y_lower)])
    gaps = np.where(absent, MISSING, limits)
    idle = dict(zip("xy", np.split(gaps != 0, [x.width], axis=1), strict=True))
    idle["c"] = np.asarray(gaps.any(axis=1, keepdims=True))
    read = {name: _by_row(value, name, rows) for name, value in bars.items()}
    arrays = {
        name: _cleared(array, idle[name[0]])
        for name, (_, array) in read.items()
        if array is not None
    }
    keep: Flags = np.full(rows, True)
    if missing == "drop":
        for array in x.values, y.values, covariates.values, *arrays.values(), *needed:
            keep &= ~np.isnan(array).any(axis=tuple(range(1, array.ndim)))
    numbers, findings = (
        np.flatnonzero(keep),
        _counted(keep, absent[keep], y.row_names or x.row_names),
    )
    with renumbered(numbers):
        x, y, covariates = (replace(c, values=c.values[keep]) for c in (x, y, covariates))
        if missing == "infer":
            remedy = "Only an x, or one y of several, can be inferred: drop the row."
            no_y = np.isnan(y.values) & np.isnan(y.values).all(axis=1, keepdims=True)
            y.refuse(no_y, "has no value", remedy)
            covariates.refuse(np.isnan(covariates.values), "has no value", remedy)
        x, y, covariates = (_filled(c, missing == "infer") for c in (x, y, covariates))
    kept = {name: value for name, (value, _) in read.items()}
    for name, array in arrays.items():
        named = isinstance(kept[name], Columns)
        kept[name] = replace(kept[name], values=array[keep]) if named else array[keep]
    replicates = None
    if count is not None and squares is not None:
        replicates = _pooled(x, count[keep], squares[keep])
        kept["x_err"] = np.sqrt(replicates.variance / count[keep].clip(1))
    _check_detections(y, gaps[keep, x.width :])
    return CheckedTable(x, y, covariates, kept, gaps[keep], replicates, numbers, findings)


def _filled(columns: Columns, infer: bool) -> Columns:
    absent = np.isnan(columns.values)
    columns.refuse(absent & (not infer or absent.all(axis=0)), "has no value", _ON_REQUEST)
    columns.refuse(np.isinf(columns.values), "is infinite", "Correct it, or drop the row.")
    if not absent.any():
        return columns
    return replace(
        columns, values=np.where(absent, np.nanmean(columns.values, axis=0), columns.values)
    )


def _pooled(x: Columns, count: Floats, squares: Floats) -> Replicated:
    for title, total in zip(x.titles, squares.sum(axis=0), strict=True):
        if not total > 0:
            raise InputError(
                f"column {title!r} has no replicates that differ. Give it as a covariate."
            )
    freedom = (count - 1.0).clip(0)
    variance = squares.sum(axis=0) / freedom.sum(axis=0)
    return Replicated(variance, freedom, squares / variance)


def _check_detections(y: Columns, gaps: Floats) -> None:
    for title, column in zip(y.titles, gaps.T, strict=True):
        if column.any() and (measured := np.count_nonzero(column == 0)) < 3:
            raise InputError(
                f"column {title!r} has {measured} measured values besides its limits and gaps, and "
                "needs 3. Check that the flags mark the limits, and not the detections."
            )


def _counted(keep: Flags, absent: Flags, names: Sequence[str]) -> tuple[Finding, ...]:
    found, dropped = [], np.flatnonzero(~keep).tolist()
    if len(dropped):
        listed = ", ".join(row_text(n, names) for n in dropped[:10]) + (
            ", ..." if len(dropped) > 10 else ""
        )
        found.append(
            f"{len(dropped):,} of {len(keep):,} rows lack a value, and were dropped: {listed}."
        )
    if absent.any():
        found.append(f"Missing values were inferred, as if missing at random: {absent.sum():,}.")
    return tuple(map(warning, found))
