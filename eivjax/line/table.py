"""The checked table of a line fit, centred and scaled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError, RowError, check_between, check_choice
from eivjax.formatting import listed
from eivjax.inputs.columns import (
    Columns,
    Table,
    as_columns,
    is_tabular,
    read_response,
    refuse_constant,
    require_rows,
    to_floats,
)
from eivjax.inputs.error_bars import read_correlation, read_error_bars
from eivjax.inputs.error_parts import parts_of
from eivjax.inputs.row_covariance import MOST_ROWS, as_square, read_row_covariance
from eivjax.inputs.row_names import row_text
from eivjax.inputs.units import in_units_of
from eivjax.line.axis import Axis
from eivjax.numerics.arrays import Array, Floats, Integers


class Units(NamedTuple):
    """The centres and the scales of (x, y)."""

    centre: Floats
    scale: Floats

    @property
    def _matrix(self) -> Floats:
        x_scale, y_scale = self.scale
        return y_scale * np.array([[1, -self.centre[0] / x_scale], [0, 1 / x_scale]])

    def line(self, intercept: ArrayLike, slope: ArrayLike) -> Floats:
        """(intercept, slope) in the user's units, on a last axis."""
        return np.stack([intercept, slope], axis=-1) @ self._matrix.T + [self.centre[1], 0]

    def covariance(self, scaled: Array) -> Floats:
        return self._matrix @ np.asarray(scaled) @ self._matrix.T


class LineTable(NamedTuple):
    """The rows that were kept. If the line is ``pinned`` to a point, that is the origin."""

    x: Axis
    y: Axis
    corr: Floats
    pinned: bool
    units: Units
    columns: tuple[Columns, Columns]
    numbers: Integers
    """Each row's place in the user's table."""
    names: list[str] | None
    warnings: list[str]


def _parts(errors: Table, argument: str, of: Columns) -> dict[str, Table]:
    parts = parts_of(in_units_of(errors, of, argument))
    if "lower" in parts:
        raise InputError(
            f"unequal error bars ({argument}.lower and upper) are not supported by fit_line. Give "
            "their mean, or use EIVRegression (eivjax fit)."
        )
    return {argument if name == "sd" else f"{argument}.{name}": v for name, v in parts.items()}


def _by_row(value: Table, name: str, rows: int) -> Columns | None:
    """None for one number, which serves every row."""
    if not isinstance(value, Columns) and not is_tabular(value):
        if (array := to_floats(value, getattr(value, "name", None) or name)).shape[:1] != (rows,):
            return None
        value = value if array.ndim < 3 else array.reshape(rows, -1)
    return as_columns(value, name, rows)


def _complete(given: dict[str, Table], missing: str) -> tuple[dict[str, Table], Integers]:
    """The arguments without the rows that are to be dropped, and the numbers of the others."""
    check_choice("way with missing values", missing, ("refuse", "drop"))
    rows = len(given["y"].values)
    read = {n: c for n, v in given.items() if "cov" not in n and (c := _by_row(v, n, rows))}
    if missing == "refuse":
        for one in read.values():
            remedy = "Fill it in, or ask for such rows to be dropped (--missing drop)."
            one.refuse(np.isnan(one.values), "has no value", remedy)
    kept = np.flatnonzero(~np.isnan(np.hstack([c.values for c in read.values()])).any(axis=1))
    for name, one in read.items():
        names = tuple(one.row_names[row] for row in kept) if one.row_names else ()
        read[name] = replace(one, values=one.values[kept], row_names=names)
    return given | read, kept


def _point(through: Table, x: Columns, y: Columns) -> Floats:
    if isinstance(through, str) or not hasattr(through, "__len__") or len(through) != 2:
        raise InputError(f"through must be one point, as (x, y), not {through!r}.")
    pairs = zip(through, (x, y), strict=True)
    point = [to_floats(in_units_of(value, of, "through"), "through") for value, of in pairs]
    if not all(value.ndim == 0 and np.isfinite(value) for value in point):
        raise InputError(f"through must be two finite numbers, not {through!r}.")
    return np.array(point)


def _axis(
    of: Columns, argument: str, given: dict[str, Table], cov: Floats | None, fixed: float | None
) -> Axis:
    """In the user's units. ``fixed`` is this coordinate of a point that the line is pinned to."""
    names = argument, *(f"{argument}.{n}" for n in ("relative", "shared", "shared_relative"))
    parts = [read_error_bars(given.get(name, 0), name, of)[:, 0] for name in names]
    for name, part in zip(names[1::2], parts[1::2], strict=True):
        if of.origin and part.any():
            raise InputError(f"{name} is a share, and a date has no size. Give a duration.")
        if (share := np.median(part)) >= 1:
            raise InputError(f"{name} is {share:g}, or {share:.0%}. Give a share: 0.05 for 5%.")
    sd, relative, shared, factor = parts
    # A line can follow an offset only if it is free, and a factor only if zero stays in place.
    offset = shared[0] if fixed is None and not np.ptp(shared) else 0.0
    scaling = factor[0] if not fixed and not np.ptp(factor) else 0.0
    own = shared - offset, factor - scaling
    return Axis(of.values[:, 0], 0.0, sd, relative, *own, cov, (offset, scaling))


def _scaled(axis: Axis, centre: float, scale: float) -> Axis:
    return axis._replace(
        values=(axis.values - centre) / scale,
        zero=-centre / scale,
        sd=axis.sd / scale,
        shared=axis.shared / scale,
        cov=None if axis.cov is None else axis.cov / scale / scale,
        absorbed=(axis.absorbed[0] / scale, axis.absorbed[1]),
    )


def _bars(axis: Axis) -> Floats:
    """Roughly, at the measured values, and with no square that could overflow."""
    shares = (axis.relative + axis.shared_relative) * np.abs(axis.values)
    return axis.sd + axis.shared + shares + (0 if axis.cov is None else np.diag(axis.cov) ** 0.5)


def _units(x: Columns, y: Columns, bars: Floats, point: Floats | None) -> Units:
    if (exact := ~bars.any(axis=0)).any():
        fault = f"the error bars of {x.titles[0]!r} and {y.titles[0]!r} are both zero"
        remedy = ". Its weight would be infinite: give it an error bar, or drop the row."
        raise RowError(fault, int(np.argmax(exact)), remedy)
    values = np.hstack([x.values, y.values]).T
    centre = values.mean(axis=1) if point is None else point
    varies = np.ptp(values, axis=1) > 0 if point is None else (values != point[:, None]).any(axis=1)
    if point is not None and not varies[0]:
        raise InputError(f"every row has the fixed point's {x.titles[0]!r}, so there is no slope.")
    if not varies[1] and not bars[1].any():
        refuse_constant(y, "With errors on x alone, y must vary.")
    scale = np.where(varies, np.abs(values - centre[:, None]).max(axis=1), bars.max(axis=1))
    largest = (bars / scale[:, None]).max(axis=0)
    if (odd := (largest < 1e-60) | (largest > 1e60)).any():
        remedy = ". Check that the values and their error bars have the same units."
        raise RowError("the error bars are out of all proportion", int(np.argmax(odd)), remedy)
    return Units(centre, scale)


def _checked(
    given: dict[str, Table], matrices: dict[str, Floats], ratio: float | None, through: Table
) -> tuple[Axis, Axis, Floats, Units]:
    rows = len(given["y"].values)
    x, y = read_response(given["x"], "x"), read_response(given["y"], "y")
    point = None if through is None else _point(through, x, y)
    if point is None:
        require_rows(rows, 2)
        refuse_constant(x, "A slope needs two or more values of x.")
    elif rows < 2:
        raise InputError(f"too few rows: {rows}. A line through a fixed point needs at least 2.")
    if ratio is not None:
        size = x.values.std() or 1.0
        given = given | {
            "x_err": size,
            "y_err": size * check_between("ratio", ratio, 0, np.inf) ** 0.5,
        }
    sides = zip((x, y), ("x_err", "y_err"), (None, None) if point is None else point, strict=True)
    axes = [_axis(of, n, given, matrices.get(f"{n}.cov"), fixed) for of, n, fixed in sides]
    corr = np.zeros(rows)
    if "corr" in given:
        corr = read_correlation(given["corr"], rows, 1, 1, closed=False)[:, 0, 0]
    if any(axis.links_rows for axis in axes):
        linked = "a covariance between the rows, or a shared error that a line cannot absorb,"
        if corr.any():
            raise InputError(f"{linked} with corr is not supported. Leave out one of the two.")
        if rows > MOST_ROWS:
            raise InputError(f"{linked} allows {MOST_ROWS:,} rows at most. Use EIVRegression.")
    units = _units(x, y, np.stack(list(map(_bars, axes))), point)
    x_axis, y_axis = map(_scaled, axes, *units)
    return x_axis, y_axis, corr, units


def read_line_table(
    x: Table,
    y: Table,
    x_err: Table,
    y_err: Table,
    corr: Table,
    ratio: float | None,
    through: Table,
    missing: str,
) -> LineTable:
    y = as_columns(y, "y")
    x = as_columns(x, "x", rows := len(y.values))
    if ratio is not None and (x_err is not None or y_err is not None):
        raise InputError("give the error bars or their ratio, not both.")
    if ratio is None and x_err is None and y_err is None:
        raise InputError("a line needs error bars on x or y, or the ratio of their variances.")
    if corr is not None and ratio is None and (x_err is None or y_err is None):
        raise InputError("corr correlates the x and y errors, so it needs error bars on both.")
    given = {"y": y, "x": x} | _parts(x_err, "x_err", x) | _parts(y_err, "y_err", y)
    given, kept = _complete(given if corr is None else given | {"corr": corr}, missing)
    covs = {name: as_square(value, name, rows) for name, value in given.items() if "cov" in name}
    matrices = {name: read_row_covariance(cov, name, kept) for name, cov in covs.items()}
    every = y.row_names or x.row_names
    names = [every[row] for row in kept] if every else None
    try:
        x_axis, y_axis, rho, units = _checked(given, matrices, ratio, through)
    except RowError as error:
        renumbered = RowError(error.args[0], int(kept[error.row]), error.args[2])
        raise renumbered.named(names[error.row] if names else "") from None
    warnings = []
    if len(gone := np.setdiff1d(np.arange(rows), kept)):
        which = listed([row_text(row, every) for row in gone.tolist()])
        warnings.append(f"{len(gone):,} of {rows:,} rows lack a value, and were dropped: {which}.")
    columns = given["x"], given["y"]
    return LineTable(
        x_axis, y_axis, rho, through is not None, units, columns, kept, names, warnings
    )
