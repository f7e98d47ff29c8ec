"""A row as independent normal residuals, which is how links between rows see it.

For a line with normal errors that is exact. Otherwise it is a cheap approximation, from which a
link finds where to put its quadrature nodes.
"""

import operator
from functools import reduce
from typing import NamedTuple

from eivjax.models.regression.row.cells import Residual, independent_residuals
from eivjax.models.regression.row.density import over_components
from eivjax.models.regression.row.mean import covariance_of, normal_mean
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.observation import (
    gap_from,
    ignoring_met_limits,
    normal_log_density,
)
from eivjax.models.regression.row.true_x import (
    GivenX,
    NormalVector,
    log_prior_terms,
    normal_true_x,
    x_residuals,
)
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log, log_sum


class Approximation(NamedTuple):
    """Each row's log density, and the residuals whose squares give its curvature."""

    log_densities: Array
    residuals: list[Residual]


def approximate(row: RowModel) -> Approximation:
    """The approximation of rows that are independent."""
    mean = approximate_mean(row)
    of_x = x_residuals(row)
    of_y = y_residuals(row, mean.mean, covariance_of(mean))
    if row.df is None and not row.gap_columns.all:
        terms = _log_density_without_gaps([*of_x, *of_y])
    else:
        terms = log_density_of(of_x) + log_density_of_y_residuals(row, of_y)
    return summed_over_components(row, terms + log_prior_terms(row), of_x + reweighted(row, of_y))


def approximate_mean(row: RowModel) -> NormalVector:
    """The mean of y given the measured x, taking the errors of x to be normal."""
    return normal_mean(row, GivenX(*normal_true_x(row), log_density=0.0))


def y_residuals(row: RowModel, mean: Array, covariance: Array | None) -> list[Residual]:
    """The measured y about a mean that has this covariance, one response after another."""
    return decorrelated_by_noise(row, gap_from(row, mean), covariance)


def decorrelated_by_noise(row: RowModel, vector: Array, more: Array | None) -> list[Residual]:
    present = [row.is_present(len(row.x) + j) for j in range(len(row.y))]
    return independent_residuals(vector, linalg.add(row.noise, more), present)


def log_density_of(residuals: list[Residual]) -> Array | float:
    """The log density of normal residuals, of which those with no weight are missing."""
    return sum(
        -weight * (LOG_2PI + log(variance) + value * value / variance) / 2
        for value, variance, weight in residuals
    )


def _log_density_without_gaps(residuals: list[Residual]) -> Array:
    # The residuals share one logarithm, which is most of the cost.
    squares = sum(one.value**2 * (1 / one.variance) + LOG_2PI for one in residuals)
    return -(log(reduce(operator.mul, (one.variance for one in residuals))) + squares) / 2


def _squared_distance(row: RowModel, residuals: list[Residual]) -> Array:
    squares = [
        weight * ignoring_met_limits(value, row.limits(j)) ** 2 / variance
        for j, (value, variance, weight) in enumerate(residuals)
    ]
    return sum(squares[1:], squares[0])


def log_density_of_y_residuals(row: RowModel, residuals: list[Residual]) -> Array:
    """Under Student-t scatter this takes all of the variance to be scatter, up to a constant."""
    if row.df is None:
        terms = [
            weight * normal_log_density(value, variance, row.limits(j))
            for j, (value, variance, weight) in enumerate(residuals)
        ]
        return sum(terms[1:], terms[0])
    log_variance = sum(weight * log(variance) for _, variance, weight in residuals)
    distance = _squared_distance(row, residuals)
    return -(log_variance + (row.df + len(row.y)) * log(1 + distance / row.df)) / 2


def reweighted(row: RowModel, residuals: list[Residual]) -> list[Residual]:
    """Give limits and outliers the smaller weights that match what they say about the mean."""
    robust: Array | float = 1.0
    if row.df is not None and row.scatter is not None:
        expected_weight = (row.df + len(row.y)) / (row.df + _squared_distance(row, residuals))
        # On average that is one, where the Fisher information of Student's t is somewhat less.
        share_of_scatter = row.scatter[0, 0] / residuals[0].variance
        robust = expected_weight * (1 - 2 * share_of_scatter / (row.df + 3))
    return [
        one._replace(weight=one.weight * robust * _information_of_limit(one, row.limits(j)))
        for j, one in enumerate(residuals)
    ]


def _information_of_limit(residual: Residual, limits: Array | None) -> Array | float:
    """About the fraction of a measurement's information that a limit gives."""
    if limits is None:
        return 1.0
    xp = array_namespace(residual)
    margin = xp.clip((limits * residual.value / xp.sqrt(residual.variance)).real, -30, 30)
    return 1 / (1 + xp.abs(limits) * xp.exp(1.2 * margin - 0.57))


def summed_over_components(row: RowModel, terms: Array, residuals: list[Residual]) -> Approximation:
    """Give each component's residuals the weight of its probability, and padding none."""
    if row.is_mixture:
        xp = array_namespace(terms)
        probabilities = xp.exp(terms - log_sum(terms))
        whole = [
            xp.broadcast_arrays(value, variance, weight * probabilities)
            for value, variance, weight in residuals
        ]
        residuals = [
            Residual(*(entry[k] for entry in one)) for one in whole for k in range(len(terms))
        ]
    masked = [one._replace(weight=one.weight * row.mask) for one in residuals]
    return Approximation(over_components(row, terms), masked)
