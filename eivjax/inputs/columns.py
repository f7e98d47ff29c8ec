"""Turn a user's lists, arrays and data frames into checked, named columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eivjax.errors import InputError, RowError, unknown_name
from eivjax.inputs.dates import as_times, days_from, origin_of
from eivjax.inputs.quantities import (
    holds_quantities,
    refuse_uncertain_number,
    unit_of,
    without_unit,
)
from eivjax.inputs.row_names import names_in_index
from eivjax.numerics.arrays import Floats

Axis: TypeAlias = Sequence[str] | None  # None is a one-dimensional input, which adds no axis.
Table: TypeAlias = Any
"""What a user may give for some columns: a number, a list, an array, a dictionary or a frame."""
_MAY_BE_DATES = "x", "second_x", "covariates", "instruments", "order_by"


@dataclass(frozen=True)
class Columns:
    """A table of floats, ``(rows, columns)``.

    ``axis`` labels the columns, and is None for a one-dimensional input. ``titles`` name them in
    messages.
    """

    values: Floats
    axis: Axis
    titles: tuple[str, ...]
    units: tuple[str, ...] = ()
    origins: tuple[str, ...] = ()
    """For each column of dates, the ISO date from which its values count days. Else empty."""
    row_names: tuple[str, ...] = ()
    """Those of the table as it was given. A model's own are its ``row_names``."""

    @property
    def origin(self) -> str | None:
        """That of the first column, if it held dates. ``dates.times_at`` gives them back."""
        return self.origins[0] or None if self.origins else None

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def refuse(self, bad: NDArray[np.bool_], fault: str, remedy: str) -> None:
        """Raise for the first row in which ``bad`` is true."""
        if not bad.any():
            return
        row, column = np.argwhere(bad)[0]
        others = int(bad.any(axis=1).sum()) - 1
        more = f", and in {others} more" if others else ""
        after = f": {self.values[row, column]:g}{more}. {remedy}"
        error = RowError(f"column {self.titles[column]!r} {fault}", int(row), after)
        raise error.named(self.row_names[row]) if len(self.row_names) == len(bad) else error

    def select(self, keep: NDArray[np.bool_]) -> "Columns":
        at = np.flatnonzero(keep).tolist()
        axis = self.axis if keep.all() else [(self.axis or self.titles)[i] for i in at]
        origins = tuple(self.origins[i] for i in at) if self.origins else ()
        return Columns(self.values[:, at], axis, tuple(self.titles[i] for i in at), (), origins)


def named_column(name: str, values: Floats) -> Columns:
    return Columns(values[:, None], None, (name,))


def is_tabular(value: Table) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def column_keys(table: Table) -> list[Any]:
    return list(table if isinstance(table, Mapping) else table.columns)


def to_floats(value: Table, title: str) -> Floats:
    """A copy as float64, with masked and missing entries as NaN."""
    list_of_quantities = f"{title} is a list of quantities. Make it one array with one unit."
    if holds_quantities(value):
        raise InputError(list_of_quantities)
    value = without_unit(value)
    try:
        if isinstance(value, list | tuple) and any(hasattr(v, "mask") for v in value):
            value = [to_floats(entry, title) for entry in value]
        array = np.asanyarray(value)
    except InputError:
        raise
    except TypeError:
        raise InputError(list_of_quantities) from None
    except ValueError:
        raise InputError(f"the rows of {title!r} differ in length.") from None
    if array.dtype.kind in "mM":
        raise InputError(
            f"column {title!r} holds dates or times, which only a column of x or a covariate can. "
            "Convert it to numbers."
        )
    if array.dtype.kind == "c":
        raise InputError(
            f"column {title!r} holds {array.dtype} values. Convert it to real numbers."
        )
    mask = np.ma.getmask(array)
    array = np.asarray(array)
    try:
        floats = np.array(array, float)
    except (TypeError, ValueError):
        floats = _cell_by_cell(array, title)
    if mask is not np.ma.nomask:
        floats[mask] = np.nan
    return floats


def _cell_by_cell(array: NDArray[Any], title: str) -> Floats:
    floats = np.full(array.shape, np.nan)
    for at, cell in np.ndenumerate(array):
        try:
            floats[at] = np.nan if str(cell) == "<NA>" else float(cell)
        except (TypeError, ValueError):
            refuse_uncertain_number(cell, title)
            if not at:
                raise InputError(f"{title} must be numbers, not {cell!r}.") from None
            after = f": {str(cell)!r}. Correct the value, or drop the row."
            raise RowError(f"column {title!r} is not a number", at[0], after) from None
    return floats


def _numbers(value: Table, title: str, argument: str) -> tuple[Floats, str, str]:
    """The values, their unit and, if they were dates, their origin."""
    if argument in _MAY_BE_DATES and (times := as_times(value, title)) is not None:
        return days_from(origin := origin_of(times), times, title), "d", origin
    return to_floats(value, title), unit_of(value), ""


def _side_by_side(value: Table, argument: str) -> Columns:
    keys = column_keys(value)
    names = tuple(map(str, keys))
    if len(set(names)) < len(names):
        raise InputError(f"{argument} has repeated column names: {', '.join(names)}. Rename them.")
    read = [_numbers(value[key], name, argument) for key, name in zip(keys, names, strict=True)]
    parts, units, origins = zip(*read, strict=True) if read else ((), (), ())
    if not parts or any(part.ndim != 1 or len(part) != len(parts[0]) for part in parts):
        raise InputError(f"{argument} must hold one or more columns of the same length.")
    origins = origins if any(origins) else ()
    return Columns(np.stack(parts, axis=1), names, names, units, origins, names_in_index(value))


def _as_columns(value: Table, argument: str) -> Columns:
    if isinstance(value, Columns):
        return value
    if is_tabular(value):
        return _side_by_side(value, argument)
    name = getattr(value, "name", None)
    title = argument if name is None or name == "" else str(name)
    array, unit, origin = _numbers(value, title, argument)
    origins = (origin,) if origin else ()
    if array.ndim == 1:
        return Columns(array[:, None], None, (title,), (unit,), origins, names_in_index(value))
    if array.ndim != 2 or not array.shape[1]:
        raise InputError(
            f"{argument} has shape {array.shape}. Give one column, or a table of rows by columns."
        )
    axis = [str(j) for j in range(array.shape[1])]
    titles = tuple(f"{argument}[{j}]" for j in axis)
    return Columns(array, axis, titles, (unit,) * len(axis), origins * len(axis))


def as_columns(value: Table, argument: str, rows: int | None = None) -> Columns:
    """With ``rows`` rows, if that is given."""
    columns = _as_columns(value, argument)
    if rows is not None and len(columns.values) != rows:
        raise InputError(
            f"{argument} has {len(columns.values)} rows where y has {rows}. "
            "Give one value for each row."
        )
    return columns


def read_columns(value: Table, argument: str, rows: int | None = None) -> Columns:
    """The same, and finite."""
    columns = as_columns(value, argument, rows)
    columns.refuse(np.isnan(columns.values), "has no value", "Fill it in, or drop the row.")
    columns.refuse(np.isinf(columns.values), "is infinite", "Correct it, or drop the row.")
    return columns


def read_optional(value: Table, argument: str, rows: int) -> Columns:
    if value is None:
        return Columns(np.empty((rows, 0)), (), ())
    return read_columns(value, argument, rows)


def refuse_constant(columns: Columns, remedy: str) -> None:
    for title, column in zip(columns.titles, columns.values.T, strict=True):
        if column.min() == column.max():
            raise InputError(f"column {title!r} is constant ({column[0]:g} in every row). {remedy}")


def require_rows(rows: int, coefficients: int) -> None:
    least = max(coefficients + 1, 3)
    if rows < least:
        raise InputError(
            f"too few rows: {rows}. A fit with {coefficients} coefficients for each response "
            f"needs at least {least}."
        )


def check_table(x: Columns, y: Columns, covariates: Columns, intercept: bool) -> None:
    require_rows(len(y.values), x.width + covariates.width + bool(intercept))
    refuse_constant(x, "A predictor must vary: drop the column.")
    refuse_constant(y, "There is nothing to fit: check that it is the right column.")
    if intercept:
        refuse_constant(covariates, "An intercept is already included: drop the column.")


def read_response(value: Table, argument: str, rows: int | None = None) -> Columns:
    """One column, however it is shaped."""
    columns = read_columns(value, argument, rows)
    if columns.width != 1:
        raise InputError(f"{argument} has {columns.width} columns, and this model takes one.")
    return replace(columns, axis=None)


def read_like(value: Table, argument: str, titles: tuple[str, ...], named: bool) -> Columns:
    """New values for fitted columns. If both have names, they are matched by name."""
    if value is None:
        raise InputError(
            f"the fit has {argument} ({', '.join(titles[:30])}). Give their new values."
        )
    tabular = is_tabular(value)
    if not tabular and not isinstance(value, Columns):
        shape = to_floats(value, argument).shape
        if shape == () or (len(titles) > 1 and shape == (len(titles),)):
            names = getattr(value, "index", None)
            by_name = named and hasattr(names, "names")
            value = dict(value) if by_name else to_floats(value, argument).reshape(1, -1)
            tabular = by_name
    if tabular:
        keys = {str(key): key for key in column_keys(value)}
        if named or set(titles) <= keys.keys():
            if absent := [title for title in titles if title not in keys]:
                kind = f"column of the new {argument}"
                raise unknown_name(kind, absent[0], keys, "The fit needs it.")
            keys = {title: keys[title] for title in titles}
        value = {name: np.atleast_1d(without_unit(value[key])) for name, key in keys.items()}
    columns = read_columns(value, argument)
    if any(columns.origins):
        # They would count from their own first day, and not from the fit's.
        raise InputError(f"give the new {argument} here as days from the fit's origin, not dates.")
    if columns.width != len(titles) or not len(columns.values):
        raise InputError(
            f"the new {argument} has {len(columns.values)} rows of {columns.width} columns, and "
            f"the fit needs one or more rows of {len(titles)}."
        )
    return columns


def has_names(columns: Columns) -> bool:
    """Whether its columns came with names, and not just positions."""
    return columns.axis is not None and tuple(columns.axis) == columns.titles
