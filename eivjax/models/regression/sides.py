"""One axis whose errors are more than plain bars: its parts, checked, and its stand-in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.conversion import logarithmic_unit
from eivjax.inputs.error_bars import read_error_bars
from eivjax.models.parts.equation import Scaled
from eivjax.models.parts.reading import LogReading, Reading
from eivjax.models.regression.options import unsupported
from eivjax.numerics.arrays import Floats
from eivjax.numerics.padding import padded_length, rows_last

_LN_10 = np.log(10)
_ROUGH = 1 / 8  # A bar that is over this share of its value has a poor stand-in.


@dataclass(frozen=True)
class Side:
    """In the user's units, for the rows that were kept. ``parts`` are those of ``Errors``."""

    name: str
    measured: Columns
    log: bool
    parts: dict[str, Floats]
    cov: Floats | None

    def _part(self, name: str) -> Floats:
        return self.parts.get(name, np.zeros(len(self.measured.values)))

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self._part("lower") + self._part("sd"), self._part("upper") + self._part("sd")

    @cached_property
    def _sd(self) -> Floats:
        """Of the reading, if its true value were the same."""
        own = np.hypot(sum(self._ends) / 2, self._part("relative") * self.measured.values[:, 0])
        return own if self.cov is None else np.sqrt(own**2 + np.diag(self.cov))

    @property
    def has_bars(self) -> bool:
        return not self.parts.keys().isdisjoint(("sd", "relative", "lower"))

    @property
    def shared(self) -> list[str]:
        """The names of the parts that rows have in common."""
        return [name for name in ("shared", "shared_relative") if self._part(name).any()]

    @property
    def has_factor(self) -> bool:
        """Under a logarithm, a factor is an offset."""
        return "shared_relative" in self.shared and not self.log

    def load(self, name: str, scaled: Scaled) -> Floats:
        """The standard deviation of a shared offset on the scaled column, or of a log factor."""
        if name == "shared_relative" and not self.log:
            return self.parts[name]
        return self.parts[name] / (_LN_10 if self.log else 1) / scaled.scale[0]

    @property
    def is_unequal(self) -> bool:
        return bool((self._ends[0] != self._ends[1]).any())

    @property
    def has_reading(self) -> bool:
        """Whether the errors of single rows are not normal with a known width."""
        return bool(
            self.is_unequal or self._part("relative").any() or (self.log and self._sd.any())
        )

    @cached_property
    def _height(self) -> Floats:
        """What the stand-in of a logarithm is that of. A reading under its bar says no more."""
        return np.maximum(self.measured.values[:, 0], self._sd)

    @property
    def faint_rows(self) -> int:
        return int(np.sum(self._height > self.measured.values[:, 0])) if self.log else 0

    @cached_property
    def stand_in(self) -> Columns:
        if not self.log:
            return self.measured
        titles = (f"log10({self.measured.titles[0]})",)
        axis = None if self.measured.axis is None else titles
        units = tuple(map(logarithmic_unit, self.measured.units))
        return Columns(np.log10(self._height)[:, None], axis, titles, units)

    @cached_property
    def stretch(self) -> Floats:
        """The change of the reading for one of the stand-in."""
        return _LN_10 * self._height if self.log else np.ones_like(self._sd)

    @property
    def bar(self) -> Floats | None:
        """That of the stand-in."""
        return self._sd / self.stretch if self.has_bars or self.cov is not None else None

    def reading(self, scaled: Scaled) -> Reading | None:
        if not self.has_reading:
            return None
        centre, scale, exact = scaled.centre[0], scaled.scale[0], self._sd == 0
        unit, values = self.stretch * scale, self.measured.values[:, 0]

        def padded(entries: Floats, fill: float) -> Floats:
            room = padded_length(len(values)) - len(values)
            return np.pad(np.where(exact, fill, entries), (0, room), constant_values=fill)

        lower, upper = self._ends
        curved = self.log or "relative" in self.parts
        return (LogReading if self.log else Reading)(
            value=padded(values / unit, 0),
            lower=padded(lower / unit, 1),
            upper=padded(upper / unit, 1) if self.is_unequal else None,
            relative=padded(self._part("relative"), 0),
            offset=padded(_LN_10 * centre - np.log(unit) if self.log else centre / unit, 0),
            rate=np.array(_LN_10 * scale),
            stand_in=rows_last(scaled.values[:, 0]),
            bar=padded(self._sd / unit, 1),
            rough=padded((lower != upper) | (curved & (self._sd > _ROUGH * np.abs(values))), 0),
            exact=padded(np.zeros(len(values)), 1),
        )


def read_side(
    name: str, measured: Columns, log: bool, parts: dict[str, Table], cov: Floats | None
) -> Side:
    """``parts`` are by row, or one number for all."""
    read = {
        part: read_error_bars(value, f"{name}_err.{part}", measured)[:, 0]
        for part, value in parts.items()
    }
    for part in read.keys() & {"relative", "shared_relative"}:
        if (share := np.median(read[part])) >= 1:
            raise InputError(
                f"{name}_err.{part} is {share:g}, which is {share:.0%} of the value. Give a share, "
                "such as 0.05 for 5%."
            )
    side = Side(name, measured, log, read, cov)
    if log and (cov is not None or "shared" in side.shared):
        raise unsupported(f"log_{name} with {name}_err.{'shared' if cov is None else 'cov'}")
    if "lower" in read:
        one_sided = (read["lower"] == 0) != (read["upper"] == 0)
        remedy = "Give both a size, or mark the row as a limit."
        measured.refuse(one_sided[:, None], "has an error bar on one side only", remedy)
    if log:
        remedy = "Its logarithm does not exist: give it an error bar, or leave the row out."
        measured.refuse(side._height[:, None] <= 0, "is not positive", remedy)
    elif "relative" in read:
        remedy = (
            "A share of zero is no error at all: add a floor, as in Errors(0.1, relative=0.05)."
        )
        measured.refuse(((side._sd == 0) & (read["relative"] > 0))[:, None], "is zero", remedy)
    return side


def at_nominal_values(side: Side) -> Side:
    """Under Berkson errors a share is one of the value that was set, so it is a plain bar."""
    if "relative" not in side.parts or side.is_unequal or side.cov is not None:
        return side
    shared = {name: part for name, part in side.parts.items() if name.startswith("shared")}
    return replace(side, parts=shared | {"sd": side._sd})
