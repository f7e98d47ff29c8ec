"""Refit many simulated tables, to see whether a line's stated errors hold (Burr et al.)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from scipy.special import ndtri, stdtrit

from eivjax.line.search import Points, angles_for, minima, misfit
from eivjax.line.solution import COVARIANCES, least_squares, solve
from eivjax.line.table import Units
from eivjax.numerics import streams
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.streams import as_key
from eivjax.runs.starts import chain_seeds

_NUMBERS_AT_ONCE = 2**22
_ACCURACY = "intercept_bias", "slope_bias", "intercept_rmse", "slope_rmse", "true_y_rmse"


@dataclass(frozen=True, eq=False)
class LineCheck:
    """The result of ``LineFit.simulate``.

    Attributes:
        table: The covariance of the estimates over the tables ("simulated"), and the mean of each
            stated one. ``coverage`` is that of the 95% interval for the slope.
        mcse: The Monte Carlo error of each entry.
        true_y_rmse: The root mean square error of the fitted true y, with ``true_y_mcse``.
        true_y_stated: The root mean square of its stated error.
        accuracy: For this ``line``, and for weighted ``least_squares`` that ignores the x errors:
            the bias and the root mean square error of the coefficients, and the latter for the
            fitted true y. ``accuracy_mcse`` has their Monte Carlo errors.
        warnings: Any reasons to doubt the figures.

    >>> import eivjax as ej
    >>> line = ej.fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> bool(0.9 < line.simulate(500).table.loc["york", "coverage"] < 1)
    True
    """

    table: pd.DataFrame
    mcse: pd.DataFrame
    true_y_rmse: float
    true_y_mcse: float
    true_y_stated: float
    warnings: list[str]
    accuracy: pd.DataFrame = field(default_factory=pd.DataFrame)
    accuracy_mcse: pd.DataFrame = field(default_factory=pd.DataFrame)


class _Estimate(NamedTuple):
    intercept: Array
    slope: Array
    true_y_miss: Array  # The mean square over the rows.


class _Refit(NamedTuple):
    line: _Estimate
    least_squares: _Estimate
    misfit: Array
    covariances: Array
    true_y_var: Array


def _refit(key: jax.Array, truth: Points, grid: Array) -> _Refit:
    u, w = streams.normal(key, (2, len(truth.x)))
    sx = jnp.sqrt(truth.vx)
    shared = truth.c / jnp.where(sx > 0, sx, 1)
    own = jnp.sqrt(jnp.maximum(truth.vy - shared**2, 0))
    points = truth._replace(x=truth.x + sx * u, y=truth.y + shared * u + own * w)
    best = solve(points, jnp.tan(minima(points, grid, misfit, lax.fori_loop)[0][0]))
    level, slope = least_squares(points)
    naive_miss = jnp.mean((level + slope * points.x - truth.y) ** 2)
    return _Refit(
        _Estimate(best.intercept, jnp.asarray(best.slope), jnp.mean((best.true_y - truth.y) ** 2)),
        _Estimate(level, slope, naive_miss),
        best.misfit,
        best.covariances,
        best.true_y_var.mean(),
    )


@Compiled
def _refit_many(size: int, key: jax.Array, first: Array, truth: Points, grid: Array) -> _Refit:
    return jax.vmap(lambda i: _refit(streams.subkey(key, first + i), truth, grid))(jnp.arange(size))


def _entries(covariances: Floats) -> Floats:
    return covariances[..., [0, 1, 0], [0, 1, 1]]


def _accuracy(found: _Estimate, line: tuple[float, float], units: Units) -> Floats:
    """The columns of ``LineCheck.accuracy``, and under them their errors."""
    errors = units.line(found.intercept, found.slope) - units.line(*line)
    errors = np.column_stack([errors, units.scale[1] * np.sqrt(found.true_y_miss)])
    size = np.abs(errors).max(axis=0).clip(1e-300)  # Their fourth powers could overflow.
    errors, root = errors / size, len(errors) ** 0.5
    rmse = np.sqrt(np.mean(errors**2, axis=0))
    bias = size * np.array([errors.mean(axis=0), errors.std(axis=0) / root])
    spread = size * np.array([rmse, (errors**2).std(axis=0) / (2 * rmse.clip(1e-300) * root)])
    return np.hstack([bias[:, :2], spread])


@float64
def simulate(
    truth: Points,
    rows: int,
    line: tuple[float, float],
    units: Units,
    scaled: bool,
    tables: int,
    seed: int,
) -> LineCheck:
    """``truth`` has the table's ``rows``, and then any fixed point."""
    grid, freedom = angles_for(truth), len(truth.x) - 2
    size = int(np.clip(_NUMBERS_AT_ONCE // (len(grid) * len(truth.x)), 1, 256))
    key = as_key(jnp.asarray(chain_seeds(seed, 1)[0]))
    parts = [jax.device_get(_refit_many(size, key, i, truth, grid)) for i in range(0, tables, size)]
    found: _Refit = jax.tree.map(lambda *part: np.concatenate(part)[:tables], *parts)
    per_row = len(truth.x) / rows  # A fixed point adds nothing to the sums behind these means.
    own, naive = (one._replace(true_y_miss=per_row * one.true_y_miss) for one in found[:2])
    found = _Refit(own, naive, found.misfit, found.covariances, per_row * found.true_y_var)
    (intercepts, slopes, _), stated = found.line, found.covariances
    factor = found.misfit / freedom if scaled else np.ones(tables)
    stated = stated * factor[:, None, None, None]
    reach = stdtrit(freedom, 0.975) if scaled else ndtri(0.975)
    covered = (slopes[:, None] - line[1]) ** 2 <= reach**2 * stated[..., 1, 1]
    lines = units.line(intercepts, slopes)
    lines -= lines.mean(axis=0)
    terms = np.full((tables, 1 + len(COVARIANCES), 4), np.nan)
    terms[:, 0, :3] = _entries(lines[:, None] * lines[..., None]) * tables / (tables - 1)
    terms[:, 1:, :3], terms[:, 1:, 3] = _entries(units.covariance(stated)), covered
    labels = ["simulated", *COVARIANCES], ["intercept_var", "slope_var", "cov", "coverage"]
    size_of = np.nanmax(np.abs(terms), axis=(0, 1)).clip(
        1e-300
    )  # Squares of variances can overflow.
    mcse = (terms / size_of).std(axis=0, ddof=1) * size_of / tables**0.5
    warnings = []
    if terms[:, 0, 1].max() > max(0.05, 25 / tables) * terms[:, 0, 1].sum():
        warnings.append(
            "A few very steep lines dominate the simulated variances, which do not settle. Judge "
            "the stated errors by their coverage."
        )
    both = np.stack([_accuracy(one, line, units) for one in found[:2]], axis=1)
    accuracy, accuracy_mcse = (pd.DataFrame(one, _Refit._fields[:2], _ACCURACY) for one in both)
    return LineCheck(
        pd.DataFrame(terms.mean(axis=0), *labels),
        pd.DataFrame(mcse, *labels),
        float(both[0, 0, -1]),
        float(both[1, 0, -1]),
        float(units.scale[1] * np.mean(found.true_y_var * factor) ** 0.5),
        warnings,
        accuracy,
        accuracy_mcse,
    )
