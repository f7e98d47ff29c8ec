"""``calibrate``: the x behind a new reading of y."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eivjax.diagnostics.intervals import quantile_mcse
from eivjax.errors import InputError, TooShortError
from eivjax.inputs.columns import Columns, Table, read_like
from eivjax.inputs.units import in_units_of
from eivjax.numerics.arrays import Floats
from eivjax.prediction.predict import extrapolation, index_of, with_warnings
from eivjax.prediction.predicted import Predicted, Prediction, sample_from
from eivjax.sampling.fit import Fit, run_of

_DOUBT = 0.001


def calibrate(
    fit: Fit,
    y_new: Table,
    *,
    y_err: Table = None,
    covariates: Table = None,
    segment: int | None = None,
) -> pd.DataFrame:
    """The true x behind each reading: its median ``q50``, with ``mcse``, and its 95% interval.

    Each draw of the line is solved for x, after taking a draw of the scatter and of ``y_err`` from
    the reading. No population is assumed for the new x. A ratio has no mean, so none is given. If
    the slope's own interval holds zero, that of x is the whole line.
    """
    run, model = run_of(fit), fit.model
    if (predictor := model.predictor) is None or not predictor.invertible:
        raise InputError("calibration needs a straight line, with one predictor and one response.")
    given = in_units_of(y_new, predictor.y, "y_new")
    readings = read_like(given, "y", ("y",), named=False).values[:, 0]
    zero = Columns(np.zeros((len(readings), 1)), None, ("x",))
    asked = Prediction(zero, y_err=y_err, covariates=covariates, segment=segment)
    target = Predicted(model, asked, noisy=True)
    values, hyper = target.params(run.draws), model.hyper
    slope = target.forecast.slope(values).reshape(fit.shape)
    rows = []
    for row, reading in enumerate(readings):
        at_zero = sample_from(target.forecast(values, hyper, slice(row, row + 1)), fit.seed)
        x = (reading - at_zero.reshape(fit.shape)) / slope
        rows.append([*np.quantile(x, [0.5, 0.025, 0.975]), _median_error(x)])
    table = pd.DataFrame(rows, index_of(y_new, len(rows)), ["q50", "q2.5", "q97.5", "mcse"])
    other_sign, found = min(np.mean(slope > 0), np.mean(slope < 0)), []
    if np.isfinite(median := table["q50"].to_numpy()).all():
        there = replace(asked, x_new=replace(zero, values=median[:, None]))
        found = extrapolation(Predicted(model, there, noisy=True).forecast.far_outside, "true x")
    if other_sign > 0.025:
        table["q2.5"], table["q97.5"] = -np.inf, np.inf
    if other_sign > _DOUBT:
        effect = "no bounded interval holds x" if other_sign > 0.025 else "x has very long tails"
        found.append(
            f"The slope could be zero: it has the other sign with probability {other_sign:.2g}. "
            f"So {effect}."
        )
    return with_warnings(table, fit, found)


def _median_error(draws: Floats) -> float:
    try:
        return float(quantile_mcse(draws, 0.5))
    except TooShortError:
        return np.nan
