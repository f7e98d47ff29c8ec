"""``calibrate``: the x behind a new reading of y."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eivjax.diagnostics.intervals import quantile_mcse
from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError, TooShortError
from eivjax.inputs.columns import Columns, Table, has_names, read_like
from eivjax.inputs.error_parts import bars_at
from eivjax.inputs.row_order import check_row_order
from eivjax.inputs.units import in_units_of
from eivjax.line.fit import LineFit, band_of
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.prediction import of_line
from eivjax.prediction.predict import extrapolation, first_rows, index_of, with_warnings
from eivjax.prediction.predicted import Predicted, Prediction, sample_from
from eivjax.prediction.roots import roots_of
from eivjax.protocol.forecast import Predictor
from eivjax.sampling.fit import Fit, run_of

_DOUBT, _TAIL = 0.001, 0.025
_LEVELS = 0.5, _TAIL, 1 - _TAIL
_MOST_FOR_ROOTS = 10_000
_COLUMNS = ["q50", "q2.5", "q97.5", "mcse"]


class _Solved(NamedTuple):
    rows: list[list[float]]
    warnings: list[str]


@entry_point
def calibrate(
    fit: Fit | LineFit,
    y_new: Table,
    *,
    y_err: Table = None,
    covariates: Table = None,
    segment: int | None = None,
    groups: Table = None,
    within: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """Find the true x behind each new reading of y.

    Each draw of the line or the curve is solved for x, after taking a draw of the scatter and of
    ``y_err`` from the reading. No population is assumed for the new x. A line from ``fit_line``
    gets Fieller's interval.

    Args:
        fit: What ``sample`` or ``fit_line`` returned, for one x and one y.
        y_new: One reading, or several.
        y_err: Their standard deviations.
        covariates: Their values for these readings, if the fit has any.
        segment: Of a changepoint model, 1 or 2. By default, the one that the last row is in.
        groups: For a fit with groups, one label, or one for each row. None stands for a new group.
        within: For a curve, the (low, high) range of x in which to look. Without it, a reading
            that the curve reaches twice over the fitted rows gets NaN and a warning.

    Returns:
        For each reading the median ``q50``, its ``mcse``, ``q2.5`` and ``q97.5``. A ratio has no
        mean. If a slope's own interval holds zero, that of x is the whole line.

    Raises:
        InputError: If the fit cannot be solved for x, or the readings do not match it.

    >>> import eivjax as ej
    >>> line = ej.fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2)
    >>> ej.calibrate(line, 5.0, y_err=0.2).round(2)
        q50  q2.5  q97.5  mcse
    0  2.49  2.26   2.71   0.0
    """
    by_row = {"y_err": y_err, "covariates": covariates, "segment": segment, "groups": groups}
    check_row_order({"y_new": y_new, **by_row})
    if isinstance(fit, LineFit):
        of_line.refuse_options(covariates=covariates, segment=segment, groups=groups, within=within)
        band = band_of(fit)
        values = read_like(in_units_of(y_new, band.y, "y_new"), "y", ("y",), named=False).values
        figures, found = of_line.solved(band, values[:, 0], y_err)
        found = [*extrapolation(of_line.far_outside(band, figures[:, 0]), "true x", y_new), *found]
        return with_warnings(
            pd.DataFrame(figures, index_of(y_new, len(values)), _COLUMNS), fit, found
        )
    model = run_of(fit).tape.model
    if (predictor := model.predictor) is None or not predictor.invertible:
        raise InputError(
            "calibration needs a straight line or a curve, with one predictor and one response."
        )
    given = in_units_of(y_new, predictor.y, "y_new")
    column = read_like(given, "y", ("y",), named=False)
    readings = column.values[:, 0]
    y_err = bars_at(in_units_of(y_err, predictor.y, "y_err"), "y_err", column)
    # A curve need not be defined at zero.
    start = 0.0 if predictor.straight else np.sort(predictor.x.values[:, 0])[model.rows // 2]
    at = Columns(np.full((len(readings), 1), start), None, ("x",))
    asked = Prediction(at, y_err=y_err, covariates=covariates, segment=segment, groups=groups)
    if predictor.curve is not None:
        rows, found = _on_a_curve(fit, predictor, asked, readings, within, y_new)
    elif within is None:
        rows, found = _on_a_line(fit, asked, readings)
    else:
        raise InputError("within chooses a branch of a curve. Leave it out for a straight line.")
    table = pd.DataFrame(rows, index_of(y_new, len(rows)), _COLUMNS)
    median = table[["q50"]].to_numpy()
    there = replace(asked, x_new=replace(at, values=np.where(np.isfinite(median), median, start)))
    outside = Predicted(model, there, noisy=True).forecast.far_outside & np.isfinite(median[:, 0])
    return with_warnings(table, fit, [*extrapolation(outside, "true x", y_new), *found])


def _on_a_line(fit: Fit, asked: Prediction, readings: Floats) -> _Solved:
    target = Predicted(fit.model, asked, noisy=True)
    values, hyper = target.params(run_of(fit).draws), fit.model.hyper
    slope = target.forecast.slope(values).reshape(fit.shape)
    other_sign, rows = min(np.mean(slope > 0), np.mean(slope < 0)), []
    for row, reading in enumerate(readings):
        at_zero = sample_from(target.forecast(values, hyper, slice(row, row + 1)), fit.seed)
        x = (reading - at_zero.reshape(fit.shape)) / slope
        median, *ends = np.quantile(x, _LEVELS)
        rows.append(
            [median, *([-np.inf, np.inf] if other_sign > _TAIL else ends), _median_error(x)]
        )
    if other_sign <= _DOUBT:
        return _Solved(rows, [])
    effect = "no bounded interval holds x" if other_sign > _TAIL else "x has very long tails"
    chance = f"it has the other sign with probability {other_sign:.2g}"
    return _Solved(rows, [f"The slope could be zero: {chance}. So {effect}."])


def _range(predictor: Predictor, within: Table) -> Floats:
    if within is None:
        return np.array([predictor.x.values.min(), predictor.x.values.max()])
    ends = read_like(in_units_of(within, predictor.x, "within"), "within", ("x",), False).values
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError("within must be (low, high): two values of x, the lower first.")
    return ends[:, 0]


def _on_a_curve(
    fit: Fit, predictor: Predictor, asked: Prediction, readings: Floats, within: Table, y_new: Table
) -> _Solved:
    target, draws = Predicted(fit.model, asked, True), thinned(run_of(fit).draws, _MOST_FOR_ROOTS)
    values, (low, high), curve = target.params(draws), _range(predictor, within), predictor.curve
    assert curve is not None
    others = np.zeros((1, 0))
    if (fitted := predictor.covariates) is not None:
        given = in_units_of(asked.covariates, fitted, "covariates")
        others = read_like(given, "covariates", fitted.titles, has_names(fitted)).values
    rows, shares = [], []
    for row, reading in enumerate(readings):
        law = target.forecast(values, fit.model.hyper, slice(row, row + 1))
        own = partial(curve, values, others[row % len(others)])
        # What a new y has beside the curve: its noise, and its group's intercept.
        beside = sample_from(law, fit.seed)[0][:, 0] - own(asked.x_new.values[:1])
        wanted = reading - beside
        with np.errstate(all="ignore"):
            x, unsolved, ambiguous = roots_of(own, wanted, low, high, within is None)
            error = _median_error(x.clip(-1e150, 1e150).reshape(draws.shape[:2]))
        figures = [*np.quantile(x, _LEVELS, method="inverted_cdf"), error]
        rows.append([np.nan] * 4 if ambiguous > _TAIL or unsolved > 0.5 else figures)
        shares.append((ambiguous, unsolved))
    twice, never = np.transpose(shares) > [[_TAIL], [_DOUBT]]
    found = []
    if twice.any():
        found.append(
            f"The curve reaches the reading at more than one x in {first_rows(twice, y_new)}. "
            "Choose a branch with within=(low, high), or --within."
        )
    if never.any():
        found.append(
            f"The curve may never reach the reading in {first_rows(never, y_new)}. Such a draw "
            "counts where it comes nearest, and if most are such, there is no figure."
        )
    return _Solved(rows, found)


def _median_error(draws: Floats) -> float:
    try:
        return float(quantile_mcse(draws, 0.5))
    except TooShortError:
        return np.nan
