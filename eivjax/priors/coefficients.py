"""A matrix of regression coefficients, ``(terms, responses)``, under a normal prior."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Named, Tree, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.protocol.parameters import ContinuousPrior


class Bases(NamedTuple):
    """Linear maps from the value to the coefficients that have the prior, and to the quantities.

    They move the intercept, so they depend on the table. Its ``bases`` holds them by name.
    """

    to_prior: Array
    to_output: Array
    from_output: Array


class Whitened(NamedTuple):
    """The flattened value c has ``root @ c - centre`` standard normal."""

    root: Array
    centre: Array
    log_normaliser: Array


@dataclass(frozen=True)
class Coefficients(ContinuousPrior[Array]):
    """Each of ``terms`` has the hyperparameters ``term_mean`` and ``term_var``.

    ``cross`` names the covariances between coefficients, if the prior has any.
    """

    terms: tuple[str, ...]
    shape: tuple[int, int]
    cross: str | None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def moments(self, hyper: Named) -> tuple[Array, Array]:
        """The prior's means and variances, flattened."""
        mean, variance = (
            array_namespace(hyper).concatenate([hyper[term + end].ravel() for term in self.terms])
            for end in ("_mean", "_var")
        )
        return mean, variance

    def whitened(self, hyper: Named, data: Tree) -> Whitened:
        xp, (mean, variance) = array_namespace(hyper, data), self.moments(hyper)
        if self.cross is None:
            white = xp.diag(variance**-0.5)
        else:
            off_diagonal = linalg.from_lower(hyper[self.cross], self.size, strict=True)
            white = linalg.whitener(xp.diag(variance) + off_diagonal)
        each_response = xp.eye(self.shape[1], dtype=mean.dtype)
        root = linalg.matmul(white, xp.kron(data.bases[self.name].to_prior, each_response))
        log_normaliser = xp.log(xp.diag(white)).sum() - self.size * LOG_2PI / 2
        return Whitened(root, linalg.matvec(white, mean), log_normaliser)

    def log_density(self, value: Array, hyper: Named, data: Tree) -> Array:
        root, centre, log_normaliser = self.whitened(hyper, data)
        white = linalg.minus(linalg.matvec(root, self.flat(value)), centre)
        return log_normaliser - (white**2).sum(axis=0) / 2

    def shaped(self, flat: Array) -> Array:
        return flat.reshape(self.shape + flat.shape[1:])

    def flat(self, value: Array) -> Array:
        return value.reshape(self.size, *value.shape[2:])

    def constrain(
        self, free: Array, bounded: Array | bool, data: Tree
    ) -> tuple[Array, Array | float]:
        return self.shaped(free), 0.0

    def unconstrain(self, value: Array, data: Tree) -> Array:
        return self.flat(value)

    def record(self, value: Array, data: Tree) -> Array:
        return self.flat(linalg.matmul(data.bases[self.name].to_output, value))

    def restore(self, quantities: Array, data: Tree) -> Array:
        return linalg.matmul(data.bases[self.name].from_output, self.shaped(quantities))

    def as_stated(self, quantities: Floats, data: Tree) -> Array:
        """The intercept's prior may be for the line at the predictors' mean."""
        value = self.restore(quantities, data)
        return self.flat(linalg.matmul(data.bases[self.name].to_prior, value))

    def marginal(self, index: int, at: Floats, hyper: Named, data: Tree) -> Array | None:
        root, centre, _ = self.whitened(hyper, data)
        load = self.record(self.shaped(np.linalg.inv(root)), data)[index]
        return -((at - load @ centre) ** 2) / (2 * load @ load)
