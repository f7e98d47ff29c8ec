"""The components of a mixture of normal regressions, and their shares (Kelly 2007)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Array, Named, Tree, array_namespace
from eivjax.numerics.elementary import log_gamma, log_sum
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HalfT
from eivjax.protocol.parameters import ContinuousPrior, pieces


class Components(NamedTuple):
    """The components run along the first batch axis: the third of ``coef`` and ``covariance``."""

    log_odds: Array  # Of each share but the last, against the last.
    coef: Array
    covariance: Array

    @property
    def log_shares(self) -> Array:
        xp = array_namespace(self.log_odds)
        logs = xp.concatenate([self.log_odds, xp.zeros_like(self.log_odds[:1])])
        return logs - log_sum(logs)


@dataclass(frozen=True)
class Mixture(ContinuousPrior[Components]):
    """Dirichlet shares, with the hyperparameter ``component_concentration``.

    Its quantities are the shares, and then each block of one component's, for every component.
    ``blocks`` has those blocks' sizes.
    """

    count: int
    coef: Coefficients
    spread: HalfT
    blocks: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.count * (1 + self.coef.size + self.spread.size)

    @property
    def dimension(self) -> int:
        return self.size - 1

    @property
    def spreads(self) -> list[int]:
        first = self.count - 1 + self.count * self.coef.size
        return [first + i * self.count + k for i in self.spread.spreads for k in range(self.count)]

    @property
    def copies(self) -> int:
        return math.factorial(self.count)

    def log_density(self, value: Components, hyper: Named, data: Tree) -> Array:
        concentration = hyper["component_concentration"]
        each = self.coef.log_density(value.coef, hyper, data)
        each = each + self.spread.log_density(value.covariance, hyper, data)
        each = each + concentration * value.log_shares - log_gamma(concentration)
        return each.sum(axis=0) + log_gamma(self.count * concentration)

    def log_stated_volume(self, value: Components) -> Array:
        return self.spread.log_stated_volume(value.covariance).sum(axis=0)

    def constrain(self, free: Array, bounded: Array | bool, data: Tree) -> tuple[Components, Array]:
        each = free[self.count - 1 :].reshape(-1, self.count, *free.shape[1:])
        coef, _ = self.coef.constrain(each[: self.coef.size], bounded, data)
        covariance, log_jacobian = self.spread.constrain(each[self.coef.size :], bounded, data)
        return Components(free[: self.count - 1], coef, covariance), log_jacobian.sum(axis=0)

    def unconstrain(self, value: Components, data: Tree) -> Array:
        each = [
            self.coef.unconstrain(value.coef, data),
            self.spread.unconstrain(value.covariance, data),
        ]
        return np.concatenate([value.log_odds, *np.concatenate(each)])

    def record(self, value: Components, data: Tree) -> Array:
        """In the order of the components' first means, which undoes any swap of their labels."""
        xp, means = array_namespace(value), value.coef[0, 0]
        coef, spread = (
            self.coef.record(value.coef, data),
            self.spread.record(value.covariance, data),
        )
        each = xp.concatenate([xp.exp(value.log_shares)[None], coef, spread])
        index = np.arange(self.count).reshape(-1, *[1] * (means.ndim - 1))
        tied = (means == means[:, None]) & (index < index[:, None])
        ranks = ((means < means[:, None]) | tied).sum(axis=1)
        order = ((ranks == index[:, None]) * index).sum(axis=1)
        blocks = pieces(xp.take_along_axis(each, order[None], axis=1), (1, *self.blocks))
        return xp.concatenate([b.swapaxes(0, 1).reshape(-1, *means.shape[1:]) for b in blocks])

    def restore(self, quantities: Array, data: Tree) -> Components:
        xp, batch = array_namespace(quantities), quantities.shape[1:]
        blocks = pieces(quantities, (self.count * size for size in (1, *self.blocks)))
        each = xp.concatenate([b.reshape(self.count, -1, *batch).swapaxes(0, 1) for b in blocks])
        shares, coef, spread = pieces(each, (1, self.coef.size, self.spread.size))
        logs = xp.log(shares[0])
        return Components(
            logs[:-1] - logs[-1], self.coef.restore(coef, data), self.spread.restore(spread, data)
        )
