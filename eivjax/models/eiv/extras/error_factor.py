"""A learnt factor on one side's error bars, with a log-normal prior."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data
from eivjax.models.eiv.extras.joint import row_log_density
from eivjax.models.eiv.extras.part import Density, Maker, Part, Plain, random_walk
from eivjax.models.eiv.kernel import Prior
from eivjax.numerics import streams
from eivjax.protocol.kernel import Named, State


@dataclass(frozen=True)
class LearntFactor(Part):
    """One factor for all of a side's columns."""

    side: str
    shape: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return f"log_{self.side}_factor"

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self.shape}

    def start(self, key: Array, data: Data) -> State:
        return State({self.name: 0.2 * streams.normal(key, self.shape, data.x.dtype)}, {})

    def apply(self, plain: Plain, latent: Named) -> Plain:
        factor, prior = jnp.exp(plain.params[self.name]).reshape(-1, 1, 1), plain.prior
        x, xy, y = prior.errors
        if self.side == "x":
            return plain._replace(prior=prior._replace(errors=prior.errors._replace(x=factor * x)))
        assert prior.y_cov is not None
        errors = prior.errors._replace(xy=None if xy is None else factor * xy, y=factor * y)
        return plain._replace(prior=prior._replace(errors=errors, y_cov=factor**2 * prior.y_cov))

    def own_rows(self, params: Named, data: Data) -> Array | float:
        """What each row says of the factor, apart from its x and y."""
        return 0.0

    def draw_marginal(self, key: Array, state: State, plain: Maker) -> State:
        def log_density(value: Array) -> Array:
            now = plain(State(state.params | {self.name: value}, state.latent))
            rows = row_log_density(now) + self.own_rows(now.params, now.data)
            return rows.sum() + self.log_prior(now.params, now.prior)

        drawn = random_walk(key, state.params[self.name], log_density, plain(state).data.count)
        return State(state.params | {self.name: drawn}, state.latent)

    def integrate(self, density: Density, plain: Plain) -> Array:
        return density(self.apply(plain, {})) + self.own_rows(plain.params, plain.data)

    def log_prior(self, params: Named, prior: Prior) -> Array:
        return -jnp.sum((params[self.name] / prior.hyper[f"{self.side}_err_scale_sd"]) ** 2) / 2

    def record(self, params: Named, data: Data) -> Named:
        return {f"{self.side}_err_factor": jnp.exp(params[self.name])}

    def restore(self, values: Named, data: Data) -> Named:
        return {self.name: jnp.log(values[f"{self.side}_err_factor"])}


@dataclass(frozen=True)
class Replicates(LearntFactor):
    """One factor for each predictor, on the spread of its replicates about their means."""

    def own_rows(self, params: Named, data: Data) -> Array:
        (freedom, squares), logs = data.replicates, params[self.name].reshape(-1, 1)
        return -jnp.sum(
            freedom * (logs + math.log(2 * math.pi) / 2) + squares * jnp.exp(-2 * logs) / 2, axis=0
        )

    def record(self, params: Named, data: Data) -> Named:
        return {"x_err_var": jnp.exp(2 * params[self.name])}

    def restore(self, values: Named, data: Data) -> Named:
        return {self.name: jnp.log(values["x_err_var"]) / 2}
