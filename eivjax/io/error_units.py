"""Bring a column of error bars to the unit of the values that it describes, or refuse it."""

import math
import re
from typing import NamedTuple

from eivjax.errors import InputError
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.io.table import Table
from eivjax.io.units import (
    PERCENT,
    can_convert_any_unit,
    factor_of_errors,
    is_scaled,
    suffix_warning,
)
from eivjax.numerics.arrays import Floats

_POWERS = {"variance": 2, "weight": -2}
_NAMED_IN_PERCENT = re.compile(r"%|percent|(?<![a-z])pct", re.IGNORECASE)
_LOGARITHMIC = re.compile(r"m?mag\b|dex\b|dB\b")


class ErrorStyle(NamedTuple):
    """What the flags say of an error column. Each is None if no flag gave it."""

    kind: str | None = None
    sigmas: float | None = None


ONE_SIGMA = ErrorStyle(sigmas=1.0)
"""The style of the errors that --err-kind and --sigmas do not apply to."""


class Subject(NamedTuple):
    """The values that some error bars are of."""

    title: str
    values: Floats
    unit: str = ""
    neighbour: int | None = None
    """Their column. Of several error columns with one name, the one just after it is meant."""

    @property
    def is_percentage(self) -> bool:
        """Whether the values are themselves percentages, by their unit or else by their name."""
        if self.unit:
            return self.unit in (PERCENT, DIMENSIONLESS)
        return _NAMED_IN_PERCENT.search(self.title) is not None


def percentage_points(table: Table, at: int, of: Subject, kind: str | None) -> float:
    """The factor for errors in per cent of values that are percentages too, and so absolute."""
    if kind is None:
        table.warn(
            f"Both {of.title!r} and {table.names[at]!r} are in per cent, so the errors were read "
            "as percentage points. Confirm that with --err-kind absolute or, if they are a "
            "percentage of each value, give --err-kind percent."
        )
    return 0.01 if of.unit == DIMENSIONLESS else 1.0


def check_percentage_of(table: Table, at: int, of: Subject) -> None:
    """Say that errors in per cent are relative, and refuse them for a logarithm."""
    name = table.names[at]
    if _LOGARITHMIC.match(of.unit):
        raise InputError(
            f"column {name!r} is in per cent, and {of.title!r} is a logarithm, in {of.unit}. Give "
            "the errors in that unit: 1% is 0.0043 dex, or 0.011 mag. If they are a percentage of "
            "the logarithm itself, give --err-kind percent."
        )
    table.note(f"read {name!r} as a percentage of {of.title!r}")


def unconverted(table: Table, at: int, target: str, whose: str) -> None:
    """Refuse a column whose unit does not convert. If that unit was only inferred, warn."""
    name = table.names[at]
    fault = "does not convert" if can_convert_any_unit() else "needs the 'astro' extra to convert"
    sentence = (
        f"{name!r} is in {table.unit(at)}, which {fault} to the {target} of {whose}. Check that it "
        f"is the right column. If the file is wrong about it, give --unit '{name}=UNIT'."
    )
    if table.declares_unit(at):
        raise InputError(f"column {sentence}")
    table.warn(f"Column {sentence} Its numbers were used as they are.")


def factor_to_values(table: Table, at: int, of: Subject, style: ErrorStyle) -> float:
    """The factor that takes the error column ``at`` to the unit of its values."""
    name = table.names[at]
    unit = table.unit(at)
    if not unit:
        table.warn(suffix_warning(name, of.title) if style.sigmas is None else None)
    if not unit or unit == PERCENT:
        return 1.0
    if not of.unit:
        if is_scaled(unit):
            table.warn(
                f"Column {name!r} is in {unit}, and {of.title!r} has no unit, so it was taken to "
                f"be in {unit} too. If it is not, give --unit '{of.title}=UNIT'."
            )
        return 1.0
    power = _POWERS.get(style.kind or "", 1)
    factor = factor_of_errors(unit, of.unit, power)
    if factor is None:
        target = of.unit if power == 1 else f"({of.unit})^{power}"
        unconverted(table, at, target, repr(of.title))
        return 1.0
    if math.isclose(factor, 1):
        return 1.0
    if style.sigmas is not None and math.isclose(factor * style.sigmas, 1):
        table.note(f"--sigmas {style.sigmas:g} converts {name!r} from {unit} to {of.unit}")
        return 1.0
    table.note(f"converted {name!r} from {unit} to the {of.unit} of {of.title!r} (--unit)")
    return factor
