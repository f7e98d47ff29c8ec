"""The sweeps of the normal and the Student-t linear model, and their densities."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from eivjax.models.equation import Terms
from eivjax.models.linear.model import Data
from eivjax.models.parts.coefficients import Coefficients, NormalPrior, normal_equations
from eivjax.models.parts.covariance import Covariance, scatter_part
from eivjax.models.parts.noise import NoisePlan
from eivjax.numerics import elementary, linalg, streams, variates
from eivjax.protocol.kernel import Matrix, Named, State, Tree


class Prior(NamedTuple):
    coef: NormalPrior
    scatter: Tree
    extra: Tree  # The normal model's X'X and X'y, or the degrees of freedom.


def _residual(params: Named, data: Data) -> Array:
    return data.y - linalg.matvec(params["coef"].T, data.design)


@dataclass(frozen=True)
class _Kernel:
    terms: Terms
    form: str

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": self.coefficients.shape}

    @property
    def covariances(self) -> dict[str, Matrix]:
        return {"scatter": self.scatter.matrix}

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.terms)

    @cached_property
    def scatter(self) -> Covariance:
        return scatter_part(self.form, ())

    def _prepare(self, hyper: Named, data: Data, extra: Tree) -> Prior:
        return Prior(
            self.coefficients.prepare(hyper, data.bases), self.scatter.prepare(hyper), extra
        )

    def start(self, key: Array, chain: Array, prior: Prior, data: Data) -> State:
        coef = streams.normal(streams.subkey(key, 0), self.coefficients.shape, data.y.dtype)
        return State(
            {"coef": coef, "scatter": self.scatter.start(streams.subkey(key, 1), data.y.dtype)}
        )

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Data) -> Tree:
        plan = NoisePlan(
            {"coef": (self.coefficients.size,)}, {"scatter": (self.scatter, prior.scatter)}
        )
        return plan.draw(key, sweeps, data.count)

    def record(self, params: Named, data: Data) -> Named:
        return self.coefficients.record(params["coef"], data.bases) | self.scatter.record(
            params["scatter"]
        )

    def restore(self, values: Named, data: Data) -> Named:
        return {
            "coef": self.coefficients.restore(values, data.bases),
            "scatter": self.scatter.restore(values),
        }

    def log_prior(self, params: Named, prior: Prior) -> Array:
        coef = self.coefficients.log_prior(params["coef"], prior.coef)
        return coef + self.scatter.log_prior(params["scatter"], prior.scatter)


@dataclass(frozen=True)
class NormalKernel(_Kernel):
    def prepare(self, hyper: Named, data: Data) -> Prior:
        return self._prepare(hyper, data, (data.design @ data.design.T, data.design @ data.y.T))

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Data) -> State:
        """Coefficients, then scatter."""
        (gram, shift), weight = prior.extra, linalg.inverse(state.params["scatter"])
        params = {
            "coef": self.coefficients.draw_weighted(
                gram, weight[0, 0], shift * weight, prior.coef, noise["coef"]
            )
        }
        squares = jnp.sum(_residual(params, data) ** 2).reshape(1, 1)
        scatter = self.scatter.draw(
            state.params["scatter"], squares, prior.scatter, noise["scatter"]
        )
        return State(params | {"scatter": scatter})

    def log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        variance, squares = params["scatter"][0, 0], jnp.sum(_residual(params, data) ** 2)
        return -(data.count * elementary.log(2 * math.pi * variance) + squares / variance) / 2

    def row_log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return linalg.log_normal(_residual(params, data), params["scatter"]) * data.mask


@dataclass(frozen=True)
class StudentKernel(_Kernel):
    """Each row's precision is scaled by a latent weight, Gamma(df / 2, df / 2) in the prior."""

    def prepare(self, hyper: Named, data: Data) -> Prior:
        return self._prepare(hyper, data, hyper["df"])

    def start(self, key: Array, chain: Array, prior: Prior, data: Data) -> State:
        weights = jnp.exp(streams.normal(streams.subkey(key, 2), data.mask.shape, data.y.dtype) / 2)
        return State(super().start(key, chain, prior, data).params, {"weight": weights})

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Data) -> Tree:
        size = sweeps, len(data.mask)
        units = variates.gamma(streams.subkey(key, 1), (prior.extra + 1) / 2, size=size)
        return super().noise(streams.subkey(key, 0), sweeps, prior, data) | {"weight": units}

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Data) -> State:
        """Coefficients, then scatter, then the weights."""
        weights, scatter = state.latent["weight"], state.params["scatter"]
        likelihood = normal_equations(
            data.design, data.y, linalg.inverse(scatter)[..., None] * weights
        )
        params = {"coef": self.coefficients.draw(*likelihood, prior.coef, noise["coef"])}
        residual = _residual(params, data)
        squares = linalg.cross_products(weights * residual, residual)
        params["scatter"] = self.scatter.draw(scatter, squares, prior.scatter, noise["scatter"])
        rate = (prior.extra + linalg.quadratic_form(params["scatter"], residual)) / 2
        return State(params, {"weight": noise["weight"] / rate})

    def draw_latent(self, key: Array, params: Named, prior: Prior, data: Data) -> Named:
        rate = (prior.extra + linalg.quadratic_form(params["scatter"], _residual(params, data))) / 2
        return {"weight": variates.gamma(key, (prior.extra + 1) / 2, rate)[None]}

    def row_log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        df, variance = prior.extra, params["scatter"][0, 0]
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(math.pi * df * variance) / 2
        spread = elementary.log(1 + _residual(params, data)[0] ** 2 / (df * variance))
        return (constant - (df + 1) / 2 * spread) * data.mask

    def log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return self.row_log_likelihood(params, prior, data).sum()
