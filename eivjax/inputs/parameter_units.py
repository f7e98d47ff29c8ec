"""Convert priors, bounds, guesses and starting values that are quantities to plain numbers.

A parameter's unit follows from those of the table's columns: a slope is in the unit of y over that
of x. Where the columns do not settle it, a quantity is refused.
"""

import itertools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, as_columns, to_floats
from eivjax.inputs.conversion import (
    convert_values,
    error_factor,
    has_arbitrary_zero,
    is_convertible_error,
    is_logarithmic,
    logarithmic_unit,
    product_of_units,
)
from eivjax.inputs.quantities import has_unit, is_pure_number, unit_of
from eivjax.numerics.arrays import Floats

_MOST_UNITS = 3
_POWERS = range(-4, 5)


class Dimension(NamedTuple):
    """The power of each table's unit in a parameter's unit."""

    powers: Mapping[str, int]
    is_location: bool = False
    """Whether the parameter is a value of a column, and so moves with the zero of its scale."""


_SLOPE = Dimension({"y": 1, "x": -1})
_OF_A_LINE = {
    "intercept": Dimension({"y": 1}, is_location=True),
    "slope": _SLOPE,
    "coef": Dimension({"y": 1, "covariates": -1}),
}
_OF_ANY_MEAN = {
    "scatter": Dimension({"y": 1}),
    "scatter_scale": Dimension({"y": 1}),
    "wishart_scale": Dimension({"y": 2}),
    "true_x_mean": Dimension({"x": 1}, is_location=True),
    "true_x_var": Dimension({"x": 2}),
    "true_x_sd": Dimension({"x": 1}),
    "true_x_scale": Dimension({"x": 1}),
    "true_x_coef": Dimension({"x": 1, "covariates": -1}),
    "x_err_var": Dimension({"x": 2}),
    "y_var": Dimension({"y": 2}),
    "group_x_sd": Dimension({"x": 1}),
    "group_x_scale": Dimension({"x": 1}),
}
_OF_GROUPS = {"intercept": Dimension({"y": 1}), "offset": Dimension({"y": 1}), "slope": _SLOPE}


def fitted_units(arguments: Mapping[str, Table], side: str) -> dict[str, str]:
    """Return the unit in which each column of one table is fitted, by the column's label."""
    if arguments.get(side) is None:
        return {}
    columns: Columns = as_columns(arguments[side], side)
    units = columns.units or ("",) * columns.width
    labels = columns.axis or columns.titles
    if arguments.get(f"log_{side}"):
        units = tuple(map(logarithmic_unit, units))
        labels = [f"log10({label})" for label in labels]
    return dict(zip(labels, units, strict=True))


def in_parameter_units(values: Table, arguments: Mapping[str, Table], kind: str) -> Table:
    """Return values for parameters or hyperparameters with each quantity made plain numbers.

    Args:
        values: The values by name or label. Anything but a dictionary is left for its reader.
        arguments: Those of the model, whose columns give the units.
        kind: What a message calls the values, such as "prior".

    Raises:
        InputError: If a quantity does not convert, or its parameter's unit is not known.
    """
    if not isinstance(values, Mapping):
        return values
    return {
        label: in_unit_of_parameter(value, str(label), arguments, kind)
        for label, value in values.items()
    }


def in_unit_of_parameter(
    value: Table, label: str, arguments: Mapping[str, Table], kind: str
) -> Table:
    """Return one parameter's value, or a list of its values, as plain numbers in its unit."""
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit_of_parameter(entry, label, arguments, kind) for entry in value]
    subject = f"{kind} {label!r}"
    unit = unit_of(value)
    numbers = to_floats(value, subject)
    dimension = _dimension_of(label, arguments)
    converted = None
    if dimension is not None:
        converted = _in_known_dimension(numbers, unit, label, dimension, arguments, subject)
    elif "curve" in arguments:
        converted = _in_units_of_table(numbers, unit, arguments)
    if converted is not None:
        return converted
    if is_pure_number(unit):
        return numbers
    raise InputError(
        f"{subject} is a quantity, and the table's columns do not settle which unit it is fitted "
        "in. Give it as plain numbers, in the units of the columns. If only the columns' units "
        "differ, give each entry under its own label."
    )


def _dimension_of(label: str, arguments: Mapping[str, Table]) -> Dimension | None:
    name, _, index = label.partition("[")
    if name in ("group_sd", "group_scale"):
        varying = re.match(r"\w*", index)
        return _OF_GROUPS.get(varying[0] if varying and index else _only_varying(arguments))
    if name == "wishart_scale" and ("instruments" in arguments or "second_y" in arguments):
        return None  # This matrix covers two equations.
    # A curve's parameter may be called slope, whatever its unit.
    known = _OF_ANY_MEAN if "curve" in arguments else _OF_ANY_MEAN | _OF_A_LINE
    if name in known:
        return known[name]
    parameter, _, role = name.rpartition("_")
    if parameter in known and role == "mean":
        return known[parameter]
    if parameter in known and role == "var":
        return Dimension({side: 2 * power for side, power in known[parameter].powers.items()})
    return None


def _only_varying(arguments: Mapping[str, Table]) -> str:
    """Return what varies between the groups, or nothing if several things do."""
    varying = arguments.get("varying") or "intercept"
    if isinstance(varying, str):
        return varying
    return next(iter(varying)) if len(varying) == 1 else ""


def _unit_for(label: str, units: Mapping[str, str]) -> str:
    """Return the one unit of the columns that a label covers, or nothing if they have several."""
    named = {
        unit for name, unit in units.items() if re.search(rf"[\[,]{re.escape(name)}[,\]]", label)
    }
    covered = named or set(units.values())
    return covered.pop() if len(covered) == 1 else ""


def _in_known_dimension(
    numbers: Floats,
    unit: str,
    label: str,
    dimension: Dimension,
    arguments: Mapping[str, Table],
    subject: str,
) -> Floats | None:
    factors = [
        (_unit_for(label, fitted_units(arguments, side)), power)
        for side, power in dimension.powers.items()
    ]
    if not all(column_unit for column_unit, _ in factors):
        return None
    if is_pure_number(unit) and any(is_logarithmic(column_unit) for column_unit, _ in factors):
        return numbers
    if dimension.is_location:
        return convert_values(numbers, unit, factors[0][0], subject)
    target = product_of_units(factors)
    return None if target is None else numbers * error_factor(unit, target, subject)


def _in_units_of_table(numbers: Floats, unit: str, arguments: Mapping[str, Table]) -> Floats | None:
    """Convert a curve's parameter to the one product of the columns' units with its dimension."""
    tables = [fitted_units(arguments, side) for side in ("x", "y", "covariates")]
    units = sorted({column_unit for table in tables for column_unit in table.values()} - {""})
    if is_pure_number(unit) or not 0 < len(units) <= _MOST_UNITS:
        return None
    factors = []
    for powers in itertools.product(_POWERS, repeat=len(units)):
        target = product_of_units(list(zip(units, powers, strict=True)))
        if target is not None and is_convertible_error(unit, target):
            factors.append(error_factor(unit, target, ""))
    if not factors or not all(math.isclose(factor, factors[0]) for factor in factors):
        return None
    # On such a scale a value and a difference convert differently, and it could be either.
    shifted = [one for one in (unit, *units) if has_arbitrary_zero(one)]
    if any(one != unit and is_convertible_error(unit, one) for one in shifted):
        return None
    if unit in shifted and unit not in units:
        return None
    return numbers * factors[0]
