"""A model's Gibbs sweep: pure JAX functions, for one chain."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from eivjax.numerics.arrays import Named, Tree

if TYPE_CHECKING:
    from jax import Array

P = TypeVar("P")
L = TypeVar("L")
N = TypeVar("N")


class State(NamedTuple, Generic[P, L]):
    """One chain's state: the parameters, which are recorded, and latent values, which are not."""

    params: P
    latent: L


class Sweep(Protocol[P, L, N]):
    """It is built inside the compiled program, from the hyperparameters and the table."""

    def start(self, key: Array, chain: Array) -> State[P, L]:
        """A starting point for chain number ``chain``, dispersed more widely than the posterior."""

    def noise(self, key: Array, sweeps: int) -> N:
        """The random numbers for some sweeps, stacked on the first axis."""

    def step(self, state: State[P, L], noise: N) -> State[P, L]:
        """One scan of the conditionals."""


class DrawsLatents(Protocol):
    """The sweep of a model that names ``latents``."""

    def draw_latent(self, key: Array, params: Tree) -> Named:
        """Each row's latent values given the parameters, ``(columns, rows)``."""


class Gibbs(NamedTuple):
    """How to build a model's sweep. It holds structure only: all that compiled code depends on."""

    kind: Callable[[Any, Named, Tree], Sweep]
    form: Hashable
    discrete_step: str | None = None
    """A step that forward mode cannot see through, in words."""
    may_not_couple: bool = False
    """Whether chains on common random numbers may stay apart although each mixes well."""

    def sweep(self, hyper: Named, data: Tree) -> Sweep:
        return self.kind(self.form, hyper, data)
