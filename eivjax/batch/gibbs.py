"""Each fit's own Gibbs sweep."""

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs, Settings
from eivjax.gibbs.program import Program, advance_chains, program_of, start_chains
from eivjax.numerics.arrays import Array, Flags, Floats, Tree
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State


def _seeds(seed: Array, chains: int) -> Array:
    return jax.vmap(lambda chain: jax.random.key_data(subkey(as_key(seed), chain)))(
        jnp.arange(chains)
    )


@ForEachFit
def start(static: tuple[Program, int], inputs: Inputs, given: Array) -> State:
    return start_chains.traceable(
        static[0], _seeds(inputs.seed, static[1]), given, inputs.hyper, inputs.data
    )[0]


@ForEachFit
def advance(static: tuple[Program, int], inputs: Inputs, state: State, index: Array) -> Tree:
    seeds = _seeds(inputs.seed, static[1])
    state, block = advance_chains.traceable(
        static[0], state, seeds, index, inputs.hyper, inputs.data
    )
    return state, jnp.moveaxis(block.draws, 2, 0)


class GibbsEngine:
    sampler, first, patience = "gibbs", 400, np.inf

    def __init__(self, model: Model, settings: Settings) -> None:
        self.static = program_of(model), settings.chains
        self.block = self.static[0].block
        self.cost = 4 * model.work * self.block * settings.chains
        self.free = np.full((settings.chains, len(model.quantities.labels)), np.nan, settings.dtype)

    def start(self, inputs: Inputs) -> tuple[State, Flags]:
        count = len(inputs.seed)
        given = np.broadcast_to(self.free, (count, *self.free.shape))
        return start(self.static, self.cost, inputs, given), np.ones(count, bool)

    def advance(self, state: Tree, inputs: Inputs, index: int) -> tuple[Tree, Floats]:
        return advance(self.static, self.cost, inputs, state, np.full(len(inputs.seed), index))

    def burn_in(self, kept: int) -> int:
        # With 100 effective draws in a chain, this is 25 autocorrelation times.
        return max(kept // 4, 100)

    def trusted(self, state: State) -> bool:
        return True
