"""The Gibbs sampler of the two-equation model (Jacobi, Joshi and Zhu 2018)."""

from typing import NamedTuple

import jax

from eivjax.models.conditionals.coefficients import CoefficientDraw
from eivjax.models.conditionals.covariance import CovarianceDraw, CovarianceNoise
from eivjax.models.conditionals.noise import draw_noise
from eivjax.models.joint.likelihood import Data, Params
from eivjax.numerics import linalg, streams
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.streams import subkey
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HalfT, InverseWishart
from eivjax.protocol.sweep import State

Priors = tuple[Coefficients, Coefficients, HalfT | InverseWishart]


class Noise(NamedTuple):
    coef: Array
    other_coef: Array
    scatter: CovarianceNoise


class JointSweep:
    def __init__(self, priors: Priors, hyper: Named, data: Data) -> None:
        self.data, self.grams = data, [design @ design.T for design in data.designs]
        self.coefs = [CoefficientDraw(prior, hyper, data) for prior in priors[:2]]
        self.draw_scatter = CovarianceDraw(priors[2], hyper)

    def step(self, state: State[Params, None], noise: Noise) -> State[Params, None]:
        """Sections 5 and 7.4."""
        old = state.params
        # 1. The outcome's coefficients, given the other equation's errors.
        coef = self.draw_equation(0, old.other_coef, old.scatter, noise.coef)
        # 2. The other equation's coefficients, given the outcome's errors.
        other_coef = self.draw_equation(1, coef, old.scatter, noise.other_coef)
        # 3. The errors' covariance, given both.
        squares = linalg.outer_square(self.data.residuals(coef, other_coef))
        scatter = self.draw_scatter(old.scatter, squares, noise.scatter)
        return State(Params(coef, other_coef, scatter), None)

    def draw_equation(self, own: int, other_coef: Array, scatter: Array, noise: Array) -> Array:
        data, other, weight = self.data, 1 - own, linalg.inverse(scatter)
        target = weight[own, own] * data.y[own] + weight[own, other] * data.residual(
            other, other_coef
        )
        shift = data.designs[own] @ target
        return self.coefs[own].from_gram(self.grams[own], weight[own, own], shift, noise)

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, None]:
        dtype = self.data.y.dtype
        coef, other_coef = (
            streams.normal(subkey(key, i), self.coefs[i].shape, dtype) for i in (0, 1)
        )
        return State(Params(coef, other_coef, self.draw_scatter.start(subkey(key, 2), dtype)), None)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        normals = {"coef": (self.coefs[0].size,), "other_coef": (self.coefs[1].size,)}
        return Noise(**draw_noise(key, sweeps, self.data.count, normals, scatter=self.draw_scatter))
