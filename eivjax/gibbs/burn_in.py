"""Tune the burn-in: the sweeps after which a chain has forgotten where it began.

Two measures must both stay small, each in posterior standard deviations. One is the derivative of
a draw with respect to the start (Jacobi, Joshi and Zhu 2018). That is local, so the other is the
distance between chains that start apart and share their random numbers.
"""

import math
from collections.abc import Callable

import jax
import numpy as np

from eivjax.errors import check_between, check_count
from eivjax.gibbs.program import advance_chains, program_of
from eivjax.gibbs.start_tangents import follow_starts
from eivjax.gibbs.tape import GibbsTape, first_states
from eivjax.gibbs.tuned import BurnIn
from eivjax.numerics.arrays import Floats
from eivjax.numerics.compiler import float64
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.findings import has_fault
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State
from eivjax.runs.context import Report, progress_bar
from eivjax.runs.limits import MOST, check_size, most_sweeps, numbers_in_run
from eivjax.runs.starts import FORGOTTEN, Seeds, Start, chain_seeds, check_model, read_start
from eivjax.runs.stopping import least_mean_size
from eivjax.runs.summary import describe, judge
from eivjax.runs.tape import check_finite

_LEAST_CHAINS = 4
_LEAST_SWEEPS = 64
_WATCH = 3  # A measure can fall and rise again, so it is watched for this many burn-ins.
_DIRECTIONS = 3
_COUPLING_CAP = 512  # For a sweep that may not couple.


@entry_point
@float64
def tune_burn_in(
    model: Model,
    *,
    seed: int = 0,
    chains: int = 4,
    start: Start = None,
    tolerance: float = FORGOTTEN,
    max_sweeps: int | None = None,
    progress: bool | None = None,
) -> BurnIn:
    """Find the first sweep after which no chain of the Gibbs sampler depends on its start.

    Args:
        model: A model with a Gibbs sweep.
        seed: The same seed gives the same draws, on one machine and version.
        chains: How many chains to run.
        start: As for `sample`. Dispersed starts are always tried beside it.
        tolerance: The dependence that may remain, in posterior standard deviations.
        max_sweeps: The cap on the trial run, which must be three times the burn-in. By default
            it is 60,000, or fewer for a large table.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The `burn_in` and the two measures behind it. It is None if the chains never forgot
        their starts, and `warnings` then says why.

    Raises:
        InputError: If the model has no sweep, or a setting cannot be used.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> 10 < ej.tune_burn_in(model).burn_in < 5000
        True
    """
    check_model(model)
    seed, chains = check_count("seed", seed, 0), check_count("chains", chains, 1)
    tolerance = check_between("tolerance", tolerance, 0, 1)
    least = _LEAST_SWEEPS
    if max_sweeps is not None:
        max_sweeps = check_count("max_sweeps", max_sweeps, _LEAST_SWEEPS)
        if max_sweeps > MOST["max_sweeps"]:
            least = max_sweeps  # So that the refusal gives the memory for that many.
    numbers = numbers_in_run(chains, least, len(model.quantities.labels))
    check_size({"chains": chains, "max_sweeps": max_sweeps}, numbers)
    given = read_start(model, start, chains)
    with progress_bar(progress) as report:
        return tune(model, seed, given, report, tolerance, max_sweeps)


@float64
def tune(
    model: Model,
    seed: int,
    given: Floats,
    report: Report,
    tolerance: float = FORGOTTEN,
    cap: int | None = None,
) -> BurnIn:
    gibbs = program_of(model).gibbs
    cap = cap or int(np.clip(2e8 / model.work, 20_000 if gibbs.may_not_couple else 600, 60_000))
    given = np.resize(given, (max(len(given), _LEAST_CHAINS), given.shape[1]))
    cap = min(cap, most_sweeps(*given.shape))
    # The trial has noise of its own. A burn-in chosen on the run's own would bias its first draws.
    seeds = chain_seeds(seed, len(given), "tuning")
    starts = first_states(model, chain_seeds(seed, len(given)), given)
    coupling = _Coupling(model, starts, seed, seeds)
    patience = min(cap, _COUPLING_CAP) if gibbs.may_not_couple else cap
    distance, met = _watch(coupling.extend, tolerance, patience, 0, report)
    # A discrete draw can join a few chains by luck, long before a typical one has changed mode.
    while gibbs.discrete_step and met and (least := coupling.memory(met, tolerance)) > met:
        distance, met = _watch(coupling.extend, tolerance, patience, least, report)
    derivative, faded = np.zeros(0), met
    if met is not None and not gibbs.discrete_step:
        measure = _derivative(model, starts, seeds, coupling)
        derivative, faded = _watch(measure, tolerance, cap, met, report)
    if faded is not None:
        return BurnIn(faded, tolerance, distance, derivative, [])
    if gibbs.may_not_couple and (agreed := _agreement(GibbsTape(model, seeds, given), cap, report)):
        return BurnIn(agreed, tolerance, distance, derivative, [], "agreement")
    cause = (
        f"Chains from different starts had not come together, and stayed so, in {cap:,} sweeps"
        if met is None
        else f"The draws still depended on their starting values after {cap:,} sweeps"
    )
    reasons = "The posterior may have several modes, or the sampler mixes very slowly."
    return BurnIn(
        None, tolerance, distance, derivative, [f"{cause}, so no burn-in can be given. {reasons}"]
    )


def _agreement(tape: GibbsTape, cap: int, report: Report) -> int | None:
    """Half of the first trial whose second half has converged, by R-hat and effective size."""
    length = _COUPLING_CAP
    while length <= cap:
        tape.grow(length, report)
        columns = describe(tape.model.summarised(tape.draws(length // 2, length)))
        if not has_fault(judge(columns, tape.model, length // 2)):
            return length // 2
        length = length * 3 // 2
    return None


def _watch(
    measure: Callable[[int], Floats], tolerance: float, cap: int, least: int, report: Report
) -> tuple[Floats, int | None]:
    """Lengthen a run until ``measure`` has long stayed under the tolerance, and say since when."""
    length = max(_LEAST_SWEEPS, min(_WATCH * least, cap))
    while True:
        report("tuning the burn-in", length, None)
        values = measure(length)[:cap]
        above = np.flatnonzero(~(values < tolerance))
        burn_in = max(int(above[-1]) + 1 if len(above) else 1, least)
        if len(values) >= _WATCH * burn_in:
            return values, burn_in
        # Past this point the cap leaves no room to watch, whatever comes next.
        if _WATCH * burn_in > cap and len(values) >= cap // 2:
            return values, None
        length = min(_WATCH * burn_in, 2 * len(values), cap)


class _Coupling:
    """Each chain runs beside two shadows that share its noise.

    One shadow starts from a fresh dispersed state. The other starts from where the next chain gets
    to in a block, which links all the chains, and parts those that were given the same start.
    """

    def __init__(self, model: Model, starts: State, seed: int, seeds: Seeds) -> None:
        self.model, self.program, self.seeds = model, program_of(model), seeds
        self.inputs = jax.device_put((model.hyper, model.data))
        chains = len(seeds)
        free = np.full((chains, len(model.quantities.labels)), np.nan)
        fresh = first_states(model, chain_seeds(seed, chains, "shadows"), free)
        lag_seeds = chain_seeds(seed, chains, "lag")
        lagged, _ = advance_chains(self.program, starts, lag_seeds, 0, *self.inputs)
        self.states = [starts, fresh, jax.tree.map(lambda a: np.roll(a, 1, axis=0), lagged)]
        self.params: list[Floats] = []
        self.gaps: list[Floats] = []
        self.draws: list[Floats] = []

    def extend(self, length: int) -> Floats:
        for index in range(len(self.params), -(-length // self.program.block)):
            runs = []
            for i, state in enumerate(self.states):
                self.states[i], block = advance_chains(
                    self.program, state, self.seeds, index, *self.inputs
                )
                check_finite(self.model, np.asarray(block.draws), index * self.program.block)
                runs.append(np.asarray(block.params))
                if i == 0:
                    self.draws.append(self.model.summarised(np.asarray(block.draws)))
            self.params.append(runs[0])
            self.gaps.append(np.ptp(runs, axis=0).max(axis=0))
        params = np.concatenate(self.params, axis=1)
        self.sd = _spread(params[:, params.shape[1] // 2 :])
        return _largest(np.concatenate(self.gaps), self.sd)

    def memory(self, burn_in: int, tolerance: float) -> int:
        """The sweeps over which the draws' own autocorrelation falls to the tolerance."""
        draws = np.concatenate(self.draws, axis=1)[:, burn_in:]
        time = draws[..., 0].size / least_mean_size(draws)
        return math.ceil(-math.log(tolerance) * (time - 1) / 2)


def _spread(params: Floats) -> Floats:
    """A standard deviation from the quartiles, which heavy tails do not inflate."""
    flat = params.reshape(-1, params.shape[2])
    flat = flat[:: max(len(flat) // 4096, 1)]
    low, high = np.quantile(flat, [0.25, 0.75], axis=0)
    return np.where(high > low, (high - low) / 1.349, flat.std(axis=0))


def _largest(moves: Floats, sd: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(moves == 0, 0, moves / sd).max(axis=1)


def _derivative(
    model: Model, starts: State, seeds: Seeds, coupling: _Coupling
) -> Callable[[int], Floats]:
    # The difference of two posterior draws has the posterior's scale in every coordinate, the
    # latent ones included. So a few of them stand for the whole Jacobian, at a cost of O(n).
    def differences(ends: Floats) -> Floats:
        ends = np.asarray(ends)
        return np.stack([ends - np.roll(ends, k + 1, 0) for k in range(_DIRECTIONS)]) / np.sqrt(2)

    blocks = follow_starts(model, starts, jax.tree.map(differences, coupling.states[0]), seeds)
    values: list[float] = []

    def extend(length: int) -> Floats:
        while len(values) < length:
            block = next(blocks)
            size = np.exp(block.log_size.clip(max=300))[..., None]
            moves = np.sqrt(np.mean((block.tangents.params * size) ** 2, axis=0)).max(axis=0)
            values.extend(_largest(moves, coupling.sd))
        return np.array(values)

    return extend
