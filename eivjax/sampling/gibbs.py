"""The Gibbs driver: a model's own sweep, run from dispersed starts."""

import jax
import numpy as np

from eivjax.errors import InputError
from eivjax.protocol.kernel import State, Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.limits import check_size
from eivjax.sampling.scan import Program, advance_chains, start_chains
from eivjax.sampling.starts import Seeds
from eivjax.sampling.tape import Tape

_NUMBERS_PER_BLOCK = 2**18  # A block's random numbers should stay in the processor's cache.
_LONGEST_BLOCK = 256


def table_size(model: Model) -> int:
    """The numbers that a sweep reads: a measure of its cost that does not depend on a clock."""
    return model.work or _data_size(model)


def _data_size(model: Model) -> int:
    return max(sum(np.size(leaf) for leaf in jax.tree.leaves(model.data)), 1)


def program_of(model: Model) -> Program:
    block = 2 ** max((_NUMBERS_PER_BLOCK // table_size(model)).bit_length() - 1, 0)
    return Program(model.kernel, model.quantities.shapes, min(block, _LONGEST_BLOCK))


def check_chains(model: Model, chains: int) -> None:
    """Every chain holds a block's random numbers at once, however short the run is."""
    # A sweep draws about one random number for every three numbers that it reads.
    per_sweep = max(min(table_size(model), _data_size(model)) // 3, 1)
    check_size({"chains": chains}, chains * program_of(model).block * per_sweep)


def inputs_of(model: Model) -> tuple[Tree, Tree]:
    """The scaled hyperparameters and the data, as the compiled programs take them."""
    return model.hypers.layout.split(model.hypers.scaled), model.data


def first_states(model: Model, seeds: Seeds, given: Floats) -> State:
    """Dispersed states, with the values in ``given`` that are not NaN."""
    check_chains(model, len(seeds))
    states, values = jax.device_get(
        start_chains(program_of(model), seeds, given, *inputs_of(model))
    )
    # A negative standard deviation, say, does not come back from the kernel's parameters.
    impossible = ~np.isnan(given) & ~np.isclose(values, given, rtol=1e-6, atol=1e-6)
    if impossible.any():
        label = model.quantities.labels[np.argwhere(impossible)[0][1]]
        raise InputError(
            f"{label!r} cannot take that starting value. Spreads must be positive, a "
            "changepoint must be a row, and values that constrain each other must hold together."
        )
    return states


class GibbsTape(Tape):
    sampler = algorithm = "gibbs"

    def __init__(self, model: Model, seeds: Seeds, given: Floats) -> None:
        self.program, self.seeds = program_of(model), seeds
        self.first = first_states(model, seeds, given)
        super().__init__(model, len(seeds), self.program.block, self.first)

    def inputs(self) -> Tree:
        return jax.device_put((self.seeds, *inputs_of(self.model)))

    def advance(self, state: State, index: int, inputs: Tree) -> tuple[State, Tree]:
        seeds, hyper, data = inputs
        state, block = advance_chains(self.program, state, seeds, index, hyper, data)
        return state, block.draws
