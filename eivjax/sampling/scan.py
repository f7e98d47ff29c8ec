"""The one scan loop, and the compiled programs that advance many chains by one block of sweeps.

A block's length depends only on the model's shape, and its random numbers only on the chain's key
and the block's index. So the draws do not depend on how a run is cut up, and a longer run compiles
nothing new.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from eivjax.numerics.compiler import Compiled
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.kernel import Kernel, Named, State, Tree
from eivjax.protocol.layout import Shapes, join, split


def scan_sweeps(
    step: Callable[[Tree, Tree], Tree], state: Tree, noise: Tree, keep: Callable[[Tree], Tree]
) -> tuple[Tree, Tree]:
    """Apply ``step`` for each entry of ``noise``. Returns the last state and what ``keep`` kept."""

    def body(state: Tree, sweep: Array) -> tuple[Tree, Tree]:
        # Scanning over the noise itself would have vmap transpose all of it first.
        at = partial(
            lax.dynamic_index_in_dim, index=sweep, keepdims=False, allow_negative_indices=False
        )
        state = step(state, jax.tree.map(at, noise))
        return state, keep(state)

    return lax.scan(body, state, jnp.arange(len(jax.tree.leaves(noise)[0])))


class Sweeps(NamedTuple):
    """What a block leaves: the recorded quantities, and the kernel's own parameters, both flat."""

    draws: Array
    params: Array


@dataclass(frozen=True)
class Program:
    """Everything static about a run. Recorded quantities are flat, in the order of ``shapes``."""

    kernel: Kernel
    shapes: Shapes
    block: int

    def record(self, params: Tree, data: Tree) -> Array:
        return join(self.shapes, self.kernel.record(params, data))

    def restore(self, values: Array, data: Tree) -> Tree:
        return self.kernel.restore(split(self.shapes, values), data)

    def flatten(self, params: Tree, data: Tree) -> Sweeps:
        leaves = [leaf.ravel() for leaf in jax.tree.leaves(params)]
        return Sweeps(self.record(params, data), jnp.concatenate(leaves))

    def start(self, seed: Array, chain: Array, given: Array, hyper: Named, data: Tree) -> State:
        """A dispersed state, with those quantities in ``given`` that are not NaN."""
        prior = self.kernel.prepare(hyper, data)
        state = self.kernel.start(subkey(as_key(seed), 0), chain, prior, data)
        free = jnp.isnan(given)
        stated = self.restore(jnp.where(free, self.record(state.params, data), given), data)
        params = jax.tree.map(partial(jnp.where, free.all()), state.params, stated)
        return State(params, state.latent)

    def plan(self, seed: Array, index: Array, hyper: Named, data: Tree) -> tuple[Callable, Tree]:
        """The sweep as a function of a state and its noise, and block ``index``'s noise."""
        prior = self.kernel.prepare(hyper, data)
        noise = self.kernel.noise(subkey(as_key(seed), index + 1), self.block, prior, data)
        return partial(self.kernel.sweep, prior=prior, data=data), noise

    def advance(
        self, state: State, seed: Array, index: Array, hyper: Named, data: Tree
    ) -> tuple[State, Sweeps]:
        """One chain's block number ``index``."""
        step, noise = self.plan(seed, index, hyper, data)
        state, params = scan_sweeps(step, state, noise, lambda state: state.params)
        return state, jax.vmap(self.flatten, (0, None))(params, data)


@Compiled
def start_chains(
    program: Program, seeds: Array, given: Array, hyper: Named, data: Tree
) -> tuple[State, Array]:
    """The first states, and their recorded quantities."""
    start = jax.vmap(program.start, (0, 0, 0, None, None))
    states = start(seeds, jnp.arange(len(seeds)), given, hyper, data)
    return states, jax.vmap(program.record, (0, None))(states.params, data)


@Compiled
def advance_chains(
    program: Program, states: State, seeds: Array, index: Array, hyper: Named, data: Tree
) -> tuple[State, Sweeps]:
    """One block of every chain. The draws are ``(chains, sweeps, quantities)``."""
    return jax.vmap(program.advance, (0, 0, None, None, None))(states, seeds, index, hyper, data)


@Compiled
def advance_tangents(
    program: Program,
    states: State,
    tangents: State,
    seeds: Array,
    index: Array,
    hyper: Named,
    directions: Named,
    data: Tree,
) -> tuple[State, State, Array, Array]:
    """One block of every chain, in forward mode.

    ``tangents`` is ``(directions, chains, ...)``. ``directions`` holds, for the hyperparameters
    that move, their share in each direction. Returns the states, their tangents, the draws, and
    the draws' tangents ``(directions, chains, sweeps, quantities)``.
    """

    def advance(states: State, moving: Named) -> tuple[State, Array]:
        states, block = advance_chains.traceable(
            program, states, seeds, index, hyper | moving, data
        )
        return states, block.draws

    def push(tangent: State, direction: Named) -> Tree:
        moving = {name: hyper[name] for name in direction}
        return jax.jvp(advance, (states, moving), (tangent, direction))

    (states, draws), (tangents, moved) = jax.vmap(push, out_axes=(None, 0))(tangents, directions)
    return states, tangents, draws, moved
