"""Recognise the arrays of other libraries that carry a unit or an uncertainty.

None of those libraries is imported. A unit is kept as text, so that a saved fit can hold it. The
text is astropy's, or else it starts with its library's name, as in "pint:meter".
"""

from typing import Any

from eivjax.errors import InputError

DIMENSIONLESS = "1"
"""The unit of a quantity that has no dimension. A plain number's unit is unknown, and is empty."""


def _library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _unwrapped(value: Any) -> Any:
    """Return the quantity that an xarray or a pandas column holds, or else the value itself."""
    if _library_of(value) == "xarray":
        return getattr(value, "data", value)
    if _library_of(getattr(value, "dtype", None)) == "pint_pandas":
        return getattr(value, "array", value).quantity
    return value


def unit_of(value: Any) -> str:
    """Return the unit of a quantity as text, which is empty for plain numbers."""
    value = _unwrapped(value)
    astropy_unit = getattr(value, "unit", None)
    if hasattr(astropy_unit, "is_equivalent"):
        # A table's column with an empty unit has usually just not been given one.
        is_quantity = hasattr(value, "to_value")
        return str(astropy_unit) or (DIMENSIONLESS if is_quantity else "")
    other_unit = getattr(value, "units", None)
    library = _library_of(other_unit)
    if library == "pint":
        return f"pint:{other_unit:D}"
    if library == "unyt":
        return f"unyt:{other_unit}"
    return ""


def without_unit(value: Any) -> Any:
    """Return a pint quantity's numbers. NumPy reads the other libraries' arrays as they are."""
    if unit_of(value).startswith("pint:"):
        return _unwrapped(value).magnitude
    return value


def holds_quantities(value: object) -> bool:
    """Whether this is a list or a tuple whose entries have units, which NumPy would drop."""
    if not isinstance(value, list | tuple):
        return False
    # One entry of each type is enough to rule out a long list of plain numbers.
    examples = {type(entry): entry for entry in value}.values()
    return any(unit_of(entry) or holds_quantities(entry) for entry in examples)


def has_unit(value: object) -> bool:
    """Whether this is a quantity, or a list or a tuple that holds one."""
    return bool(unit_of(value)) or holds_quantities(value)


def is_pure_number(unit: str) -> bool:
    """Whether a unit has neither a dimension nor a scale, so that dropping it changes nothing."""
    return unit in (DIMENSIONLESS, "pint:dimensionless", "unyt:dimensionless")


def refuse_uncertain_number(cell: object, title: str) -> None:
    """Raise for a number of the ``uncertainties`` package, whose correlations would be lost."""
    if hasattr(cell, "nominal_value") and hasattr(cell, "std_dev"):
        raise InputError(
            f"{title} holds numbers of the uncertainties package, such as {cell}. Give "
            "unumpy.nominal_values(...) as the values, and unumpy.std_devs(...) as their errors. "
            "If the rows are correlated, give Errors(cov=uncertainties.covariance_matrix(...))."
        )
