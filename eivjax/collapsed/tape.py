"""One fit's run of the independence sampler."""

import numpy as np

from eivjax.collapsed.adapt import Trial
from eivjax.collapsed.density import Density
from eivjax.collapsed.independence import (
    Chains,
    accept,
    chains_at,
    log_proposal_at,
    log_weights_of,
    propose_on_host,
)
from eivjax.collapsed.proposal import as_proposal
from eivjax.numerics.arrays import Array, Floats
from eivjax.protocol.findings import Finding, fault, warning
from eivjax.protocol.model import Model
from eivjax.runs.starts import Seeds
from eivjax.runs.tape import Tape

_MUCH_MISSED = 0.08


class IndependenceTape(Tape[Chains, Density]):
    sampler, algorithm = "collapsed", "independence"

    def __init__(
        self, model: Model, density: Density, trial: Trial, seeds: Seeds, starts: Floats
    ) -> None:
        self.proposal, self.seeds = as_proposal(trial.mixture), seeds
        self.chart, self.allowance, self.missed = density.chart, density.allowance, trial.missed
        log_density, draws = density(starts)
        first = chains_at(log_density - trial.mixture.log_density(starts), draws.T)
        super().__init__(model, len(seeds), density.block, first)

    def inputs(self) -> Density:
        return Density(self.model, self.allowance, self.chart)

    def advance(self, state: Chains, index: int, density: Density) -> tuple[Chains, Array]:
        randoms = [np.random.default_rng([*seed.tolist(), index]) for seed in self.seeds]
        points = propose_on_host(self.proposal, self.block, *randoms)
        log_density, draws = density(points.T)
        uniforms = 1 - np.array([random.random(self.block) for random in randoms])
        with np.errstate(all="ignore"):
            log_weights = log_weights_of(log_density, log_proposal_at(self.proposal, points))
            shape = uniforms.shape
            chains, held = accept(
                uniforms, state, log_weights.reshape(shape), draws.T.reshape(-1, *shape)
            )
        return chains, held.transpose(1, 2, 0)

    def findings(self, start: int, stop: int) -> list[Finding]:
        chains = self.state
        if chains.trusted and self.missed < _MUCH_MISSED:
            return []
        if chains.trusted:
            message = (
                f"The proposal seldom reaches tails that hold {self.missed:.0%} of a parameter's "
                "variance, so an sd or an interval may be too small, whatever the Monte Carlo "
                "errors say. A tighter prior would shorten those tails."
            )
            return [warning(message)]
        return [
            fault(
                f"The proposal misses part of the posterior: one point in {chains.offered:,.0f} "
                f"holds {chains.peak / chains.offered:.0%} of the weight. Try sampler='gibbs'."
            )
        ]
