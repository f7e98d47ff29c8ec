"""Say whether a single row decides a result."""

import numpy as np

from eivjax.checks.leave_out import RowEffects, strongest_rows
from eivjax.checks.one_fit import FAR_ROWS
from eivjax.diagnostics.series import ratio, thinned
from eivjax.numerics.arrays import Floats
from eivjax.protocol.target import Target
from eivjax.sampling.run import Run
from eivjax.sampling.verdict.wording import Wording

DECISIVE_SHIFT = 1.0
"""A row decides a result if the mean moves by this many standard deviations without it."""
DECISIVE_WIDENING = 2.0
"""It does too if the standard deviation grows or shrinks by this factor."""
_TINY = 1e-6
_MARGIN = 0.85  # Reweighting keeps the default priors of the whole table, and a refit would not.


def on_single_rows(run: Run, target: Target, words: Wording) -> list[str]:
    model = run.tape.model
    if model.checkable is None:
        return []
    effects = strongest_rows(model, run.draws, target)
    if effects is None:
        return ["What a single row does to it was not measured here: ask influence(fit)."]

    def row_at(place: int) -> str:
        return model.row_text(int(model.row_numbers[effects.rows[place]]))

    sd = target.values(thinned(run.draws, 24_000)).std(axis=(0, 1))
    shifts = np.nan_to_num(ratio(effects.change, sd))
    place, output = _largest(np.abs(shifts))
    amount = f"{shifts[place, output]:+z.1f} standard deviations"
    moves = f"{words.the(target.labels[output])} moves by {_qualified(amount, effects, place)}"
    if abs(shifts[place, output]) >= DECISIVE_SHIFT:
        return [f"The result depends on row {row_at(place)}: without it, {moves}."]

    # Without a row of high leverage the interval grows, and without an outlier it shrinks.
    # Weights that fail always understate an sd, so they show no shrinking.
    is_measured = (effects.reliable | effects.refitted)[:, None]
    factors = np.maximum(effects.widening, is_measured / np.maximum(effects.widening, _TINY))
    row, output = _largest(factors)
    if factors[row, output] >= DECISIVE_WIDENING:
        amount = _qualified(f"{factors[row, output]:.1f}", effects, row)
        verb = "grows" if effects.widening[row, output] > 1 else "shrinks"
        changes = f"the sd of {words.the(target.labels[output])} {verb} by a factor of {amount}"
        return [f"The result depends on row {row_at(row)}: without it, {changes}."]

    at_most = f"At most, {moves} without row {row_at(place)}."
    if not effects.reliable.all():
        doubtful = row_at(int(np.argmin(effects.reliable)))
        return [f"Row {doubtful} may decide the result. To measure that, ask influence(fit)."]
    errors = np.nan_to_num(ratio(effects.mcse, sd))
    is_clear = (np.abs(shifts) + errors).max() < _MARGIN * DECISIVE_SHIFT
    is_clear &= factors.max() < _MARGIN * DECISIVE_WIDENING
    # An outlier may leave the estimate where it is, and still decide its interval.
    has_outliers = any(check.name == FAR_ROWS and not check.passed for check in run.checks)
    if is_clear and not has_outliers:
        return [f"No single row decides it. {at_most}"]
    return [at_most]


def _largest(table: Floats) -> tuple[int, int]:
    row, column = np.unravel_index(np.argmax(table), table.shape)
    return int(row), int(column)


def _qualified(amount: str, effects: RowEffects, place: int) -> str:
    if effects.reliable[place]:
        return amount
    return f"about {amount}" if effects.refitted[place] else f"{amount} or more"
