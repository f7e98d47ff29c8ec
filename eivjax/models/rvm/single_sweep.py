"""The Gibbs sampler of the single-penalty RVM (Dixit and Roy), in the basis that makes it O(n).

The weights are drawn and used within a sweep. Only the penalty is carried and recorded.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from eivjax.models.rvm.likelihood import LogPenalty, Rotated
from eivjax.numerics import streams, variates
from eivjax.numerics.arrays import Array, Named, Tree
from eivjax.protocol.sweep import State


class Noise(NamedTuple):
    weights: Array  # Standard normals.
    log_gamma: Array


class SPRVMSweep:
    def __init__(self, form: None, hyper: Named, data: Rotated) -> None:
        self.hyper, self.data = hyper, data

    def step(self, state: State[LogPenalty, None], noise: Noise) -> State[LogPenalty, None]:
        # Equation 3.4a: the weights are normal, given the penalty.
        weights = self.draw_weights(state.params, noise.weights)
        # Equation 3.4b: the penalty is gamma, given the weights.
        rate = self.hyper.get("penalty_rate", 0.0) + jnp.sum(weights**2) / 2
        # Another scale needs another decomposition, and must not be ignored in silence.
        decomposed = self.hyper["kernel_scale"] == self.data.scale
        return State(
            LogPenalty(jnp.where(decomposed, noise.log_gamma - jnp.log(rate), jnp.nan)), None
        )

    def draw_weights(self, params: LogPenalty, noise: Array) -> Array:
        mean, variance = self.data.weights_law(params, self.hyper)
        weights = mean + jnp.sqrt(variance) * noise * self.data.mask
        gain = self.hyper["noise_precision"] * variance
        return _following_the_scale(self.hyper["kernel_scale"], weights, mean, gain, self.data)

    def start(self, key: jax.Array, chain: jax.Array) -> State[LogPenalty, None]:
        """About the penalty at which the largest singular values are no longer shrunk."""
        s = self.data.s
        centre = jnp.log(s[1] ** 2 + s[0] ** 2 * 1e-12) - jnp.log(self.data.count)
        return State(LogPenalty(centre + 3 * streams.normal(key, (), s.dtype)), None)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        s, shape = self.data.s, self.hyper["penalty_shape"] + (self.data.count + 1) / 2
        normals = streams.normal(streams.subkey(key, 0), (sweeps, len(s)), s.dtype)
        return Noise(normals, variates.log_gamma(streams.subkey(key, 1), shape, (sweeps,)))

    def draw_latent(self, key: jax.Array, params: LogPenalty) -> Named:
        noise = streams.normal(key, self.data.s.shape, self.data.s.dtype)
        weights = self.data.v @ self.draw_weights(params, noise)
        return {"intercept": weights[:1], "weight": weights[None, 1:]}


@jax.custom_jvp
def _following_the_scale(
    scale: Array, weights: Array, mean: Array, gain: Array, data: Rotated
) -> Array:
    """The weights, with their derivative in the kernel scale. Only that derivative costs O(n^2)."""
    return weights


@partial(_following_the_scale.defjvp, symbolic_zeros=True)
def _following_jvp(primals: Tree, tangents: Tree) -> tuple[Array, Array]:
    (_, weights, mean, gain, data), (by_scale, by_weights, *_) = primals, tangents
    moved = jnp.zeros_like(weights) if isinstance(by_weights, SymbolicZero) else by_weights
    if isinstance(by_scale, SymbolicZero):
        return weights, moved
    # For a normal with precision A, the flow d mean - inverse(A) dA (draw - mean) / 2 moves a draw
    # as its law moves, and needs no derivative of a matrix root.
    middle = (weights + mean) / 2
    flow = gain * ((data.z - data.s * middle) @ data.turn - data.s * (data.turn @ middle))
    return weights, moved + by_scale * flow
