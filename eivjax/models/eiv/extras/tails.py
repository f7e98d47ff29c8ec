"""Student-t scatter: each row's scatter is divided by a weight, Gamma(df / 2, df / 2) a priori."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from eivjax.models.eiv.data import NODES, Data
from eivjax.models.eiv.extras.part import Density, Part, Plain, Truth, random_walk
from eivjax.models.eiv.kernel import Prior
from eivjax.numerics import elementary, linalg, streams, variates
from eivjax.protocol.kernel import Named, State


@dataclass(frozen=True)
class Tails(Part):
    learnt: bool
    """Whether df is drawn. It is then one plus a gamma variate, held as that variate's log."""

    def df(self, params: Named, prior: Prior) -> Array:
        return 1 + jnp.exp(params["log_df"]) if self.learnt else prior.hyper["scatter_df"]

    def start(self, key: Array, data: Data) -> State:
        params = {"log_df": 1.5 + streams.normal(key, (), data.x.dtype)} if self.learnt else {}
        return State(params, {"weight": jnp.ones_like(data.mask)})

    def apply(self, plain: Plain, latent: Named) -> Plain:
        scatter = plain.params["scatter"][..., None] / latent["weight"]
        return plain._replace(params=plain.params | {"scatter": scatter})

    def draw_given_truth(
        self, key: Array, state: State, truth: Truth, prior: Prior, data: Data
    ) -> State:
        """df with the weights integrated out, and then the weights."""
        assert truth.residual is not None
        params, size = state.params, len(truth.residual)
        squares = linalg.quadratic_form(params["scatter"], truth.residual)

        def log_density(log_df: Array) -> Array:
            df = self.df({"log_df": log_df}, prior)
            constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * jnp.log(df)
            rows = data.count * constant - (df + size) / 2 * elementary.log(1 + squares / df).sum()
            return rows + self.log_prior({"log_df": log_df}, prior)

        if self.learnt:
            params = params | {
                "log_df": random_walk(
                    streams.subkey(key, 0), params["log_df"], log_density, data.count / 50
                )
            }
        weights = self.draw_weights(streams.subkey(key, 1), params, truth.residual, prior)
        return State(params, state.latent | {"weight": weights})

    def draw_weights(self, key: Array, params: Named, residual: Array, prior: Prior) -> Array:
        df, squares = self.df(params, prior), linalg.quadratic_form(params["scatter"], residual)
        return variates.gamma(key, (df + len(residual)) / 2, (df + squares) / 2)

    def integrate(self, density: Density, plain: Plain) -> Array:
        """By the trapezoid rule in the log weight, which is good to about 1e-4 in each row."""
        half = self.df(plain.params, plain.prior) / 2
        shape = jax.lax.stop_gradient(half) + len(plain.data.y) / 2
        step = 0.95 / jnp.sqrt(shape)
        logs = jnp.log(1 + 7 / jnp.sqrt(shape) + 12 / shape) - step * jnp.arange(
            NODES, dtype=half.dtype
        )
        masses = half * (jnp.log(half) + logs - jnp.exp(logs)) - gammaln(half) + jnp.log(step)

        def at(log_weight: Array) -> Array:
            scatter = plain.params["scatter"] * jnp.exp(-log_weight)
            return density(plain._replace(params=plain.params | {"scatter": scatter}))

        return jax.nn.logsumexp(masses[:, None] + jax.vmap(at)(logs), axis=0) * plain.data.mask

    def log_prior(self, params: Named, prior: Prior) -> Array | float:
        if not self.learnt:
            return 0.0
        shape, rate = prior.hyper["scatter_df_shape"], prior.hyper["scatter_df_rate"]
        return shape * params["log_df"] - rate * jnp.exp(params["log_df"])

    def record(self, params: Named, data: Data) -> Named:
        return {"scatter_df": 1 + jnp.exp(params["log_df"])} if self.learnt else {}

    def restore(self, values: Named, data: Data) -> Named:
        return {"log_df": jnp.log(values["scatter_df"] - 1)} if self.learnt else {}
