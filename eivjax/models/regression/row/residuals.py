"""The residuals that the checks of a fit read, as a view of the row model. By NumPy."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from eivjax.models.parts.residuals import limit_uniforms, residuals_of
from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.regression.row.cells import GapColumns
from eivjax.models.regression.row.mean import normal_mean
from eivjax.models.regression.row.model import Line, RowModel
from eivjax.models.regression.row.true_x import GivenX, given_measured_x
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats
from eivjax.protocol.residuals import NormalPopulation, Regressor, Residuals, exact

RowsAt: TypeAlias = Callable[[Array], RowModel]
"""The model of independent rows, as a function of the mean's coefficients."""

_NUDGE = 1e-3  # Of a scaled coefficient.
_HIGHEST_POWER = 8


def residuals(rows_at: RowsAt, coef: Array, design: Array, has_intercept: bool) -> list[Residuals]:
    """One set for each response. ``design`` holds the intercept's column and the covariates."""
    row = rows_at(coef)
    ones = list(design[: int(has_intercept)])
    covariates = list(design[int(has_intercept) :])
    if row.line is not None and row.non_normal_x is None and row.non_normal_y is None:
        law = row.as_normal_line()
        return residuals_of(law, row.x, row.y, row.mask, ones, covariates, row.gaps, row.df)
    return [
        _quantile_residuals(lambda coef, j=j: _one_response(rows_at(coef), j), coef, j, covariates)  # type: ignore[misc]
        for j in range(len(row.y))
    ]


def _one_response(row: RowModel, response: int) -> RowModel:
    """The model of x and of one response, with the others left out."""
    if len(row.y) == 1:
        return row
    assert row.line is not None
    own = slice(response, response + 1)
    level, slope = row.line
    y_bar = None
    if row.errors.y is not None:
        y_bar = np.sqrt(linalg.outer_square(row.errors.y)[own, own])
    columns = [*range(len(row.x)), len(row.x) + response]
    gap_columns = [
        tuple(place for place, column in enumerate(columns) if column in kind)
        for kind in row.gap_columns
    ]
    return row._replace(
        y=row.y[own],
        mean=Line(None if level is None else level[own], slope[own]),
        scatter=None if row.scatter is None else row.scatter[own, own],
        errors=ErrorFactor(row.errors.x, None, y_bar),
        gaps=None if row.gaps is None else row.gaps[columns],
        gap_columns=GapColumns(*gap_columns),
    )


def _quantile_residuals(
    rows_at: RowsAt, coef: Array, response: int, covariates: list[Array]
) -> Residuals:
    """Where y given x is not normal, a residual is the normal one that is as rare as y is.

    It is independent of the measured x if the population is right, which a curve needs anyway.
    """
    from eivjax.models.regression.row.curve_moments import moments, normal_score

    row = rows_at(coef)
    given = given_measured_x(row)
    spread = moments(row, given)
    score = normal_score(row, given)
    variance = np.asarray(spread.variance + _noise_at(row, spread.mean))
    y = np.asarray(row.y[0])
    limits = row.limits()
    if limits is not None:
        # A limit gets a seeded draw from beyond it (Dunn and Smyth 1996).
        log_uniform = np.log(limit_uniforms(1, y.shape[-1])[0])
        beyond = limits * special.ndtri_exp(log_uniform + special.log_ndtr(limits * score))
        score = np.where(limits == 0, score, beyond)
        y = np.where(limits == 0, y, spread.mean + score * variance**0.5)
    is_used = (row.mask > 0) & np.isfinite(score) & np.isfinite(variance)
    for column in row.gap_columns.missing:
        is_used = is_used & np.asarray(row.is_present(column), bool)
    design = [exact(column) for column in _derivatives_of_mean(rows_at, coef, response)]
    predictors = _predictors(row, given, spread.variance, variance)
    return Residuals(
        score * variance**0.5,
        variance,
        None if row.scatter is None else np.asarray(row.scatter[0, 0]),
        is_used,
        y,
        design,
        [*predictors, *(exact(np.asarray(column)) for column in covariates)],
        range(min(len(design) + 1, _HIGHEST_POWER) + 1),
        population=_normal_population(row, given),
    )


def _normal_population(row: RowModel, given: GivenX) -> NormalPopulation | None:
    """None unless a curve has one noisy x, whose population is one normal distribution."""
    if row.line is not None or row.population is None or row.is_mixture or row.errors.x is None:
        return None
    error_variance = linalg.outer_square(row.errors.x)[0, 0]
    sd = np.sqrt(row.population.covariance[0, 0] + error_variance)
    score = (row.x[0] - row.population.mean[0]) / sd
    true_x = given.true_x.mean
    gradient = (row.mean(true_x + _NUDGE) - row.mean(true_x - _NUDGE))[0] / (2 * _NUDGE)
    return NormalPopulation(np.asarray(score), np.nan_to_num(gradient * error_variance / sd))


def _predictors(row: RowModel, given: GivenX, from_x: Array, variance: Floats) -> list[Regressor]:
    """The columns of x, each with the fraction of the residual's variance that its error gives."""
    x = np.asarray(row.x)
    if row.errors.x is None:
        return [exact(column) for column in x]
    error_variances = np.asarray(linalg.diagonal(linalg.outer_square(row.errors.x)))
    if row.non_normal_x is not None:
        # Rows that lie at one floor do not share a reading, and say nothing of the spread of x.
        error_variances = np.where(row.non_normal_x.is_floored, 0, error_variances)
    parts = [from_x]
    if len(x) > 1 and row.line is not None and given.true_x.root is not None:
        true_x_variances = linalg.diagonal(linalg.outer_square(given.true_x.root))
        each = linalg.multiply(row.line.slope[0] ** 2, true_x_variances, own=1)
        parts = list(each.mean(axis=1) if row.is_mixture else each)
    return [
        Regressor(column, column, error_variance, np.asarray(part / variance))
        for column, error_variance, part in zip(x, error_variances, parts, strict=True)
    ]


def _derivatives_of_mean(rows_at: RowsAt, coef: Array, response: int) -> list[Floats]:
    """For each of a response's coefficients, the direction in which it moves the rows' means."""
    derivatives = []
    for term in range(len(coef)):
        step = np.zeros_like(coef)
        step[term, response] = _NUDGE
        rise = _rough_mean(rows_at(coef + step)) - _rough_mean(rows_at(coef - step))
        derivatives.append(np.nan_to_num(rise, posinf=0, neginf=0))
    return derivatives


def _rough_mean(row: RowModel) -> Floats:
    given = given_measured_x(row)
    mean = normal_mean(row, given).mean[0]
    if row.is_mixture:
        mean = np.sum(special.softmax(given.log_density, axis=0) * mean, axis=0)
    return np.asarray(mean)


def _noise_at(row: RowModel, mean: Array) -> Array:
    """An error bar that was made from the measurement goes with its error, and would make a
    pattern. So non-normal errors get the error bar that they would have at the mean."""
    errors = row.non_normal_y
    if errors is None:
        return row.noise[0, 0]
    change = errors.sd_at(mean) ** 2 - errors.approximate_sd**2
    return row.noise[0, 0] + (1 - errors.is_exact) * change
