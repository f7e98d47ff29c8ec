"""Integrate out a true x that has no closed form: under a curve, or with non-normal errors.

The integral runs over one standard normal u, which ``GivenX`` maps to the true x. The rules are in
``numerics.quadrature``, and they find the mass from a standardised residual of y at each u.
"""

from typing import NamedTuple

from eivjax.models.regression.row.cells import independent_residuals
from eivjax.models.regression.row.mean import mean_at
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.observation import (
    TINY,
    gap_from,
    ignoring_met_limits,
    log_density_of_y,
    normal_log_density,
)
from eivjax.models.regression.row.scatter import over_weights
from eivjax.models.regression.row.true_x import GivenX, NormalVector, log_prior_terms
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.quadrature import Misfit, Nodes, Windows, log_total
from eivjax.numerics.segments import pooled

_LEAST_SHARE = 1e-6  # Of the mass of the true x, at a node that counts as having some.
_NORMAL_REACH = 4.5  # Where a standard normal has about that much.
_STRETCH = 1.55  # The root z of sinh(z) = r z is about this multiple of arccosh(r).
_WIDEST_ANGLE = 30.0


class Integrand(NamedTuple):
    """The logarithms of the integrand's two factors, at a rule's nodes."""

    nodes: Nodes
    of_y: Array
    """The density of the row's own y."""
    of_x: Array | float
    """The true density of u given the measured x, over the standard normal one."""

    def log_integral(self) -> Array:
        return log_total(self.nodes, self.of_y + self.of_x)


def sum_over_set(row: RowModel, values: Array) -> Array:
    """For each row, the sum over the rows that share its true x."""
    if row.sets is None:
        return values
    masked = array_namespace(values, row.mask).where(row.mask > 0, values, 0)
    return pooled(masked, row.sets.index)


def with_non_normal_x(row: RowModel, normal: GivenX) -> GivenX:
    """Replace the Gaussian approximation by the true mean, variance and density of x."""
    assert row.population is not None
    assert row.non_normal_x is not None
    assert normal.true_x.root is not None
    centre = row.population.mean[0]
    xp = array_namespace(row.population, row.non_normal_x)
    sd = xp.sqrt(row.population.covariance[0, 0])
    nodes, logs = row.non_normal_x.at_nodes(row.rule, centre, sd, None)
    log_density = log_total(nodes, logs)
    shares = nodes.width * xp.exp(logs - log_density - (LOG_2PI + nodes.u**2) / 2)
    shares = xp.where(shares.real > 0, shares, 0)
    mean_u = (shares * nodes.u).sum(axis=0)
    sd_u = xp.sqrt((shares * (nodes.u - mean_u) ** 2).sum(axis=0) + TINY)
    is_exact = row.non_normal_x.is_exact > 0
    mean = xp.where(is_exact, normal.true_x.mean[0], centre + sd * mean_u)
    root = xp.where(is_exact, normal.true_x.root[0, 0], -sd * sd_u)
    distances = xp.abs(constant((nodes.u - mean_u) / sd_u))
    reach = xp.where(constant(shares) > _LEAST_SHARE, distances, 0).max(axis=0)
    return GivenX(
        NormalVector(mean[None], root[None, None]),
        None,
        xp.where(is_exact, normal.log_density, log_density),
        xp.where(is_exact, 0, reach),
    )


def integrand_at(row: RowModel, given: GivenX, u: Array) -> tuple[Array, Array | float]:
    """The two logarithms of an ``Integrand`` at these values of u."""
    mean = mean_at(row, given, u)
    of_y = over_weights(
        row, NormalVector(mean), lambda normal_row: log_density_of_y(normal_row, mean)
    )
    errors = row.non_normal_x
    if errors is None or row.population is None or given.true_x.root is None:
        return of_y, 0.0
    xp = array_namespace(of_y)
    true_x = given.true_x.at(u)[0]
    centre, covariance, _ = row.population
    log_joint = normal_log_density(true_x - centre[0], covariance[0, 0], None)
    log_joint = log_joint + errors.log_density(true_x, None) + log_prior_terms(row)
    sd = xp.where(errors.is_exact > 0, 1, -given.true_x.root[0, 0])
    log_ratio = log_joint - given.log_density + log(sd) + (LOG_2PI + u * u) / 2
    return of_y, xp.where(errors.is_exact > 0, 0, log_ratio)


def integrand_at_nodes(row: RowModel, given: GivenX) -> Integrand:
    """Place the rule's nodes for each row. The rows of a set get the same nodes."""
    misfit = _normal_misfit(row, given) if row.df is None else _student_t_misfit(row, given)
    xp = array_namespace(given, row.scatter, row.errors)
    # One evaluation shows the shape that the weights, components, draws and rows make up.
    shape_of = misfit(xp.zeros_like(row.mask))
    zero = xp.zeros_like(shape_of)
    if given.reach is not None and isinstance(row.rule, Windows):
        nodes = _placed_for_heavy_tails(row.rule, misfit, zero, given.reach)
    else:
        nodes = row.rule.place(misfit, zero)
    return Integrand(nodes, *integrand_at(row, given, nodes.u))


def _placed_for_heavy_tails(rule: Windows, misfit: Misfit, zero: Array, reach: Array) -> Nodes:
    """Place the nodes in w, where ``u = sinh(rate * w) / rate``.

    A rule looks for mass only where a standard normal has some. A non-normal x can have it much
    further out: under a logarithm, a value of three error bars is consistent with any smaller one.
    The rate is such that the rule's reach in w covers about ``reach`` in u.
    """
    xp = array_namespace(reach, zero)
    rate = _STRETCH * xp.arccosh(xp.maximum(reach / _NORMAL_REACH, 1.001)) / _NORMAL_REACH
    nodes = rule.place(lambda w: misfit(xp.sinh(rate * w) / rate), zero)
    angle = xp.clip(rate * nodes.u, -_WIDEST_ANGLE, _WIDEST_ANGLE)
    return Nodes(xp.sinh(angle) / rate, nodes.width * xp.cosh(angle))


def _gaps_at(row: RowModel, given: GivenX, u: Array) -> list[Array]:
    gaps = constant(gap_from(row, mean_at(row, given, u)))
    return [ignoring_met_limits(gap, row.limits(j)) for j, gap in enumerate(gaps)]


def _standardised(row: RowModel, entries: list[Array]) -> list[Array]:
    """A vector with an entry for each response, whitened by the noise of y."""
    present = [row.is_present(len(row.x) + j) for j in range(len(row.y))]
    residuals = independent_residuals(linalg.vector_of(entries), constant(row.noise), present)
    return [value * (weight * variance**-0.5) for value, variance, weight in residuals]


def _normal_misfit(row: RowModel, given: GivenX) -> Misfit:
    """The standardised residual along the direction in which the true x moves the mean."""
    if len(row.y) == 1 and row.sets is None:
        sharpness = constant(row.noise[0, 0]) ** -0.5
        return lambda u: _gaps_at(row, given, u)[0] * sharpness
    if row.line is None or len(row.y) == 1:
        direction = _standardised(row, [array_namespace(row.mask).ones_like(row.mask)])
    else:
        direction = _standardised(row, list(constant(row.line.slope[:, 0])))
    length = (sum_over_set(row, sum(entry**2 for entry in direction) * row.mask) + TINY) ** 0.5

    def misfit(u: Array) -> Array:
        scores = _standardised(row, _gaps_at(row, given, u))
        along = [score * entry for score, entry in zip(scores, direction, strict=True)]
        return sum_over_set(row, sum(along[1:], along[0])) / length

    return misfit


def _student_t_misfit(row: RowModel, given: GivenX) -> Misfit:
    """For a set, whose rows' weights are inside the integral over their true x.

    Its square is about minus twice the log density of the set's y. It has no sign, so only the
    rules that scan for their mass can use it.
    """
    assert row.df is not None
    df = constant(row.df)

    def misfit(u: Array) -> Array:
        squares = sum(score**2 for score in _standardised(row, _gaps_at(row, given, u)))
        return sum_over_set(row, (df + len(row.y)) * log(1 + squares / df)) ** 0.5

    return misfit


def along_one_direction(row: RowModel, given: GivenX) -> tuple[GivenX, Array | None]:
    """Reduce several uncertain predictors to the one combination that moves a single response.

    Returns the reduced stage, and the root of the covariance that the true x keeps besides.
    """
    root = given.true_x.root
    if root is None or root.shape[1] == 1:
        return given, None
    assert row.line is not None
    rise = linalg.transpose(linalg.matmul(row.line.slope, root))
    direction = rise / ((rise * rise).sum(axis=0) + TINY) ** 0.5
    reduced = linalg.matmul(root, direction)
    rest = linalg.add(root, -linalg.matmul(reduced, linalg.transpose(direction)))
    return given._replace(true_x=given.true_x._replace(root=reduced)), rest
