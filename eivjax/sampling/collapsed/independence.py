"""An independence sampler: a block of proposals is evaluated at once, and only the accept/reject
step is scanned.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.numerics import elementary, streams
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.streams import as_key
from eivjax.protocol.kernel import Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.collapsed.proposal import Mixture, as_proposal, log_total, propose
from eivjax.sampling.collapsed.space import Density
from eivjax.sampling.scan import scan_sweeps
from eivjax.sampling.starts import Seeds
from eivjax.sampling.summary import Verdict
from eivjax.sampling.tape import Tape

_WORK_PER_BLOCK = 2**26
_HEAVIEST = 0.01  # The share of the posterior that one draw may stand for.
_LONG_STAY = 100


class Current(NamedTuple):
    log_weight: Floats  # (chains,)
    draw: Floats


def block_length(density: Density) -> int:
    return min(max(2 ** (_WORK_PER_BLOCK // density.cost).bit_length() // 2, 64), 1024)


@Compiled
def accept(block: int, current: Array, log_weights: Array, seeds: Array, index: Array) -> Array:
    """For each step, the number of the proposal that its chain holds, or -1 for the one it had."""

    def log_uniforms(seed: Array) -> Array:
        key = streams.subkey(streams.subkey(as_key(seed), index), 3)
        return elementary.log(streams.uniform(key, (block,)))

    # A Python loop would make the program, and its compilation, grow with the chains.
    thresholds = jax.vmap(log_uniforms)(seeds)

    def step(carry: tuple[Array, Array], noise: tuple[Array, ...]) -> tuple[Array, Array]:
        (held, at), (log_weight, threshold, number) = carry, noise
        moves = threshold < log_weight - held
        return jnp.where(moves, log_weight, held), jnp.where(moves, number, at)

    noise = log_weights.T, thresholds.T, jnp.arange(block)
    return scan_sweeps(step, (current, jnp.full(len(current), -1)), noise, lambda carry: carry[1])[
        1
    ].T


class IndependenceTape(Tape):
    sampler, algorithm = "collapsed", "independence"

    def __init__(
        self, model: Model, density: Density, mixture: Mixture, seeds: Seeds, starts: Floats
    ) -> None:
        self.proposal, self.seeds = as_proposal(mixture), seeds
        self._log_weights: list[Floats] = []
        found = density(starts, bounded=True)
        log_proposal = log_total(mixture.log_terms(mixture.distances(starts)))
        first = Current(found.log_density - log_proposal, found.draws)
        super().__init__(model, len(seeds), block_length(density), first)

    def inputs(self) -> Tree:
        return Density(self.model)

    def advance(self, state: Current, index: int, density: Density) -> tuple[Current, Floats]:
        made = [propose(self.block, self.proposal, seed, index) for seed in self.seeds]
        points, log_proposal = (
            np.stack(list(map(np.asarray, part))) for part in zip(*made, strict=True)
        )
        found = density(points, bounded=True)
        log_weights = np.where(np.isfinite(log_proposal), found.log_density - log_proposal, -np.inf)
        held = np.asarray(accept(self.block, state.log_weight, log_weights, self.seeds, index))
        self._log_weights[index:] = [log_weights]
        chains = np.arange(self.chains)
        draws = np.concatenate([found.draws, state.draw[:, None]], axis=1)[chains[:, None], held]
        last = np.where(held[:, -1] < 0, state.log_weight, log_weights[chains, held[:, -1]])
        return Current(last, draws[:, -1]), draws

    def verdict(self, start: int, stop: int) -> Verdict:
        # Rejected proposals count too: each one is a probe of the posterior.
        log_weights = np.concatenate(self._log_weights, axis=1)
        weights = np.exp(log_weights - log_weights.max())
        peak = weights.size / weights.sum()
        if peak < max(_HEAVIEST * weights.size, _LONG_STAY):
            return Verdict([], [])
        return Verdict(
            [
                f"The proposal misses part of the posterior: one point in {weights.size:,} holds "
                f"{100 * peak / weights.size:.0f}% of the weight. Try sampler='gibbs'."
            ],
            [],
        )


def burn_in_for(peak: float, tolerance: float) -> int:
    """With weights under ``peak`` times their mean, each step forgets the start with chance 1/peak
    (Mengersen and Tweedie 1996).
    """
    return math.ceil(math.log(tolerance) / math.log1p(-1 / max(2 * peak, 4)))
