"""``group_values``: each group's own intercept, slope and mean of x."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.prediction.predict import errors_of, with_warnings
from eivjax.protocol.groups import GroupValues
from eivjax.sampling.fit import Fit, run_of

_WORK, _LEAST_DRAWS, _MOST_VALUES = 1e8, 400, 1e6
_HALVINGS = 22


@entry_point
def group_values(fit: Fit) -> pd.DataFrame:
    """What varies between the groups, in each of them: its own rows, pulled towards the others.

    Args:
        fit: One of a model with ``groups``.

    Returns:
        A row for each group and each value, with its ``mean``, ``sd``, ``q2.5``, ``q97.5`` and the
        mean's ``mcse``, and the group's ``rows``. A line has ``intercept`` and ``slope``, a curve
        has ``offset``, and a noisy x adds ``true_x_mean``. Where x or y has several columns, a
        value names its own, as ``slope[mass]`` does.

    Raises:
        InputError: If the model has no groups.

    >>> import eivjax as ej
    >>> y = [0.1, 1.0, 2.1, 2.9, 5.0, 6.1, 6.9, 8.0, 2.0, 3.1, 3.9, 5.0]
    >>> fit = ej.sample(ej.EIVRegression([0, 1, 2, 3] * 3, y, groups=list("aaaabbbbcccc")))
    >>> ej.group_values(fit)["mean"].round(0).tolist()
    [0.0, 5.0, 2.0]
    """
    run, model = run_of(fit), fit.model
    if (grouped := model.grouped) is None or model.likelihood is None:
        raise InputError("this fit has no groups. Give the model groups (--group).")
    labels = grouped.labels
    affordable = min(
        _WORK / (model.rows * model.likelihood.passes), _MOST_VALUES / len(labels.names)
    )
    draws = thinned(run.draws, max(affordable, _LEAST_DRAWS))
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    values = grouped.values(model.priors.restore(flat[..., None], model.data), model.hyper)
    figures = np.stack([_summary(one, draws.shape[:2]) for one in values.values()], axis=1)
    index = pd.MultiIndex.from_product([labels.names, list(values)], names=["group", "value"])
    table = pd.DataFrame(
        figures.reshape(len(index), -1), index, ["mean", "sd", "q2.5", "q97.5", "mcse"]
    )
    table["rows"] = np.repeat(np.bincount(labels.index), len(values))
    return with_warnings(table, fit, [])


def _summary(values: GroupValues, shape: tuple[int, ...]) -> Floats:
    mean, sd = (
        values.mean.mean(axis=0),
        np.sqrt(values.mean.var(axis=0) + values.variance.mean(axis=0)),
    )
    # By Cantelli's inequality, no law has these quantiles further out.
    ends = (_quantile(values, level, mean - 6.3 * sd, mean + 6.3 * sd) for level in (0.025, 0.975))
    return np.column_stack([mean, sd, *ends, errors_of(values.mean.reshape(*shape, -1))])


def _quantile(values: GroupValues, level: float, low: Floats, high: Floats) -> Floats:
    """That of the draws' normal laws taken together."""
    sd = np.sqrt(values.variance).clip(1e-150)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = ndtr((middle - values.mean) / sd).mean(axis=0) < level
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return (low + high) / 2
