"""The distribution of a measurement given its true value, where that is not a known normal.

Its width may grow with the true value, differ above and below it, or belong to the linear scale
while the model is of the logarithm. Each measurement also has a Gaussian approximation. That sets
the scales and tells a quadrature rule where to look, but no density is made of it.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from eivjax.models.regression.row.observation import ignoring_met_limits
from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.quadrature import Nodes, Rule, log_total
from eivjax.numerics.truncated import log_below_where

_GRID_STEP = 0.25  # Of the grid for a residual, in standard deviations.
_GRID_REACH = 6.0
_STEEPEST = 150.0  # An exponent whose square is still finite.


class NonNormalErrors(NamedTuple):
    """One column's measurements, with an entry for each row.

    A true value is on the scaled column. A measurement has a unit of its own, chosen so that it
    moves about as much as the true value does.
    """

    value: Array
    lower: Array
    upper: Array | None
    """None if it equals ``lower``."""
    relative: Array
    offset: Array
    rate: Array
    approximate_value: Array
    approximate_sd: Array
    is_rough: Array
    """One where the Gaussian approximation is poor."""
    is_exact: Array
    """One for a cell that has no error or no value. Its other entries mean nothing."""

    def exact_value(self, true: Array) -> Array:
        """What a measurement of this true value would be, if it had no error."""
        return true + self.offset

    def exact_slope(self, true: Array) -> Array | float:
        """The derivative of ``exact_value``."""
        return 1.0

    def sd_at(self, true: Array) -> Array:
        """The error bar that the Gaussian approximation would have at this true value."""
        return self._score_and_width(true, None)[1] / self.exact_slope(true)

    @property
    def is_floored(self) -> Array | bool:
        """Whether each approximate value is a floor that stands in for a smaller measurement."""
        return False

    def times(self, factor: Array | float) -> Self:
        """The same measurements, with a factor on their error bars."""
        return self._replace(
            lower=factor * self.lower,
            upper=None if self.upper is None else factor * self.upper,
            relative=factor * self.relative,
            approximate_sd=factor * self.approximate_sd,
        )

    def less(self, offset: Array) -> Self:
        """The same measurements, with an offset in their own unit taken away."""
        return self._replace(
            value=self.value - offset, approximate_value=self.approximate_value - offset
        )

    def _score_and_width(self, true: Array, limits: Array | None) -> tuple[Array, Array]:
        """The measurement's error in standard deviations, and the mean of its two widths."""
        exact = self.exact_value(true)
        xp = array_namespace(exact, self.relative, self.value)
        relative_variance = (self.relative * exact) ** 2
        below = xp.sqrt(self.lower**2 + relative_variance)
        if self.upper is None:
            return (self.value - exact) / below, below
        above = xp.sqrt(self.upper**2 + relative_variance)
        width = (below + above) / 2
        sd = xp.where(exact.real > self.value.real, above, below)
        if limits is not None:
            sd = xp.where(limits == 0, sd, width)
        return (self.value - exact) / sd, width

    def log_density(self, true: Array, limits: Array | None) -> Array:
        """Unequal error bars make two half normals that meet at their peak."""
        score, width = self._score_and_width(true, limits)
        logs = -log(width) - (LOG_2PI + score * score) / 2
        if limits is None:
            return logs
        beyond = log_below_where(limits != 0, limits * score)
        return array_namespace(logs).where(limits == 0, logs, beyond)

    def gap(self, true: Array) -> Array:
        """The approximate value less the true one, but smaller where the errors forgive more."""
        plain = self.approximate_value - true
        forgiving = self._score_and_width(true, None)[0] * self.approximate_sd
        xp = array_namespace(forgiving)
        is_smaller = (self.is_rough > 0) & (xp.abs(forgiving) < xp.abs(plain))
        return xp.where(is_smaller, forgiving, plain)

    def at_nodes(
        self, rule: Rule, mean: Array, sd: Array, limits: Array | None
    ) -> tuple[Nodes, Array]:
        """For a true value ``mean + sd * u``: the rule's nodes, and the log density at each."""
        xp = array_namespace(mean, sd, self.approximate_sd, self.value)

        def score(u: Array) -> Array:
            gap = constant(self.gap(mean + sd * u) / self.approximate_sd)
            return ignoring_met_limits(gap, limits)

        zero = xp.zeros_like(constant(mean + sd + self.approximate_sd + self.value))
        nodes = rule.place(score, zero)
        return nodes, self.log_density(mean + sd * nodes.u, limits)

    def log_marginal_density(
        self, rule: Rule, mean: Array, sd: Array, limits: Array | None
    ) -> Array:
        """The log density of the measurement, if its true value is normal."""
        return log_total(*self.at_nodes(rule, mean, sd, limits))

    def normal_score(self, mean: Array, sd: Array) -> Array:
        """The standard normal value as far out as the measurement is, if its true value is normal.

        It runs on NumPy. A node stands for its whole cell, or a precise value would see steps.
        """
        grid = np.arange(-_GRID_REACH, _GRID_REACH + _GRID_STEP / 2, _GRID_STEP)
        below: Array = np.array(-np.inf)
        above: Array = np.array(-np.inf)
        for u in grid:
            low, middle, high = (
                self._score_given(mean + sd * (u + _GRID_STEP * side)) for side in (-0.5, 0, 0.5)
            )
            score = middle / np.sqrt(1 + (high - low) ** 2 / 12)
            below = np.logaddexp(below, log_ndtr(score) - u * u / 2)
            above = np.logaddexp(above, log_ndtr(-score) - u * u / 2)
        log_tail = np.minimum(below, above) - np.log(np.exp(-grid * grid / 2).sum())
        on_grid = np.where(below < above, 1, -1) * ndtri_exp(log_tail)
        # Past the grid's reach, the Gaussian approximation says how far out the row is.
        approximate = self.gap(mean) / np.sqrt(sd**2 + self.approximate_sd**2)
        return np.where(np.abs(approximate) > _GRID_REACH - 1, approximate, on_grid)

    def _score_given(self, true: Array) -> Array:
        """The standard normal value as far out as the measurement is, given its true value."""
        score, width = self._score_and_width(true, None)
        if self.upper is None:
            return score
        sd = np.abs(self.value - self.exact_value(true)) / np.abs(score).clip(1e-300)
        tail = ndtr(-np.abs(score).clip(max=30)) * np.where(score == 0, 1, sd / width)
        return -np.sign(score) * ndtri(tail)


class ErrorsBeforeLogarithm(NonNormalErrors):
    """Errors on the linear scale, where the true value is the logarithm of what is measured."""

    def exact_value(self, true: Array) -> Array:
        exponent = self.rate * true + self.offset
        xp = array_namespace(exponent)
        return xp.exp(xp.where(exponent.real > _STEEPEST, _STEEPEST, exponent))

    def exact_slope(self, true: Array) -> Array:
        return self.rate * self.exact_value(true)

    @property
    def is_floored(self) -> Array:
        return (self.value < self.approximate_sd) & (self.is_exact == 0)
