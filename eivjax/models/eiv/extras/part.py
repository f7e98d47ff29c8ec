"""What a part is. Given its own parameters and latent values, the model is a plain one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data
from eivjax.models.eiv.kernel import Prior
from eivjax.numerics import streams
from eivjax.protocol.kernel import Matrix, Named, State, Tree


class Plain(NamedTuple):
    """A plain model, whose ``scatter`` and population ``law`` may differ from row to row."""

    params: Tree
    prior: Prior
    data: Data


class Truth(NamedTuple):
    x: Array
    residual: Array | None  # Of the true y about the line.


Maker: TypeAlias = Callable[[State], Plain]
Density: TypeAlias = Callable[[Plain], Array]


@dataclass(frozen=True)
class Part:
    """Each method's default does nothing."""

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        return {}

    @property
    def covariances(self) -> dict[str, Matrix]:
        return {}

    def start(self, key: Array, data: Data) -> State:
        return State({}, {})

    def apply(self, plain: Plain, latent: Named) -> Plain:
        return plain

    def draw_rows(self, key: Array, state: State, plain: Maker) -> State:
        """Update its latent values, with the true x and y integrated out."""
        return state

    def draw_marginal(self, key: Array, state: State, plain: Maker) -> State:
        """The same for its parameters."""
        return state

    def draw_given_truth(
        self, key: Array, state: State, truth: Truth, prior: Prior, data: Data
    ) -> State:
        return state

    def integrate(self, density: Density, plain: Plain) -> Array:
        """Each row's log density, with this part's latent values integrated out."""
        return density(plain)

    def log_prior(self, params: Named, prior: Prior) -> Array | float:
        return 0.0

    def record(self, params: Named, data: Data) -> Named:
        return {}

    def restore(self, values: Named, data: Data) -> Named:
        return {}


def random_walk(
    key: Array, value: Array, log_density: Callable[[Array], Array], rows: Array
) -> Array:
    """One Metropolis step. Its size is drawn between those that suit the rows and the prior."""
    size, chance = streams.uniform(streams.subkey(key, 0), (2,), value.dtype)
    step = 2 * (2 * jnp.sqrt(rows)) ** -size
    moved = value + step * streams.normal(streams.subkey(key, 1), value.shape, value.dtype)
    return jnp.where(jnp.log(chance) < log_density(moved) - log_density(value), moved, value)
