"""The second stage: the mean of a row's measured y, given its measured x."""

from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_x import GivenX, NormalVector
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array


def mean_at(row: RowModel, given: GivenX, u: Array | float) -> Array:
    """The mean of the measured y, if the true x lies u standard deviations from its own mean."""
    mean = row.mean(given.true_x.at(u))
    return mean if given.y_error is None else linalg.add(mean, given.y_error.at(u), own=1)


def normal_mean(row: RowModel, given: GivenX) -> NormalVector:
    """The mean of the measured y as a normal vector, which is exact if ``row.has_normal_mean``.

    A curve is replaced by its chord across one standard deviation of the true x on either side.
    """
    true_x = given.true_x
    if true_x.root is None:
        return NormalVector(row.mean(true_x.mean))
    if row.line is not None:
        rise = linalg.matmul(row.line.slope, true_x.root)
        return NormalVector(row.line(true_x.mean), rise).plus(given.y_error)
    above = mean_at(row, given, 1.0)
    below = mean_at(row, given, -1.0)
    return NormalVector((above + below) / 2, (above - below)[:, None] / 2)


def covariance_of(vector: NormalVector) -> Array | None:
    return None if vector.root is None else linalg.outer_square(vector.root)
