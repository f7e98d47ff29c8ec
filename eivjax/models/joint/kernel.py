"""The sweep of the two-equation model, and its densities."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from eivjax.models.equation import Terms
from eivjax.models.joint.model import Data
from eivjax.models.parts.coefficients import Coefficients, NormalPrior
from eivjax.models.parts.covariance import Covariance, scatter_part
from eivjax.models.parts.noise import NoisePlan
from eivjax.numerics import linalg, streams
from eivjax.protocol.kernel import Matrix, Named, State, Tree

_NAMES = "coef", "other_coef"


class Prior(NamedTuple):
    coefs: list[NormalPrior]
    scatter: Tree
    grams: list[Array]


def _residual(params: Named, data: Data, i: int) -> Array:
    return data.y[i] - linalg.matvec(params[_NAMES[i]].T, data.designs[i])[0]


def _residuals(params: Named, data: Data) -> Array:
    return jnp.stack([_residual(params, data, i) for i in range(2)])


@dataclass(frozen=True)
class JointKernel:
    terms: tuple[Terms, Terms]
    form: str

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: part.shape for name, part in zip(_NAMES, self.parts, strict=True)}

    @property
    def covariances(self) -> dict[str, Matrix]:
        return {"scatter": self.scatter.matrix}

    @cached_property
    def parts(self) -> list[Coefficients]:
        return [Coefficients(terms) for terms in self.terms]

    @cached_property
    def scatter(self) -> Covariance:
        return scatter_part(self.form, (2,))

    def prepare(self, hyper: Named, data: Data) -> Prior:
        coefs = [part.prepare(hyper, data.bases[i]) for i, part in enumerate(self.parts)]
        return Prior(coefs, self.scatter.prepare(hyper), [x @ x.T for x in data.designs])

    def start(self, key: Array, chain: Array, prior: Prior, data: Data) -> State:
        params = {
            name: streams.normal(streams.subkey(key, i), self.parts[i].shape, data.y.dtype)
            for i, name in enumerate(_NAMES)
        }
        return State(params | {"scatter": self.scatter.start(streams.subkey(key, 2), data.y.dtype)})

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Data) -> Tree:
        normals: dict[str, tuple[int, ...]] = {
            name: (self.parts[i].size,) for i, name in enumerate(_NAMES)
        }
        return NoisePlan(normals, {"scatter": (self.scatter, prior.scatter)}).draw(
            key, sweeps, data.count
        )

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Data) -> State:
        """Each equation's coefficients given the other's residuals, then the covariance."""
        params = dict(state.params)
        weight = linalg.inverse(params["scatter"])
        for i, name in enumerate(_NAMES):
            target = weight[i, i] * data.y[i] + weight[i, 1 - i] * _residual(params, data, 1 - i)
            likelihood = prior.grams[i], weight[i, i], data.designs[i] @ target
            params[name] = self.parts[i].draw_weighted(*likelihood, prior.coefs[i], noise[name])
        squares = linalg.outer_square(_residuals(params, data))
        params["scatter"] = self.scatter.draw(
            params["scatter"], squares, prior.scatter, noise["scatter"]
        )
        return State(params)

    def record(self, params: Named, data: Data) -> Named:
        first, second = (
            self.parts[i].record(params[n], data.bases[i]) for i, n in enumerate(_NAMES)
        )
        return first | second | self.scatter.record(params["scatter"])

    def restore(self, values: Named, data: Data) -> Named:
        params = {n: self.parts[i].restore(values, data.bases[i]) for i, n in enumerate(_NAMES)}
        return params | {"scatter": self.scatter.restore(values)}

    def log_prior(self, params: Named, prior: Prior) -> Array:
        first, second = (
            self.parts[i].log_prior(params[n], prior.coefs[i]) for i, n in enumerate(_NAMES)
        )
        return first + second + self.scatter.log_prior(params["scatter"], prior.scatter)

    def log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        spread = linalg.log_determinant(params["scatter"]) + 2 * math.log(2 * math.pi)
        squares = linalg.quadratic_form(params["scatter"], _residuals(params, data)).sum()
        return -(data.count * spread + squares) / 2

    def row_log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return linalg.log_normal(_residuals(params, data), params["scatter"]) * data.mask
