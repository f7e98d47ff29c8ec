"""A covariance matrix under an inverse-Wishart or a half-t prior.

The shapes of the gamma variates do not depend on the state. So a whole block of unit draws is made
ahead of the scan, and a sweep only rescales one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import multigammaln
from jax.typing import DTypeLike

from eivjax.numerics import elementary, linalg, streams
from eivjax.numerics.variates import bartlett_factor, bartlett_shapes
from eivjax.protocol.kernel import Matrix, Named, Tree

HALF_T_DF = 2.0


class CovarianceNoise(NamedTuple):
    unit: Array  # Inverse-Wishart with identity scale.
    auxiliary: Array


@dataclass(frozen=True)
class Covariance(ABC):
    """Reported as standard deviations under ``name``, and correlations under ``correlation``."""

    name: str
    correlation: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def matrix(self) -> Matrix:
        return Matrix(self.size, isinstance(self, InverseWishart))

    @abstractmethod
    def prepare(self, hyper: Named) -> Tree: ...

    @abstractmethod
    def gamma_shapes(self, prior: Tree, count: Array) -> Array:
        """The shapes of one sweep's gamma variates: Bartlett's, then any others."""

    @abstractmethod
    def scale(self, current: Array, prior: Tree, auxiliary: Array) -> Array:
        """The prior's share of the conditional's scale matrix."""

    @abstractmethod
    def log_prior(self, covariance: Array, prior: Tree) -> Array: ...

    def start(self, key: Array, dtype: DTypeLike) -> Array:
        """A diagonal matrix, with standard deviations scattered about the data's own."""
        return jnp.diag(jnp.exp(2 * streams.normal(key, (self.size,), dtype) - 1))

    def noise(self, gammas: Array, normals: Array) -> CovarianceNoise:
        """Shape a block of variates, ``(sweeps, ...)``, for ``draw``."""
        if self.size == 1:
            return CovarianceNoise(0.5 / gammas[:, :1, None], gammas[:, 1:])
        factor = jax.vmap(bartlett_factor, out_axes=-1)(gammas[:, : self.size], normals)
        unit = linalg.inverse(linalg.outer_square(factor))
        return CovarianceNoise(jnp.moveaxis(unit, -1, 0), gammas[:, self.size :])

    def draw(self, current: Array, squares: Array, prior: Tree, noise: CovarianceNoise) -> Array:
        """Draw given ``squares``, the sum of the residuals' outer products."""
        scale = squares + self.scale(current, prior, noise.auxiliary)
        if self.size == 1:
            return scale * noise.unit
        root = linalg.cholesky(scale)
        return linalg.matmul(linalg.matmul(root, noise.unit), root.T)

    def record(self, covariance: Array) -> Named:
        sd = jnp.sqrt(linalg.diagonal(covariance))
        values = {self.name: sd.reshape(self.shape)}
        if self.size > 1:
            values[self.correlation] = linalg.to_lower(covariance / jnp.outer(sd, sd), strict=True)
        return values

    def restore(self, values: Named) -> Array:
        sd = values[self.name].ravel()
        squares = jnp.outer(sd, sd)
        if self.size == 1:
            return squares
        correlation = linalg.from_lower(values[self.correlation], self.size, strict=True)
        correlation += linalg.eye_like(squares)
        # Correlations that cannot hold together come back as NaN.
        return (
            jnp.where(jnp.isfinite(linalg.whitener(correlation)[-1, -1]), squares, jnp.nan)
            * correlation
        )


class WishartPrior(NamedTuple):
    df: Array
    scale: Array


@dataclass(frozen=True)
class InverseWishart(Covariance):
    def prepare(self, hyper: Named) -> WishartPrior:
        scale = linalg.from_lower(hyper["wishart_scale"].ravel(), self.size)
        return WishartPrior(hyper["wishart_df"], scale)

    def gamma_shapes(self, prior: WishartPrior, count: Array) -> Array:
        return bartlett_shapes(prior.df + count, self.size)

    def scale(self, current: Array, prior: WishartPrior, auxiliary: Array) -> Array:
        return prior.scale

    def log_prior(self, covariance: Array, prior: WishartPrior) -> Array:
        df, scale = prior
        normaliser = df / 2 * linalg.log_determinant(scale / 2) - multigammaln(df / 2, self.size)
        power = (df + self.size + 1) * linalg.log_determinant(covariance)
        return normaliser - (power + jnp.sum(scale * linalg.inverse(covariance))) / 2


@dataclass(frozen=True)
class HalfT(Covariance):
    """Half-t standard deviations and uniform correlations (Huang and Wand 2013).

    Given a, the matrix is inverse-Wishart(df + size - 1, 2 df diag(1 / a)), and each a is
    inverse-gamma(1/2, 1 / A^2) for the half-t scale A. A sweep draws a afresh, then the matrix.
    """

    scale_name: str

    def prepare(self, hyper: Named) -> Array:
        return hyper[self.scale_name].ravel() ** -2

    def gamma_shapes(self, prior: Array, count: Array) -> Array:
        auxiliary = jnp.full(self.size, (HALF_T_DF + self.size) / 2, count.dtype)
        bartlett = bartlett_shapes(count + HALF_T_DF + self.size - 1, self.size)
        return jnp.concatenate([bartlett, auxiliary])

    def _rate(self, covariance: Array, prior: Array) -> Array:
        return HALF_T_DF * linalg.diagonal(linalg.inverse(covariance)) + prior

    def scale(self, current: Array, prior: Array, auxiliary: Array) -> Array:
        return linalg.eye_like(current) * (2 * HALF_T_DF * auxiliary / self._rate(current, prior))

    def log_prior(self, covariance: Array, prior: Array) -> Array:
        rates = (HALF_T_DF + self.size) * elementary.log(self._rate(covariance, prior))
        power = (HALF_T_DF + 2 * self.size) * linalg.log_determinant(covariance)
        return (jnp.sum(jnp.log(prior) - rates) - power) / 2


def scatter_part(form: str, shape: tuple[int, ...]) -> Covariance:
    names = "scatter", "scatter_corr", shape
    return InverseWishart(*names) if form == "wishart" else HalfT(*names, "scatter_scale")
