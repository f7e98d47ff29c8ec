"""A user's own functions, as a model's sweep and likelihood.

Every entry of the state is carried as a float. A whole number gets its type back on the way in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, Tree
from eivjax.protocol.sweep import State

Entries = dict[str, Array]


class Data(NamedTuple):
    user: Tree
    starts: Tree  # The user's starting points stacked, or None if a function draws them.


class Form(NamedTuple):
    step: Callable[[jax.Array, Entries, Entries, Tree], Entries]
    draw_start: Callable[[jax.Array], Entries] | None
    latent: tuple[str, ...]
    whole: tuple[tuple[str, str], ...]  # The entries that are not floats, with their kinds.
    matrices: tuple[tuple[str, int], ...]  # The hyperparameters that are covariances.

    def typed(self, values: Entries) -> Entries:
        kinds = {"b": bool, "i": int, "u": int}
        return values | {n: values[n].astype(kinds[kind]) for n, kind in self.whole if n in values}

    def prior(self, hyper: Named) -> Entries:
        return {**hyper, **{n: linalg.from_lower(hyper[n], size) for n, size in self.matrices}}


@dataclass(frozen=True)
class UserDensity:
    form: Form
    function: Callable[[Entries, Entries, Tree], Array]

    def __call__(self, params: Entries, hyper: Named, data: Data) -> Array:
        return jnp.atleast_1d(
            self.function(self.form.typed(params), self.form.prior(hyper), data.user)
        )


class UserSweep:
    def __init__(self, form: Form, hyper: Named, data: Data) -> None:
        self.form, self.prior, self.data = form, form.prior(hyper), data

    def _as_state(self, values: Entries) -> State[Entries, Entries]:
        floats: Entries = {name: jnp.asarray(value).astype(float) for name, value in values.items()}
        latent = {name: floats.pop(name) for name in self.form.latent}
        return State(floats, latent)

    def step(self, state: State[Entries, Entries], noise: jax.Array) -> State[Entries, Entries]:
        values = self.form.typed(state.params | state.latent)
        return self._as_state(self.form.step(noise, values, dict(self.prior), self.data.user))

    def start(self, key: jax.Array, chain: jax.Array) -> State[Entries, Entries]:
        if self.form.draw_start is not None:
            return self._as_state(self.form.draw_start(key))
        return self._as_state(
            {n: jnp.asarray(v)[chain % len(v)] for n, v in self.data.starts.items()}
        )

    def noise(self, key: jax.Array, sweeps: int) -> jax.Array:
        return jax.random.split(key, sweeps)
