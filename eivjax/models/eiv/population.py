"""The law of the true x under classical errors."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data
from eivjax.models.parts.coefficients import Coefficients, NormalPrior, normal_equations
from eivjax.models.parts.covariance import HalfT
from eivjax.models.parts.noise import NoisePlan
from eivjax.numerics import linalg, streams
from eivjax.protocol.kernel import Named, Tree


class Moments(NamedTuple):
    mean: Array  # (p, n)
    covariance: Array  # (p, p)


@dataclass(frozen=True)
class FixedPopulation:
    """A normal law that the prior states."""

    size: int

    def prepare(self, hyper: Named, data: Data) -> Moments:
        covariance = linalg.from_lower(hyper["true_x_var"].ravel(), self.size)
        return Moments(hyper["true_x_mean"].reshape(-1, 1) * data.mask, covariance)

    def moments(self, params: Named, prior: Moments, data: Data) -> Moments:
        return prior


class LearntPrior(NamedTuple):
    coef: NormalPrior
    spread: Array


@dataclass(frozen=True)
class LearntPopulation:
    """A normal law whose mean is linear in the covariates: a second regression, of the true x."""

    coefficients: Coefficients
    spread: HalfT

    def prepare(self, hyper: Named, data: Data) -> LearntPrior:
        assert data.population_bases is not None
        coef = self.coefficients.prepare(hyper, data.population_bases)
        return LearntPrior(coef, self.spread.prepare(hyper))

    def moments(self, params: Named, prior: LearntPrior, data: Data) -> Moments:
        mean = linalg.matvec(params["true_x_coef"].T, data.population_design)
        return Moments(mean, params["true_x_cov"])

    def start(self, key: Array, data: Data) -> Named:
        coef = streams.normal(streams.subkey(key, 0), self.coefficients.shape, data.x.dtype)
        spread = self.spread.start(streams.subkey(key, 1), data.x.dtype)
        return {"true_x_coef": coef, "true_x_cov": spread}

    def plan(self, prior: LearntPrior, data: Data) -> NoisePlan:
        covariances: Tree = {"true_x_cov": (self.spread, prior.spread)}
        return NoisePlan({"true_x_coef": (self.coefficients.size,)}, covariances)

    def update(
        self, params: Named, true_x: Array, noise: Tree, prior: LearntPrior, data: Data
    ) -> Named:
        offsets = true_x - self.moments(params, prior, data).mean
        squares = linalg.cross_products(offsets, offsets)
        spread = self.spread.draw(params["true_x_cov"], squares, prior.spread, noise["true_x_cov"])
        likelihood = normal_equations(data.population_design, true_x, linalg.inverse(spread))
        coef = self.coefficients.draw(*likelihood, prior.coef, noise["true_x_coef"])
        return {"true_x_coef": coef, "true_x_cov": spread}

    def log_prior(self, params: Named, prior: LearntPrior) -> Array:
        coef = self.coefficients.log_prior(params["true_x_coef"], prior.coef)
        return jnp.add(coef, self.spread.log_prior(params["true_x_cov"], prior.spread))

    def record(self, params: Named, data: Data) -> Named:
        assert data.population_bases is not None
        coef = self.coefficients.record(params["true_x_coef"], data.population_bases)
        return coef | self.spread.record(params["true_x_cov"])

    def restore(self, values: Named, data: Data) -> Named:
        assert data.population_bases is not None
        coef = self.coefficients.restore(values, data.population_bases)
        return {"true_x_coef": coef, "true_x_cov": self.spread.restore(values)}
