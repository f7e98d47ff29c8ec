"""Lengthen a run until it is precise enough, or reaches its cap."""

import math
from typing import NamedTuple

import numpy as np

from eivjax.diagnostics.effective_size import mean_size
from eivjax.numerics.arrays import Floats
from eivjax.runs.context import Report
from eivjax.runs.summary import describe, effective_draws, is_precise
from eivjax.runs.tape import Tape

FIRST_DRAWS = 1000
_MOST_DRAWS = 250_000
_MOST_STORED = 2.5e7
_MOST_WORK = 2e10


class Stop(NamedTuple):
    draws: int
    columns: dict[str, Floats] | None = None
    shortfall: str | None = None


def default_cap(tape: Tape) -> int:
    """Draws per chain, bounded in memory and in work. A clock would spoil reproducibility."""
    stored = _MOST_STORED / (tape.chains * len(tape.model.quantities.labels))
    work = _MOST_WORK / (tape.chains * tape.model.work)
    return int(max(min(_MOST_DRAWS / tape.passes, stored, work / tape.passes), FIRST_DRAWS))


def least_mean_size(draws: Floats) -> float:
    sizes = [mean_size(draws[None, :, :, q])[0] for q in range(draws.shape[2])]
    return float(np.nan_to_num(sizes, nan=np.inf).min())


def run_until_precise(
    tape: Tape, burn_in: int, least: int, precision: float, cap: int, report: Report
) -> Stop:
    """Stop when every Monte Carlo error is under ``precision`` standard deviations."""
    target, length = precision**-2, min(max(least, FIRST_DRAWS), cap)
    while True:
        tape.grow(burn_in + length, report)
        draws = tape.model.summarised(tape.draws(burn_in, burn_in + length))
        size = least_mean_size(draws)
        # Ranking costs more than sampling a small table, so it waits for the cheap test to pass.
        if size >= target or length >= cap:
            columns = describe(draws)
            size = float(effective_draws(columns).min())
            if is_precise(columns, precision):
                return Stop(length, columns)
            if length >= cap:
                return Stop(length, columns, _shortfall(tape, length, size, target))
        growth = min(max(1.15 * target / size, 1.25), 8)
        length = min(500 * math.ceil(length * growth / 500), cap)


def _shortfall(tape: Tape, length: int, size: float, target: float) -> str:
    lack = "chains that still disagree"
    if size < target:
        needed = f"About {length * target / size:,.0f} draws would be needed"
        lack = f"{size:,.0f} effective draws of the {target:,.0f} wanted. {needed}"
    other = "try sampler='collapsed', " if tape.sampler == "gibbs" and tape.model.space else ""
    return (
        f"Sampling stopped at its cap of {length:,} draws per chain, with {lack}. "
        f"Raise max_draws, {other}or simplify the model or tighten its prior."
    )
