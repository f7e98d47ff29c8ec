"""The density of a measured row, with all of its latent values integrated out."""

from eivjax.models.regression.row.mean import covariance_of, normal_mean
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.observation import log_density_of_y
from eivjax.models.regression.row.scatter import over_weights
from eivjax.models.regression.row.true_x import GivenX, given_measured_x
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import log_sum


def log_densities(row: RowModel) -> Array:
    """The log density of each row, taken on its own. That of padding is zero."""
    return over_components(row, log_densities_by_component(row))


def over_components(row: RowModel, terms: Array) -> Array:
    """Sum any components of a mixture out of some log densities, and clear the padding."""
    total = log_sum(terms) if row.is_mixture else terms
    return array_namespace(total).where(row.mask > 0, total, 0)


def log_densities_by_component(row: RowModel) -> Array:
    given = given_measured_x(row)
    if row.df is None:
        return given.log_density + log_density_given_x(row, given)
    mean = normal_mean(row, given)
    of_y = over_weights(row, mean, lambda normal_row: log_density_given_x(normal_row, given))
    return given.log_density + of_y


def log_density_given_x(row: RowModel, given: GivenX) -> Array:
    """The log density of the measured y given the measured x, for normal scatter."""
    if row.has_normal_mean:
        mean = normal_mean(row, given)
        return log_density_of_y(row, mean.mean, covariance_of(mean))
    from eivjax.models.regression.row.integration import integrand_at_nodes

    return integrand_at_nodes(row, given).log_integral()
