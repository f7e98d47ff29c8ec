"""The Gibbs samplers of the normal and the Student-t linear model (Jacobi, Joshi and Zhu 2018)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.conditionals.coefficients import CoefficientDraw
from eivjax.models.conditionals.covariance import CovarianceDraw, CovarianceNoise
from eivjax.models.conditionals.noise import draw_noise
from eivjax.models.linear.likelihood import Data, Params
from eivjax.numerics import linalg, streams, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.streams import subkey
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HalfT, InverseWishart
from eivjax.protocol.sweep import State

Priors = tuple[Coefficients, HalfT | InverseWishart]


class Noise(NamedTuple):
    coef: Array
    scatter: CovarianceNoise


class _Regression:
    def __init__(self, priors: Priors, hyper: Named, data: Data) -> None:
        self.hyper, self.data = hyper, data
        self.draw_coef = CoefficientDraw(priors[0], hyper, data)
        self.draw_scatter = CovarianceDraw(priors[1], hyper)

    def first_params(self, key: jax.Array) -> Params:
        dtype = self.data.y.dtype
        coef = streams.normal(subkey(key, 0), self.draw_coef.shape, dtype)
        return Params(coef, self.draw_scatter.start(subkey(key, 1), dtype))

    def params_noise(self, key: jax.Array, sweeps: int) -> Noise:
        normals = {"coef": (self.draw_coef.size,)}
        return Noise(**draw_noise(key, sweeps, self.data.count, normals, scatter=self.draw_scatter))


class NormalSweep(_Regression):
    def __init__(self, priors: Priors, hyper: Named, data: Data) -> None:
        super().__init__(priors, hyper, data)
        self.gram, self.shift = data.design @ data.design.T, data.design @ data.y.T

    def step(self, state: State[Params, None], noise: Noise) -> State[Params, None]:
        """Section 3.1."""
        # 1. The coefficients, given the precision h.
        h = linalg.inverse(state.params.scatter)
        coef = self.draw_coef.from_gram(self.gram, h[0, 0], self.shift * h, noise.coef)
        # 2. The variance 1 / h, given the coefficients.
        squares = jnp.sum(self.data.residual(coef) ** 2).reshape(1, 1)
        scatter = self.draw_scatter(state.params.scatter, squares, noise.scatter)
        return State(Params(coef, scatter), None)

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, None]:
        return State(self.first_params(key), None)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        return self.params_noise(key, sweeps)


class StudentSweep(_Regression):
    """Each row's precision is scaled by a latent weight, Gamma(df / 2, df / 2) in the prior."""

    def step(self, state: State[Params, Array], noise: tuple[Noise, Array]) -> State[Params, Array]:
        """Section 7.3."""
        (old, weights), (own, gammas), data = state, noise, self.data
        # 1. The coefficients, given the variance and the weights.
        conditional = self.draw_coef.given(data.design, data.y, old.scatter[..., None] / weights)
        coef = self.draw_coef.draw(conditional, old.coef, own.coef)
        # 2. The variance, given the coefficients and the weights.
        residual = data.residual(coef)
        squares = linalg.cross_products(weights * residual, residual)
        params = Params(coef, self.draw_scatter(old.scatter, squares, own.scatter))
        # 3. The weights, given both.
        return State(params, gammas / self.weight_rates(params))

    def weight_rates(self, params: Params) -> Array:
        squares = linalg.quadratic_form(params.scatter, self.data.residual(params.coef))
        return (self.hyper["df"] + squares) / 2

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, Array]:
        logs = streams.normal(subkey(key, 2), self.data.mask.shape, self.data.y.dtype) / 2
        return State(self.first_params(key), jnp.exp(logs))

    def noise(self, key: jax.Array, sweeps: int) -> tuple[Noise, Array]:
        shape, size = (self.hyper["df"] + 1) / 2, (sweeps, len(self.data.mask))
        gammas = variates.gamma(subkey(key, 1), shape, size=size)
        return self.params_noise(subkey(key, 0), sweeps), gammas

    def draw_latent(self, key: jax.Array, params: Params) -> Named:
        shape = (self.hyper["df"] + 1) / 2
        return {"weight": variates.gamma(key, shape, self.weight_rates(params))[None]}
