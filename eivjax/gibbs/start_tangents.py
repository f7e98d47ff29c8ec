"""Forward mode with respect to the starting state, rescaled at every sweep.

Such a tangent shrinks or grows geometrically, and would leave the range of a float within a few
hundred sweeps. So it is carried at unit size, with the logarithm of its true size beside it.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.gibbs.program import Program, Sweeps, program_of
from eivjax.numerics.arrays import Named, Tree
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.scan import scan_sweeps
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State
from eivjax.runs.starts import Seeds
from eivjax.runs.tape import check_finite


class Carry(NamedTuple):
    state: State
    tangent: State
    log_size: Tree


class Followed(NamedTuple):
    """One block. The true tangents are ``tangents * exp(log_size)``."""

    values: Sweeps  # (chains, sweeps, ...)
    tangents: Sweeps  # (directions, chains, sweeps, ...)
    log_size: Tree  # (directions, chains, sweeps)


def _rescaled(state: State, tangent: State, log_size: Array) -> Carry:
    size = reduce(jnp.maximum, [jnp.abs(leaf).max(initial=0) for leaf in jax.tree.leaves(tangent)])
    factor = 1 / jnp.where(size > 0, size, 1)
    return Carry(state, jax.tree.map(lambda leaf: leaf * factor, tangent), log_size + jnp.log(size))


@Compiled
def advance_start_tangents(
    program: Program, carry: Carry, seeds: Array, index: Array, hyper: Named, data: Tree
) -> tuple[Carry, Followed]:
    def follow(carry: Carry, seed: Array) -> tuple[Carry, Followed]:
        sweep, noise = program.plan(seed, index, hyper, data)

        def step(carry: Carry, noise: Tree) -> Carry:
            state, tangent = jax.jvp(
                lambda state: sweep.step(state, noise), (carry.state,), (carry.tangent,)
            )
            return _rescaled(state, tangent, carry.log_size)

        def flatten(params: Tree, tangent: Tree, log_size: Array) -> Followed:
            values, moved = jax.jvp(lambda p: program.flatten(p, data), (params,), (tangent,))
            return Followed(values, moved, log_size)

        carry, kept = scan_sweeps(
            step, carry, noise, lambda c: (c.state.params, c.tangent.params, c.log_size)
        )
        return carry, jax.vmap(flatten)(*kept)

    shared: Tree = None, 0, 0
    axes = Carry(*shared), Followed(*shared)
    return jax.vmap(jax.vmap(follow), (axes[0], None), axes)(carry, seeds)


def follow_starts(
    model: Model, states: State, directions: State, seeds: Seeds
) -> Iterator[Followed]:
    """Block after block, without end. ``directions`` is ``(directions, chains, ...)``."""
    program, inputs = program_of(model), jax.device_put((model.hyper, model.data))
    carry = Carry(states, directions, np.zeros(jax.tree.leaves(directions)[0].shape[:2]))
    for index in count():
        carry, block = advance_start_tangents(program, carry, seeds, index, *inputs)
        block = jax.tree.map(np.asarray, block)
        check_finite(model, block.values.draws, index * program.block)
        yield block
