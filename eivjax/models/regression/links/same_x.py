"""Sets of rows that share one true x, and one measurement of it.

Given the measured x, the true x is ``mean + root @ u`` with one standard normal u for the whole
set. For a line with normal errors u has a closed form, and otherwise it needs quadrature.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import (
    SEED,
    GivenTheOthers,
    ResidualsOf,
    draws_in,
    fit_by_fit,
    residuals_given,
)
from eivjax.models.regression.links.integrals import Parabola, parabola_entries
from eivjax.models.regression.row import approximation
from eivjax.models.regression.row.approximation import Approximation, summed_over_components
from eivjax.models.regression.row.cells import Residual
from eivjax.models.regression.row.density import over_components
from eivjax.models.regression.row.integration import (
    along_one_direction,
    integrand_at_nodes,
    sum_over_set,
)
from eivjax.models.regression.row.mean import covariance_of
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.residuals import RowsAt
from eivjax.models.regression.row.true_values import (
    RowNoise,
    TrueValues,
    draw_true_values,
    with_drawn_component,
    with_fine_rule,
    with_true_x_by_quadrature,
)
from eivjax.models.regression.row.true_x import (
    NormalVector,
    given_measured_x,
    log_prior_terms,
    x_residuals,
)
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.numerics.elementary import log_sum
from eivjax.numerics.quadrature import log_total
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals, RowSets

SCANNING_LEVEL = 2
"""The least level whose rule scans for its mass. It also covers a set that has lost a row."""
_REWEIGHTINGS = 3


class _Linearised(NamedTuple):
    """The rows' y as residuals that are linear in the set's u, which is exact for normal rows."""

    mean: NormalVector
    residuals: list[Residual]
    loadings: list[list[Array]]
    """For each residual, how far it falls for a unit of each entry of u."""

    @classmethod
    def of(cls, row: RowModel) -> "_Linearised":
        mean = approximation.approximate_mean(row)
        assert mean.root is not None
        columns = [
            approximation.decorrelated_by_noise(row, column, None)
            for column in linalg.transpose(mean.root)
        ]
        loadings = [[one.value for one in each] for each in zip(*columns, strict=True)]
        return cls(mean, approximation.y_residuals(row, mean.mean, None), loadings)

    def parabolas(self, row: RowModel, weights: list[Array | float]) -> tuple[Parabola, Parabola]:
        """The log density of each row's y as a parabola in u, and the sum over the row's set."""
        pairs = zip(self.residuals, weights, strict=True)
        weighted = [one._replace(weight=weight * row.mask) for one, weight in pairs]
        entries = linalg.vector_of(parabola_entries(weighted, self.loadings))
        size = len(self.loadings[0])
        return Parabola.of(entries, size), Parabola.of(sum_over_set(row, entries), size)

    def residuals_at(self, u: Array) -> list[Residual]:
        return [
            one._replace(value=one.value - sum(a * b for a, b in zip(own, u, strict=True)))
            for one, own in zip(self.residuals, self.loadings, strict=True)
        ]

    def fitted(self, row: RowModel) -> tuple[Parabola, Parabola]:
        """The parabolas, with the weights that limits and outliers have at the set's mode."""
        rows, sets = self.parabolas(row, [one.weight for one in self.residuals])
        for _ in range(_REWEIGHTINGS if row.df is not None or row.gap_columns.limited else 0):
            reweighted = approximation.reweighted(row, self.residuals_at(sets.mean))
            rows, sets = self.parabolas(row, [one.weight for one in reweighted])
        return rows, sets


def _set_sizes(row: RowModel) -> Array:
    """The number of rows that each row's set still has, or one for padding."""
    return array_namespace(row.mask).maximum(sum_over_set(row, row.mask), 1)


def _approximate_sets(row: RowModel) -> tuple[Array, list[Residual]]:
    """For each component, the log density of each row's whole set, and the rows' residuals."""
    linear = _Linearised.of(row)
    _, sets = linear.fitted(row)
    u = sets.mean
    of_x = x_residuals(row)
    of_y = linear.residuals_at(u)
    log_densities = (
        approximation.log_density_of(of_x)
        + log_prior_terms(row)
        + sum_over_set(row, approximation.log_density_of_y_residuals(row, of_y))
        - ((u * u).sum(axis=0) + linalg.log_determinant(sets.precision)) / 2
    )
    # The measured x and the prior of u count once in each set.
    of_u = [Residual(entry, np.ones(()), 1.0) for entry in u]
    sizes = _set_sizes(row)
    shared = [one._replace(weight=one.weight / sizes) for one in (*of_x, *of_u)]
    return log_densities, shared + approximation.reweighted(row, of_y)


def _approximate_singles(row: RowModel) -> tuple[Array, list[Residual]]:
    """For each component, each row given the rest of its set. The last row of a set has its x."""
    linear = _Linearised.of(row)
    rows, sets = linear.fitted(row)
    others = sets.less(rows)
    assert linear.mean.root is not None
    u = NormalVector(others.mean, linalg.transpose(linalg.whitener(others.precision)))
    moved = u.mapped(linear.mean.root)
    mean = linalg.add(linear.mean.mean, moved.mean, own=1)
    of_y = approximation.y_residuals(row, mean, covariance_of(moved))
    is_alone = _set_sizes(row) == 1
    of_x = [one._replace(weight=one.weight * is_alone) for one in x_residuals(row)]
    log_densities = (
        approximation.log_density_of(of_x)
        + log_prior_terms(row) * is_alone
        + approximation.log_density_of_y_residuals(row, of_y)
    )
    return log_densities, of_x + approximation.reweighted(row, of_y)


def _without_own_row(row: RowModel, sets: Array, others: Array) -> Array:
    """Each row given the rest of its set, from the log densities by component of both."""
    of_others = log_sum(others) if row.is_mixture else others
    of_others = array_namespace(of_others).where(_set_sizes(row) > 1, of_others, 0)
    return over_components(row, sets) - of_others


@dataclass(frozen=True)
class SameX:
    """Each row's term of the likelihood is an equal share of its set's."""

    form: Form

    def at_level(self, level: int) -> Self:
        return replace(self, form=replace(self.form, level=level))

    def _sets_by_component(self, row: RowModel) -> Array:
        if not self.form.integrates_x:
            return _approximate_sets(row)[0]
        given, _ = along_one_direction(row, given_measured_x(row))
        nodes, of_y, of_x = integrand_at_nodes(row, given)
        return given.log_density + log_total(nodes, sum_over_set(row, of_y) + of_x)

    def log_densities(self, row: RowModel) -> Array:
        return over_components(row, self._sets_by_component(row)) / _set_sizes(row)

    def approximate(self, row: RowModel) -> Approximation:
        log_densities, residuals = summed_over_components(row, *_approximate_sets(row))
        return Approximation(log_densities / _set_sizes(row), residuals)

    def given_its_set(self, row: RowModel) -> Approximation:
        """The exact log density of each row given the rest of its set, and its residuals."""
        singles, residuals = _approximate_singles(row)
        if self.form.integrates_x:
            row = row._replace(level=max(row.level or 0, SCANNING_LEVEL))
            given, _ = along_one_direction(row, given_measured_x(row))
            nodes, of_y, of_x = integrand_at_nodes(row, given)
            of_set = sum_over_set(row, of_y)
            sets = given.log_density + log_total(nodes, of_set + of_x)
            others = given.log_density + log_total(nodes, of_set - of_y + of_x)
        else:
            sets = _approximate_sets(row)[0]
            others = sets - singles
        log_densities = _without_own_row(row, sets, others) * row.mask
        return Approximation(log_densities, summed_over_components(row, sets, residuals).residuals)

    def made_independent(self, row: RowModel, draws: int, random: np.random.Generator) -> RowModel:
        """The rows given a draw of each set's true x."""
        row = with_fine_rule(row)
        noise = RowNoise(random, draws, row)
        if row.is_mixture:
            row = with_drawn_component(row, self._sets_by_component(row), noise)
        if self.form.integrates_x:
            return with_true_x_by_quadrature(row, noise)
        given = given_measured_x(row)
        _, sets = _Linearised.of(row).fitted(row)
        u = linalg.normal_from_precision(sets.precision, sets.slope, noise.normal(len(sets.slope)))
        y_error = None if given.y_error is None else given.y_error.at_vector(u)
        return row.with_true_x(given.true_x.at_vector(u), y_error)

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self.log_densities(self.form.row_model(params, hyper, rows))

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self(params, hyper, rows)

    @property
    def passes(self) -> int:
        return 2 * self.form.passes

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        return Likelihood(self, rows, self.passes, links_rows=True)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        scanning = self.at_level(max(self.form.level or 0, SCANNING_LEVEL))
        function = GivenTheOthers(self._given_the_others)
        return Likelihood(function, rows, 4 * scanning.form.passes, links_rows=True)

    def _given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self.given_its_set(self.form.row_model(params, hyper, rows)).log_densities

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        return fit_by_fit(self._residuals)

    def _residuals(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        def rows_at(coef: Array) -> RowModel:
            return self.form.row_model(params._replace(coef=coef), hyper, rows)

        return self.residuals_given(rows_at, params, rows, np.random.default_rng(SEED))

    def residuals_given(
        self, rows_at: RowsAt, params: Params, rows: Rows, random: np.random.Generator
    ) -> list[Residuals]:
        """The residuals given a draw of each set's true x, which makes them independent."""
        assert rows.sets is not None
        row = self.made_independent(rows_at(params.coef), draws_in(params), random)

        def at_true_x(coef: Array) -> RowModel:
            return row._replace(mean=rows_at(coef).mean)

        index = np.asarray(rows.sets.index)
        pairs = zip(
            residuals_given(at_true_x, self.form, params, rows),
            residuals_given(rows_at, self.form, params, rows),
            strict=True,
        )
        return [
            given._replace(sets=RowSets(index, whole.residual, whole.variance - given.variance))
            for given, whole in pairs
        ]

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        row = self.form.row_model(params, hyper, rows)
        row = self.made_independent(row, draws_in(params), random)
        return draw_true_values(row, RowNoise(random, draws_in(params), row))
