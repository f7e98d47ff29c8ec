"""The conditionals of the covariance of the groups' effects.

A centred step holds the effects fixed, and is quick where the rows pin them down. Where the spread
is small it hardly moves, since small effects imply a small spread and the reverse. So a non-centred
step follows, which holds the standardised effects fixed (Yu and Meng 2011).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.conditionals.covariance import CovarianceDraw, CovarianceNoise
from eivjax.models.conditionals.noise import draw_noise
from eivjax.models.regression.links.effects import root_of
from eivjax.numerics import linalg, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.streams import subkey
from eivjax.numerics.truncated import normal_between
from eivjax.priors.bounded import UNBOUNDED
from eivjax.priors.covariance import HALF_T_DF, HalfT


class SpreadNoise(NamedTuple):
    centred: CovarianceNoise
    normals: Array
    gammas: Array


class SpreadDraw:
    """The steps for one covariance with a half-t prior, in a table of ``count`` groups."""

    def __init__(self, prior: HalfT, hyper: Named, count: Array) -> None:
        self.prior = prior
        self.count = count
        self.scales = hyper[prior.scale].ravel()
        self.covariance = CovarianceDraw(prior, hyper)

    def centred(self, old: Array, standard: Array, noise: SpreadNoise) -> tuple[Array, Array]:
        """A new covariance, and the standardised effects that keep each group's line as it was."""
        is_group = jnp.arange(standard.shape[1]) < self.count
        effects = linalg.matvec(root_of(old), standard * is_group)
        covariance = self.covariance(old, linalg.cross_products(effects, effects), noise.centred)
        inverse_root = linalg.whitener(covariance[::-1, ::-1])[::-1, ::-1]
        return covariance, linalg.matvec(inverse_root, effects)

    def non_centred(
        self, covariance: Array, residuals: Callable[[Array], Array], noise: SpreadNoise
    ) -> Array:
        """Draw each standard deviation in turn, with the correlations held fixed.

        ``residuals`` gives the rows' standardised residuals under a covariance. They are linear in
        the standard deviations, each of which is therefore a regression coefficient.
        """
        sds = jnp.sqrt(linalg.diagonal(covariance))
        correlation = covariance / (sds[:, None] * sds)
        residual, linear = jax.linearize(lambda s: residuals(correlation * s[:, None] * s), sds)
        falls = -jax.vmap(linear)(jnp.eye(len(sds), dtype=sds.dtype))
        prior_precisions = self._prior_precisions(sds, correlation, noise.gammas)
        drawn = []
        for fall, old, prior, normal in zip(
            falls, sds, prior_precisions, noise.normals, strict=True
        ):
            without = residual + old * fall
            precision = (fall * fall).sum() + prior
            sd = _positive_normal((fall * without).sum() / precision, precision**-0.5, normal)
            residual = without - sd * fall
            drawn.append(sd)
        new_sds = jnp.stack(drawn)
        return correlation * new_sds[:, None] * new_sds

    def _prior_precisions(self, sds: Array, correlation: Array, gammas: Array) -> Array:
        """Given the correlations, each sd is half-t, and so half-normal with a gamma precision."""
        inflation = linalg.diagonal(linalg.inverse(correlation))
        return 2 * gammas / (HALF_T_DF * inflation * self.scales**2 + sds**2)

    def noise(self, key: jax.Array, sweeps: int) -> SpreadNoise:
        width = self.prior.width
        normals = {"normals": (width,)}
        drawn = draw_noise(subkey(key, 0), sweeps, self.count, normals, centred=self.covariance)
        shape = jnp.asarray((HALF_T_DF + width) / 2, self.count.dtype)
        gammas = variates.gamma(subkey(key, 1), shape, size=(sweeps, width))
        return SpreadNoise(**drawn, gammas=gammas)


def _positive_normal(mean: Array, sd: Array, noise: Array) -> Array:
    lowest = -mean / sd
    standard = normal_between(lowest, jnp.full_like(lowest, UNBOUNDED), noise)
    return sd * (standard - lowest)
