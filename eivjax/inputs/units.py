"""Astropy quantities: error bars and new rows are converted to the units of their columns."""

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, as_columns, is_tabular, to_floats, unit_of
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


def in_units_of(value: Table, like: Columns | None, argument: str, power: int = 1) -> Table:
    """``like`` is the ``Columns`` that it goes with. A bare number has their units."""
    if isinstance(value, Errors):
        return map_parts(lambda part, name: _part_in_units(part, like, argument, name), value)
    if value is None or like is None or not any(units := like.units):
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
