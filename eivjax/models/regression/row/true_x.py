"""The first stage: the distribution of a row's true x, given its measured x."""

from typing import NamedTuple

from eivjax.models.regression.row.cells import Residual, independent_residuals
from eivjax.models.regression.row.model import RowModel
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log


class NormalVector(NamedTuple):
    """The vector ``mean + root @ u``, where u is standard normal. With no root it is known."""

    mean: Array
    root: Array | None = None

    def at(self, u: Array | float) -> Array:
        """The vector at this value of u, which must have one dimension."""
        if self.root is None:
            return self.mean
        return linalg.add(linalg.scaled(self.root[:, 0], u, own=1), self.mean, own=1)

    def at_vector(self, u: Array) -> Array:
        """The vector at this u, which has an entry for each column of the root."""
        if self.root is None:
            return self.mean
        return linalg.add(linalg.matvec(self.root, u), self.mean, own=1)

    def mapped(self, matrix: Array) -> "NormalVector":
        root = None if self.root is None else linalg.matmul(matrix, self.root)
        return NormalVector(linalg.matvec(matrix, self.mean), root)

    def plus(self, other: "NormalVector | None") -> "NormalVector":
        """The sum with another vector that depends on the same u."""
        if other is None:
            return self
        root = other.root if self.root is None else linalg.add(self.root, other.root)
        return NormalVector(linalg.add(self.mean, other.mean, own=1), root)


class GivenX(NamedTuple):
    """What the measured x says of a row. A mixture has one of these for each component.

    Under non-normal errors the true x is not normal, and only has this mean and variance.
    """

    true_x: NormalVector
    y_error: NormalVector | None
    """The part of the error of y that is correlated with the error of x."""
    log_density: Array | float
    """That of the measured x, with the component's share of a mixture."""
    reach: Array | None = None
    """If the true x is not normal, the largest size of u at which it still has mass."""


def given_measured_x(row: RowModel) -> GivenX:
    true_x, y_error = normal_true_x(row)
    if row.population is None:
        return GivenX(true_x, y_error, row.log_replicates)
    given = GivenX(true_x, y_error, _normal_log_density(row))
    if row.non_normal_x is not None:
        from eivjax.models.regression.row.integration import with_non_normal_x

        given = with_non_normal_x(row, given)
    return given._replace(log_density=given.log_density + log_prior_terms(row))


def log_prior_terms(row: RowModel) -> Array | float:
    """The terms of the log density of x that do not depend on its mean or on its errors."""
    if row.population is None or row.population.log_shares is None:
        return row.log_replicates
    return row.log_replicates + row.population.log_shares


def normal_true_x(row: RowModel) -> tuple[NormalVector, NormalVector | None]:
    """The true x and the correlated error of y, taking the errors of x to be normal.

    The measured x is ``true x + factor @ s``. In a measured cell, s is the standardised error. In
    a missing cell the factor is one and s has a flat prior, so the population alone decides.
    """
    factor = _error_factor(row)
    if factor is None:
        return NormalVector(row.x), None
    xp = array_namespace(factor, row.population)
    if row.population is None:
        zero = xp.zeros(len(factor), factor.dtype)
        errors = NormalVector(zero, xp.eye(len(factor), dtype=factor.dtype))
    else:
        mean, covariance, _ = row.population
        weighted = linalg.matmul(linalg.transpose(factor), linalg.inverse(covariance))
        prior_precision = linalg.diagonal_matrix(_present_cells(row))
        precision = linalg.add(linalg.matmul(weighted, factor), prior_precision)
        root = linalg.transpose(linalg.whitener(precision))
        shift = linalg.matvec(weighted, linalg.minus(row.x, mean))
        errors = NormalVector(linalg.matvec(linalg.outer_square(root), shift), root)
    true_x = errors.mapped(-factor).plus(NormalVector(row.x))
    return true_x, None if row.errors.xy is None else errors.mapped(row.errors.xy)


def _present_cells(row: RowModel) -> Array:
    present = [row.is_present(column) for column in range(len(row.x))]
    return linalg.vector_of(present).astype(row.x.dtype)


def _error_factor(row: RowModel) -> Array | None:
    if not row.has_missing_x:
        return row.errors.x
    return linalg.add(linalg.diagonal_matrix(1 - _present_cells(row)), row.errors.x)


def _measured_x(row: RowModel) -> tuple[Array, Array]:
    """The distance of the measured x from the population's mean, and its covariance."""
    assert row.population is not None
    mean, covariance, _ = row.population
    if row.errors.x is not None:
        covariance = linalg.add(covariance, linalg.outer_square(row.errors.x))
    return linalg.minus(row.x, mean), covariance


def x_residuals(row: RowModel) -> list[Residual]:
    """The measured x about its population, as independent residuals. Empty if there is none."""
    if row.population is None:
        return []
    present = [row.is_present(column) for column in range(len(row.x))]
    return independent_residuals(*_measured_x(row), present)


def _normal_log_density(row: RowModel) -> Array:
    if not row.has_missing_x:
        return linalg.log_normal(*_measured_x(row))
    terms = [
        -weight * (LOG_2PI + log(variance) + value * value / variance) / 2
        for value, variance, weight in x_residuals(row)
    ]
    return sum(terms[1:], terms[0])
