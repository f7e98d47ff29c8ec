"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari et al. 2017)."""

from typing import NamedTuple

import numpy as np

from eivjax.checks.examine import leverages
from eivjax.diagnostics.effective_size import mean_size
from eivjax.diagnostics.series import thinned
from eivjax.diagnostics.weights import heaviest_usable_tail, pareto_smoothed
from eivjax.errors import InputError, TooShortError
from eivjax.evaluator import some_rows, terms_of
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model

_WORK, _LEAST_DRAWS, _MOST_DRAWS = 5e7, 1000, 50_000
_TOO_FEW = 100
_ROWS_AT_ONCE = 2048


class Loo(NamedTuple):
    """For each row, in the order of the user's table."""

    log_densities: Floats
    """Of the row given all the others, in the user's units."""
    shapes: Floats
    """Pareto's k of each row's weights."""
    largest_usable_shape: float


def leave_one_out(model: Model, draws: Floats) -> Loo:
    if (likelihood := model.row_likelihood) is None or not model.rows:
        raise InputError(
            f"LOO needs a likelihood for each row, which this {type(model).__name__} lacks."
        )
    if draws[..., 0].size < _TOO_FEW or draws.shape[1] < 8:
        raise TooShortError(f"LOO needs {_TOO_FEW} or more draws.")
    draws = thinned(
        draws, np.clip(_WORK / (model.rows * likelihood.passes), _LEAST_DRAWS, _MOST_DRAWS)
    )
    count, found = draws[..., 0].size, []
    efficiency = float(np.nanmean(mean_size(np.moveaxis(draws, 2, 0)))) / count
    step = _ROWS_AT_ONCE if likelihood.separable else model.rows
    for first in range(0, model.rows, step):
        part = (
            some_rows(likelihood, slice(first, first + step)) if model.rows > step else likelihood
        )
        (terms,) = terms_of(model, part, count * model.rows / min(step, model.rows))(draws)
        for logs in np.ascontiguousarray(terms.reshape(count, -1).T[: model.rows - first]):
            weights, shape = pareto_smoothed(-logs, efficiency)
            with np.errstate(divide="ignore"):
                found.append((np.logaddexp.reduce(np.log(weights) + logs), shape))
    log_densities, shapes = np.transpose(found)
    # The draws seldom reach the tail that a row of high leverage gives its weights. For normal
    # errors that tail's shape is the leverage itself (Peruggia 1997).
    row_leverages = leverages(model, draws)
    limit = heaviest_usable_tail(count)
    shapes = np.where(row_leverages > limit, np.maximum(shapes, row_leverages), shapes)
    order = np.argsort(model.row_numbers)
    return Loo((log_densities - likelihood.log_units)[order], shapes[order], limit)
