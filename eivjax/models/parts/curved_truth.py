"""Draws of a row's true x and y under a ``CurvedLaw``, by NumPy."""

from collections.abc import Callable

import numpy as np
from scipy import special

from eivjax.models.parts.curved_law import CurvedLaw, GivenX
from eivjax.models.parts.row_law import Population
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.quadrature import Nodes

_SETTLING = 4


def draw_truth(
    law: CurvedLaw, x: Array, y: Array, limits: Array | None, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each row's true x and true y."""
    error = draw_x_error(law, x, y, limits, random)
    true_x = law.true_x(x, error)
    mean, sd = np.asarray(law.mean(true_x)), np.sqrt(law.noise)
    if law.scatter is None:
        return np.broadcast_to(true_x, mean.shape), mean
    misfit = (y - law.expected(x, error)) / sd
    if limits is not None:
        beyond = special.log_ndtr(limits * misfit) + np.log(random.random(mean.shape))
        misfit = np.where(limits == 0, misfit, limits * special.ndtri_exp(beyond))
    share = law.scatter[0, 0] / law.noise
    own = share * misfit + np.sqrt(share * (1 - share)) * random.normal(size=mean.shape)
    true_y = mean + sd * own
    if (reading := law.y_reading) is not None:
        scatter = np.sqrt(law.scatter[0, 0])
        choice = _Choice(*reading.weighed(law.rule, mean, scatter, limits), random)
        u = choice.settled(lambda u: reading.log_density(mean + scatter * u, limits))
        true_y = np.where(reading.exact > 0, true_y, mean + scatter * u)
    return np.broadcast_to(true_x, mean.shape), true_y


def draw_x_error(
    law: CurvedLaw, x: Array, y: Array, limits: Array | None, random: np.random.Generator
) -> Floats | float:
    """In its standard deviations."""
    if law.errors.x is None:
        return 0.0
    nodes, of_y, of_x, given = law.weighed(x, y, limits)
    choice = _Choice(nodes, law.pooled(of_y) + of_x + given.log_density, random, law.sets)
    given = GivenX(*map(choice.at, given))
    if law.population is not None and law.is_mixture:
        mean, covariance, log_shares = law.population
        assert log_shares is not None
        chosen = choice.at(mean[0])[None], choice.at(covariance[0, 0])[None, None]
        law = law._replace(population=Population(*chosen, choice.at(log_shares)))

    def log_likelihood(u: Floats) -> Array:
        of_y, of_x = law.at(x, y, limits, given, u)
        return law.pooled(of_y) + of_x

    u = choice.settled(log_likelihood)
    return np.asarray(given.centre + given.spread * u)


class _Choice:
    """One of a rule's nodes for each draw and row, by its mass.

    ``logs`` leave out the normal u. The rows of one of the ``sets`` make one choice.
    """

    def __init__(
        self, nodes: Nodes, logs: Array, random: np.random.Generator, sets: Array | None = None
    ) -> None:
        self._nodes, self._random = nodes, random
        self._rows = slice(None) if sets is None else np.ravel(sets)
        self._masses = np.nan_to_num(logs - nodes.u**2 / 2 + np.log(nodes.width), nan=-np.inf)
        self._shape = self._masses.shape[-2:]
        noisy = self._masses + random.gumbel(size=self._masses.shape)[..., self._rows]
        self._chosen = noisy.reshape(-1, *self._shape).argmax(axis=0)[None]

    def at(self, values: Array | float) -> Floats:
        flat = np.broadcast_to(values, self._masses.shape).reshape(-1, *self._shape)
        return np.take_along_axis(flat, self._chosen, 0)[0]

    def settled(self, log_likelihood: Callable[[Floats], Array]) -> Floats:
        """The node's u after some Metropolis steps, which fill the gaps between nodes."""
        u, random = self.at(self._nodes.u), self._random
        # A step that depended on the chosen node would favour the narrow ones.
        step = self.at(np.sum(special.softmax(self._masses, 0) * self._nodes.width, 0))
        now = log_likelihood(u) - u * u / 2
        for _ in range(_SETTLING):
            tried = u + step * random.normal(size=self._shape)[..., self._rows]
            then = log_likelihood(tried) - tried * tried / 2
            moves = np.log(random.random(self._shape)[..., self._rows]) < then - now
            u, now = np.where(moves, tried, u), np.where(moves, then, now)
        return u
