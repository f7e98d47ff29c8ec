"""How a result would move without each row: by reweighting the draws, or else by a refit.

Weights cannot see where there are no draws. Without a row of high leverage the posterior is
several times wider, and the weights' effective size still looks fine. So such rows are found by
their leverage, and not by their weights alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.checks.examine import central_draw, leverages
from eivjax.checks.refit import (
    gaussian_draws,
    refit_without,
    rescaled,
    sampled_draws,
    sampling_work,
)
from eivjax.diagnostics.effective_size import mean_size
from eivjax.diagnostics.series import thinned
from eivjax.diagnostics.weights import heaviest_usable_tail, pareto_shape
from eivjax.errors import SamplingError
from eivjax.evaluator import Evaluator, some_rows, terms_of
from eivjax.numerics.arrays import Flags, Floats, Integers
from eivjax.protocol.model import Model
from eivjax.protocol.target import Target

BATCHES = 32
_LEAST_EFFECTIVE = 0.05  # The fraction of the draws that must stay effective.
_SURELY_EFFECTIVE = 0.25  # The fraction above which the weights' tail need not be looked at.
_HIGH_LEVERAGE = 0.5  # From here on, the weights have no finite variance.
_CANDIDATES = 24
_PILOT = 64
_QUICK_WORK = 4e7
_MOST_DRAWS = 24_000


class Budget(NamedTuple):
    """The most refits that may be made, and the numbers that their densities may read in all."""

    refits: int
    work: float


QUICK = Budget(3, 3e8)
THOROUGH = Budget(12, 4e9)


class Reweighted(NamedTuple):
    """What the weights say of each row. The first three fields are those of ``RowEffects``."""

    change: Floats
    mcse: Floats
    widening: Floats
    effective: Floats
    """The fraction of the draws that stay effective."""


class RowEffects(NamedTuple):
    """What leaving out each of some rows does to each output, in the target's scaled units."""

    rows: Integers
    """Their places among the model's rows."""
    change: Floats
    """The change of the posterior mean, ``(rows, outputs)``."""
    mcse: Floats
    widening: Floats
    """The factor by which the posterior standard deviation grows."""
    reliable: Flags
    refitted: Flags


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


def reweighted(
    terms_at: Evaluator, rows: int, draws: Floats, values: Floats, step: Callable[[], None]
) -> Reweighted:
    """Leave out each row of one piece of the table, by weighting flat draws and their values."""
    centred = values - values.mean(axis=0)
    moments = np.hstack([centred, centred**2])
    outputs = values.shape[1]
    base = next(terms_at.chunks(draws))[1][:, :rows].mean(axis=0)
    total = changes = squares = np.zeros(())
    for at in np.array_split(np.arange(len(values)), BATCHES):
        step()
        sums = _weighted_sums(terms_at, draws[at], moments[at], base)
        in_batch = sums[:, 2 : 2 + outputs] / sums[:, 1:2] - centred[at].mean(axis=0)
        total = total + sums
        changes = changes + in_batch
        squares = squares + in_batch**2
    mcse = np.sqrt(np.maximum(squares - changes**2 / BATCHES, 0) / (BATCHES * (BATCHES - 1)))
    change, second_moment = np.split(total[:, 2:] / total[:, 1:2], 2, axis=1)
    widening = _widening(np.maximum(second_moment - change**2, 0), values)
    return Reweighted(change, mcse, widening, total[:, 1] ** 2 / total[:, 0] / len(values))


def _widening(new_variance: Floats, values: Floats) -> Floats:
    variance = values.var(axis=0)
    return np.sqrt(np.where(variance > 0, new_variance / np.where(variance > 0, variance, 1), 1))


def _has_heavy_tail(model: Model, draws: Floats, rows: Integers) -> Flags:
    likelihood = model.row_likelihood
    assert likelihood is not None
    places = rows
    if likelihood.separable:
        likelihood = some_rows(likelihood, rows)
        places = np.arange(len(rows))
    (terms,) = terms_of(model, likelihood, 0)(draws)
    logs = -terms.reshape(-1, terms.shape[-1]).T[places]
    shapes = np.array([pareto_shape(np.exp(one - one.max())) for one in logs])
    return shapes > heaviest_usable_tail(logs.shape[1])


def _beyond_reweighting(model: Model, draws: Floats, rows: Integers, effective: Floats) -> Flags:
    doubtful = (leverages(model, draws)[rows] > _HIGH_LEVERAGE) | (effective < _LEAST_EFFECTIVE)
    uneven = np.flatnonzero(~doubtful & (effective < _SURELY_EFFECTIVE))
    if len(uneven):
        doubtful[uneven] = _has_heavy_tail(model, thinned(draws, 4000), rows[uneven])
    return doubtful


def with_refits(
    model: Model,
    draws: Floats,
    target: Target,
    rows: Integers,
    by_weights: Reweighted,
    budget: Budget,
) -> RowEffects:
    """Replace the figures of ``reweighted`` for the rows that matter too much for weights.

    A refit that the budget cannot sample is a Gaussian approximation, and is not reliable.
    """
    change, mcse, widening, effective = (figures.copy() for figures in by_weights)
    doubtful = _beyond_reweighting(model, draws, rows, effective)
    refitted = np.zeros(len(rows), bool)
    effects = RowEffects(rows, change, mcse, widening, ~doubtful, refitted)
    if not doubtful.any():
        return effects
    values = target.values(draws).reshape(-1, len(target.labels))
    centre = central_draw(draws)
    work_left = budget.work
    least_effective_first = np.argsort(np.where(doubtful, effective, np.inf))
    for at in least_effective_first[: min(doubtful.sum(), budget.refits)]:
        refit = refit_without(model, centre, [int(model.row_numbers[rows[at]])])
        if refit is None:
            continue
        work_left -= sampling_work(refit.model)
        sampled = sampled_draws(refit) if work_left > 0 else None
        new_draws = gaussian_draws(refit) if sampled is None else sampled
        try:
            new_values = target.values(rescaled(new_draws, refit.model, model))
        except SamplingError:
            continue
        variance = new_values.var(axis=(0, 1))
        change[at] = new_values.mean(axis=(0, 1)) - values.mean(axis=0)
        mcse[at] = np.sqrt(np.nan_to_num(variance / mean_size(np.moveaxis(new_values, 2, 0))))
        widening[at] = _widening(variance, values)
        refitted[at] = True
        effects.reliable[at] = sampled is not None
    return effects


def strongest_rows(model: Model, draws: Floats, target: Target) -> RowEffects | None:
    """The effects of the rows that could matter most, by NumPy. None if that would take long."""
    likelihood = model.row_likelihood
    if likelihood is None or likelihood.needs_jax or target.reads_rows:
        return None
    rows = np.arange(model.rows)
    if likelihood.separable and model.rows > _CANDIDATES:
        # A row can move a mean only as far as its own term varies over the posterior.
        (terms,) = terms_of(model, likelihood, 0)(thinned(draws, _PILOT)[:, :_PILOT])
        rows = np.argsort(-terms[..., : model.rows].std(axis=(0, 1)))[:_CANDIDATES]
        likelihood = some_rows(likelihood, rows)
    affordable = _QUICK_WORK / (len(rows) * likelihood.passes * len(model.quantities.labels))
    draws = thinned(draws, min(affordable, _MOST_DRAWS))
    flat = draws.reshape(-1, draws.shape[2])
    if min(len(flat), affordable) < 10 * BATCHES:
        return None
    values = target.values(draws).reshape(len(flat), -1)
    by_weights = reweighted(terms_of(model, likelihood, 0), len(rows), flat, values, lambda: None)
    return with_refits(model, draws, target, rows, by_weights, QUICK)
