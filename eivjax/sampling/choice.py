"""Run the sampler that was asked for, or choose one.

Every choice counts work, compilation included, and never reads a clock, so that one seed
always gives the same fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from eivjax.collapsed.density import Allowance
from eivjax.collapsed.setup import Setup
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import has_fault
from eivjax.protocol.model import Model
from eivjax.runs.context import Report
from eivjax.runs.starts import chain_seeds
from eivjax.runs.stopping import default_cap, least_mean_size
from eivjax.runs.tape import Tape
from eivjax.sampling.run import Run

_QUICK_RATE, _LEAST_RATE = 0.025, 0.008  # Effective draws per sweep.
_MANY = 24  # Quantities, past which a proposal takes long to fit.
_PILOT_BURN_IN, _PILOT = 64, 512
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

    def _gibbs_tape(self) -> Tape:
        from eivjax.gibbs.tape import GibbsTape

        return GibbsTape(self.model, chain_seeds(self.seed, len(self.given)), self.given)

    def _burnt_in(self, tape: Tape, cap: int | None = None) -> Run:
        from eivjax.gibbs.burn_in import tune

        if self.burn_in is not None:
            return Run(tape, self.seed, self.burn_in)
        tuning = tune(self.model, self.seed, self.given, self.report, cap=cap)
        return Run(tape, self.seed, tuning.burn_in or len(tuning.distance), tuning=tuning)

    def gibbs(self) -> Run:
        return self._finish(self._burnt_in(self._gibbs_tape()))

    def collapsed(self) -> Run:
        setup = Setup(self.model, self.seed, self.given, self.report, Allowance(0))
        run = self._independence(setup) or self._nuts(setup)
        return finer.collapsed() if (finer := self._finer(run)) else run

    def _finer(self, run: Run) -> "Request | None":
        model = None if run.interrupted else self.model.refined(run.draws)
        return None if model is None else replace(self, model=model)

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
        # A mixture has many equivalent modes, which cost a proposal long to fit.
        awkward = len(self.model.quantities.labels) > _MANY or not self.model.identified
        return (awkward and self._gibbs_at(_QUICK_RATE)) or self.carefully()

    def carefully(self, allowance: Allowance | None = None) -> Run:
        """The independence sampler, then Gibbs if it mixes, then NUTS.

        By default the first runs on NumPy for as long as that is quicker than compiling.
        """
        planned = len(self.given) * (self.draws or 0) or int(2 / self.precision**2)
        own = allowance or Allowance.of(self.model, planned)
        setup = Setup(self.model, self.seed, self.given, self.report, own)
        run = self._independence(setup) or self._gibbs_at(_LEAST_RATE) or self._nuts(setup)
        return finer.carefully(allowance) if (finer := self._finer(run)) else run

    @cached_property
    def _pilot(self) -> tuple[Tape, float]:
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
