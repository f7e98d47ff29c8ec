"""The single-penalty model after one singular value decomposition, K = U diag(s) V'.

In the basis V the weights are independent given the penalty, whose own density has one dimension.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from eivjax.numerics.arrays import Floats

_MARGIN = 30.0  # In the log ridge, after which what is left of a tail is a pure exponential.
_NEGLIGIBLE = 60.0  # In log density.
_ROUNDING = 1e-12  # Of the largest singular value.


class Penalty(NamedTuple):
    """The prior density ``penalty^(shape - 1) exp(-rate penalty)``."""

    shape: float
    rate: float


class Posterior(NamedTuple):
    """By quadrature, for several noise precisions: ``(precisions, ridges)``."""

    ridges: Floats  # The penalty over the noise precision.
    weights: Floats
    log_evidence: Floats
    mean_inverse: Floats
    """The posterior mean of one over the ridge, which may be infinite."""


class Moments(NamedTuple):
    """Those of new observations, ``(precisions, rows)``."""

    mean: Floats
    variance: Floats
    typical_variance: Floats
    """The same, unless that is infinite: then a typical penalty stands in for the smallest."""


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

    def _log_density(self, logs: Floats, precisions: Floats, prior: Penalty) -> Floats:
        """That of the log ridge, jointly with y."""
        ridges, precisions = np.exp(logs), precisions[:, None]
        unfitted = ridges[:, None] / (ridges[:, None] + self.s**2)
        log_density = np.log(unfitted).sum(axis=1) - precisions * (unfitted @ self.z**2)
        log_density = (log_density + len(self.u) * np.log(precisions)) / 2
        log_prior = prior.shape * (np.log(precisions) + logs) - prior.rate * precisions * ridges
        return np.asarray(log_density + log_prior)

    def _reach(self, precisions: Floats, prior: Penalty) -> tuple[float, float]:
        """Log ridges, beyond which the density is a power of the ridge, or has died out."""
        s, z, most = self.s[: self.rank], self.z[: self.rank], precisions.max()
        low = -np.log(s[-1] ** -2 + most * (np.sum((z / s) ** 2) + prior.rate))
        high = np.log(s[0] ** 2 + most * np.sum((s * z) ** 2)) + _MARGIN
        if prior.rate > 0:
            cut = 2 * (abs(prior.shape) + self.rank + _NEGLIGIBLE) / (prior.rate * precisions.min())
            high = np.log(cut)
        return low - _MARGIN, high

    def _nodes(self, precisions: Floats, prior: Penalty) -> tuple[Floats, Floats, float]:
        """Log ridges on a lattice, their log densities, and the lattice's step.

        The log ridge's sd is at least one over the root of ``curvature``. A sharp prior so needs a
        fine lattice, which is laid only where the mass is.
        """
        curvature, step = self.rank / 2 + max(prior.shape, 0), min(0.5, 1.5 / self.rank**0.5)
        # Anchored, so that a result does not depend on which other precisions were asked for.
        anchor = 2 * np.log(self.s[self.rank - 1]) - _MARGIN
        low, high = (np.array(self._reach(precisions, prior)) - anchor) / step
        logs = anchor + step * np.arange(np.floor(low), high + 1)
        found = self._log_density(logs, precisions, prior)
        while (hidden := curvature * step**2) > 1.2:
            floor = found.max(axis=1, keepdims=True) - _NEGLIGIBLE - hidden
            step /= 3
            logs = (logs[(found > floor).any(axis=0), None] + [-step, 0, step]).ravel()
            found = self._log_density(logs, precisions, prior)
        return logs, found, step

    def posterior(self, precisions: Floats, prior: Penalty) -> Posterior:
        """By the trapezoid rule on the whole line. Each end node carries its tail's series."""
        logs, found, step = self._nodes(precisions, prior)

        def log_series(decay: float) -> float:
            return float(-np.log(-np.expm1(-decay * step))) if decay > 0 else np.inf

        inverse, left = found - logs, self.rank / 2 + prior.shape
        found[:, 0] += log_series(left)
        inverse[:, 0] += log_series(left - 1)
        if prior.rate == 0:
            found[:, -1] += log_series(-prior.shape)
        total = logsumexp(found, axis=1)
        return Posterior(
            np.exp(logs),
            np.exp(found - total[:, None]),
            total + np.log(step),
            np.exp(logsumexp(inverse, axis=1) - total),
        )

    def predict(self, design: Floats, precisions: Floats, prior: Penalty) -> Moments:
        ridges, weights, _, mean_inverse = self.posterior(precisions, prior)
        typical = np.where(mean_inverse < np.inf, mean_inverse, np.exp(-weights @ np.log(ridges)))
        used, rank = weights.max(axis=0) > 1e-18, self.rank
        s, z, weights = self.s[:rank], self.z[:rank], weights[:, used]
        seen, unseen = np.split(design @ self.v, [rank], axis=1)
        inverse = 1 / (ridges[used, None] + s**2)
        means = (inverse * s * z) @ seen.T
        mean = weights @ means
        variance = (1 + weights @ inverse @ seen.T**2) / precisions[:, None]
        variance += np.maximum(weights @ means**2 - mean**2, 0)
        # The weights that the rows cannot see keep their prior, whose variance is 1 / penalty.
        load = np.sum(unseen**2, axis=1)
        reaches = load > (_ROUNDING * s[0]) ** 2
        exact, finite = (
            variance + np.where(reaches, (one / precisions)[:, None], 0) * load
            for one in (mean_inverse, typical)
        )
        return Moments(mean, exact, finite)


def decompose(design: Floats, y: Floats) -> Spectrum:
    u, s, v = np.linalg.svd(design)
    s[s < s[0] * len(s) * np.finfo(float).eps] = 0
    return Spectrum(u, np.append(s, 0), v.T, np.append(u.T @ y, 0))
