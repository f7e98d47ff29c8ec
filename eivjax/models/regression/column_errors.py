"""The errors of x or of y that are more than plain bars: their parts, read and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.conversion import logarithmic_unit
from eivjax.inputs.error_bars import read_error_bars
from eivjax.models.parts.equation import Scaled
from eivjax.numerics.arrays import Flags, Floats
from eivjax.numerics.padding import padded_length, rows_last

if TYPE_CHECKING:
    from eivjax.models.regression.row.non_normal import NonNormalErrors

_LN_10 = np.log(10)
_ROUGH = 1 / 8  # An error bar over this fraction of its value has a poor Gaussian approximation.


@dataclass(frozen=True)
class ColumnErrors:
    """One side's errors, in the user's units, for the rows that remain in the table."""

    side: str
    measured: Columns
    is_log: bool
    parts: dict[str, Floats]
    """The parts of an ``Errors`` by name, each ``(rows, columns)``. Plain error bars have none."""
    matrix: Floats | None
    """The covariance between the rows."""

    def _part(self, name: str) -> Floats:
        return self.parts.get(name, np.zeros(self.measured.values.shape))

    @property
    def _lower(self) -> Floats:
        return self._part("lower") + self._part("sd")

    @property
    def _upper(self) -> Floats:
        return self._part("upper") + self._part("sd")

    @cached_property
    def _sd(self) -> Floats:
        """The error of each measurement, if its true value were the same."""
        relative = self._part("relative") * self.measured.values
        return np.hypot((self._lower + self._upper) / 2, relative)

    @property
    def shared(self) -> list[str]:
        """The names of the parts that rows have in common."""
        names = "shared", "shared_relative"
        return [name for name in names if name in self.parts and self.parts[name].any()]

    def role_of(self, shared: str) -> str:
        """How a shared part acts on the fitted values. Under a logarithm a factor is an offset."""
        if shared == "shared":
            return "linear_offset" if self.is_log else "offset"
        return "offset" if self.is_log else "factor"

    @property
    def has_factor(self) -> bool:
        return "factor" in map(self.role_of, self.shared)

    def scaled_sd(self, shared: str, scaled: Scaled) -> Floats:
        """The standard deviation of an offset on the scaled column, or of a factor's logarithm."""
        if shared == "shared":
            return self.parts[shared] / (self.stretch * scaled.scale)
        return self.parts[shared] / (_LN_10 * scaled.scale if self.is_log else 1)

    @property
    def is_unequal(self) -> bool:
        return "lower" in self.parts and bool((self._lower != self._upper).any())

    @cached_property
    def is_non_normal(self) -> bool:
        """Whether the errors of single rows are not normal with a known width."""
        if not self.parts:
            return False
        is_relative = self._part("relative").any()
        return bool(self.is_unequal or is_relative or (self.is_log and self._sd.any()))

    @property
    def words(self) -> str:
        """How a message names these errors, if they are not normal."""
        if self.is_log:
            return f"log_{self.side} with errors on the linear scale"
        return f"{'unequal error bars' if self.is_unequal else 'relative errors'} on {self.side}"

    @cached_property
    def _height(self) -> Floats:
        """The values whose logarithms stand in. One under its error bar says no more than that."""
        return np.maximum(self.measured.values, self._sd)

    @property
    def rows_under_their_bar(self) -> int:
        return int(np.sum(self._height > self.measured.values)) if self.is_log else 0

    @cached_property
    def approximation(self) -> Columns:
        """The columns that are fitted, as the Gaussian approximation has them."""
        if not self.is_log:
            return self.measured
        titles = tuple(f"log10({title})" for title in self.measured.titles)
        axis = None if self.measured.axis is None else titles
        units = tuple(map(logarithmic_unit, self.measured.units))
        return Columns(np.log10(self._height), axis, titles, units)

    @property
    def stretch(self) -> Floats | float:
        """The change of each measurement for a unit change of its approximation."""
        return _LN_10 * self._height if self.is_log else 1.0

    @property
    def approximate_bars(self) -> Columns | None:
        """The error bars of the approximation, or None if those that were given will serve."""
        has_bars = not self.parts.keys().isdisjoint(("sd", "relative", "lower"))
        if not has_bars:
            return None
        titles = (f"{self.side}_err",) * self.measured.width
        return Columns(self._sd / self.stretch, self.measured.axis, titles)

    def non_normal(self, scaled: Scaled, is_missing: Flags) -> NonNormalErrors | None:
        """The errors of the one column, as the row model takes them."""
        if not self.is_non_normal:
            return None
        from eivjax.models.regression.row.non_normal import ErrorsBeforeLogarithm, NonNormalErrors

        values = self.measured.values
        unit = self.stretch * scaled.scale
        is_exact = (self._sd == 0) | is_missing

        def padded(entries: Floats, fill: float) -> Floats:
            room = padded_length(len(values)) - len(values)
            return np.pad(np.where(is_exact, fill, entries)[:, 0], (0, room), constant_values=fill)

        is_curved = self.is_log or "relative" in self.parts
        is_rough = (self._lower != self._upper) | (is_curved & (self._sd > _ROUGH * np.abs(values)))
        offset = _LN_10 * scaled.centre - np.log(unit) if self.is_log else scaled.centre / unit
        return (ErrorsBeforeLogarithm if self.is_log else NonNormalErrors)(
            value=padded(values / unit, 0),
            lower=padded(self._lower / unit, 1),
            upper=padded(self._upper / unit, 1) if self.is_unequal else None,
            relative=padded(self._part("relative"), 0),
            offset=padded(offset, 0),
            rate=np.array(_LN_10 * scaled.scale[0]),
            approximate_value=rows_last(scaled.values[:, 0]),
            approximate_sd=padded(self._sd / unit, 1),
            is_rough=padded(is_rough, 0),
            is_exact=padded(np.zeros(values.shape), 1),
        )

    def at_nominal_values(self) -> ColumnErrors:
        """Under Berkson errors a fraction is of the value that was set, so it is a plain bar."""
        if "relative" not in self.parts or self.is_unequal:
            return self
        shared = {name: part for name, part in self.parts.items() if name.startswith("shared")}
        return replace(self, parts=shared | {"sd": self._sd})

    def check(self) -> None:
        """Refuse the first row whose errors cannot be used."""
        measured = self.measured
        if "lower" in self.parts:
            is_one_sided = (self.parts["lower"] == 0) != (self.parts["upper"] == 0)
            remedy = "Give both a size, or mark the row as a limit."
            measured.refuse(is_one_sided, "has an error bar on one side only", remedy)
        if self.is_log:
            remedy = "Its logarithm does not exist: give it an error bar, or leave the row out."
            measured.refuse(self._height <= 0, "is not positive", remedy)
        elif "relative" in self.parts:
            remedy = (
                "A share of zero is no error at all: add a floor, as in Errors(0.1, relative=0.05)."
            )
            measured.refuse((self._sd == 0) & (self.parts["relative"] > 0), "is zero", remedy)
        if self.is_log and "shared" in self.shared:
            remedy = "Under a logarithm, a shared offset needs an error bar in every row: give one."
            measured.refuse(self._sd == 0, "has no error of its own", remedy)


def read_column_errors(
    side: str, measured: Columns, is_log: bool, bars: Mapping[str, Table], matrix: Floats | None
) -> ColumnErrors:
    """``bars`` holds plain error bars as ``y_err``, say, and other parts as ``y_err.shared``."""
    argument = f"{side}_err"
    given = {
        name.partition(".")[2] or "sd": value
        for name, value in bars.items()
        if name.partition(".")[0] == argument and value is not None
    }
    if given.keys() <= {"sd"} and not is_log:
        return ColumnErrors(side, measured, is_log, {}, matrix)
    parts = {
        name: read_error_bars(value, f"{argument}.{name}", measured)
        for name, value in given.items()
    }
    for name in parts.keys() & {"relative", "shared_relative"}:
        fraction = np.median(parts[name], axis=0).max()
        if fraction >= 1:
            raise InputError(
                f"{argument}.{name} is {fraction:g}, which is {fraction:.0%} of the value. Give a "
                "share, such as 0.05 for 5%."
            )
    return ColumnErrors(side, measured, is_log, parts, matrix)
