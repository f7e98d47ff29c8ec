"""The likelihood of a whole table of independent rows. ``links`` has those of other tables.

Each is a wrapper about the one row model, and offers what ``TableModel`` lists.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeAlias

import numpy as np

from eivjax.models.parts.row_law import Measured
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import FixedPopulation, Form, Params
from eivjax.models.regression.row import density
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.residuals import RowsAt, residuals
from eivjax.models.regression.row.true_values import RowNoise, TrueValues, draw_true_values
from eivjax.numerics.arrays import Array, Named, leaves, map_leaves
from eivjax.protocol.likelihood import Likelihood, LogLikelihood
from eivjax.protocol.residuals import Residuals

ResidualsOf: TypeAlias = Callable[[Params, Named, Rows], list[Residuals]]

SEED = 0x5EED_6209
"""For the draw of whatever links the rows, on which their residuals are conditioned."""


class TableModel(Protocol):
    """The model of all the rows together. It is hashable, and holds structure only."""

    @property
    def form(self) -> Form: ...

    def at_level(self, level: int) -> Self:
        """The same model, with quadrature rules of this fineness."""

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        """Terms that add up to the log likelihood, in the cheapest form."""

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        """Each row's log density, given all the other rows."""

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """One term for each row, such that they add up to the log likelihood."""

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        """The function that gives the checks their residuals."""

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        """A draw of the rows' true values for each draw of the parameters, by NumPy."""


def residuals_given(rows_at: RowsAt, form: Form, params: Params, rows: Rows) -> list[Residuals]:
    has_intercept = not form.is_straight or "intercept" in form.coef.terms
    return residuals(rows_at, params.coef, rows.exact, has_intercept)


def fit_by_fit(residuals_of: ResidualsOf) -> ResidualsOf:
    """Let the residuals of one table's linked rows serve a batch, whose tables' links differ.

    The fits are on the second last axis of every array.
    """

    def of_batch(params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        def of_fit(fit: int) -> list[Residuals]:
            own = map_leaves(lambda leaf: leaf[..., fit : fit + 1, :], (params, hyper, rows))
            return residuals_of(*own)

        each = [of_fit(fit) for fit in range(draws_in(params))]
        return [_stacked(one_response) for one_response in zip(*each, strict=True)]

    return of_batch


def _stacked(of_fits: Sequence[Residuals]) -> Residuals:
    # The powers are the same for every fit, and are no array.
    arrays = [leaves(one._replace(powers=())) for one in of_fits]
    stacked = map(np.vstack, zip(*arrays, strict=True))
    whole = map_leaves(lambda _: next(stacked), of_fits[0]._replace(powers=()))
    return whole._replace(powers=of_fits[0].powers)


def draws_in(params: Params) -> int:
    """The number of draws that NumPy's parameters hold."""
    return params.coef.shape[2]


@dataclass(frozen=True)
class GivenTheOthers:
    """A likelihood whose term for each row is its log density given all the other rows."""

    terms: LogLikelihood

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        terms = self.terms(params, hyper, rows)
        if rows.x_log_units is None:
            return terms
        # Callers take off each row's units, a share of its set's x among them. This term has no x.
        return terms + rows.x_log_units[: terms.shape[-1]]


@dataclass(frozen=True)
class PlainLine:
    """The log likelihood of a line with normal errors, by a route that sums the rows as it goes."""

    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        measured = self.form.normal_line(params, hyper, rows).measured(rows.x, rows.y)
        if measured.x is None or not isinstance(self.form.population, FixedPopulation):
            return measured.log_density_sum(rows.mask, rows.count)
        # The density of x is then the same for every draw, and is worked out once.
        of_x, of_y = (
            Measured(part).log_density_sum(rows.mask, rows.count).sum(axis=-1, keepdims=True)
            for part in (measured.x, measured.y_given_x())
        )
        return of_x + of_y


@dataclass(frozen=True)
class IndependentRows:
    """Rows that have nothing in common but the parameters."""

    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        row = self.form.row_model(params, hyper, rows)
        if self.form.is_plain:
            return row.as_normal_line().measured(rows.x, rows.y).log_densities() * rows.mask
        return density.log_densities(row)

    def at_level(self, level: int) -> Self:
        return replace(self, form=replace(self.form, level=level))

    @property
    def passes(self) -> int:
        return self.form.passes

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        if not self.form.is_plain:
            return self.by_row(rows, hyper)
        errors = map_leaves(lambda factor: factor[..., : int(rows.count)], rows.errors)
        are_alike = all((factor == factor[..., :1]).all() for factor in leaves(errors))
        # Rows with the same error bars share one covariance. A small model would gain less by
        # that than it loses by compiling a program of its own.
        if are_alike and len(rows.x) + len(rows.y) > 3:
            rows = rows._replace(errors=map_leaves(lambda factor: factor[..., 0], errors))
        return Likelihood(PlainLine(self.form), rows, separable=True)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        return Likelihood(self, rows, self.passes, separable=True)

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self(params, hyper, rows)

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        return IndependentResiduals(self.form)

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        row = self.form.row_model(params, hyper, rows)
        return draw_true_values(row, RowNoise(random, draws_in(params), row))


@dataclass(frozen=True)
class IndependentResiduals:
    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        def rows_at(coef: Array) -> RowModel:
            return self.form.row_model(params._replace(coef=coef), hyper, rows)

        return residuals_given(rows_at, self.form, params, rows)
