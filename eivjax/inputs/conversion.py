"""Convert numbers from one unit to another. The units are text, as ``unit_of`` writes them.

A value and an error convert differently. 20 °C is 293.15 K, but an error of 0.5 °C is one of 0.5 K.
Likewise an error in dex or in magnitudes does not depend on the unit inside the logarithm.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.numerics.arrays import Floats

_PERCENT = "%", "percent", "pint:percent", "unyt:%"
# Dates count in "d", and fractions are dimensionless, whichever library the user has.
_IN_PINT = {"d": "pint:day", DIMENSIONLESS: "pint:dimensionless"}


def is_percent(unit: str) -> bool:
    return unit in _PERCENT


def logarithmic_unit(unit: str) -> str:
    """Return the unit of the base-10 logarithm of a column that is in ``unit``."""
    if not unit:
        return ""
    if unit == DIMENSIONLESS or _library(unit) != "astropy":
        return "dex"
    return f"dex({unit})"


def convert_values(values: Floats, unit: str, target: str, argument: str) -> Floats:
    """Return measured values in the unit ``target``. If either unit is empty, they are unchanged.

    Raises:
        InputError: If the units do not convert. The message names ``argument``.
    """
    if not unit or not target or unit == target:
        return values
    with _refusing(unit, target, argument), np.errstate(all="ignore"):
        if _library(unit) == "astropy":
            converted = _astropy_values(values, unit, target)
        else:
            converted = _pint_quantity(values, unit).m_as(_pint_name(target))
    undefined = np.atleast_1d(np.isfinite(values) & ~np.isfinite(converted))
    if undefined.any():
        value = np.atleast_1d(values)[undefined][0]
        after = f": {value:g} {_shown(unit)}. Only a positive value has a logarithm."
        row = int(np.argwhere(undefined)[0, 0])
        raise RowError(f"{argument} has no value in {_shown(target)}", row, after)
    return np.asarray(converted, float)


def error_factor(unit: str, target: str, argument: str, power: int = 1) -> float:
    """Return the factor that takes an error in ``unit`` to the scale of values in ``target``.

    ``power`` is 2 for a variance. The factor is 1 if either unit is empty.

    Raises:
        InputError: If the units do not convert. The message names ``argument``.
    """
    if not unit or not target or (unit == target and power == 1):
        return 1.0
    with _refusing(unit, target, argument, power):
        if _library(unit) == "astropy":
            return _astropy_error_factor(unit, target, power)
        return _pint_error_factor(unit, target, power)


def is_convertible_error(unit: str, target: str) -> bool:
    try:
        error_factor(unit, target, "")
    except InputError:
        return False
    return True


def is_logarithmic(unit: str) -> bool:
    """Whether values in this unit are logarithms, as magnitudes, dex and decibels are."""
    if _library(unit) == "pint":
        return any(name in unit for name in ("decibel", "neper", "octave", "decade"))
    if _library(unit) != "astropy":
        return False
    from astropy import units

    parsed = units.Unit(unit, parse_strict="silent")
    return isinstance(parsed, units.LogUnit) or _is_plain_logarithm(parsed)


def has_arbitrary_zero(unit: str) -> bool:
    """Whether a value and a difference in this unit convert differently, as in °C and in dex(m)."""
    is_temperature = any(name in unit for name in ("deg_C", "deg_F", "Celsius", "Fahrenheit"))
    return is_temperature or is_logarithmic(unit)


def product_of_units(factors: Sequence[tuple[str, int]]) -> str | None:
    """Return the product of units raised to powers, each taken as that of a difference.

    The result is None if the units belong to different libraries, or to one that is not converted.
    """
    if len(factors) == 1 and factors[0][1] == 1:
        return factors[0][0]
    libraries = {_library(unit) for unit, _ in factors if unit not in _IN_PINT}
    if libraries <= {"astropy"}:
        product = _astropy_unit(DIMENSIONLESS)
        for unit, power in factors:
            product = product * _unit_of_differences(_astropy_unit(unit)) ** power
        return str(product) or DIMENSIONLESS
    if libraries != {"pint"} or any(is_logarithmic(unit) for unit, _ in factors if ":" in unit):
        return None
    product = _pint_quantity(1.0, DIMENSIONLESS).units
    for unit, power in factors:
        step = _pint_quantity(1.0, unit) - _pint_quantity(0.0, unit)
        product = product * step.units**power
    return f"pint:{product:D}"


def _library(unit: str) -> str:
    prefix = unit.partition(":")[0]
    return prefix if prefix in ("pint", "unyt") else "astropy"


def _shown(unit: str) -> str:
    if unit == DIMENSIONLESS:
        return "dimensionless units"
    if _library(unit) == "astropy":
        return unit
    return unit.partition(":")[2]


@contextmanager
def _refusing(unit: str, target: str, argument: str, power: int = 1) -> Iterator[None]:
    """Turn a library's failure to convert into an error that says what to give instead."""
    wanted = _shown(target) if power == 1 else f"the square of {_shown(target)}"
    library = _library(unit)
    shares_library = library == _library(target) or (library == "pint" and target in _IN_PINT)
    if library == "unyt" or not shares_library:
        raise InputError(
            f"{argument} is in {library}'s {_shown(unit)}, which is not converted to "
            f"{_library(target)}'s {wanted}. Give it as plain numbers in {wanted}."
        )
    try:
        yield
    except (ValueError, TypeError, AttributeError):  # Pint's errors are of the last two kinds.
        raise InputError(
            f"{argument} is in {_shown(unit)}, which does not convert to {wanted}. Check that it "
            f"is the right column, or give it as plain numbers in {wanted}."
        ) from None


def _astropy_unit(text: str) -> Any:
    from astropy import units

    with units.imperial.enable():
        return units.Unit(text)


def _is_plain_logarithm(unit: Any) -> bool:
    """Whether it is a unit such as mag, mmag or dex, which does not say of what."""
    from astropy import units

    return not isinstance(unit, units.LogUnit) and bool(unit.is_equivalent(units.dex))


def _astropy_values(values: Floats, unit_text: str, target_text: str) -> Floats:
    from astropy import units

    unit = _astropy_unit(unit_text)
    target = _astropy_unit(target_text)
    if _is_plain_logarithm(unit) or _is_plain_logarithm(target):
        # Only one side says what the logarithm is of, so both are taken to have one zero point.
        unit = getattr(unit, "function_unit", unit)
        target = getattr(target, "function_unit", target)
    if _is_bare_logarithm(unit, target) or _is_bare_logarithm(target, unit):
        return values
    return np.asarray(unit.to(target, values, equivalencies=units.temperature()))


def _is_bare_logarithm(unit: Any, other: Any, power: int = 1) -> bool:
    """Whether ``unit`` is the dimensionless one of ``np.log10``, beside ``other`` in dex or mag."""
    from astropy import units

    is_logarithm = getattr(other, "function_unit", other).is_equivalent(units.dex**power)
    return bool(is_logarithm and unit == units.dimensionless_unscaled)


def _unit_of_differences(unit: Any) -> Any:
    """Return the unit of the difference of two values: mag for mag(AB), and K for °C."""
    from astropy import units

    if isinstance(unit, units.LogUnit):
        return unit.function_unit
    rankine = units.Unit(units.K / 1.8)
    steps = {units.deg_C: units.K, units.imperial.deg_F: rankine, units.imperial.deg_R: rankine}
    bases = [steps.get(base, base) for base in unit.bases]
    return units.CompositeUnit(unit.scale, bases, unit.powers)


def _astropy_error_factor(unit_text: str, target_text: str, power: int) -> float:
    unit = _unit_of_differences(_astropy_unit(unit_text))
    target = _unit_of_differences(_astropy_unit(target_text)) ** power
    if _is_bare_logarithm(unit, target, power):
        return 1.0
    if _is_bare_logarithm(target, unit, power):
        return float(abs(unit.to(_unprefixed_logarithm(unit, power))))
    # Magnitudes run backwards, and an error has no sign.
    return float(abs(unit.to(target)))


def _unprefixed_logarithm(unit: Any, power: int) -> Any:
    """Return mag for mmag. Any other logarithmic unit is returned as it is."""
    from astropy import units

    return units.mag**power if "mag" in str(unit) else unit


def _pint_name(unit: str) -> str:
    return _IN_PINT.get(unit, unit).removeprefix("pint:")


def _pint_quantity(values: Floats | float, unit: str) -> Any:
    import pint

    return pint.get_application_registry().Quantity(values, _pint_name(unit))


def _pint_error_factor(unit: str, target: str, power: int) -> float:
    if is_logarithmic(unit) or is_logarithmic(target):
        # Pint takes decibels for a ratio, and would convert an error of 1 dB to 1.26.
        in_decibels = unit.startswith("pint:decibel") and target.startswith("pint:decibel")
        if in_decibels and power == 1:
            return 1.0
        raise ValueError
    # Subtraction turns a temperature on a scale with an offset into a difference.
    step = _pint_quantity(1.0, unit) - _pint_quantity(0.0, unit)
    target_step = _pint_quantity(1.0, target) - _pint_quantity(0.0, target)
    return float(step.m_as(target_step.units**power))
