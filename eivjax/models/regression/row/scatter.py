"""The third stage: scatter about the mean, which is normal or Student-t.

Student-t scatter is normal scatter whose variance is divided by a weight, with the prior
Gamma(df / 2, df / 2). The weight is integrated out by the trapezoid rule in its logarithm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.models.regression.row.mean import covariance_of
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.observation import gap_from, ignoring_met_limits
from eivjax.models.regression.row.true_x import NormalVector
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import log, log_gamma, log_sum

_FIXED_NODES = 40
# Beside another quadrature the nodes multiply, so each row gets fewer, placed where its mass is.
_NODES_BY_LEVEL = 8, 10, 14, 18, 24, 32, 40
_FIRST_DEPTH = 6.0  # The nodes reach to where the log of the integrand has fallen by this much.


class WeightNodes(NamedTuple):
    """A rule for the weights, with its nodes on the first axis."""

    weights: Array
    log_masses: Array


def node_count(level: int | None, responses: int) -> int:
    return _FIXED_NODES if level is None or responses > 1 else _NODES_BY_LEVEL[level]


def over_weights(
    row: RowModel, mean: NormalVector, log_density: Callable[[RowModel], Array]
) -> Array:
    """Integrate any Student-t weights out of a log density that needs normal scatter.

    ``mean`` is about that of y, and says where each row's weight is likely to lie.
    """
    if row.df is None:
        return log_density(row)
    weights, log_masses = weight_nodes(row, mean)
    return log_sum(log_masses + log_density(row.with_weight(weights)))


def weight_nodes(row: RowModel, mean: NormalVector) -> WeightNodes:
    assert row.df is not None
    half_df = row.df / 2
    ndim = 1 + max(mean.mean.ndim - 1, row.batch_axes + row.is_mixture)
    count = node_count(row.level, len(row.y))
    if row.level is None or len(row.y) > 1:
        highest, step = _fixed_grid(constant(half_df), len(row.y))
    else:
        highest, step = _grid_for_each_row(row, mean, count, _FIRST_DEPTH + row.level)
    xp = array_namespace(highest, half_df)
    logs = highest - step * linalg.widened(np.arange(count, dtype=highest.dtype), ndim, own=1)
    weights = xp.exp(logs)
    log_prior = half_df * (xp.log(half_df) + logs - weights) - log_gamma(half_df)
    return WeightNodes(weights, log_prior + xp.log(step))


def _fixed_grid(half_df: Array, responses: int) -> tuple[Array, Array]:
    """The highest log weight and the step of a grid that is good to about 1e-4 in any row."""
    xp = array_namespace(half_df)
    shape = half_df + responses / 2
    return xp.log(1 + 7 / xp.sqrt(shape) + 12 / shape), 0.95 / xp.sqrt(shape)


def _reach_below(fall: Array) -> Array:
    """How far below its mode the density of a log gamma falls by ``fall`` times its shape."""
    xp = array_namespace(fall)
    return fall + 1 - xp.exp(-fall - xp.sqrt(2 * fall))


def _reach_above(fall: Array) -> Array:
    """The same distance above the mode."""
    xp = array_namespace(fall)
    return xp.log(1 + fall + xp.log(1 + fall + xp.sqrt(2 * fall)))


def _grid_for_each_row(
    row: RowModel, mean: NormalVector, count: int, depth: float
) -> tuple[Array, Array]:
    """The highest log weight and the step of a grid that just covers each row's integrand.

    If the error bars can explain a row, its weight keeps about its prior. If only the scatter can,
    its weight is gamma with a shape that is larger by a half. The grid covers both, as far as
    either can matter.
    """
    assert row.df is not None
    assert row.scatter is not None
    others = row._replace(scatter=None).noise
    others = constant(linalg.add(others, covariance_of(mean))[0, 0])
    scatter = constant(row.scatter[0, 0])
    gap = ignoring_met_limits(constant(gap_from(row, mean.mean)[0]), row.limits())
    xp = array_namespace(gap, others, scatter)
    others = xp.where(xp.isfinite(others), others, 0)
    square = xp.where(xp.isfinite(gap), gap * gap, 0)
    prior_shape = constant(row.df) / 2
    shape = prior_shape + 0.5

    def mode_of(square: Array) -> Array:
        return log(shape / (prior_shape + square / (2 * scatter)))

    # No weight can raise the row's log density by more than this over its value at a weight of one.
    relative = xp.maximum(square / (others + scatter), 1)
    most_gain = (relative - 1 - log(relative)) / 2
    lowest = xp.maximum(
        mode_of(xp.maximum(square, others)) - _reach_below(depth / shape),
        -_reach_below((depth + most_gain) / prior_shape),
    )
    explicable = 2 * others * (depth + prior_shape * log(1 + square / scatter))
    highest = mode_of(xp.maximum(square - explicable, 0)) + _reach_above(depth / shape)
    step = (highest - lowest) / count
    return highest - step / 2, step
