"""The single-penalty model after one singular value decomposition, K = U diag(s) V'.

In the basis V the weights are independent given the penalty, whose own density has one dimension.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from eivjax.numerics.arrays import Floats


class Penalty(NamedTuple):
    """The prior density ``penalty^(shape - 1) exp(-rate penalty)``."""

    shape: float
    rate: float


class Posterior(NamedTuple):
    """By quadrature, for several noise precisions: ``(precisions, ridges)``."""

    ridges: Floats  # The penalty over the noise precision.
    weights: Floats
    log_evidence: Floats


@dataclass(frozen=True)
class Spectrum:
    """``s`` and ``z = U'y`` end with a zero, for the weight that n rows cannot see."""

    u: Floats
    s: Floats
    v: Floats
    z: Floats

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.s))

    def rotated(self, derivative: Floats) -> Floats:
        """U' dK V, with a last row of zeros. It stands in for derivatives of U, s and V, which do
        not exist where singular values repeat.
        """
        return np.pad(self.u.T @ derivative @ self.v, [(0, 1), (0, 0)])

    @cached_property
    def ridges(self) -> Floats:
        # The log penalty's posterior sd is at least sqrt(2 / rank), and the step must resolve it.
        low, high = 2 * np.log(self.s[[self.rank - 1, 0]])
        return np.exp(np.arange(low - 30, high + 30, min(0.5, 1.5 / self.rank**0.5)))

    def posterior(self, precisions: Floats, prior: Penalty) -> Posterior:
        ridges, precisions = self.ridges, precisions[:, None]
        unfitted = ridges[:, None] / (ridges[:, None] + self.s**2)
        penalty = precisions * ridges
        log_density = np.log(unfitted).sum(axis=1) - precisions * (unfitted @ self.z**2)
        log_density = (log_density + len(self.u) * np.log(precisions)) / 2
        log_density += prior.shape * np.log(penalty) - prior.rate * penalty
        total = logsumexp(log_density, axis=1, keepdims=True)
        step = np.log(ridges[1] / ridges[0])
        return Posterior(ridges, np.exp(log_density - total), total[:, 0] + np.log(step))

    def predict(self, design: Floats, precisions: Floats, prior: Penalty) -> tuple[Floats, Floats]:
        """The exact mean and variance of new observations, ``(precisions, rows)``."""
        ridges, weights, _ = self.posterior(precisions, prior)
        used = weights.max(axis=0) > 1e-18
        inverse, weights = 1 / (ridges[used, None] + self.s**2), weights[:, used]
        rotated = design @ self.v
        means = (inverse * self.s * self.z) @ rotated.T
        mean = weights @ means
        within = (1 + weights @ inverse @ rotated.T**2) / precisions[:, None]
        return mean, within + np.maximum(weights @ means**2 - mean**2, 0)


def decompose(design: Floats, y: Floats) -> Spectrum:
    u, s, v = np.linalg.svd(design)
    s[s < s[0] * len(s) * np.finfo(float).eps] = 0
    return Spectrum(u, np.append(s, 0), v.T, np.append(u.T @ y, 0))
