"""Quantities and dates: error bars and new rows are converted to the units of their columns."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, column_keys, is_tabular, to_floats
from eivjax.inputs.conversion import (
    convert_values,
    error_factor,
    is_convertible_error,
    is_logarithmic,
    is_percent,
)
from eivjax.inputs.dates import MIDNIGHT, as_times, days_from, times_at
from eivjax.inputs.error_parts import Errors, map_parts
from eivjax.inputs.quantities import DIMENSIONLESS, holds_quantities, unit_of
from eivjax.numerics.arrays import Floats

_FRACTIONS = "relative", "shared_relative"


def in_units_of(value: Table, like: Columns | None, argument: str, power: int = 1) -> Table:
    """Return an argument as plain numbers in the units of ``like``, the columns that it goes with.

    A number without a unit is taken to have theirs. An ``argument`` whose name ends in ``_err`` or
    ``_cov`` holds errors, and ``power`` is 2 for variances. An error bar in per cent, of a column
    that has a dimension, comes back as a relative ``Errors``.
    """
    if isinstance(value, Errors):
        return map_parts(partial(_part_in_units, like=like, argument=argument), value)
    if value is None or like is None:
        return value
    if argument.endswith("_err") and _is_relative(value, like):
        return Errors(relative=as_fraction(value, argument))
    return _converted(value, like, argument, power)


def as_fraction(value: Table, argument: str) -> Table:
    """Return a relative error or a correlation as plain numbers, so that 5% becomes 0.05."""

    def convert(column: Table, title: str, place: int) -> Table:
        unit = unit_of(column)
        if not unit:
            return column
        if is_logarithmic(unit):
            raise InputError(f"{argument} is in a logarithmic unit. Give a fraction: 0.05 for 5%.")
        return to_floats(column, title) * error_factor(unit, DIMENSIONLESS, argument)

    return _map_columns(convert, value, argument)


def _part_in_units(part: Table, name: str, like: Columns | None, argument: str) -> Table:
    if name in _FRACTIONS:
        return as_fraction(part, f"{argument}.{name}")
    if like is None:
        return part
    return _converted(part, like, argument, 2 if name == "cov" else 1)


def _is_relative(errors: Table, like: Columns) -> bool:
    """Whether these are errors in per cent that can only be a percentage of their one column."""
    if like.width != 1 or not any(like.units) or like.origin:
        return False
    columns = [errors[key] for key in column_keys(errors)] if is_tabular(errors) else [errors]
    if len(columns) != 1 or not is_percent(unit_of(columns[0])):
        return False
    target = like.units[0]
    return not is_logarithmic(target) and not is_convertible_error(unit_of(columns[0]), target)


def _map_columns(convert: Callable[[Table, str, int], Table], value: Table, argument: str) -> Table:
    """Apply ``convert(column, title, place)`` to each column, if any of them has a unit."""
    if not is_tabular(value):
        return convert(value, argument, 0)
    keys = column_keys(value)
    if not any(unit_of(value[key]) for key in keys):
        return value
    return {key: convert(value[key], str(key), place) for place, key in enumerate(keys)}


def _place_among(like: Columns, title: str, place: int) -> int:
    """Return the place in ``like`` of the column with this title, or else at this place."""
    if title in like.titles:
        return like.titles.index(title)
    return min(place, like.width - 1)


def _needed_columns(table: Table, like: Columns) -> Table:
    """Return only the fitted columns of a wider table, which may hold anything in its others."""
    keys = column_keys(table)
    needed = [key for key in keys if str(key) in like.titles]
    if len(needed) == like.width < len(keys):
        return {key: table[key] for key in needed}
    return table


def _converted(value: Table, like: Columns, argument: str, power: int) -> Table:
    is_error = argument.endswith(("_err", "_cov", "_var"))
    units = like.units or ("",) * like.width

    def convert(column: Table, title: str, place: int) -> Table:
        unit = unit_of(column)
        if not unit:
            return column
        target = units[_place_among(like, title, place)]
        numbers = to_floats(column, title)
        if is_error:
            return _errors_in(numbers, unit, target, argument, power)
        return convert_values(numbers, unit, target, argument)

    # Every column of a table of replicates is a measurement, whatever its name.
    if is_tabular(value) and argument != "x_replicates" and not is_error and any(units):
        value = _needed_columns(value, like)
    value = _in_days(value, like, argument)
    if holds_quantities(value) and like.width == 1 and any(units):
        return [convert(entry, argument, 0) for entry in value]
    serves_several_units = len(set(units)) > 1
    if serves_several_units and not is_tabular(value) and unit_of(value):
        raise InputError(f"{argument} has one unit for columns in several. Give a table of them.")
    if serves_several_units and is_tabular(value) and len(column_keys(value)) == 1 and is_error:
        if unit_of(value[column_keys(value)[0]]):
            raise InputError(f"{argument} has one column for several units. Give one for each.")
        return value
    return _map_columns(convert, value, argument)


def _errors_in(errors: Floats, unit: str, target: str, argument: str, power: int) -> Floats:
    if is_percent(unit) and not target:
        raise InputError(
            f"{argument} is in per cent, and its column has no unit, so it could mean two things. "
            "For a percentage of each value, give Errors(relative=...). For an absolute error, "
            "give plain numbers on the scale of the values."
        )
    if is_percent(unit) and not is_convertible_error(unit, target):
        raise InputError(
            f"{argument} is in per cent, which does not convert to the unit of its column. Give "
            "it in that unit or, for one column on a linear scale, as the relative or the "
            "shared_relative part of Errors."
        )
    return errors * error_factor(unit, target, argument, power)


def _in_days(value: Table, like: Columns, argument: str) -> Table:
    """Dates count from the origin of their fitted column. An error bar is a duration."""
    origins = like.origins or ("",) * like.width

    def origin(title: str, place: int) -> str:
        fitted = origins[_place_among(like, title, place)]
        return MIDNIGHT if fitted and argument.endswith("_err") else fitted

    def days(column: Table, title: str, place: int) -> Table:
        times = as_times(column, title)
        return column if times is None else days_from(origin(title, place), times, title)

    if isinstance(value, Columns):
        values = value.values.copy()
        for j, (title, own) in enumerate(zip(value.titles, value.origins, strict=False)):
            if own:
                values[:, j] = days(times_at(own, values[:, j]), title, j)
        return replace(value, values=values, origins=())
    if not is_tabular(value):
        return days(value, argument, 0)
    if not any(origins):
        return value
    value = _needed_columns(value, like)
    return {key: days(value[key], str(key), j) for j, key in enumerate(column_keys(value))}
