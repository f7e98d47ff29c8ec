"""The Gibbs driver: a model's own sweep, run from dispersed starts."""

import jax
import numpy as np

from eivjax.gibbs.program import advance_chains, program_of, start_chains
from eivjax.numerics.arrays import Array, Floats, Tree, leaves
from eivjax.numerics.compiler import float64
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State
from eivjax.runs.limits import check_size
from eivjax.runs.starts import Seeds, check_kept
from eivjax.runs.tape import CompiledTape


def check_chains(model: Model, chains: int) -> None:
    """Every chain holds a block's random numbers at once, however short the run is."""
    # A sweep draws about one random number for every three numbers that it reads.
    per_sweep = max(min(model.work, sum(map(np.size, leaves(model.data)))) // 3, 1)
    check_size({"chains": chains}, chains * program_of(model).block * per_sweep)


@float64
def first_states(model: Model, seeds: Seeds, given: Floats) -> State:
    """Dispersed states, with the values in ``given`` that are not NaN."""
    check_chains(model, len(seeds))
    states, values = jax.device_get(
        start_chains(program_of(model), seeds, given, model.hyper, model.data)
    )
    check_kept(model, given, values)
    return states


class GibbsTape(CompiledTape[State, Tree]):
    sampler = algorithm = "gibbs"

    @float64
    def __init__(self, model: Model, seeds: Seeds, given: Floats) -> None:
        self.program, self.seeds = program_of(model), seeds
        self.first = first_states(model, seeds, given)
        super().__init__(model, len(seeds), self.program.block, self.first)

    def inputs(self) -> Tree:
        return jax.device_put((self.seeds, self.model.hyper, self.model.data))

    def advance(self, state: State, index: int, inputs: Tree) -> tuple[State, Array]:
        seeds, hyper, data = inputs
        state, block = advance_chains(self.program, state, seeds, index, hyper, data)
        return state, block.draws
