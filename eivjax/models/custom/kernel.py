"""The protocol's kernel, wrapped around a user's functions.

Every entry of the state is carried as a float. A whole number gets its type back on the way in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from eivjax.numerics import linalg
from eivjax.protocol.kernel import Named, State, Tree


class Data(NamedTuple):
    user: Tree
    starts: Tree  # The user's starting points stacked, or None if a function draws them.


@dataclass(frozen=True)
class UserKernel:
    step: Callable[..., Any]
    draw_start: Callable[[Array], Any] | None
    log_density: Callable[..., Any] | None
    row_density: Callable[..., Any] | None
    latent: tuple[str, ...]
    whole: tuple[tuple[str, str], ...]  # The entries that are not floats, with their kinds.
    matrices: tuple[tuple[str, int], ...]

    def typed(self, values: Named) -> Named:
        kinds = {"b": bool, "i": int, "u": int}
        return values | {n: values[n].astype(kinds[kind]) for n, kind in self.whole if n in values}

    def as_state(self, values: Any) -> State:
        floats = {name: jnp.asarray(value).astype(float) for name, value in values.items()}
        latent = {name: floats.pop(name) for name in self.latent}
        return State(floats, latent)

    def prepare(self, hyper: Named, data: Data) -> Named:
        return hyper | {name: linalg.from_lower(hyper[name], size) for name, size in self.matrices}

    def start(self, key: Array, chain: Array, prior: Named, data: Data) -> State:
        if self.draw_start is not None:
            return self.as_state(self.draw_start(key))
        return self.as_state({n: jnp.asarray(v)[chain % len(v)] for n, v in data.starts.items()})

    def noise(self, key: Array, sweeps: int, prior: Named, data: Data) -> Array:
        return jax.random.split(key, sweeps)

    def sweep(self, state: State, noise: Array, prior: Named, data: Data) -> State:
        values = self.typed(state.params | state.latent)
        return self.as_state(self.step(noise, values, dict(prior), data.user))

    def record(self, params: Named, data: Data) -> Named:
        return params

    def restore(self, values: Named, data: Data) -> Named:
        return values

    def log_prior(self, params: Named, prior: Named) -> Array:
        # The user's density comes in one piece, which sees the data.
        return jnp.zeros(())

    def log_likelihood(self, params: Named, prior: Named, data: Data) -> Array:
        assert self.log_density is not None
        return jnp.asarray(self.log_density(self.typed(params), dict(prior), data.user))

    def row_log_likelihood(self, params: Named, prior: Named, data: Data) -> Array:
        assert self.row_density is not None
        return jnp.asarray(self.row_density(self.typed(params), dict(prior), data.user))
