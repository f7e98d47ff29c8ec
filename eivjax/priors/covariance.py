"""A covariance matrix under an inverse-Wishart or a half-t prior.

Its quantities are the standard deviations, and then the correlations. Its free coordinates are the
entries of a triangular factor, whose diagonal holds conditional standard deviations. The factor
takes the variables last to first. An outcome that is listed before its instrumented predictor is
then regressed on it, which keeps their ridge straight.
"""

import math
from dataclasses import dataclass

import numpy as np

from eivjax.numerics import elementary, linalg
from eivjax.numerics.arrays import Array, Floats, Named, Tree, array_namespace
from eivjax.protocol.parameters import ContinuousPrior
from eivjax.protocol.space import spread_at

HALF_T_DF = 2.0


def _log_multivariate_gamma(a: Array | float, size: int) -> Array:
    terms = [elementary.log_gamma(a - j / 2) for j in range(size)]
    return sum(terms[1:], terms[0]) + size * (size - 1) / 4 * math.log(math.pi)


@dataclass(frozen=True)
class Covariance(ContinuousPrior[Array]):
    width: int

    @property
    def size(self) -> int:
        return self.width * (self.width + 1) // 2

    @property
    def spreads(self) -> list[int]:
        return [i * (i + 3) // 2 for i in range(self.width)]

    @property
    def _by_precision(self) -> bool:
        """Whether the entries below the diagonal are those of the precision's factor."""
        return False

    def constrain(self, free: Array, bounded: Array | bool, data: Tree) -> tuple[Array, Array]:
        xp, width = array_namespace(free), self.width
        sd, log_sd, log_slope = spread_at(xp.stack([free[i] for i in self.spreads]), bounded)
        below = linalg.from_lower(free, width)
        below = below * linalg.widened(np.tri(width, k=-1, dtype=free.dtype), below.ndim)
        if self._by_precision:
            factor = linalg.transpose(below + linalg.eye_like(below) / sd)
            covariance, top = linalg.inverse(linalg.outer_square(factor)), 2 * width - 1
        else:
            covariance, top = linalg.outer_square(below + linalg.eye_like(below) * sd), width
        terms = [(top - i) * log_sd[i] + log_slope[i] for i in range(width)]
        return covariance[::-1, ::-1], sum(terms[1:], terms[0]) + width * math.log(2)

    def unconstrain(self, value: Array, data: Tree) -> Array:
        white = linalg.whitener(value[::-1, ::-1])
        entries = np.array(
            linalg.to_lower(white if self._by_precision else linalg.cholesky(value[::-1, ::-1]))
        )
        entries[self.spreads] = -np.log(linalg.diagonal(white))
        return entries

    def record(self, value: Array, data: object) -> Array:
        xp = array_namespace(value)
        sd = xp.sqrt(linalg.diagonal(value))
        if self.width == 1:
            return sd
        return xp.concatenate([sd, linalg.to_lower(value / (sd[:, None] * sd), strict=True)])

    def restore(self, quantities: Array, data: object) -> Array:
        xp, sd = array_namespace(quantities), quantities[: self.width]
        squares = sd[:, None] * sd
        if self.width == 1:
            return squares
        correlation = linalg.from_lower(quantities[self.width :], self.width, strict=True)
        correlation = correlation + linalg.eye_like(squares)
        # Correlations that cannot hold together come back as NaN.
        possible = xp.isfinite(linalg.whitener(correlation)[-1, -1])
        return xp.where(possible, squares, np.nan) * correlation


@dataclass(frozen=True)
class InverseWishart(Covariance):
    """With the hyperparameters ``wishart_df`` and ``wishart_scale``."""

    @property
    def _by_precision(self) -> bool:
        # Under this prior those entries are independent (Bartlett's decomposition).
        return self.width > 1

    def arguments(self, hyper: Named) -> tuple[Array, Array]:
        return hyper["wishart_df"], linalg.from_lower(hyper["wishart_scale"].ravel(), self.width)

    def log_density(self, value: Array, hyper: Named, data: object) -> Array:
        df, scale = self.arguments(hyper)
        constant = df / 2 * linalg.log_determinant(scale / 2)
        constant -= _log_multivariate_gamma(df / 2, self.width)
        trace = (linalg.widened(scale, value.ndim) * linalg.inverse(value)).sum(axis=(0, 1))
        return constant - ((df + self.width + 1) * linalg.log_determinant(value) + trace) / 2

    def marginal(self, index: int, at: Floats, hyper: Named, data: object) -> Array | None:
        if index >= self.width:
            return None
        df, scale = self.arguments(hyper)
        return -(df - self.width + 2) * np.log(at) - scale[index, index] / (2 * at**2)


@dataclass(frozen=True)
class HalfT(Covariance):
    """Half-t standard deviations and uniform correlations (Huang and Wand 2013).

    Given a, the matrix is inverse-Wishart(df + width - 1, 2 df diag(1 / a)). Each a is
    inverse-gamma(1/2, 1 / A^2), where A is the hyperparameter that ``scale`` names.
    """

    scale: str

    def rates(self, value: Array, hyper: Named) -> Array:
        """Those of the gamma laws of 1 / a, given the matrix."""
        precisions = HALF_T_DF * linalg.diagonal(linalg.inverse(value))
        return linalg.add(precisions, hyper[self.scale].ravel() ** -2, own=1)

    def log_density(self, value: Array, hyper: Named, data: object) -> Array:
        width, df = self.width, HALF_T_DF + self.width - 1
        each = df / 2 * math.log(HALF_T_DF) + math.lgamma((df + 1) / 2) - math.lgamma(0.5)
        constant = width * each - float(_log_multivariate_gamma(df / 2, width))
        scales = elementary.log(hyper[self.scale]).sum()
        rates = (df + 1) * elementary.log(self.rates(value, hyper)).sum(axis=0)
        return constant - scales - (rates + (df + width + 1) * linalg.log_determinant(value)) / 2

    def marginal(self, index: int, at: Floats, hyper: Named, data: object) -> Array:
        if index >= self.width:
            return np.zeros_like(at)
        relative = at / hyper[self.scale].ravel()[index]
        return -(HALF_T_DF + 1) / 2 * np.log1p(relative**2 / HALF_T_DF)

    def log_stated_volume(self, value: Array) -> Array:
        return self.width / 2 * elementary.log(linalg.diagonal(value)).sum(axis=0)
