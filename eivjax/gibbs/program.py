"""The compiled programs that advance many chains by one block of sweeps.

A block's length depends only on the model's shape, and its random numbers only on the chain's key
and the block's index. So the draws do not depend on how a run is cut up, and a longer run compiles
nothing new.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.errors import InputError
from eivjax.numerics.arrays import Array, Named, Tree
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.scan import scan_sweeps
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import JointPrior
from eivjax.protocol.sweep import Gibbs, State, Sweep

_NUMBERS_PER_BLOCK = 2**18  # A block's random numbers should stay in the processor's cache.
_LONGEST_BLOCK = 256


class Sweeps(NamedTuple):
    """What a block leaves: the recorded quantities, and the parameters' own values, both flat."""

    draws: Tree
    params: Tree


@dataclass(frozen=True)
class Program:
    """Everything static about a run."""

    gibbs: Gibbs
    priors: JointPrior
    block: int

    def flatten(self, params: Tree, data: Tree) -> Sweeps:
        values = [leaf.ravel() for leaf in jax.tree.leaves(params)]
        return Sweeps(self.priors.record(params, data), jnp.concatenate(values))

    def start(self, seed: Array, chain: jax.Array, given: Array, hyper: Named, data: Tree) -> State:
        """A dispersed state, with those quantities in ``given`` that are not NaN."""
        state = self.gibbs.sweep(hyper, data).start(subkey(as_key(seed), 0), chain)
        free = jnp.isnan(given)
        stated = self.priors.restore(
            jnp.where(free, self.priors.record(state.params, data), given), data
        )
        params = jax.tree.map(partial(jnp.where, free.all()), state.params, stated)
        return State(params, state.latent)

    def plan(self, seed: Array, index: Array, hyper: Named, data: Tree) -> tuple[Sweep, Tree]:
        """The sweep, and block ``index``'s noise."""
        sweep = self.gibbs.sweep(hyper, data)
        return sweep, sweep.noise(subkey(as_key(seed), index + 1), self.block)

    def advance(
        self, state: State, seed: Array, index: Array, hyper: Named, data: Tree
    ) -> tuple[State, Sweeps]:
        """One chain's block number ``index``."""
        sweep, noise = self.plan(seed, index, hyper, data)
        state, params = scan_sweeps(sweep.step, state, noise, lambda state: state.params)
        return state, jax.vmap(self.flatten, (0, None))(params, data)


def program_of(model: Model) -> Program:
    if (gibbs := model.gibbs) is None:
        raise InputError(f"this needs a Gibbs sweep, and this {type(model).__name__} has none.")
    block = 2 ** max((_NUMBERS_PER_BLOCK // model.work).bit_length() - 1, 0)
    return Program(gibbs, model.priors, min(block, _LONGEST_BLOCK))


@Compiled
def start_chains(
    program: Program, seeds: Array, given: Array, hyper: Named, data: Tree
) -> tuple[State, Array]:
    """The first states, and their recorded quantities."""
    start = jax.vmap(program.start, (0, 0, 0, None, None))
    states = start(seeds, jnp.arange(len(seeds)), given, hyper, data)
    return states, jax.vmap(program.priors.record, (0, None))(states.params, data)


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
            program, states, seeds, index, {**hyper, **moving}, data
        )
        return states, block.draws

    def push(tangent: State, direction: Named) -> Tree:
        moving = {name: hyper[name] for name in direction}
        return jax.jvp(advance, (states, moving), (tangent, direction))

    (states, draws), (tangents, moved) = jax.vmap(push, out_axes=(None, 0))(tangents, directions)
    return states, tangents, draws, moved
