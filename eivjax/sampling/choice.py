"""Run the sampler that was asked for, or choose one.

Every choice counts work and effective draws, and never reads a clock, so that one seed
always gives the same fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from eivjax.collapsed.setup import MOST_DIMENSIONS, Setup
from eivjax.gibbs.burn_in import tune
from eivjax.gibbs.tape import GibbsTape
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import has_fault
from eivjax.protocol.model import Model
from eivjax.runs.context import Report
from eivjax.runs.starts import chain_seeds
from eivjax.runs.stopping import default_cap, least_mean_size
from eivjax.runs.tape import Tape
from eivjax.sampling.run import Run

_QUICK = 4e7  # Numbers read by a Gibbs run to the default precision: about a tenth of a second.
_BEST_RATE, _QUICK_RATE, _LEAST_RATE = 0.25, 0.025, 0.008  # Effective draws per sweep.
_PILOT_BURN_IN, _PILOT = 64, 512
_SPARE_ROWS = 8  # Beyond one for each quantity.
_TUNING_TIMES = 75  # The tuner's cap, in autocorrelation times.


@dataclass(frozen=True)
class Request:
    model: Model
    seed: int
    given: Floats
    draws: int | None
    burn_in: int | None
    precision: float
    max_draws: int | None
    report: Report

    def _finish(self, run: Run) -> Run:
        return run.lengthened(self.draws, self.precision, self.max_draws, self.report)

    def _gibbs_tape(self) -> GibbsTape:
        return GibbsTape(self.model, chain_seeds(self.seed, len(self.given)), self.given)

    def _burnt_in(self, tape: Tape, cap: int | None = None) -> Run:
        if self.burn_in is not None:
            return Run(tape, self.seed, self.burn_in)
        tuning = tune(self.model, self.seed, self.given, self.report, cap=cap)
        return Run(tape, self.seed, tuning.burn_in or len(tuning.distance), tuning=tuning)

    def gibbs(self) -> Run:
        return self._finish(self._burnt_in(self._gibbs_tape()))

    def collapsed(self) -> Run:
        setup = Setup(self.model, self.seed, self.given, self.report)
        return self._independence(setup) or self._nuts(setup)

    def _independence(self, setup: Setup) -> Run | None:
        if (found := setup.independence()) is None:
            return None
        tape, burn_in = found
        run = self._finish(Run(tape, self.seed, burn_in if self.burn_in is None else self.burn_in))
        # The run itself is a longer trial of the proposal than any before it.
        return run if run.interrupted or not has_fault(tape.findings(0, len(tape))) else None

    def _nuts(self, setup: Setup) -> Run:
        tape, warm_up = setup.nuts()
        return self._finish(Run(tape, self.seed, max(warm_up, self.burn_in or 0)))

    def auto(self) -> Run:
        if self.model.space is None:
            return self.gibbs()
        return replace(self._chosen(), automatic=True)

    def _chosen(self) -> Run:
        """Gibbs if it is quick, then the independence sampler, Gibbs if it mixes, and NUTS."""
        needed = max(self.model.work / (_QUICK * self.model.precision**2), _QUICK_RATE)
        many = len(self.model.quantities.labels) > MOST_DIMENSIONS
        # A mixture has many equivalent modes, which cost a proposal long to fit.
        awkward = many or not self.model.identified
        # In a funnel, or in the long tails of a tiny table, Gibbs looks converged too soon.
        spare = self.model.rows - len(self.model.quantities.labels)
        quick = needed <= _BEST_RATE and self.model.funnel is None and spare >= _SPARE_ROWS
        if (awkward or quick) and (run := self._gibbs_at(_QUICK_RATE if awkward else needed)):
            return run
        return self.carefully()

    def carefully(self) -> Run:
        """The same without the first choice: for a model that has proved hard."""
        setup = Setup(self.model, self.seed, self.given, self.report)
        return self._independence(setup) or self._gibbs_at(_LEAST_RATE) or self._nuts(setup)

    @cached_property
    def _pilot(self) -> tuple[GibbsTape, float]:
        """A short Gibbs run, and its effective draws per sweep."""
        tape = self._gibbs_tape()
        tape.grow(_PILOT, self.report)
        draws = self.model.summarised(tape.draws(_PILOT_BURN_IN, _PILOT))
        return tape, least_mean_size(draws) / draws[..., 0].size

    def _gibbs_at(self, rate: float) -> Run | None:
        """A Gibbs run, if it gives about ``rate`` effective draws per sweep or more."""
        if self.model.gibbs is None:
            return None
        tape, seen = self._pilot
        if seen < rate:
            return None
        run = self._burnt_in(tape, int(_TUNING_TIMES / min(rate, _QUICK_RATE)))
        if run.tuning and not run.tuning.converged:
            return None
        # A short pilot can miss a rare, sticky region.
        patience = max(int(2 / (self.precision**2 * min(rate, _QUICK_RATE) * tape.chains)), 2000)
        if self.draws is not None or (self.max_draws or default_cap(tape)) <= patience:
            return self._finish(run)
        run = replace(self, max_draws=patience)._finish(run)
        return run if run.interrupted or not run.shortfall else None
