"""One fit's run of the independence sampler. Its table may be long, so it is weighed in pieces."""

import jax
import numpy as np

from eivjax.collapsed.adapt import Trial
from eivjax.collapsed.independence import Chains, accept, chains_at, log_weights_of, propose
from eivjax.collapsed.proposal import Proposal, as_proposal
from eivjax.evaluator import Evaluator, likelihood_of, posterior_of
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.findings import Finding, fault, warning
from eivjax.protocol.model import Model
from eivjax.protocol.space import Chart
from eivjax.runs.starts import Seeds
from eivjax.runs.tape import Tape

_WORK_PER_BLOCK = 2**26
_MUCH_MISSED = 0.08


class Density:
    """A model's collapsed posterior, at points ``(..., dimension)`` of its space or of a chart."""

    def __init__(self, model: Model, chart: Chart | None = None) -> None:
        view, self.chart = posterior_of(model), chart
        self.space, self._evaluator = view.space, Evaluator(view, model, likelihood_of(model, ""))
        self.block = min(max(2 ** (_WORK_PER_BLOCK // model.work).bit_length() // 2, 64), 1024)

    def logarithmic(self, points: Floats) -> Floats:
        """The log density in the space's unbounded form."""
        return np.asarray(log_weights_of(self._evaluator(points, False)[0][..., 0], 0.0))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log densities, minus infinity where there is none, and the draws."""
        flat, log_jacobian = points.reshape(-1, points.shape[-1]), np.zeros(())
        with np.errstate(all="ignore"):
            if self.chart is not None:
                flat, log_jacobian = self.chart.to_space(flat)
            log_density, draws = self._evaluator(flat, True)
            found = np.asarray(log_weights_of(log_density[:, 0], -log_jacobian))
        return found.reshape(points.shape[:-1]), draws.reshape(*points.shape[:-1], -1)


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
        self, model: Model, density: Density, trial: Trial, seeds: Seeds, starts: Floats
    ) -> None:
        self.proposal, self.seeds = as_proposal(trial.mixture), seeds
        self.chart, self.missed = density.chart, trial.missed
        log_density, draws = density(starts)
        first = chains_at(log_density - trial.mixture.log_density(starts), draws.T)
        super().__init__(model, len(seeds), density.block, first)

    def inputs(self) -> Density:
        return Density(self.model, self.chart)

    def advance(self, state: Chains, index: int, density: Density) -> tuple[Chains, Array]:
        made = [propose_block(self.block, self.proposal, seed, index) for seed in self.seeds]
        points, log_proposal = (
            np.stack(list(map(np.asarray, part))) for part in zip(*made, strict=True)
        )
        log_density, draws = density(points)
        with np.errstate(invalid="ignore"):
            log_weights = log_weights_of(log_density, log_proposal)
        return accept_block(None, self.seeds, index, state, log_weights, draws)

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
