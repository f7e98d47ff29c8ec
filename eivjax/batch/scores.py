"""Each fit's derivatives of its posterior means, by the score."""

import jax
import numpy as np
from jax import Array

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs, Settings, inputs_for
from eivjax.batch.rounds import Finished
from eivjax.batch.stack import take
from eivjax.diagnostics.series import ratio
from eivjax.protocol.layout import Floats, join
from eivjax.protocol.prior import Prior
from eivjax.sampling.gibbs import program_of, table_size
from eivjax.sampling.scan import Program
from eivjax.sensitivities.density import log_joint

_DRAWS_AT_ONCE = 256
_BATCHES = 8  # In each chain.
_MOST_HELD = 2**22


@ForEachFit
def gradients(static: tuple[Program, tuple], inputs: Inputs, draws: Array) -> Array:
    def gradient(draw: Array) -> Array:
        named = jax.grad(lambda h: log_joint(static[0], draw[None], h, inputs.data)[0])(
            inputs.hyper
        )
        return join(static[1], named)

    return jax.vmap(gradient)(draws)


def _covariances(finished: Finished, inputs: Inputs, draws: Floats) -> Floats:
    """The derivatives and their errors, ``(fits, 2, quantities, hyperparameters)``."""
    model, (count, size, chains, length) = finished.stack.like, draws.shape
    flat = draws[..., length % _BATCHES :].reshape(count, size, -1).swapaxes(1, 2)
    padded = np.pad(flat, [(0, 0), (0, -flat.shape[1] % _DRAWS_AT_ONCE), (0, 0)], "edge")
    static = (program_of(model), model.hypers.layout.shapes)
    cost = 8 * model.density_passes * table_size(model) * _DRAWS_AT_ONCE
    parts = np.split(padded, padded.shape[1] // _DRAWS_AT_ONCE, axis=1)
    scores = np.concatenate([gradients(static, cost, inputs, p) for p in parts], axis=1)
    values, scores = (
        (a - a.mean(axis=1, keepdims=True)).reshape(count, chains * _BATCHES, -1, a.shape[2])
        for a in (model.visible(flat), scores[:, : flat.shape[1]] - scores[:, :1])
    )
    batches = values.swapaxes(2, 3) @ scores / values.shape[2]
    error = batches.std(axis=1, ddof=1) / np.sqrt(chains * _BATCHES)
    return np.stack([batches.mean(axis=1), error], axis=1)


def _steps(finished: Finished) -> Floats:
    """The standard changes in scaled units, which tables with default priors share."""
    layout = finished.stack.like.hypers.layout
    distinct, which = np.unique(finished.stack.fits.hyper, axis=0, return_inverse=True)
    priors = (Prior(layout, layout.offset + layout.unit * scaled) for scaled in distinct)
    return np.array([[step.size for step in prior.steps] for prior in priors])[which] / layout.unit


def sensitivities(finished: Finished, settings: Settings) -> dict[str, Floats]:
    """Each is ``(fits, quantities, hyperparameters)``, in the user's units."""
    assert finished.columns is not None
    fits, inputs, draws = finished.stack.fits, inputs_for(finished.stack, settings), finished.draws
    numbers = draws[:, 0].size * fits.hyper.shape[1]
    groups = np.array_split(np.arange(len(draws)), min(-(-numbers // _MOST_HELD), len(draws)))
    found = np.concatenate([_covariances(finished, take(inputs, g), draws[g]) for g in groups])
    units = finished.stack.like.visible(fits.unit)[:, :, None] / fits.hyper_unit[:, None]
    shift = ratio(found[:, 0] * _steps(finished)[:, None], finished.columns["sd"][..., None])
    # Batches hold too few effective draws to be independent in a run that is not precise.
    known = (np.nan_to_num(finished.columns["ess"]).min(axis=1) >= 200)[:, None, None]
    return {
        "value": found[:, 0] * units,
        "mcse": np.where(known, found[:, 1] * units, np.nan),
        "shift": shift,
    }
