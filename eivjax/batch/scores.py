"""Each fit's derivatives of its posterior means, by the score."""

import numpy as np
from jax import Array

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs, Settings, inputs_for
from eivjax.batch.rounds import Finished
from eivjax.batch.stack import take
from eivjax.diagnostics.jackknife import Batches
from eivjax.diagnostics.score_covariance import covariance_with_score
from eivjax.diagnostics.series import ratio
from eivjax.diagnostics.statistic import Mean
from eivjax.evaluator import Score, at_each, likelihood_of, score_of
from eivjax.numerics.arrays import Floats
from eivjax.protocol.hyperparameters import Hyperparameters
from eivjax.protocol.model import Model
from eivjax.scores import Scores, in_likelihood

_DRAWS_AT_ONCE = 256
_BATCHES = 128  # Fewer than for one fit, since their errors would cost more than the scores.
_MOST_HELD = 2**22


@ForEachFit
def scores_at(view: Score, inputs: Inputs, draws: Array) -> Array:
    return at_each.traceable(view, draws, True, inputs.hyper, inputs.data)[0]


def _scores(model: Model, inputs: Inputs, flat: Floats) -> Floats:
    """At ``(fits, draws, quantities)``, and perhaps at some more draws after those."""
    if (likelihood := likelihood_of(model, "the score")).links_rows:
        # Such a fit was sampled on its own, so it is the model.
        every, of_rows = list(range(len(model.hypers.values))), in_likelihood(model, flat[0, 0])
        return Scores(model, every, of_rows, flat.shape[1])(flat)
    flat = np.pad(flat, [(0, 0), (0, -flat.shape[1] % _DRAWS_AT_ONCE), (0, 0)], "edge")
    cost = 8 * likelihood.passes * model.work * _DRAWS_AT_ONCE
    parts = np.split(flat, flat.shape[1] // _DRAWS_AT_ONCE, axis=1)
    return np.concatenate([scores_at(score_of(model), cost, inputs, p) for p in parts], axis=1)


def _covariances(model: Model, inputs: Inputs, draws: Floats) -> Floats:
    """The derivatives and their errors, ``(fits, 2, quantities, hyperparameters)``."""
    values, (count, size, chains, length) = np.moveaxis(draws, 1, 3), draws.shape
    scores = _scores(model, inputs, values.reshape(count, -1, size))
    scores, values = (
        scores[:, : chains * length].reshape(count, chains, length, -1),
        model.summarised(values),
    )
    batches, mean = (
        Batches(chains, length, _BATCHES),
        Mean(values.mean(axis=(1, 2), keepdims=True)[None]),
    )
    found = covariance_with_score(
        batches, mean, values, lambda at: scores[:, :, at], scores.shape[3], batches.count
    )
    return np.transpose(found, (2, 0, 3, 1))


def _steps(finished: Finished) -> Floats:
    """The standard changes in scaled units, which tables with default priors share."""
    layout = finished.stack.like.hypers.layout
    distinct, which = np.unique(finished.stack.fits.hyper, axis=0, return_inverse=True)
    priors = (Hyperparameters(layout, layout.offset + layout.unit * scaled) for scaled in distinct)
    steps = np.array([[step.size for step in prior.steps] for prior in priors])
    return steps[which.ravel()] / layout.unit  # NumPy 2.0 gives ``which`` a second axis.


def sensitivities(finished: Finished, settings: Settings) -> dict[str, Floats]:
    """Each is ``(fits, quantities, hyperparameters)``, in the user's units."""
    assert finished.columns is not None
    fits, inputs, draws = finished.stack.fits, inputs_for(finished.stack, settings), finished.draws
    numbers = draws[:, 0].size * fits.hyper.shape[1]
    groups = np.array_split(np.arange(len(draws)), min(-(-numbers // _MOST_HELD), len(draws)))
    model = finished.stack.models.get(int(fits.position[0]), finished.stack.like)
    found = np.concatenate([_covariances(model, take(inputs, g), draws[g]) for g in groups])
    units = finished.stack.like.summarised(fits.unit)[:, :, None] / fits.hyper_unit[:, None]
    shift = ratio(found[:, 0] * _steps(finished)[:, None], finished.columns["sd"][..., None])
    # Batches hold too few effective draws to be independent in a run that is not precise.
    known = (np.nan_to_num(finished.columns["ess"]).min(axis=1) >= 200)[:, None, None]
    return {
        "value": found[:, 0] * units,
        "mcse": np.where(known, found[:, 1] * units, np.nan),
        "shift": shift,
    }
