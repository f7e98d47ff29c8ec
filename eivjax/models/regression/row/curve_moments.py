"""The distribution of a row's mean given its measured x, where that is not normal. By NumPy.

It is found on a fixed grid of the true x, for a row model with one response.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from eivjax.models.parts.residuals import student_t_score
from eivjax.models.regression.row.mean import covariance_of, mean_at, normal_mean
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_x import GivenX, NormalVector
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, map_leaves
from eivjax.numerics.elementary import log_sum

_STEP = 0.15
_GRID = np.arange(-36, 37) * _STEP  # The trapezoid rule on it is exact for a smooth curve.


class Node(NamedTuple):
    """The mean at one true x. For a mixture, the components are on the first axis."""

    u: float
    mean: Array
    variance: Array | float
    """What the mean keeps of its variance here, where a line needs no grid."""
    weight: Array
    """It is zero where the curve is undefined."""


class Moments(NamedTuple):
    """The mean and the variance of a row's mean. They are NaN if no true x gives it a value."""

    mean: Array
    variance: Array
    lowest: Array
    highest: Array
    """The ends of the range of u in which the curve is defined."""


def component_probabilities(row: RowModel, given: GivenX) -> Array | float:
    if not row.is_mixture:
        return 1.0
    logs = np.asarray(given.log_density)
    return np.exp(logs - log_sum(logs))


def sum_over_components(row: RowModel, terms: Array) -> Array:
    return terms.sum(axis=0) if row.is_mixture else terms


def _nodes(row: RowModel, given: GivenX) -> Iterator[Node]:
    probabilities = component_probabilities(row, given)
    if row.line is not None or row.is_x_known:
        normal = normal_mean(row, given)
        covariance = covariance_of(normal)
        variance = 0.0 if covariance is None else covariance[0, 0]
        is_defined = np.isfinite(normal.mean[0])
        mean = np.where(is_defined, normal.mean[0], 0)
        yield Node(0.0, mean, variance, is_defined * probabilities)
        return
    for u in _GRID.tolist():
        height = mean_at(row, given, u)[0]
        is_defined = np.isfinite(height)
        weight = is_defined * probabilities * np.exp(-u * u / 2)
        yield Node(u, np.where(is_defined, height, 0), 0.0, weight)


def moments(row: RowModel, given: GivenX) -> Moments:
    # Squares about a nearby value keep their digits.
    near = row.mean(given.true_x.mean)[0]
    if near.ndim > row.batch_axes:
        near = near[0]
    near = np.nan_to_num(near, posinf=0, neginf=0)
    total = first = second = np.zeros(())
    lowest = np.full((), np.inf)
    highest = np.full((), -np.inf)
    for u, mean, variance, weight in _nodes(row, given):
        total = total + sum_over_components(row, weight)
        first = first + sum_over_components(row, weight * (mean - near))
        second = second + sum_over_components(row, weight * ((mean - near) ** 2 + variance))
        lowest = np.where(weight != 0, np.minimum(lowest, u), lowest)
        highest = np.where(weight != 0, u, highest)
    return Moments(near + first / total, second / total - (first / total) ** 2, lowest, highest)


def mean_at_level(row: RowModel, given: GivenX, spread: Moments, level: Floats) -> Array:
    """The curve at the true x to which these uniform numbers lead."""
    low, high = special.ndtr([spread.lowest, spread.highest])
    if not row.is_mixture:
        return mean_at(row, given, special.ndtri(low + level * (high - low)))[0]
    masses = component_probabilities(row, given) * (high - low).clip(0)
    shares = masses / masses.sum(axis=0)
    ends = np.cumsum(shares, axis=0)
    chosen = np.sum(ends[:-1] < level[:, None], axis=1)

    def of_component(values: Array) -> Array:
        return np.choose(chosen, np.broadcast_to(values, ends.shape))

    def vector_of_component(vector: NormalVector) -> NormalVector:
        assert vector.root is not None
        return NormalVector(
            of_component(vector.mean[0])[None], of_component(vector.root[0, 0])[None, None]
        )

    y_error = None if given.y_error is None else vector_of_component(given.y_error)
    one = GivenX(vector_of_component(given.true_x), y_error, 0.0)
    low, high, end, share = map_leaves(of_component, (low, high, ends, shares))
    return mean_at(row, one, special.ndtri(high - (end - level) / share * (high - low)))[0]


def normal_score(row: RowModel, given: GivenX) -> Floats:
    """The standard normal value that is as far out as y is, given the measured x."""
    nodes = list(_nodes(row, given))
    if row.df is None:
        return _normal_score(row, nodes)
    return student_t_score(lambda weight: _normal_score(row.with_weight(weight), nodes), row.df)


def _normal_score(row: RowModel, nodes: list[Node]) -> Floats:
    if len(nodes) == 1 and not row.is_mixture:
        score = _score_given_mean(row, nodes[0].mean, nodes[0].variance)
        return np.where(nodes[0].weight > 0, score, np.nan)
    tails = np.full((2, 1, 1), -np.inf)
    total = np.zeros(())
    for before, node in zip([nodes[0], *nodes], nodes, strict=False):
        # A node stands for its whole cell, or a precise y would see only steps.
        rise = np.where(before.weight * node.weight > 0, node.mean - before.mean, 0)
        score = _score_given_mean(row, node.mean, node.variance + rise**2 / 12)
        score = np.broadcast_to(score, np.broadcast_shapes(score.shape, node.weight.shape))
        logs = np.log(node.weight) + special.log_ndtr([score, -score])
        if row.is_mixture:
            logs = np.logaddexp.reduce(logs, axis=1)
        tails = np.logaddexp(tails, logs)
        total = total + sum_over_components(row, node.weight)
    side = np.where(tails[0] < tails[1], 1, -1)
    return np.asarray(side * special.ndtri_exp(tails.min(axis=0) - np.log(total)))


def _score_given_mean(row: RowModel, mean: Array, variance: Array | float) -> Array:
    """The score of y, if its mean is normal with this mean and variance."""
    plain = (row.y[0] - mean) / np.sqrt(row.noise[0, 0] + variance)
    errors = row.non_normal_y
    if errors is None:
        return plain
    sd = np.sqrt(variance + (0 if row.scatter is None else linalg.diagonal(row.scatter)[0]))
    return np.where(errors.is_exact > 0, plain, errors.normal_score(mean, sd))
