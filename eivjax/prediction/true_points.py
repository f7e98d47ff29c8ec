"""``true_points``: the best estimate of each row's true x and y, from both measurements."""

import numpy as np
import pandas as pd

from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError, TooShortError
from eivjax.inputs.row_names import row_index
from eivjax.numerics.entry_points import entry_point
from eivjax.prediction.predict import with_warnings
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.latent import draw_latent

_BATCHES = 32
_WORK = 4e7


@entry_point
def true_points(fit: Fit) -> pd.DataFrame:
    """The best estimate of each row's true x and y, from both measurements and the line.

    Args:
        fit: That of a model with errors in x or y.

    Returns:
        One row for each of the table's, by name or counted from zero. Each of ``true_x`` and
        ``true_y`` has its posterior mean, and columns that end in ``_sd`` and ``_mcse``. Student-t
        scatter adds ``weight``.

    Raises:
        InputError: If the model's true points are its measurements.
        TooShortError: If the fit has too few draws.

    >>> import eivjax as ej
    >>> table = ej.datasets.thermometry()
    >>> model = ej.EIVRegression(table["x"], table["y"], x_err=table["x_err"], y_err=table["y_err"])
    >>> list(ej.true_points(ej.sample(model)))[:4]
    ['true_x', 'true_x_sd', 'true_x_mcse', 'true_y']
    """
    return with_warnings(_table(fit), fit, [])


def _table(fit: Fit) -> pd.DataFrame:
    run, model = run_of(fit), fit.model
    if "true_x" not in model.latents:
        raise InputError(f"{type(model).__name__} has no true points apart from its measurements.")
    passes = model.likelihood.passes if model.likelihood else 1
    draws = thinned(run.draws, max(_WORK / (model.rows * passes), 10 * _BATCHES))
    draws = draws.reshape(-1, draws.shape[2])
    if (size := len(draws) // _BATCHES) < 2:
        raise TooShortError(f"true_points needs {2 * _BATCHES} or more draws.")
    names = list(model.latents)
    first, sums = None, np.zeros(())
    for batch in range(_BATCHES):
        drawn = draw_latent(model, draws[None, batch * size :][:, :size], run.seed, batch)
        values = np.concatenate([drawn[n].reshape(size, model.rows, -1) for n in names], axis=2)
        first = values[0].copy() if first is None else first  # Subtracted against cancellation.
        values -= first
        mean = values.mean(axis=0)
        sums = sums + np.stack([mean, mean**2, np.mean(values**2, axis=0)]) / _BATCHES
    between, total = np.maximum(sums[1:] - sums[0] ** 2, 0)
    parts = {"": first + sums[0], "_sd": total**0.5, "_mcse": (between / (_BATCHES - 1)) ** 0.5}
    labels = [(name, label[len(name) :]) for name in names for label in model.latents[name].labels]
    columns = {
        name + suffix + where: part[:, j]
        for j, (name, where) in enumerate(labels)
        for suffix, part in parts.items()
    }
    return pd.DataFrame(columns, row_index(model.row_numbers, model.row_names))
