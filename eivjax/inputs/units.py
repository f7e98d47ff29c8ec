"""Quantities and dates: error bars and new rows are converted to the units of their columns."""

from collections.abc import Mapping
from dataclasses import replace

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, as_columns, is_tabular, to_floats, unit_of
from eivjax.inputs.dates import MIDNIGHT, as_times, days_from, times_at
from eivjax.inputs.error_parts import Errors, map_parts

_POWERS = {"cov": 2, "relative": 0, "shared_relative": 0}


def _factor(own: str, wanted: str, argument: str, power: int) -> float:
    if not own or not wanted or (own == wanted and power == 1):
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(own).to(units.Unit(wanted) ** power))
    except ValueError:
        raise InputError(f"{argument} is in {own}, which does not convert to {wanted}.") from None


def _part_in_units(part: Table, like: Columns | None, argument: str, name: str) -> Table:
    if power := _POWERS.get(name, 1):
        return in_units_of(part, like, argument, power)
    # A share may be a quantity in per cent.
    return (
        to_floats(part, argument) * _factor(unit, "1", argument, 0)
        if (unit := unit_of(part))
        else part
    )


def _in_days(value: Table, like: Columns, argument: str) -> Table:
    """Dates count from the origin of their fitted column. An error bar is a duration."""
    origins = like.origins or ("",) * like.width

    def origin(title: str, place: int) -> str:
        own = origins[
            like.titles.index(title) if title in like.titles else min(place, like.width - 1)
        ]
        return MIDNIGHT if own and argument.endswith("_err") else own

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
    keys = list(value if isinstance(value, Mapping) else value.columns)
    # A whole frame may be given, of which the fit needs only some columns.
    needed = [key for key in keys if str(key) in like.titles]
    keys = needed if len(needed) == like.width else keys
    return {key: days(value[key], str(key), j) for j, key in enumerate(keys)}


def in_units_of(value: Table, like: Columns | None, argument: str, power: int = 1) -> Table:
    """``like`` is the ``Columns`` that it goes with. A bare number has their units."""
    if isinstance(value, Errors):
        return map_parts(lambda part, name: _part_in_units(part, like, argument, name), value)
    if value is None or like is None:
        return value
    value = _in_days(value, like, argument)
    if not any(units := like.units) or (isinstance(value, Columns) and not any(value.units)):
        return value
    if is_tabular(value):
        own = as_columns(value, argument)
        named = dict(zip(like.titles, units, strict=True))
        wanted = [named.get(t, units[min(i, len(units) - 1)]) for i, t in enumerate(own.titles)]
        columns = zip(own.titles, own.values.T, own.units, wanted, strict=True)
        return {t: values * _factor(unit, to, argument, power) for t, values, unit, to in columns}
    if not unit_of(value):
        return value
    if len(set(units)) > 1:
        raise InputError(f"{argument} has one unit for columns in several. Give a table of them.")
    return to_floats(value, argument) * _factor(unit_of(value), units[0], argument, power)
