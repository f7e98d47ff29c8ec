"""The law of one row whose mean is any function of one true x, and whose errors take any form.

It is ``RowLaw`` with ``true y = mean(true x) + scatter``, and with a ``Reading`` in place of either
side's normal error. A true value that has no closed form to be integrated out by is left to a rule
of ``numerics.quadrature``. Values are single numbers here, with no axes of their own, and broadcast
over components, draws and rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.reading import Reading, ignoring_met_limits, normal_log_density
from eivjax.models.parts.row_law import ErrorFactor, Population
from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log, log_sum
from eivjax.numerics.quadrature import RULES, Nodes, Rule, log_total
from eivjax.numerics.segments import pooled

_HUGE = 1e100  # On the scaled y. Its square is still finite.
_TINY = 1e-200  # Under a root, whose derivative at zero is not finite.


class GivenX(NamedTuple):
    """A row's x error, in its standard deviations, is ``centre + spread * u`` for a normal u.

    For a ``Reading`` that holds only in the mean and the variance. A mixture has its components on
    a first axis, and their shares in ``log_density``.
    """

    centre: Array | float
    spread: Array | float
    log_density: Array | float
    """That of the measured x."""


class Weighed(NamedTuple):
    """A rule's nodes in u, with logarithms at each."""

    nodes: Nodes
    of_y: Array
    """The likelihood of y."""
    of_x: Array | float
    """The true density of u given x, over the normal one."""
    given: GivenX


def _entry(matrix: Array | None) -> Array | float:
    return 0.0 if matrix is None else matrix[0, 0]


class CurvedLaw(NamedTuple):
    """Where a side has a reading, ``errors`` and the measured value are those of its stand-in."""

    mean: Callable[[Array], Array]
    scatter: Array | None
    errors: ErrorFactor
    population: Population | None
    rule: Rule = RULES[0]
    slope: Array | None = None
    """That of a mean which is a straight line."""
    x_reading: Reading | None = None
    y_reading: Reading | None = None
    sets: Array | None = None
    """For each row, the set of rows whose true x it shares."""

    @property
    def is_mixture(self) -> bool:
        return self.population is not None and self.population.log_shares is not None

    @property
    def noise(self) -> Array:
        """The variance of the measured y, given the true x."""
        variance = _entry(self.scatter) + _entry(self.errors.y) ** 2
        return array_namespace(variance).asarray(variance)

    @property
    def has_normal_mean(self) -> bool:
        """Whether the mean at the true x is normal, or known, given the measured x."""
        return self.errors.x is None or (self.slope is not None and self.x_reading is None)

    def pooled(self, values: Array) -> Array:
        """For each row, the sum over those that share its true x."""
        return values if self.sets is None else pooled(values, self.sets)

    def given(self, x: Array) -> GivenX:
        if self.population is None:
            return GivenX(0.0, 1.0, 0.0)
        mean, covariance, log_shares = self.population
        offset, bar = x - mean[0], _entry(self.errors.x)
        variance = covariance[0, 0] + bar**2
        xp, precision = array_namespace(offset, variance), 1 / variance
        found = GivenX(
            bar * offset * precision,
            xp.sqrt(covariance[0, 0] * precision),
            normal_log_density(offset, variance, None),
        )
        if (reading := self.x_reading) is not None:
            own = _matched(reading, self.rule, mean[0], xp.sqrt(covariance[0, 0]))
            found = GivenX(
                *(xp.where(reading.exact > 0, *two) for two in zip(found, own, strict=True))
            )
        if log_shares is None:
            return found
        return found._replace(log_density=found.log_density + log_shares)

    def true_x(self, x: Array, error: Array | float) -> Array:
        return x - _entry(self.errors.x) * error

    def expected(self, x: Array, error: Array | float) -> Array:
        """The mean of the measured y, if the x error is this many of its standard deviations."""
        mean = self.mean(self.true_x(x, error))
        return mean if self.errors.xy is None else mean + self.errors.xy[0, 0] * error

    def swing(self, given: GivenX) -> Array | float:
        """The sd of that mean given the measured x, up to its sign, if ``has_normal_mean``."""
        if self.errors.x is None or self.slope is None:
            return 0.0
        return (_entry(self.errors.xy) - self.slope * self.errors.x[0, 0]) * given.spread

    def gap(self, y: Array, mean: Array) -> Array:
        return y - mean if self.y_reading is None else self.y_reading.gap(mean)

    def log_likelihood(
        self, y: Array, limits: Array | None, mean: Array, swing: Array | float | None = None
    ) -> Array:
        """Of y, given its mean and any sd of that. Where that is undefined, y is impossible."""
        xp, added = array_namespace(mean, self.noise), 0.0 if swing is None else swing**2
        known = xp.abs(mean) < _HUGE
        mean = xp.where(known, mean, 0)
        logs = normal_log_density(y - mean, self.noise + added, limits)
        if (reading := self.y_reading) is not None:
            if self.scatter is None and swing is None:
                own = reading.log_density(mean, limits)
            else:
                sd = xp.sqrt(_entry(self.scatter) + added + _TINY)
                own = log_total(*reading.weighed(self.rule, mean, sd, limits))
            logs = xp.where(reading.exact > 0, logs, own)
        return xp.where(known, logs, -np.inf)

    def at(
        self, x: Array, y: Array, limits: Array | None, given: GivenX, u: Array
    ) -> tuple[Array, Array | float]:
        """The two logarithms of ``Weighed``."""
        error = given.centre + given.spread * u
        of_y = self.log_likelihood(y, limits, self.expected(x, error))
        if (reading := self.x_reading) is None or self.population is None:
            return of_y, 0.0
        (mean, covariance, log_shares), true_x = self.population, self.true_x(x, error)
        joint = normal_log_density(true_x - mean[0], covariance[0, 0], None)
        joint = (
            joint + reading.log_density(true_x, None) + (0 if log_shares is None else log_shares)
        )
        ratio = joint - given.log_density + log(reading.bar * given.spread) + (LOG_2PI + u * u) / 2
        return of_y, array_namespace(ratio).where(reading.exact > 0, 0, ratio)

    def weighed(self, x: Array, y: Array, limits: Array | None) -> Weighed:
        given, xp = self.given(x), array_namespace(self.errors, self.scatter, x)
        sharpness = xp.atleast_1d(1 / xp.sqrt(self.noise))

        def surprise(u: Array) -> Array:
            gap = self.gap(y, self.expected(x, given.centre + given.spread * u))
            own = ignoring_met_limits(constant(gap * sharpness), limits)
            if self.sets is None:
                return own
            # That of the set's weighted mean.
            return constant(self.pooled(own * sharpness) / xp.sqrt(self.pooled(sharpness**2)))

        # One evaluation shows the shape that the draws, the components and the rows make up.
        nodes = self.rule.place(surprise, xp.zeros_like(surprise(xp.zeros_like(x))))
        return Weighed(nodes, *self.at(x, y, limits, given, nodes.u), given)

    def log_densities(self, x: Array, y: Array, limits: Array | None) -> Array:
        """Of each measured row."""
        if self.has_normal_mean:
            given = self.given(x)
            swing = None if self.errors.x is None else self.swing(given)
            of_y = self.log_likelihood(y, limits, self.expected(x, given.centre), swing)
        else:
            nodes, of_y, of_x, given = self.weighed(x, y, limits)
            of_y = log_total(nodes, of_y + of_x)
        terms = given.log_density + of_y
        return log_sum(terms) if self.is_mixture else terms


def _matched(reading: Reading, rule: Rule, mean: Array, sd: Array) -> GivenX:
    """From a reading of a true x that is normal, with this mean and sd."""
    nodes, logs = reading.weighed(rule, mean, sd, None)
    xp, total = array_namespace(logs), log_total(nodes, logs)
    shares = nodes.width * xp.exp(logs - total - (LOG_2PI + nodes.u**2) / 2)
    shares = xp.where(shares.real > 0, shares, 0)
    middle = (shares * nodes.u).sum(axis=0)
    spread = xp.sqrt((shares * (nodes.u - middle) ** 2).sum(axis=0) + _TINY)
    centre = (reading.stand_in - mean - sd * middle) / reading.bar
    return GivenX(centre, sd * spread / reading.bar, total)
