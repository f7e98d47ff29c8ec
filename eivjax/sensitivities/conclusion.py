"""A conclusion that a breaking point tries to overturn, and the record of that search."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from eivjax.diagnostics.intervals import quantile_mcse
from eivjax.numerics.arrays import Floats
from eivjax.sampling.fit import Fit, run_of

MARGIN = 2.0
"""The Monte Carlo errors by which a refit's interval must have passed the value."""


@dataclass(frozen=True)
class BreakingPoint:
    """The result of ``breaking_point``.

    Attributes:
        overturned: Whether a refit confirmed a prior, or some rows, that overturn the conclusion.
        prior: The changed hyperparameters of that prior, or else of the most adverse one found.
        distance: Its distance from the fit's prior, in standard changes. With `wrt="rows"`, the
            number of rows that the refit leaves out.
        interval: The refit's interval.
        message: The finding, in a sentence.
        fit: The refit.
        warnings: Reasons to doubt it.
        rows: With `wrt="rows"`, those whose removal overturns the conclusion, counted from zero.
            It is empty if none were found.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> point = ej.breaking_point(fit, "slope", 0.0, wrt="slope_mean")
        >>> bool(point.interval[0] > 0)
        True
    """

    overturned: bool
    prior: dict[str, float]
    distance: float
    interval: tuple[float, float]
    message: str
    fit: Fit = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Attempt:
    """A refit that was made to overturn a conclusion, under another prior or without some rows."""

    refit: Fit
    margin: float
    """By how many Monte Carlo errors an end of the refit's interval has passed the value."""
    distance: float
    """How far the refit is from the fit, in standard changes of the prior or in rows."""

    @property
    def overturned(self) -> bool:
        return self.margin > MARGIN

    @property
    def rank(self) -> tuple[bool, float]:
        """The nearest attempt that overturns comes first, and failing that the most adverse."""
        return not self.overturned, self.distance if self.overturned else -self.margin


def _draws_of(fit: Fit, label: str) -> Floats:
    layout = fit.model.quantities
    at = layout.positions[label]
    return layout.offset[at] + layout.unit[at] * run_of(fit).draws[..., at]


@dataclass(frozen=True)
class Conclusion:
    """That a parameter's central interval includes, or excludes, a value in the user's units."""

    label: str
    value: float
    level: float
    includes: bool
    signs: tuple[float, ...]
    """The directions in which the posterior could move to overturn it."""

    @classmethod
    def of(cls, fit: Fit, label: str, value: float, level: float) -> Self:
        low, high = np.quantile(_draws_of(fit, label), [(1 - level) / 2, (1 + level) / 2])
        if low <= value <= high:
            return cls(label, value, level, True, (1.0, -1.0))
        return cls(label, value, level, False, (1.0 if value > high else -1.0,))

    def __str__(self) -> str:
        verb = "includes" if self.includes else "excludes"
        return f"the {100 * self.level:g}% interval of {self.label} {verb} {self.value:g}"

    @property
    def probability(self) -> float:
        """That of the end of the signed draws which must rise past the signed value."""
        return (1 - self.level) / 2 if self.includes else (1 + self.level) / 2

    def interval(self, fit: Fit) -> tuple[float, float]:
        tail = (1 - self.level) / 2
        low, high = np.quantile(_draws_of(fit, self.label), [tail, 1 - tail])
        return float(low), float(high)

    def interval_text(self, fit: Fit) -> str:
        return "[{:.4g}, {:.4g}]".format(*self.interval(fit))

    def shortfall(self, fit: Fit, sign: float) -> tuple[float, float]:
        """How far the end must still move in this direction, and its Monte Carlo error."""
        signed = sign * _draws_of(fit, self.label)
        end = np.quantile(signed, self.probability)
        return float(sign * self.value - end), float(quantile_mcse(signed, self.probability))

    def margin(self, fit: Fit) -> float:
        """By how many Monte Carlo errors an end of this fit's interval has passed the value."""
        shortfalls = (self.shortfall(fit, sign) for sign in self.signs)
        return max(-gap / max(error, 1e-300) for gap, error in shortfalls)
