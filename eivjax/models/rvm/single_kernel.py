"""The single-penalty sweep, equation 3.4 of Dixit and Roy, in the basis that makes it O(n).

The weights are drawn and used within a sweep. Only the penalty is carried and recorded.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from eivjax.models.rvm.data import Rotated
from eivjax.numerics import elementary, streams, variates
from eivjax.protocol.kernel import Named, State, Tree


def _conditional(params: Named, prior: Named, data: Rotated) -> tuple[Array, Array]:
    """The rotated weights' means and variances."""
    variance = 1 / (prior["noise_precision"] * data.s**2 + jnp.exp(params["log_penalty"]))
    return prior["noise_precision"] * data.s * data.z * variance, variance


@jax.custom_jvp
def _following_the_scale(
    scale: Array, weights: Array, mean: Array, gain: Array, data: Rotated
) -> Array:
    """The weights, with their derivative in the kernel scale. Only that derivative costs O(n^2)."""
    return weights


@partial(_following_the_scale.defjvp, symbolic_zeros=True)
def _following_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (_, weights, mean, gain, data), (by_scale, by_weights, *_) = primals, tangents
    moved = jnp.zeros_like(weights) if isinstance(by_weights, SymbolicZero) else by_weights
    if isinstance(by_scale, SymbolicZero):
        return weights, moved
    # For a normal with precision A, the flow d mean - inverse(A) dA (draw - mean) / 2 moves a draw
    # as its law moves, and needs no derivative of a matrix root.
    middle = (weights + mean) / 2
    flow = gain * ((data.z - data.s * middle) @ data.turn - data.s * (data.turn @ middle))
    return weights, moved + by_scale * flow


@dataclass(frozen=True)
class SPRVMKernel:
    def prepare(self, hyper: Named, data: Rotated) -> Named:
        return {"penalty_rate": jnp.zeros_like(data.count)} | hyper

    def start(self, key: Array, chain: Array, prior: Named, data: Rotated) -> State:
        """About the penalty at which the largest singular values are no longer shrunk."""
        centre = jnp.log(data.s[1] ** 2 + data.s[0] ** 2 * 1e-12) - jnp.log(data.count)
        return State({"log_penalty": centre + 3 * streams.normal(key, (), data.s.dtype)})

    def noise(self, key: Array, sweeps: int, prior: Named, data: Rotated) -> Tree:
        shape = prior["penalty_shape"] + (data.count + 1) / 2
        return {
            "normal": streams.normal(streams.subkey(key, 0), (sweeps, len(data.s)), data.s.dtype),
            "log_gamma": variates.log_gamma(streams.subkey(key, 1), shape, (sweeps,)),
        }

    def _weights(self, params: Named, noise: Array, prior: Named, data: Rotated) -> Array:
        mean, variance = _conditional(params, prior, data)
        weights = mean + jnp.sqrt(variance) * noise * data.mask
        gain = prior["noise_precision"] * variance
        return _following_the_scale(prior["kernel_scale"], weights, mean, gain, data)

    def sweep(self, state: State, noise: Tree, prior: Named, data: Rotated) -> State:
        weights = self._weights(state.params, noise["normal"], prior, data)
        drawn = noise["log_gamma"] - jnp.log(prior["penalty_rate"] + jnp.sum(weights**2) / 2)
        # Another scale needs another decomposition, and must not be ignored in silence.
        return State(
            {"log_penalty": jnp.where(prior["kernel_scale"] == data.scale, drawn, jnp.nan)}
        )

    def draw_latent(self, key: Array, params: Named, prior: Named, data: Rotated) -> Named:
        noise = streams.normal(key, data.s.shape, data.s.dtype)
        weights = data.v @ self._weights(params, noise, prior, data)
        return {"intercept": weights[:1], "weight": weights[None, 1:]}

    def record(self, params: Named, data: Rotated) -> Named:
        return params

    def restore(self, values: Named, data: Rotated) -> Named:
        return values

    def log_prior(self, params: Named, prior: Named) -> Array:
        log_penalty = params["log_penalty"]
        return prior["penalty_shape"] * log_penalty - prior["penalty_rate"] * jnp.exp(log_penalty)

    def log_likelihood(self, params: Named, prior: Named, data: Rotated) -> Array:
        """With the weights integrated out. It is of first order in a change of the kernel scale."""
        (mean, variance), precision = _conditional(params, prior, data), prior["noise_precision"]
        unfitted = variance * jnp.exp(params["log_penalty"])
        residual = unfitted * data.z
        value = jnp.sum(elementary.log(unfitted) - precision * residual * data.z)
        slope = residual @ data.turn @ mean - jnp.sum(variance * data.s * jnp.diag(data.turn))
        change = (prior["kernel_scale"] - data.scale) * precision * slope
        return (value + data.count * jnp.log(precision)) / 2 + change
