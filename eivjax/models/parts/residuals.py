"""A row's residual about the line, as a view of its law."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from eivjax.inputs.columns import Columns
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.row_law import Population, RowLaw
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, array_namespace
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.residuals import Regressor, Residuals, Wording, exact

_SEED = 0x5EED_11A1  # Not one that a user's simulation is likely to share.
_WEIGHTS = 24
_FURTHEST = 3.0
_LOGARITHMIC = re.compile(r"(?<![A-Za-z])(?:(?i:log|ln|lg|dex|mag|db)(?![a-z]{3})|pH\b)")


def one_normal(population: Population | None) -> Population | None:
    """Replace a mixture by the one normal distribution that has its mean and covariance."""
    if population is None or population.log_shares is None:
        return population
    shares = array_namespace(population).exp(population.log_shares)
    mean = (shares * population.mean).sum(axis=1)
    offsets = population.mean - mean[:, None]
    spreads = population.covariance + offsets[:, None] * offsets
    return Population(mean, (shares * spreads).sum(axis=2))


def limit_uniforms(responses: int, rows: int) -> Floats:
    """The same for every fit, ``(responses, 1, rows)``."""
    return np.random.default_rng(_SEED).random((rows, responses)).T[:, None]


def _past_limits(law: RowLaw, x: Array, y: Array, kinds: Floats) -> Floats:
    """y, with each limit replaced by a seeded draw from beyond it (Dunn and Smyth 1996)."""
    residual, covariance = law.measured(x, y).y_given_x()
    sd, limited = np.sqrt(linalg.diagonal(covariance)), np.abs(kinds) == 1
    uniforms = limit_uniforms(len(y), y.shape[-1])
    beyond = special.ndtri_exp(np.log(uniforms) + special.log_ndtr(kinds * residual / sd))
    return np.where(limited, y - residual + kinds * beyond * sd, y)


def student_t_score(score_given_weight: Callable[[Array], Array], df: Array) -> Floats:
    """The standard normal value that is as rare as a residual is under Student-t scatter.

    The function gives that value for normal scatter whose variance is divided by a weight. A
    Student-t model expects outliers, so no score is left very far out.
    """
    below = np.zeros(())
    for level in (np.arange(_WEIGHTS) + 0.5) / _WEIGHTS:
        weight = special.gammaincinv(df / 2, level) / (df / 2)
        below = below + special.ndtr(score_given_weight(weight))
    return np.asarray(special.ndtri(below / _WEIGHTS).clip(-_FURTHEST, _FURTHEST))


def normal_equivalent(residual: Array, variance: Array, scatter: Array, df: Array) -> Floats:
    """The normal residual that is as rare as this one is under Student-t scatter."""

    def score(weight: Array) -> Array:
        return residual / np.sqrt(variance + scatter * (1 / weight - 1))

    return np.asarray(student_t_score(score, df) * variance**0.5)


def residuals_of(
    law: RowLaw,
    x: Array,
    y: Array,
    mask: Array,
    ones: Sequence[Array] = (),
    covariates: Sequence[Array] = (),
    gaps: Array | None = None,
    df: Array | None = None,
) -> list[Residuals]:
    """``ones`` holds the intercept's column, if any. The predictors are x, then the rest."""
    law, used, seen = law._replace(population=one_normal(law.population)), mask > 0, y
    present = [np.asarray(used)] * len(y)
    if gaps is not None:
        kinds = np.asarray(gaps[len(x) :])
        present = list(used & (gaps[: len(x)] != MISSING).all(axis=0) & (kinds != MISSING))
        y = _past_limits(law, x, y, kinds)
        seen = np.where(kinds == 0, seen, y)
    measured, found = law.measured(x, y), []
    fixed = [exact(np.asarray(column)) for column in (*ones, *covariates)]
    for j, residual in enumerate(np.asarray(measured.y.residual)):
        variance = np.asarray(measured.y.covariance[j, j])
        scatter = None if law.scatter is None else np.asarray(law.scatter[j, j])
        if df is not None and scatter is not None:
            residual = normal_equivalent(residual, variance, scatter, df)
        noisy = [exact(column) for column in np.asarray(x)]
        if measured.cross is not None and law.errors.x is not None:
            errors = np.asarray(linalg.diagonal(linalg.outer_square(law.errors.x)))
            noisy = [
                Regressor(
                    column,
                    column - cross * residual / variance,
                    error,
                    cross**2 / (variance * error),
                )
                for column, cross, error in zip(
                    np.asarray(x), measured.cross[j], errors, strict=True
                )
            ]
        design, predictors = [*fixed, *noisy], [*noisy, *fixed[len(ones) :]]
        found.append(
            Residuals(
                residual, variance, scatter, present[j], np.asarray(seen[j]), design, predictors
            )
        )
    return found


def exact_residuals(
    residual: Array,
    variance: Array,
    y: Array,
    mask: Array,
    design: Sequence[Array],
    intercept: bool,
) -> Residuals:
    """For an equation with no error bars. Its predictors are the columns from last to first."""
    residual, variance, y = np.asarray(residual), np.asarray(variance), np.asarray(y)
    columns = [exact(np.asarray(column)) for column in design]
    predictors = columns[int(intercept) :][::-1]
    return Residuals(residual, variance, variance, np.asarray(mask > 0), y, columns, predictors)


def may_take_logarithms(**sides: Columns | None) -> tuple[str, ...]:
    """The sides whose values are positive, and whose names and units do not speak of logarithms."""

    def is_suitable(columns: Columns) -> bool:
        is_logarithmic = any(map(_LOGARITHMIC.search, (*columns.titles, *columns.units)))
        return not (is_logarithmic or any(columns.origins) or (columns.values <= 0).any())

    return tuple(side for side, columns in sides.items() if columns and is_suitable(columns))


def exact_wording(line: Equation, y: Columns, for_outliers: str = "") -> Wording:
    titles = [title for columns in line.terms.values() for title in columns.titles]
    logarithms = may_take_logarithms(x=line.terms.get("slope"), y=y)
    return Wording(y.titles[0], titles[::-1], for_outliers, logarithms=logarithms)
