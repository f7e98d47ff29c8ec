"""Run the sampler that was asked for, or choose one.

Every choice counts work, compilation included, and never reads a clock, so that one seed
always gives the same fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from eivjax.collapsed.density import Allowance
from eivjax.collapsed.setup import Setup
from eivjax.evaluator import USUAL_POINTS
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import has_fault
from eivjax.protocol.model import Model
from eivjax.runs.context import Report
from eivjax.runs.starts import chain_seeds
from eivjax.runs.stopping import default_cap, least_mean_size
from eivjax.runs.tape import Tape
from eivjax.sampling.run import Run

# These rates are in effective draws per sweep.
_QUICK_RATE = 0.025
_LEAST_RATE = 0.008
_LEAST_MEASURABLE_RATE = 0.004
_HIGHEST_LIKELY_RATE = 0.1

_MANY = 24  # Quantities, past which a proposal takes long to fit.
_PILOT = 512
_PILOT_BURN_IN = 64
_TUNING_TIMES = 75  # The tuner's cap, in autocorrelation times.

_USUAL_DIMENSION = 5
_USUAL_EFFECTIVE_DRAWS = 2500
_PASSES_PER_SWEEP = 12  # A sweep costs about as much as this many normal densities of each row.
_GIBBS_SET_UP = 3e9  # The numbers that a density reads while a sweep is compiled and tuned.


def _usual_passes(model: Model) -> float:
    """About how often the independence sampler reads the table, from its search to its end."""
    assert model.space is not None
    assert model.likelihood is not None
    points = USUAL_POINTS * max(model.space.dimension / _USUAL_DIMENSION, 1) ** 2
    return points * model.likelihood.passes


def _break_even_rate(model: Model) -> float:
    """The effective draws per sweep above which Gibbs is the quicker, once it is compiled."""
    rate = _USUAL_EFFECTIVE_DRAWS * _PASSES_PER_SWEEP / _usual_passes(model)
    return max(rate, _LEAST_MEASURABLE_RATE)


def _has_costly_density(model: Model) -> bool:
    """Whether the density needs so much quadrature that a sweep may be quicker."""
    outlasts_set_up = _usual_passes(model) * model.work > _GIBBS_SET_UP
    if not outlasts_set_up or _break_even_rate(model) > _HIGHEST_LIKELY_RATE:
        return False
    # Asking for the sweep imports JAX, so that comes last.
    return model.funnel is None and model.gibbs is not None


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
        return _with_ample_quadrature(self._finish(self._burnt_in(self._gibbs_tape())))

    def collapsed(self) -> Run:
        setup = Setup(self.model, self.seed, self.given, self.report, Allowance(0))
        run = self._independence(setup) or self._nuts(setup)
        finer = _finer_model(run)
        return run if finer is None else replace(self, model=finer).collapsed()

    def _independence(self, setup: Setup) -> Run | None:
        prepared = setup.independence()
        if prepared is None:
            return None
        tape, burn_in = prepared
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
        is_awkward = len(self.model.quantities.labels) > _MANY or not self.model.identified
        if is_awkward:
            run = self._gibbs_at(min(_QUICK_RATE, _break_even_rate(self.model)))
            return run or self._independence_first()
        return self.carefully()

    def carefully(self, allowance: Allowance | None = None) -> Run:
        """Gibbs where it is quicker than the density's quadrature, and else the usual order."""
        if _has_costly_density(self.model):
            run = self._gibbs_at(_break_even_rate(self.model))
            if run is not None:
                return run
        return self._independence_first(allowance)

    def _independence_first(self, allowance: Allowance | None = None) -> Run:
        """The independence sampler, then Gibbs if it mixes, then NUTS.

        By default the first runs on NumPy for as long as that is quicker than compiling.
        """
        planned = len(self.given) * (self.draws or 0) or int(2 / self.precision**2)
        by_numpy = allowance or Allowance.of(self.model, planned)
        setup = Setup(self.model, self.seed, self.given, self.report, by_numpy)
        run = self._independence(setup) or self._gibbs_at(_LEAST_RATE) or self._nuts(setup)
        finer = None if run.tape.sampler == "gibbs" else _finer_model(run)
        return run if finer is None else replace(self, model=finer)._independence_first(allowance)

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
            return _with_ample_quadrature(self._finish(run))
        run = replace(self, max_draws=patience)._finish(run)
        return _with_ample_quadrature(run) if run.interrupted or not run.shortfall else None


def _finer_model(run: Run) -> Model | None:
    """The run's model with a finer quadrature, if its draws show that it needs one."""
    return None if run.interrupted else run.tape.model.refined(run.draws)


def _with_ample_quadrature(gibbs_run: Run) -> Run:
    """A sweep uses no quadrature, so its draws stand. The checks and the score need a good one."""
    gibbs_run.tape.model = _finer_model(gibbs_run) or gibbs_run.tape.model
    return gibbs_run
