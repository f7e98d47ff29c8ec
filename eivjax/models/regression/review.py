"""What an errors-in-variables fit should say about its own table, prior and draws."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from eivjax.inputs.columns import Columns
from eivjax.inputs.error_bars import StatedErrors
from eivjax.models.parts.equation import Equation
from eivjax.models.regression.bar_bias import Barred, of_proportional_bars
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import Form, LearntPopulation
from eivjax.models.regression.funnel import is_faint
from eivjax.models.regression.labels import first_rows
from eivjax.models.regression.row_priors import moved
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, Source, warning
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.model import Model

_UNINFORMED = 0.7
_FAR_OVER, _UNLIKELY = 1.5, 0.001

TOO_NOISY = warning(
    "The error bars of x could explain all of its spread, so the table says little of how y "
    "depends on it. The posterior then has long thin tails, which a run can miss: its intervals "
    "may be too narrow."
)


def is_x_too_noisy(dataset: Dataset, line: Equation, form: Form, factor: float) -> bool:
    """Whether the errors of x, times this factor, could be all of its spread."""
    if not isinstance(form.population, LearntPopulation):
        return False
    table = dataset.table
    counts = (table.gaps[:, : table.x.width] != MISSING).all(axis=1)
    if dataset.sets is not None:
        counts &= np.isin(np.arange(len(counts)), first_rows(dataset.sets))
    return is_faint(line, dataset.errors, factor, counts)


def of_error_bars(dataset: Dataset, degree: int) -> list[Finding]:
    """Warn of plain error bars that were made from the measured values."""
    table = dataset.table
    is_measured = ~table.gaps.any(axis=1)
    is_x_plain = not dataset.x_errors.is_non_normal and not dataset.options.is_berkson
    is_y_plain = not dataset.y_errors.is_non_normal

    def barred(columns: Columns, factor: Floats | None, is_plain: bool) -> Barred:
        bars = 0 * columns.values if factor is None else np.linalg.norm(factor, axis=2)
        measured = replace(columns, values=columns.values[is_measured])
        return Barred(measured, is_plain * bars[is_measured])

    x = barred(table.x, dataset.errors.x, is_x_plain)
    y = barred(table.y, dataset.errors.y, is_y_plain)
    return of_proportional_bars(x, y, degree)


def attenuation(x: Columns, errors: StatedErrors, fixed_variance: Floats) -> list[Finding]:
    """A wide fixed population leaves the slope as attenuated as least squares does."""
    if errors.x is None:
        return []
    stated, observed = np.atleast_2d(fixed_variance).diagonal(), x.values.var(axis=0)
    share = np.mean(np.sum(errors.x**2, axis=2), axis=0) / observed
    return [
        warning(
            f"The errors make up {100 * min(s, 1):.0f}% of the variance of {title!r}, and a wide "
            "fixed population does not correct for that: the slope is biased towards zero. "
            "population='normal' does correct it.",
            Source.PRIOR,
        )
        for title, s, wide in zip(x.titles, share, stated > 4 * observed, strict=True)
        if wide and s > 0.1
    ]


def of_draws(model: Model, form: Form, draws: Floats) -> list[Finding]:
    learnt = [side for side in "xy" if f"{side}_err_factor" in model.quantities.blocks]
    findings = [found for side in learnt for found in _unidentified(model, form, side, draws)]
    return findings + ([] if model.data.priors is None else _against_row_priors(model))


def _against_row_priors(model: Model) -> list[Finding]:
    """Priors in the wrong order or units move the slope, and leave no pattern in the residuals."""
    rows, hyper = model.data, model.hyper
    mean, covariance, _ = moved(rows.priors, hyper, rows.mask)
    variance = np.asarray(linalg.diagonal(covariance))
    if rows.errors.x is not None:
        variance = variance + hyper["x_err_scale"] ** 2 * np.sum(rows.errors.x**2, axis=1)
    known = rows.mask * (
        np.ones_like(rows.x) if rows.gaps is None else rows.gaps[: len(rows.x)] == 0
    )
    squares, count = np.sum(known * (rows.x - mean) ** 2 / variance, axis=1), known.sum(axis=1)
    assert model.predictor is not None
    return [
        warning(
            f"The values of {title!r} lie {(total / n) ** 0.5:.2g} times as far from their rows' "
            "prior means as those priors and the error bars allow, so the slope may be biased. "
            "Check that true_x_mean is in the table's order and units, and that true_x_var holds "
            "variances."
        )
        for title, total, n in zip(model.predictor.x.titles, squares, count, strict=True)
        if total > _FAR_OVER * n and chdtrc(n, total) < _UNLIKELY
    ]


def _unidentified(model: Model, form: Form, side: str, draws: Floats) -> list[Finding]:
    """Error bars that are all alike look just like scatter."""
    variances = np.sum(getattr(model.data.errors, side)[..., : model.rows] ** 2, axis=1)
    spread = np.log(draws[..., model.quantities.positions[f"{side}_err_factor"]]).std()
    share = spread / model.hypers[f"{side}_err_scale_sd"][0]
    if form.scatter is not None and np.allclose(variances, variances[:, :1], 0.1, 0):
        cause = "the error bars are all alike"
    elif share > _UNINFORMED:
        cause = f"it keeps {share:.0%} of its prior's spread"
    else:
        return []
    moved = "the scatter and the slope" if side == "x" else "the scatter"
    message = (
        f"The data cannot identify {side}_err_factor: {cause}. Its prior decides it, and with "
        f"it {moved}."
    )
    return [warning(message, Source.PRIOR if side == "x" else None)]
