"""The law of one row whose mean is any function of one true x.

It is ``RowLaw`` with ``true y = mean(true x) + scatter``. The true x then has no closed form to
be integrated out by, so a rule of ``numerics.quadrature`` does it. Values are single numbers here,
with no axes of their own, and broadcast over components, draws and rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.row_law import ErrorFactor, Population
from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log, log_sum
from eivjax.numerics.quadrature import Nodes, Rule, log_total
from eivjax.numerics.truncated import log_below_where

_HUGE = 1e100  # On the scaled y. Its square is still finite.


class GivenX(NamedTuple):
    """A row's x error, in its standard deviations, is ``centre + spread * u`` for a normal u.

    A mixture has its components on a first axis, and their shares in ``log_density``.
    """

    centre: Array | float
    spread: Array | float
    log_density: Array | float
    """That of the measured x."""


def _entry(matrix: Array | None) -> Array | float:
    return 0.0 if matrix is None else matrix[0, 0]


class CurvedLaw(NamedTuple):
    mean: Callable[[Array], Array]
    scatter: Array | None
    errors: ErrorFactor
    population: Population | None

    @property
    def is_mixture(self) -> bool:
        return self.population is not None and self.population.log_shares is not None

    @property
    def noise(self) -> Array:
        """The variance of the measured y, given the true x."""
        variance = _entry(self.scatter) + _entry(self.errors.y) ** 2
        return array_namespace(variance).asarray(variance)

    def given(self, x: Array) -> GivenX:
        if self.population is None:
            return GivenX(0.0, 1.0, 0.0)
        mean, covariance, log_shares = self.population
        offset, bar = x - mean[0], _entry(self.errors.x)
        variance = covariance[0, 0] + bar**2
        log_density = -(LOG_2PI + log(variance) + offset**2 / variance) / 2
        return GivenX(
            bar * offset / variance,
            array_namespace(variance).sqrt(covariance[0, 0] / variance),
            log_density if log_shares is None else log_density + log_shares,
        )

    def true_x(self, x: Array, error: Array | float) -> Array:
        return x - _entry(self.errors.x) * error

    def expected(self, x: Array, error: Array | float) -> Array:
        """The mean of the measured y, if the x error is this many of its standard deviations."""
        mean = self.mean(self.true_x(x, error))
        return mean if self.errors.xy is None else mean + self.errors.xy[0, 0] * error

    def log_likelihood(
        self, x: Array, y: Array, limits: Array | None, error: Array | float
    ) -> Array:
        """Of y, given the x error. A true x at which the curve is undefined is impossible.

        ``limits`` is 1 for an upper limit, -1 for a lower one and 0 for a measurement.
        """
        gap = y - self.expected(x, error)
        xp = array_namespace(gap, self.noise)
        known, sharpness = xp.abs(gap) < _HUGE, 1 / xp.sqrt(self.noise)
        misfit = xp.where(known, gap, 0) * sharpness
        logs = log(sharpness) - (LOG_2PI + misfit * misfit) / 2
        if limits is not None:
            logs = xp.where(limits == 0, logs, log_below_where(limits != 0, limits * misfit))
        return xp.where(known, logs, -np.inf)

    def weighed(
        self, rule: Rule, x: Array, y: Array, limits: Array | None
    ) -> tuple[Nodes, Array, GivenX]:
        """The rule's nodes, and the log likelihood of y at each."""
        given, xp = self.given(x), array_namespace(self.errors, self.scatter, x)
        sharpness = 1 / xp.sqrt(self.noise)

        def surprise(u: Array) -> Array:
            """Any value on a limit's own side fits it."""
            found = constant((y - self.expected(x, given.centre + given.spread * u)) * sharpness)
            return found if limits is None else xp.where(found * limits > 0, 0, found)

        # One evaluation shows the shape that the draws, the components and the rows make up.
        nodes = rule.place(surprise, xp.zeros_like(surprise(xp.zeros_like(x))))
        return (
            nodes,
            self.log_likelihood(x, y, limits, given.centre + given.spread * nodes.u),
            given,
        )

    def log_densities(self, rule: Rule, x: Array, y: Array, limits: Array | None) -> Array:
        """Of each measured row."""
        if self.errors.x is None:
            given, of_y = self.given(x), self.log_likelihood(x, y, limits, 0.0)
        else:
            nodes, logs, given = self.weighed(rule, x, y, limits)
            of_y = log_total(nodes, logs)
        terms = given.log_density + of_y
        return log_sum(terms) if self.is_mixture else terms
