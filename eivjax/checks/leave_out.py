"""How posterior means would move without each row, by reweighting the draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.diagnostics.series import ratio, thinned
from eivjax.errors import SamplingError
from eivjax.evaluator import Evaluator, some_rows, terms_of
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model

BATCHES = 32
LEAST_SHARE = 0.05
"""Of the draws that must stay effective, for a row's change to be more than a lower bound."""
_CANDIDATES, _PILOT = 24, 64
_QUICK_WORK, _MOST_DRAWS = 4e7, 24_000


def _weighted_sums(terms_at: Evaluator, draws: Floats, values: Floats, base: Floats) -> Floats:
    """For each row, the sums of w squared, of w, and of w times each value; w = 1 / likelihood."""
    sums = np.zeros((2 + values.shape[1], len(base)))
    values = np.vstack([np.ones(len(values)), values.T])
    for at, terms in terms_at.chunks(draws):
        weights = base - terms[:, : len(base)]
        np.exp(np.minimum(weights, 300, out=weights), out=weights)
        sums[0] += np.einsum("dr,dr->r", weights, weights)
        sums[1:] += values[:, at] @ weights
    if np.isnan(sums[0]).any():
        raise SamplingError("a row's log likelihood is NaN at some draws.")
    return sums.T


def left_out(
    terms_at: Evaluator, rows: int, draws: Floats, values: Floats, step: Callable[[], None]
) -> tuple[Floats, Floats, Floats]:
    """For each row of one piece: the change, its error, and the effective number of draws."""
    base = next(terms_at.chunks(draws))[1][:, :rows].mean(axis=0)
    total, changes, squares = np.zeros(()), np.zeros(()), np.zeros(())
    for at in np.array_split(np.arange(len(values)), BATCHES):
        step()
        sums = _weighted_sums(terms_at, draws[at], values[at], base)
        own = sums[:, 2:] / sums[:, 1:2] - values[at].mean(axis=0)
        total, changes, squares = total + sums, changes + own, squares + own**2
    mcse = np.sqrt(np.maximum(squares - changes**2 / BATCHES, 0) / (BATCHES * (BATCHES - 1)))
    return total[:, 2:] / total[:, 1:2], mcse, total[:, 1] ** 2 / total[:, 0]


class StrongestRow(NamedTuple):
    number: int
    """Counted from zero in the user's table."""
    label: str
    shift: float
    """In posterior standard deviations."""
    reliable: bool


def strongest_row(model: Model, draws: Floats, labels: list[str]) -> StrongestRow | None:
    """The row that moves one of these most, by NumPy. None if that would take long."""
    if (likelihood := model.row_likelihood) is None or not labels:
        return None
    rows = np.arange(model.rows)
    if likelihood.separable and model.rows > _CANDIDATES:
        # A row can move a mean only as far as its own term varies over the posterior.
        (terms,) = terms_of(model, likelihood, 0)(thinned(draws, _PILOT)[:, :_PILOT])
        rows = np.argsort(-terms[..., : model.rows].std(axis=(0, 1)))[:_CANDIDATES]
        likelihood = some_rows(likelihood, rows)
    affordable = _QUICK_WORK / (len(rows) * likelihood.passes * len(model.quantities.labels))
    flat = thinned(draws, min(affordable, _MOST_DRAWS)).reshape(-1, draws.shape[2])
    if min(len(flat), affordable) < 10 * BATCHES:
        return None
    values = flat[:, [model.quantities.positions[label] for label in labels]]
    z = np.nan_to_num(ratio(values - values.mean(axis=0), values.std(axis=0)))
    shifts, _, effective = left_out(
        terms_of(model, likelihood, 0), len(rows), flat, z, lambda: None
    )
    row, at = np.unravel_index(np.argmax(np.abs(shifts)), shifts.shape)
    reliable = bool(effective[row] > LEAST_SHARE * len(flat))
    return StrongestRow(int(model.row_numbers[rows[row]]), labels[at], shifts[row, at], reliable)
