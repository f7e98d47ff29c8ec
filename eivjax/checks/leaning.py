"""How far the posterior means lean on each hyperparameter: a quick figure, by NumPy alone."""

import numpy as np
import pandas as pd

from eivjax.diagnostics.effective_size import mean_size
from eivjax.diagnostics.series import ratio, thinned
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model
from eivjax.scores import Scores, in_likelihood

_MOST_DRAWS, _LEAST_DRAWS = 8000, 200
_QUICK_WORK = 1e7
_MOST_QUANTITIES = 64


def quick_ranking(model: Model, draws: Floats) -> pd.DataFrame | None:
    """Each hyperparameter's largest shift, by the score, with the columns of a full ranking.

    On a long table it leaves out those that need passes over the rows.
    """
    likelihood, hypers = model.likelihood, model.hypers
    too_few, too_many = draws[..., 0].size < _LEAST_DRAWS, draws.shape[2] > _MOST_QUANTITIES
    if likelihood is None or likelihood.needs_jax or too_few or too_many:
        return None
    wrt = [at for name in hypers.usual for at in hypers.layout.find(name, "")]
    of_rows = in_likelihood(model, draws[0, 0])
    affordable = _QUICK_WORK / (model.work * likelihood.passes)
    if affordable < 4 * _LEAST_DRAWS:
        wrt, affordable = sorted(set(wrt) - of_rows), np.inf
    if not wrt:
        return None
    draws = thinned(draws, min(affordable, _MOST_DRAWS))
    scores, values = Scores(model, wrt, of_rows, 0)(draws), model.summarised(draws)
    z = np.nan_to_num(ratio(values - values.mean(axis=(0, 1)), values.std(axis=(0, 1))))
    steps = [hypers.steps[at] for at in wrt]
    scores = (
        (scores - scores.mean(axis=(0, 1)))
        * [step.size for step in steps]
        / hypers.layout.unit[wrt]
    )
    largest = np.abs(np.einsum("cdq,cdh->hq", z, scores)).argmax(axis=1)
    products = np.moveaxis(z[..., largest] * scores, 2, 0)
    columns = {
        "parameter": [model.reported.labels[at] for at in largest],
        "hyperparameter": [hypers.layout.labels[at] for at in wrt],
        "change": [step.words for step in steps],
        "shift": products.mean(axis=(1, 2)),
        "mcse": products.std(axis=(1, 2)) / np.sqrt(mean_size(products)),
    }
    return pd.DataFrame(columns).sort_values("shift", key=np.abs, ascending=False)
