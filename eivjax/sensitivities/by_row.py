"""A derivative row by row, as if each row had its own copy of a hyperparameter.

A row's term reads no other row's copy, so one difference of all the terms gives every row's score.
The cost grows with the rows, and not with their square.
"""

from functools import partial

import numpy as np

from eivjax.diagnostics.jackknife import Batches, Estimate
from eivjax.diagnostics.score_covariance import covariance_with_score
from eivjax.diagnostics.statistic import Statistic
from eivjax.errors import InputError
from eivjax.evaluator import some_rows, terms_of
from eivjax.numerics.arrays import Floats
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model
from eivjax.runs.context import Report
from eivjax.scores import difference, in_likelihood
from eivjax.sensitivities.score import NUMBERS_PER_PASS

_ROWS_AT_ONCE = 1024


def read_by_rows(model: Model, draw: Floats, asked: list[int] | None) -> list[int]:
    """Those of the hyperparameters that were asked for, or all that the rows read."""
    likelihood = model.row_likelihood
    if likelihood is None or not likelihood.separable:
        raise InputError(f"by_row needs independent rows, which {type(model).__name__} lacks.")
    known, labels = sorted(in_likelihood(model, draw)), model.hypers.layout.labels
    if not known or not set(asked or ()) <= set(known):
        listed = ", ".join(labels[at] for at in known) or "none"
        raise InputError(f"by_row takes only hyperparameters that the rows read: {listed}.")
    return asked or known


def _of_some_rows(
    model: Model, piece: Likelihood, wrt: int, draws: Floats, values: Floats, statistic: Statistic
) -> Estimate:
    batches, rows = Batches(*draws.shape[:2]), len(piece.data.mask)
    terms = terms_of(model, piece, 2 * draws[..., 0].size * model.rows / rows)
    step = max(NUMBERS_PER_PASS * batches.count // (draws[..., 0].size * rows), 1)

    def scores_in(stretch: slice) -> Floats:
        return difference(terms, model, wrt, draws[:, stretch])

    return covariance_with_score(batches, statistic, values, scores_in, rows, step)


def score_by_row(
    model: Model,
    wrt: list[int],
    draws: Floats,
    values: Floats,
    statistic: Statistic,
    report: Report,
) -> Estimate:
    """``(hyperparameters x rows, outputs)``."""
    assert model.row_likelihood is not None
    parts, of = [], partial(some_rows, model.row_likelihood)
    for done, at in enumerate(wrt):
        for first in range(0, model.rows, _ROWS_AT_ONCE):
            report("differentiating", done * model.rows + first, len(wrt) * model.rows)
            piece = of(slice(first, min(first + _ROWS_AT_ONCE, model.rows)))
            parts.append(_of_some_rows(model, piece, at, draws, values, statistic))
    return Estimate(*map(np.concatenate, zip(*parts, strict=True)))
