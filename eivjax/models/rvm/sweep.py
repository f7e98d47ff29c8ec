"""The Gibbs sampler of the RVM, with a penalty for each weight (Dixit and Roy, section 2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.rvm.basis import Family
from eivjax.models.rvm.likelihood import Pairs, Weights
from eivjax.numerics import linalg, streams, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.protocol.sweep import State


class Noise(NamedTuple):
    penalties: Array  # Unit gamma variates.
    precision: Array
    weights: Array  # Standard normals.


class RVMSweep:
    def __init__(self, family: Family, hyper: Named, data: Pairs) -> None:
        self.hyper, self.y = hyper, data.y
        self.design = family.design(data.pairs, hyper["kernel_scale"])
        self.gram = self.design.T @ self.design

    def step(self, state: State[Weights, None], noise: Noise) -> State[Weights, None]:
        """The conditionals of equation 2.2."""
        weights, hyper = state.params.weights, self.hyper
        # 1. Each penalty is gamma, given its weight.
        penalties = noise.penalties / (hyper["penalty_rate"] + weights**2 / 2)
        # 2. The noise precision is gamma, given the weights.
        squares = jnp.sum((self.y - self.design @ weights) ** 2)
        precision = noise.precision / (hyper.get("noise_rate", 0.0) + squares / 2)
        # 3. The weights are normal, given both.
        return State(
            Weights(precision, self.draw_weights(penalties, precision, noise.weights)), None
        )

    def draw_weights(self, penalties: Array, precision: Array, noise: Array) -> Array:
        """A kernel matrix can be too nearly singular for the weights' precision to be factorised.

        So a damped copy only chooses a basis, in which the exact precision is well conditioned.
        """
        gram = precision * self.gram
        damping = 100 * len(gram) * jnp.finfo(gram.dtype).eps * jnp.diag(gram)
        basis = linalg.whitener(gram + jnp.diag(penalties + damping))
        design = basis @ self.design.T
        exact = precision * design @ design.T + (basis * penalties) @ basis.T
        return linalg.normal_from_precision(exact, precision * design @ self.y, noise) @ basis

    def start(self, key: jax.Array, chain: jax.Array) -> State[Weights, None]:
        weights = streams.normal(key, (len(self.y) + 1,), self.y.dtype)
        # The sweep draws the noise first, so its starting value is never read.
        return State(Weights(jnp.ones((), self.y.dtype), weights), None)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        rows, hyper = len(self.y), self.hyper
        shapes = jnp.append(
            jnp.full(rows + 1, hyper["penalty_shape"] + 0.5), hyper["noise_shape"] + rows / 2
        )
        gammas = variates.gamma(streams.subkey(key, 0), shapes, size=(sweeps, rows + 2))
        normals = streams.normal(streams.subkey(key, 1), (sweeps, rows + 1), self.y.dtype)
        return Noise(gammas[:, :-1], gammas[:, -1], normals)
