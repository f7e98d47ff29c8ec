"""The last stage: the measured y, given its mean and normal scatter."""

import numpy as np

from eivjax.models.regression.row.cells import Cells, log_densities_with_gaps
from eivjax.models.regression.row.model import RowModel
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.truncated import log_below_where

_HUGE = 1e100  # On the scaled y. Its square is still finite.
TINY = 1e-200
"""Added under a square root, whose derivative at zero is not finite."""


def normal_log_density(gap: Array, variance: Array, limits: Array | None) -> Array:
    """For a limit it is the log probability of lying beyond it.

    ``limits`` is 1 for an upper limit, -1 for a lower one and 0 for a measurement.
    """
    xp = array_namespace(gap, variance)
    sharpness = 1 / xp.sqrt(variance)
    score = gap * sharpness
    logs = log(sharpness) - (LOG_2PI + score * score) / 2
    if limits is None:
        return logs
    return xp.where(limits == 0, logs, log_below_where(limits != 0, limits * score))


def ignoring_met_limits(gap: Array, limits: Array | None) -> Array:
    """Set the gap to zero where the mean lies on the allowed side of a limit."""
    if limits is None:
        return gap
    return array_namespace(gap).where(gap * limits > 0, 0, gap)


def gap_from(row: RowModel, mean: Array) -> Array:
    """The measured y less its mean, in the Gaussian approximation to any non-normal errors."""
    if row.non_normal_y is None:
        return linalg.minus(row.y, mean)
    return row.non_normal_y.gap(mean[0])[None]


def log_density_of_y(row: RowModel, mean: Array, covariance: Array | None = None) -> Array:
    """The log density of the measured y, whose mean is normal with this mean and covariance."""
    if row.line is not None:
        return _log_density(row, mean, covariance)
    # Where a curve has no value, y is impossible.
    xp = array_namespace(mean)
    is_defined = xp.abs(mean) < _HUGE
    logs = _log_density(row, xp.where(is_defined, mean, 0), covariance)
    return xp.where(is_defined[0], logs, -np.inf)


def _log_density(row: RowModel, mean: Array, covariance: Array | None) -> Array:
    total = linalg.add(row.noise, covariance)
    if len(row.y) > 1:
        cells = Cells.of(linalg.minus(row.y, mean), total, first=len(row.x))
        return log_densities_with_gaps(cells, row.gaps, row.gap_columns)
    logs = normal_log_density(row.y[0] - mean[0], total[0, 0], row.limits())
    errors = row.non_normal_y
    if errors is None:
        return logs
    sd = sd_of_true_y(row, covariance)
    if sd is None:
        non_normal = errors.log_density(mean[0], row.limits())
    else:
        non_normal = errors.log_marginal_density(row.rule, mean[0], sd, row.limits())
    return array_namespace(logs).where(errors.is_exact > 0, logs, non_normal)


def sd_of_true_y(row: RowModel, covariance: Array | None) -> Array | None:
    """For one response whose mean has this covariance. None if the true y is known."""
    variance = covariance if row.scatter is None else linalg.add(row.scatter, covariance)
    if variance is None:
        return None
    return array_namespace(variance).sqrt(variance[0, 0] + TINY)
