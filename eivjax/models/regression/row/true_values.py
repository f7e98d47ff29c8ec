"""Draws of the rows' true x and y, as a view of the row model. By NumPy.

The latent values are drawn one after another, each with the later ones integrated out: a mixture's
component, a Student-t weight, a true x that needs quadrature, and then whatever is normal.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from eivjax.models.parts.row_law import Population
from eivjax.models.regression.row.cells import Cells
from eivjax.models.regression.row.density import log_densities_by_component, log_density_given_x
from eivjax.models.regression.row.mean import covariance_of, normal_mean
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.observation import sd_of_true_y
from eivjax.models.regression.row.scatter import weight_nodes
from eivjax.models.regression.row.true_x import GivenX, NormalVector, given_measured_x
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats

if TYPE_CHECKING:
    from eivjax.numerics.quadrature import Nodes

_LEAST_LEVEL = 3  # From this rule on, the nodes lie close enough together to draw from.
_METROPOLIS_STEPS = 4
_GIBBS_SWEEPS = 30  # For a row with two limits, whose cells depend on each other.


class TrueValues(NamedTuple):
    """Each is ``(columns, draws, rows)``."""

    true_x: Array
    true_y: Array
    weight: Array | None = None


class RowNoise:
    """Random numbers with the axes ``(draws, rows)``. The rows of a set get the same ones."""

    def __init__(self, random: np.random.Generator, draws: int, row: RowModel) -> None:
        self.random = random
        self.shape = draws, row.mask.shape[-1]
        self._source = slice(None) if row.sets is None else np.ravel(row.sets.index)

    def normal(self, *shape: int) -> Floats:
        return self.random.normal(size=shape + self.shape)[..., self._source]

    def log_uniform(self) -> Floats:
        return np.log(self.random.random(self.shape))[..., self._source]

    def choice(self, log_masses: Array) -> Callable[[Array], Floats]:
        """Choose along the first axis by these masses. The result takes the chosen entries."""
        shape = len(log_masses), *self.shape
        gumbel = self.random.gumbel(size=shape)[..., self._source]
        chosen = np.argmax(np.nan_to_num(log_masses, nan=-np.inf) + gumbel, axis=0)

        def take(values: Array) -> Floats:
            whole = np.broadcast_to(values, (*values.shape[:-3], *shape))
            index = chosen.reshape((1,) * (whole.ndim - 2) + chosen.shape)
            return np.take_along_axis(whole, index, axis=-3)[..., 0, :, :]

        return take


def with_fine_rule(row: RowModel) -> RowModel:
    return row if row.level is None else row._replace(level=max(row.level, _LEAST_LEVEL))


def draw_true_values(row: RowModel, noise: RowNoise) -> TrueValues:
    """Draw for rows that are independent."""
    if row.is_mixture:
        row = with_drawn_component(row, log_densities_by_component(row), noise)
    # The model's own rule is enough for a density. Only nodes that are drawn must be finer.
    level = row.level
    row = with_fine_rule(row)
    if row.df is None:
        return _draw_under_normal_scatter(row, noise)
    given = given_measured_x(row)
    weights, log_masses = weight_nodes(row, normal_mean(row, given))
    at_weights = row.with_weight(weights)._replace(level=level)
    log_masses = log_masses + log_density_given_x(at_weights, given)
    weight = noise.choice(log_masses)(weights)
    # The weight is drawn again given the true values, which takes it off the rule's nodes.
    for _ in range(_GIBBS_SWEEPS if _has_two_limits(row) else 1):
        drawn = _draw_under_normal_scatter(row.with_weight(weight), noise)
        assert row.scatter is not None
        distance = linalg.quadratic_form(row.scatter, drawn.true_y - row.mean(drawn.true_x))
        shape = np.broadcast_to((row.df + len(row.y)) / 2, noise.shape)
        weight = noise.random.gamma(shape) * 2 / (row.df + distance)
    return drawn._replace(weight=weight[None])


def with_drawn_component(row: RowModel, log_masses: Array, noise: RowNoise) -> RowModel:
    """Give each row one component of its mixture as its population."""
    assert row.population is not None
    take = noise.choice(log_masses)
    mean, covariance, _ = row.population
    return row._replace(population=Population(take(mean), take(covariance)))


def with_true_x_by_quadrature(row: RowModel, noise: RowNoise) -> RowModel:
    """Draw the true x of each row or set from a quadrature rule, and condition on it."""
    from eivjax.models.regression.row import integration

    given, rest = integration.along_one_direction(row, given_measured_x(row))

    def log_likelihood(u: Array) -> Array:
        of_y, of_x = integration.integrand_at(row, given, u)
        return integration.sum_over_set(row, of_y) + of_x

    nodes = integration.integrand_at_nodes(row, given).nodes
    u = _draw_by_nodes(nodes, log_likelihood, noise)
    true_x = given.true_x.at(u)
    if rest is not None:
        true_x = true_x + linalg.matvec(rest, noise.normal(rest.shape[1]))
    return row.with_true_x(true_x, None if given.y_error is None else given.y_error.at(u))


def _draw_by_nodes(
    nodes: "Nodes", log_likelihood: Callable[[Array], Array], noise: RowNoise
) -> Floats:
    """Draw a standard normal u given a likelihood: first a node, and then Metropolis steps that
    fill the gaps between the nodes."""

    def log_density(u: Array) -> Array:
        return log_likelihood(u) - u * u / 2

    log_masses = np.nan_to_num(log_density(nodes.u) + np.log(nodes.width), nan=-np.inf)
    u = noise.choice(log_masses)(nodes.u)
    # A step that depended on the chosen node would favour the narrow ones.
    step = np.sum(special.softmax(log_masses, axis=0) * nodes.width, axis=0)
    current = log_density(u)
    for _ in range(_METROPOLIS_STEPS):
        proposal = u + step * noise.normal()
        proposed = log_density(proposal)
        is_accepted = noise.log_uniform() < proposed - current
        u = np.where(is_accepted, proposal, u)
        current = np.where(is_accepted, proposed, current)
    return u


def _has_two_limits(row: RowModel) -> bool:
    return row.gaps is not None and bool(((np.abs(row.gaps) == 1).sum(axis=0) > 1).any())


def _draw_under_normal_scatter(row: RowModel, noise: RowNoise) -> TrueValues:
    if not row.has_normal_mean:
        row = with_true_x_by_quadrature(row, noise)
    given = given_measured_x(row)
    mean = normal_mean(row, given)
    y = _draw_beyond_limits(row, mean, noise) if row.gap_columns.limited else row.y
    if row.non_normal_y is not None:
        is_exact = row.non_normal_y.is_exact > 0
        y = np.where(is_exact, y, _draw_non_normal_true_y(row, mean, noise))
        # The true y now stands in for the measurement, so it has no error.
        assert row.errors.y is not None
        row = row._replace(errors=row.errors._replace(y=0 * row.errors.y))
    covariance = linalg.add(row.noise, covariance_of(mean))
    solve = partial(_solve_present, row, covariance)
    return draw_normal_values(row._replace(y=y), given, noise, solve)


def _draw_non_normal_true_y(row: RowModel, mean: NormalVector, noise: RowNoise) -> Array:
    errors = row.non_normal_y
    assert errors is not None
    sd = sd_of_true_y(row, covariance_of(mean))
    if sd is None:
        return mean.mean

    def log_likelihood(u: Array) -> Array:
        return errors.log_density(mean.mean[0] + sd * u, row.limits())

    nodes, _ = errors.at_nodes(row.rule, mean.mean[0], sd, row.limits())
    return (mean.mean[0] + sd * _draw_by_nodes(nodes, log_likelihood, noise))[None]


def _draw_beyond_limits(row: RowModel, mean: NormalVector, noise: RowNoise) -> Array:
    """The measured y, with each limit replaced by a draw of the measurement that it hides."""
    covariance = linalg.add(row.noise, covariance_of(mean))
    y = list(row.y)
    for _ in range(_GIBBS_SWEEPS if _has_two_limits(row) else 1):
        for response in range(len(y)):
            limits = row.limits(response)
            if limits is None:
                continue
            cells = Cells.of(linalg.minus(linalg.vector_of(y), mean.mean), covariance)
            for other in set(range(len(y))) - {response}:
                cells = cells.given(other, row.is_present(len(row.x) + other))
            residual, sd = cells.alone(response)
            centre = y[response] - residual
            log_tail = special.log_ndtr(limits * (row.y[response] - centre) / sd)
            drawn = centre + limits * sd * special.ndtri_exp(log_tail + noise.log_uniform())
            y[response] = np.where(limits == 0, row.y[response], drawn)
    return linalg.vector_of(y)


def draw_normal_values(
    row: RowModel, given: GivenX, noise: RowNoise, solve: Callable[[Array], Array]
) -> TrueValues:
    """Simulate each row from its measured x alone, and then correct that by the measured y.

    The correction is the regression of the simulated values on the simulated y. It needs no inverse
    of the scatter or of the errors, so an exact cell is no special case. ``solve`` multiplies a
    residual of y by the inverse of its covariance.
    """
    mean = normal_mean(row, given)
    responses = len(row.y)
    simulated = mean.mean
    if mean.root is not None:
        u = noise.normal(mean.root.shape[1])
        simulated = mean.at_vector(u)
    scatter = None
    if row.scatter is not None:
        scatter = linalg.matvec(linalg.cholesky(row.scatter), noise.normal(responses))
        simulated = linalg.add(scatter, simulated, own=1)
    if row.errors.y is not None:
        error = linalg.matvec(row.errors.y, noise.normal(responses))
        simulated = linalg.add(error, simulated, own=1)
    pull = solve(linalg.minus(row.y, simulated))

    true_x = given.true_x.mean
    if mean.root is not None:
        true_x = given.true_x.at_vector(u + linalg.matvec(linalg.transpose(mean.root), pull))
    true_y = row.mean(true_x)
    if scatter is not None and row.scatter is not None:
        true_y = linalg.add(scatter + linalg.matvec(row.scatter, pull), true_y, own=1)
    return TrueValues(_for_every_draw(true_x, noise), _for_every_draw(true_y, noise))


def _solve_present(row: RowModel, covariance: Array, residual: Array) -> Array:
    """The inverse covariance times the residual, over the cells with a value and a variance."""
    variances = linalg.diagonal(covariance)
    present = [row.is_present(len(row.x) + j) * (variances[j] > 0) for j in range(len(row.y))]
    is_used = linalg.vector_of(present) * 1.0
    covariance = linalg.multiply(covariance, is_used[:, None] * is_used)
    covariance = linalg.add(covariance, linalg.diagonal_matrix(1 - is_used))
    return linalg.matvec(linalg.inverse(covariance), linalg.multiply(residual, is_used, own=1))


def _for_every_draw(vector: Array, noise: RowNoise) -> Array:
    return np.broadcast_to(linalg.widened(vector, 3, own=1), (len(vector), *noise.shape))
