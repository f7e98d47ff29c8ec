"""A posterior statistic as a smooth function of the expectations of a few features.

Both estimators give derivatives of expectations. A statistic says which expectations it needs, and
how their derivatives combine into its own. Features lie on a new first axis.
"""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from eivjax.diagnostics.series import ratio
from eivjax.errors import InputError, check_between
from eivjax.numerics.arrays import Floats


class Statistic(Protocol):
    name: str
    located: bool
    """Whether it moves with a shift of the units."""
    value: Floats

    def features(self, values: Floats) -> Floats: ...

    def slopes(self, values: Floats) -> Floats | None:
        """The features' derivatives, or None if the one feature is the value itself."""

    def combine(self, means: Floats, derivatives: Floats) -> Floats:
        """The statistic's derivative, from the features' means and the derivatives of those."""


class Mean:
    name, located = "mean", True

    def __init__(self, pooled: Floats) -> None:
        self.value = pooled.mean(axis=0)

    def features(self, values: Floats) -> Floats:
        return (values - self.value)[None]

    def slopes(self, values: Floats) -> None:
        return None

    def combine(self, means: Floats, derivatives: Floats) -> Floats:
        return derivatives[0]


class StandardDeviation:
    name, located = "sd", False

    def __init__(self, pooled: Floats) -> None:
        self.centre, self.value = pooled.mean(axis=0), pooled.std(axis=0, ddof=1)

    def features(self, values: Floats) -> Floats:
        return np.stack([values - self.centre, (values - self.centre) ** 2])

    def slopes(self, values: Floats) -> Floats:
        return np.stack([np.ones_like(values), 2 * (values - self.centre)])

    def combine(self, means: Floats, derivatives: Floats) -> Floats:
        sd = np.sqrt(np.maximum(means[1] - means[0] ** 2, 0))
        return ratio(derivatives[1] / 2 - means[0] * derivatives[0], sd)


class Quantile:
    """The quantile of a smoothed distribution function.

    A sample quantile's derivative is one draw's tangent, and never settles. The kernel here is the
    fourth-order Gaussian one, whose bias stays below the Monte Carlo error.
    """

    located = True

    def __init__(self, pooled: Floats, probability: float) -> None:
        self.name, self.probability = f"q{100 * probability:g}", probability
        self.value = np.quantile(pooled, probability, axis=0)
        # Width in terms of the local spacing of quantiles, which suits a skewed or bounded law.
        low, high = np.quantile(pooled, ndtr(ndtri(probability) + np.array([-0.3, 0.3])), axis=0)
        width = (high - low) / 0.6 * 1.5 * len(pooled) ** -0.2
        ties = (pooled == self.value).mean(axis=0) > min(probability, 1 - probability) / 2
        self.width = np.where((width > 0) & ~ties, width, np.nan)

    def _kernel(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        u = ((self.value - values) / self.width).clip(-30, 30)
        bell = np.exp(-u * u / 2) / math.sqrt(8 * math.pi)
        return ndtr(u) + u * bell, (3 - u * u) * bell, u * (u * u - 5) * bell

    def features(self, values: Floats) -> Floats:
        return np.stack(self._kernel(values))

    def slopes(self, values: Floats) -> Floats:
        _, density, bend = self._kernel(values)
        return -np.stack([density, bend, np.zeros_like(bend)]) / self.width

    def combine(self, means: Floats, derivatives: Floats) -> Floats:
        # One Newton step to the smoothed quantile, so that the error counts its uncertainty too.
        step = ratio(self.probability - means[0], means[1])
        return -self.width * ratio(
            derivatives[0] + step * derivatives[1], means[1] + step * means[2]
        )


def read_statistic(statistic: object) -> str | float:
    """ "mean", "sd", or a quantile's probability."""
    if not isinstance(statistic, str):
        return check_between("a quantile's probability", statistic, 0, 1)
    if statistic in ("mean", "sd"):
        return statistic
    try:
        percent = float(statistic.replace("median", "q50").removeprefix("q"))
    except ValueError:
        percent = math.nan
    if not statistic.startswith(("q", "median")) or not 0 < percent < 100:
        raise InputError(
            f"unknown statistic {statistic!r}. Give 'mean', 'sd', or a quantile such as 'q2.5'."
        )
    return percent / 100


def statistic_of(kind: str | float, values: Floats) -> Statistic:
    pooled = values.reshape(-1, values.shape[-1])
    if isinstance(kind, float):
        return Quantile(pooled, kind)
    return Mean(pooled) if kind == "mean" else StandardDeviation(pooled)
