"""``predict``: the response at new values of the predictors."""

import warnings

import numpy as np
import pandas as pd

from eivjax.diagnostics.effective_size import mean_error, mean_size
from eivjax.diagnostics.series import LEAST_DRAWS
from eivjax.errors import ResultWarning
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.row_names import names_in_index, row_text
from eivjax.line.fit import LineFit, band_of
from eivjax.numerics.arrays import Flags, Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.prediction import of_line
from eivjax.prediction.predicted import Predicted, Prediction, sample_from, variance_of
from eivjax.sampling.fit import Fit, run_of

_NUMBERS_AT_ONCE = 2**21
_LEAST_FOR_QUANTILES = 20_000
_COLUMNS = ["mean", "sd", "q2.5", "q97.5", "mcse"]


@entry_point
def predict(
    fit: Fit | LineFit,
    x_new: Table,
    *,
    kind: str = "observation",
    x_err: Table = None,
    y_err: Table = None,
    x_cov: Table = None,
    corr: Table = None,
    covariates: Table = None,
    segment: int | None = None,
    groups: Table = None,
) -> pd.DataFrame:
    """Predict y at new values of the predictors.

    Args:
        fit: What ``sample`` or ``fit_line`` returned.
        x_new: As x was given. Named columns are matched by name.
        kind: "observation" is a new y, with the scatter and ``y_err``. "line" is the line itself.
        x_err, x_cov: The new x's errors. Without them it is the true x. With them it is shrunk
            towards the population, if the fit has one.
        y_err, corr: The new y's error bars, and their correlation with those of x.
        covariates: Their new values, if the fit has any.
        segment: Of a changepoint model, 1 or 2. By default, the one that the last row is in.
        groups: For a fit with groups, one label, or one for each row. None stands for a new group.

    Returns:
        The ``mean``, ``sd``, ``q2.5`` and ``q97.5`` of y at each new row, and the mean's ``mcse``.
        With several responses, the index has a second level for them.

    Raises:
        InputError: If the new rows do not match the fit, or its model cannot predict.

    >>> import eivjax as ej
    >>> line = ej.fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2)
    >>> ej.predict(line, 2.5, kind="line")[["mean", "sd"]].round(3)
        mean   sd
    0  5.025  0.1
    """
    errors = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "corr": corr}
    where = {"covariates": covariates, "segment": segment, "groups": groups}
    asked = Prediction(x_new, kind=kind, **where, **errors)
    if isinstance(fit, LineFit):
        figures, outside = of_line.predicted(band_of(fit), asked)
        table = pd.DataFrame(figures, index_of(x_new, len(figures)), _COLUMNS)
        return with_warnings(table, fit, extrapolation(outside, "x", x_new))
    run = run_of(fit)
    target = Predicted(fit.model, asked, noisy=True)
    forecast, width = target.forecast, len(target.labels) // target.forecast.rows
    flat = run.draws.reshape(-1, run.draws.shape[2])
    values, hyper = target.params(flat), fit.model.hyper
    copies = -(-_LEAST_FOR_QUANTILES // len(flat))
    step, parts = max(_NUMBERS_AT_ONCE // (copies * len(flat) * width), 1), []
    for first in range(0, forecast.rows, step):
        law = forecast(values, hyper, slice(first, first + step))
        means = law.mean.reshape(*fit.shape, -1)
        drawn = sample_from(law, fit.seed, copies).reshape(copies * len(flat), -1)
        within = np.broadcast_to(variance_of(law), law.mean.shape).mean(axis=0).ravel()
        sd = np.sqrt(means.var(axis=(0, 1)) + within)
        ends = np.quantile(np.ascontiguousarray(drawn.T), [0.025, 0.975], axis=1)
        parts.append(np.column_stack([means.mean(axis=(0, 1)), sd, *ends, errors_of(means)]))
    index = index_of(x_new, forecast.rows)
    if forecast.responses is not None:
        index = pd.MultiIndex.from_product(
            [index, forecast.responses], names=[index.name, "response"]
        )
    table = pd.DataFrame(np.vstack(parts), index, _COLUMNS)
    found = extrapolation(forecast.far_outside, "x", x_new)
    return with_warnings(table, fit, found + _undefined(table["mean"].to_numpy(), x_new))


def first_rows(flags: Flags, given: Table) -> str:
    """``given`` is what the user gave for these rows, which may name them."""
    names = given.row_names if isinstance(given, Columns) else names_in_index(given)
    rows, names = np.flatnonzero(flags), names if len(names) == len(flags) else ()
    listed = ", ".join(row_text(row, names) for row in rows[:10]) + (
        ", ..." if len(rows) > 10 else ""
    )
    return f"{len(rows):,} of the new rows ({listed})"


def _undefined(means: Floats, given: Table) -> list[str]:
    if np.isfinite(means).all():
        return []
    rows = first_rows(~np.isfinite(means), given)
    return [f"For some or all of the draws, the curve is undefined in {rows}."]


def extrapolation(far_outside: Flags, subject: str, given: Table) -> list[str]:
    if not far_outside.any():
        return []
    return [
        f"The {subject} lies far outside the fitted table in {first_rows(far_outside, given)}. "
        "The interval there assumes that the model still holds, which no row can show."
    ]


def errors_of(draws: Floats) -> Floats:
    """The Monte Carlo error of the mean of each of ``(chains, draws, quantities)``."""
    if draws.shape[1] < LEAST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    series = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    return mean_error(series, mean_size(series))


def index_of(given: Table, rows: int) -> pd.Index:
    """A pandas input keeps its index."""
    keeps = isinstance(given, pd.Series | pd.DataFrame) and len(given) == rows
    return given.index.to_flat_index() if keeps else pd.RangeIndex(rows)


def with_warnings(table: pd.DataFrame, fit: Fit | LineFit, found: list[str]) -> pd.DataFrame:
    """A table has no place for a warning that would be seen, so Python's are used as well."""
    if isinstance(fit, LineFit):
        found = [*fit.warnings, *found]
    elif not fit.converged:
        found = ["The fit has not converged, so these figures are not reliable.", *found]
    for sentence in found:
        warnings.warn(sentence, ResultWarning, stacklevel=4)
    table.attrs["warnings"] = found
    return table
