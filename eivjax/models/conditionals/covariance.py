"""The inverse-Wishart conditional of a covariance matrix, under either of its priors.

The shapes of the gamma variates do not depend on the state. So a whole block of unit draws is made
ahead of the scan, and a sweep only rescales one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from eivjax.numerics import linalg, streams
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.variates import bartlett_factor, bartlett_shapes
from eivjax.priors.covariance import HALF_T_DF, HalfT, InverseWishart


class CovarianceNoise(NamedTuple):
    unit: Array  # Inverse-Wishart with identity scale.
    auxiliary: Array  # The gamma variates behind a half-t prior's scales.


class CovarianceDraw:
    """Under a half-t prior it first draws the auxiliary scales afresh, given the old matrix."""

    def __init__(self, prior: HalfT | InverseWishart, hyper: Named) -> None:
        self.prior, self.hyper, self.width = prior, hyper, prior.width

    def __call__(self, old: Array, squares: Array, noise: CovarianceNoise) -> Array:
        """Given ``squares``, the sum of the residuals' outer products."""
        if isinstance(self.prior, InverseWishart):
            scale = squares + self.prior.arguments(self.hyper)[1]
        else:
            diagonal = 2 * HALF_T_DF * noise.auxiliary / self.prior.rates(old, self.hyper)
            scale = squares + linalg.eye_like(old) * diagonal
        if self.width == 1:
            return scale * noise.unit
        root = linalg.cholesky(scale)
        return linalg.matmul(linalg.matmul(root, noise.unit), root.T)

    def start(self, key: jax.Array, dtype: DTypeLike) -> Array:
        """A diagonal matrix, with standard deviations scattered about the data's own."""
        return jnp.diag(jnp.exp(2 * streams.normal(key, (self.width,), dtype) - 1))

    def gamma_shapes(self, count: Array) -> Array:
        """Those of one sweep's gamma variates: Bartlett's, and then any auxiliary ones."""
        if isinstance(self.prior, InverseWishart):
            return bartlett_shapes(self.prior.arguments(self.hyper)[0] + count, self.width)
        bartlett = bartlett_shapes(count + HALF_T_DF + self.width - 1, self.width)
        auxiliary = jnp.full(self.width, (HALF_T_DF + self.width) / 2, count.dtype)
        return jnp.concatenate([bartlett, auxiliary])

    def noise(self, gammas: Array, normals: Array) -> CovarianceNoise:
        """Shape a block of variates, ``(sweeps, ...)``."""
        if self.width == 1:
            return CovarianceNoise(0.5 / gammas[:, :1, None], gammas[:, 1:])
        factor = jax.vmap(bartlett_factor, out_axes=-1)(gammas[:, : self.width], normals)
        unit = linalg.inverse(linalg.outer_square(factor))
        return CovarianceNoise(jnp.moveaxis(unit, -1, 0), gammas[:, self.width :])
