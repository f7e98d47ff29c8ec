"""Refit many simulated tables, to see whether a line's stated errors hold (Burr et al.)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from scipy.special import ndtri, stdtrit

from eivjax.line.search import Points, angles_for, minima, misfit
from eivjax.line.solution import COVARIANCES, solve
from eivjax.line.table import Units
from eivjax.numerics import streams
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.streams import as_key
from eivjax.runs.starts import chain_seeds

_NUMBERS_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class LineCheck:
    """The result of ``LineFit.simulate``.

    Attributes:
        table: The covariance of the estimates over the tables ("simulated"), and the mean of each
            stated one. ``coverage`` is that of the 95% interval for the slope.
        mcse: The Monte Carlo error of each entry.
        true_y_rmse: The root mean square error of the fitted true y, with ``true_y_mcse``.
        true_y_stated: The root mean square of its stated error.
    """

    table: pd.DataFrame
    mcse: pd.DataFrame
    true_y_rmse: float
    true_y_mcse: float
    true_y_stated: float
    warnings: list[str]


def _refit(key: jax.Array, truth: Points, grid: Array) -> tuple[Array | float, ...]:
    u, w = streams.normal(key, (2, len(truth.x)))
    sx = jnp.sqrt(truth.vx)
    shared = truth.c / jnp.where(sx > 0, sx, 1)
    own = jnp.sqrt(jnp.maximum(truth.vy - shared**2, 0))
    points = truth._replace(x=truth.x + sx * u, y=truth.y + shared * u + own * w)
    best = solve(points, jnp.tan(minima(points, grid, misfit, lax.fori_loop)[0][0]))
    missed = jnp.mean((best.true_y - truth.y) ** 2)
    return best.intercept, best.slope, best.misfit, best.covariances, missed, best.true_y_var.mean()


@Compiled
def _refit_many(
    size: int, key: jax.Array, first: Array, truth: Points, grid: Array
) -> tuple[Array | float, ...]:
    return jax.vmap(lambda i: _refit(streams.subkey(key, first + i), truth, grid))(jnp.arange(size))


def _entries(covariances: Floats) -> Floats:
    return covariances[..., [0, 1, 0], [0, 1, 1]]


@float64
def simulate(
    truth: Points, slope: float, units: Units, scaled: bool, tables: int, seed: int
) -> LineCheck:
    grid, freedom = angles_for(truth), len(truth.x) - 2
    size = int(np.clip(_NUMBERS_AT_ONCE // (len(grid) * len(truth.x)), 1, 256))
    key = as_key(jnp.asarray(chain_seeds(seed, 1)[0]))
    parts = [jax.device_get(_refit_many(size, key, i, truth, grid)) for i in range(0, tables, size)]
    intercepts, slopes, misfits, stated, missed, claimed = (
        np.concatenate(part)[:tables] for part in zip(*parts, strict=True)
    )
    factor = misfits / freedom if scaled else np.ones(tables)
    stated = stated * factor[:, None, None, None]
    reach = stdtrit(freedom, 0.975) if scaled else ndtri(0.975)
    covered = (slopes[:, None] - slope) ** 2 <= reach**2 * stated[..., 1, 1]
    lines = units.line(intercepts, slopes)
    lines -= lines.mean(axis=0)
    terms = np.full((tables, 1 + len(COVARIANCES), 4), np.nan)
    terms[:, 0, :3] = _entries(lines[:, None] * lines[..., None]) * tables / (tables - 1)
    terms[:, 1:, :3], terms[:, 1:, 3] = _entries(units.covariance(stated)), covered
    labels = ["simulated", *COVARIANCES], ["intercept_var", "slope_var", "cov", "coverage"]
    size_of = np.nanmax(np.abs(terms), axis=(0, 1))  # Squares of variances can overflow.
    mcse = (terms / size_of).std(axis=0, ddof=1) * size_of / tables**0.5
    warnings = []
    if terms[:, 0, 1].max() > max(0.05, 25 / tables) * terms[:, 0, 1].sum():
        warnings.append(
            "A few very steep lines dominate the simulated variances, which do not settle. Judge "
            "the stated errors by their coverage."
        )
    rmse, scale = missed.mean() ** 0.5, units.scale[1]
    return LineCheck(
        pd.DataFrame(terms.mean(axis=0), *labels),
        pd.DataFrame(mcse, *labels),
        float(scale * rmse),
        float(scale * missed.std() / (2 * rmse * tables**0.5)) if rmse else 0.0,
        float(scale * np.mean(claimed * factor) ** 0.5),
        warnings,
    )
