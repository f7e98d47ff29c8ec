"""Run the sampler that was asked for, or choose one.

Every choice rests on counts of work and of effective draws, never on a clock, so that one seed
always gives the same fit.
"""

from dataclasses import dataclass, replace

from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.burn_in import tune
from eivjax.sampling.collapsed.setup import MOST_DIMENSIONS, Setup
from eivjax.sampling.context import Report
from eivjax.sampling.fit import Run
from eivjax.sampling.gibbs import GibbsTape, table_size
from eivjax.sampling.starts import chain_seeds
from eivjax.sampling.stopping import PRECISION, least_mean_size
from eivjax.sampling.tape import Tape

_QUICK = 4e7  # Numbers read by a Gibbs run to the default precision: about a tenth of a second.
_BEST_RATE, _WORST_RATE = 0.25, 0.025  # Effective draws per sweep.
_PILOT_BURN_IN, _PILOT = 64, 512
_TUNING_CAP = 3000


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
        if found := setup.independence():
            tape, burn_in = found
            run = self._finish(
                Run(tape, self.seed, burn_in if self.burn_in is None else self.burn_in)
            )
            # The run itself is a longer trial of the proposal than any before it.
            if run.interrupted or not tape.verdict(0, len(tape)).faults:
                return run
        tape, warm_up = setup.nuts()
        return self._finish(Run(tape, self.seed, max(warm_up, self.burn_in or 0)))

    def auto(self) -> Run:
        if not self.model.collapsible:
            return self.gibbs()
        return replace(self._gibbs_if_quick() or self.collapsed(), automatic=True)

    def _gibbs_if_quick(self) -> Run | None:
        needed = table_size(self.model) / (_QUICK * PRECISION**2)
        if len(self.model.quantities.labels) > MOST_DIMENSIONS:
            # The alternative would be NUTS, which a Gibbs sampler that mixes at all will beat.
            needed = 0
        if needed > _BEST_RATE:
            return None
        tape = self._gibbs_tape()
        tape.grow(_PILOT, self.report)
        pilot = tape.draws(_PILOT_BURN_IN, _PILOT)
        if least_mean_size(pilot) < max(needed, _WORST_RATE) * pilot[..., 0].size:
            return None
        run = self._burnt_in(tape, _TUNING_CAP)
        if run.tuning and not run.tuning.converged:
            return None
        if self.draws is not None:
            return self._finish(run)
        # A short pilot can miss a rare, sticky region.
        patience = max(int(2 / (self.precision**2 * _WORST_RATE * tape.chains)), 2000)
        if self.max_draws is not None and self.max_draws <= patience:
            return self._finish(run)
        run = replace(self, max_draws=patience)._finish(run)
        return run if run.interrupted or not run.shortfall else None
