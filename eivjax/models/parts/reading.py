"""The law of a reading given its true value, where that is not a normal of known width.

The width may grow with the true value, differ above and below it, or belong to the linear scale
while the model is of the logarithm. A *stand-in* is the normal reading that comes nearest. It sets
the scales, and tells a rule where to look, but no density is made of it.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.quadrature import Nodes, Rule
from eivjax.numerics.truncated import log_below_where

_STEP, _SCORES = 0.25, 6.0  # The grid for a residual, in standard deviations.
_STEEPEST = 150.0  # An exponent whose square is still finite.


class Reading(NamedTuple):
    """One entry for each row. The true value is scaled, and the reading has a unit of its own."""

    value: Array
    lower: Array
    upper: Array | None
    """None if it equals ``lower``."""
    relative: Array
    offset: Array
    rate: Array
    stand_in: Array
    bar: Array
    """That of the stand-in."""
    rough: Array
    """1 where the stand-in is poor."""
    exact: Array
    """1 for a row with no error, whose other entries mean nothing."""

    def level(self, true: Array) -> Array:
        """What an exact reading would be."""
        return true + self.offset

    def rise(self, true: Array) -> Array | float:
        """The derivative of that."""
        return 1.0

    def bar_at(self, true: Array) -> Array:
        """The bar of a stand-in for a reading of this true value."""
        return self._misfit(true, None)[1] / self.rise(true)

    def times(self, factor: Array | float) -> Self:
        """With a factor on the error bars."""
        return self._replace(
            lower=factor * self.lower,
            upper=None if self.upper is None else factor * self.upper,
            relative=factor * self.relative,
            bar=factor * self.bar,
        )

    def _misfit(self, true: Array, limits: Array | None) -> tuple[Array, Array]:
        """The reading's error in standard deviations, and the mean of its two widths."""
        level = self.level(true)
        xp, share = array_namespace(level, self.relative), (self.relative * level) ** 2
        below = xp.sqrt(self.lower**2 + share)
        if self.upper is None:
            return (self.value - level) / below, below
        above = xp.sqrt(self.upper**2 + share)
        sd, width = xp.where(level.real > self.value, above, below), (below + above) / 2
        return (self.value - level) / (
            sd if limits is None else xp.where(limits == 0, sd, width)
        ), width

    def log_density(self, true: Array, limits: Array | None) -> Array:
        """Unequal bars make two half normals that meet at their peak."""
        misfit, width = self._misfit(true, limits)
        logs = -log(width) - (LOG_2PI + misfit * misfit) / 2
        if limits is None:
            return logs
        beyond = log_below_where(limits != 0, limits * misfit)
        return array_namespace(logs).where(limits == 0, logs, beyond)

    def gap(self, true: Array) -> Array:
        """The stand-in less the true value, but smaller where the reading is more forgiving."""
        plain, own = self.stand_in - true, self._misfit(true, None)[0] * self.bar
        xp = array_namespace(own)
        return xp.where((self.rough > 0) & (xp.abs(own) < xp.abs(plain)), own, plain)

    def weighed(
        self, rule: Rule, mean: Array, sd: Array, limits: Array | None
    ) -> tuple[Nodes, Array]:
        """For a true value ``mean + sd * u``: the rule's nodes, and the log density at each."""
        xp = array_namespace(mean, sd, self.bar)

        def surprise(u: Array) -> Array:
            return ignoring_met_limits(constant(self.gap(mean + sd * u) / self.bar), limits)

        nodes = rule.place(surprise, xp.zeros_like(constant(mean + sd + self.bar)))
        return nodes, self.log_density(mean + sd * nodes.u, limits)

    def normal_score(self, mean: Array, sd: Array) -> Array:
        """The standard normal value as far out as the reading is, if the true value is normal.

        It runs on NumPy. A node stands for its whole cell, or a precise reading would see steps.
        """
        tails, grid = np.full((2, 1, 1), -np.inf), np.arange(-_SCORES, _SCORES + _STEP / 2, _STEP)
        for u in grid:
            low, middle, high = (
                self._quantile(mean + sd * (u + _STEP * k)) for k in (-0.5, 0, 0.5)
            )
            score = middle / np.sqrt(1 + (high - low) ** 2 / 12)
            tails = np.logaddexp(tails, log_ndtr(np.array([score, -score])) - u * u / 2)
        least = tails.min(axis=0) - np.log(np.exp(-grid * grid / 2).sum())
        found = np.where(tails[0] < tails[1], 1, -1) * ndtri_exp(least)
        # Past the grid's reach, the stand-in says how wild the row is.
        far = self.gap(mean) / np.sqrt(sd**2 + self.bar**2)
        return np.where(np.abs(far) > _SCORES - 1, far, found)

    def _quantile(self, true: Array) -> Array:
        """The standard normal value as far out as the reading is, given the true value."""
        misfit, width = self._misfit(true, None)
        if self.upper is None:
            return misfit
        side = np.abs(self.value - self.level(true)) / np.abs(misfit).clip(1e-300)
        tail = ndtr(-np.abs(misfit).clip(max=30)) * np.where(misfit == 0, 1, side / width)
        return -np.sign(misfit) * ndtri(tail)


class LogReading(Reading):
    """The true value is the logarithm of what is read."""

    def level(self, true: Array) -> Array:
        exponent = self.rate * true + self.offset
        xp = array_namespace(exponent)
        return xp.exp(xp.where(exponent.real > _STEEPEST, _STEEPEST, exponent))

    def rise(self, true: Array) -> Array:
        return self.rate * self.level(true)


def ignoring_met_limits(misfit: Array, limits: Array | None) -> Array:
    """Any value on a limit's own side fits it."""
    return (
        misfit if limits is None else array_namespace(misfit).where(misfit * limits > 0, 0, misfit)
    )


def normal_log_density(gap: Array, variance: Array, limits: Array | None) -> Array:
    """``limits`` is 1 for an upper limit, -1 for a lower one and 0 for a measurement."""
    xp = array_namespace(gap, variance)
    sharpness = 1 / xp.sqrt(variance)
    misfit = gap * sharpness
    logs = log(sharpness) - (LOG_2PI + misfit * misfit) / 2
    if limits is None:
        return logs
    return xp.where(limits == 0, logs, log_below_where(limits != 0, limits * misfit))
