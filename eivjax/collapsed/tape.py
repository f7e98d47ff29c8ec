"""One fit's run of the independence sampler. Its table may be long, so it is weighed in pieces."""

import jax
import numpy as np

from eivjax.collapsed.independence import Chains, accept, chains_at, log_weights_of, propose
from eivjax.collapsed.proposal import Mixture, Proposal, as_proposal
from eivjax.evaluator import Evaluator, likelihood_of, posterior_of
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.elementary import log_sum
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.findings import Finding, fault
from eivjax.protocol.model import Model
from eivjax.runs.starts import Seeds
from eivjax.runs.tape import Tape

_WORK_PER_BLOCK = 2**26


class Density:
    """A model's collapsed posterior, at points ``(..., dimension)`` of its space."""

    def __init__(self, model: Model) -> None:
        view = posterior_of(model)
        self.space, self._evaluator = view.space, Evaluator(view, model, likelihood_of(model, ""))
        self.block = min(max(2 ** (_WORK_PER_BLOCK // model.work).bit_length() // 2, 64), 1024)

    def __call__(self, points: Floats, *, bounded: bool) -> tuple[Floats, Floats]:
        """Their log densities, minus infinity where there is none, and their draws."""
        log_density, draws = self._evaluator(points, bounded)
        return np.asarray(log_weights_of(log_density[..., 0], 0)), draws


def _keys(seeds: Array, index: Array) -> jax.Array:
    return jax.vmap(lambda seed: subkey(as_key(seed), index))(seeds)


@Compiled
def propose_block(block: int, proposal: Proposal, seed: Array, index: Array) -> tuple[Array, Array]:
    """Points ``(block, dimension)``, and their log densities."""
    points, log_density = propose(subkey(as_key(seed), index), proposal, block)
    return points.T, log_density


@Compiled
def accept_block(
    _: None, seeds: Array, index: Array, chains: Chains, log_weights: Array, draws: Array
) -> tuple[Chains, Array]:
    chains, held = accept(_keys(seeds, index), chains, log_weights, draws.transpose(2, 0, 1))
    return chains, held.transpose(1, 2, 0)


class IndependenceTape(Tape[Chains, Density]):
    sampler, algorithm = "collapsed", "independence"

    def __init__(
        self, model: Model, density: Density, mixture: Mixture, seeds: Seeds, starts: Floats
    ) -> None:
        self.proposal, self.seeds = as_proposal(mixture), seeds
        log_density, draws = density(starts, bounded=True)
        first = chains_at(
            log_density - log_sum(mixture.log_terms(mixture.distances(starts))), draws.T
        )
        super().__init__(model, len(seeds), density.block, first)

    def inputs(self) -> Density:
        return Density(self.model)

    def advance(self, state: Chains, index: int, density: Density) -> tuple[Chains, Array]:
        made = [propose_block(self.block, self.proposal, seed, index) for seed in self.seeds]
        points, log_proposal = (
            np.stack(list(map(np.asarray, part))) for part in zip(*made, strict=True)
        )
        log_density, draws = density(points, bounded=True)
        with np.errstate(invalid="ignore"):
            log_weights = log_weights_of(log_density, log_proposal)
        return accept_block(None, self.seeds, index, state, log_weights, draws)

    def findings(self, start: int, stop: int) -> list[Finding]:
        chains = self.state
        if chains.trusted:
            return []
        return [
            fault(
                f"The proposal misses part of the posterior: one point in {chains.offered:,.0f} "
                f"holds {chains.peak / chains.offered:.0%} of the weight. Try sampler='gibbs'."
            )
        ]
