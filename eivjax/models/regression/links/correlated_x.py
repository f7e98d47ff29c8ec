"""A covariance matrix between the errors of x in different rows, for a line in one x.

The table is rotated to the matrix's eigenvectors, where the errors of x are independent. Those of y
are then independent too if they were all of one size. Otherwise they are a dense matrix, which is
factorised at each draw.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import (
    IndependentResiduals,
    ResidualsOf,
    draws_in,
)
from eivjax.models.regression.links import matrices
from eivjax.models.regression.links.matrices import CovarianceParts, Dense, Rotated, without
from eivjax.models.regression.row.approximation import approximate_mean, log_density_of, y_residuals
from eivjax.models.regression.row.mean import covariance_of
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_values import RowNoise, TrueValues, draw_normal_values
from eivjax.models.regression.row.true_x import given_measured_x, x_residuals
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.numerics.padding import rows_last
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

_BAR_SCALES = "x_err_scale", "y_err_scale"


@dataclass(frozen=True, eq=False)
class _Table:
    """The views of a rotated table under fixed scales. They ignore the rows passed to them."""

    form: Form
    rows: Rows
    """Rotated, and with no padding."""
    basis: Floats
    y_errors: Floats | None
    """Their covariance in the basis, unless they are independent there."""

    def _given_x(self, params: Params, hyper: Named) -> tuple[RowModel, Array, Rotated | Dense]:
        """The rotated rows, the residuals of their y given x, and the covariance of those."""
        row = self.form.row_model(params, without(hyper, _BAR_SCALES), self.rows)
        mean = approximate_mean(row)
        ((residual, variance, _),) = y_residuals(row, mean.mean, covariance_of(mean))
        variance = array_namespace(variance).broadcast_to(variance, residual.shape)
        if self.y_errors is None:
            return row, residual, Rotated(variance)
        return row, residual, Dense(variance, self.y_errors, np.ones(1))

    def whole(self, params: Params, hyper: Named, rows: Rows) -> Array:
        row, residual, covariance = self._given_x(params, hyper)
        white, sds = covariance.whiten(residual[..., None])
        of_y = -array_namespace(sds).log(sds) - (LOG_2PI + white[..., 0] ** 2) / 2
        return of_y + log_density_of(x_residuals(row))

    def _diagonal_in_rows(self, precision: Array, left: Array, right: Array) -> Array:
        """The diagonal of diag(left) precision diag(right), rotated back to the rows."""
        if precision.ndim == left.ndim:
            return (left * precision * right) @ (self.basis**2).T
        product = (self.basis * left[:, None]) @ precision
        return np.sum(product * (self.basis * right[:, None]), axis=-1)

    def given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """From each row's block of the joint precision, and the precision times the residuals."""
        row, residual, covariance = self._given_x(params, hyper)
        pull = covariance.solve(residual[..., None])[..., 0]
        is_dense = isinstance(covariance, Dense)
        precision = covariance.precision() if is_dense else covariance.precision_diagonal()  # type: ignore[union-attr]
        ones = np.ones_like(residual)
        y_pull = pull @ self.basis.T
        yy = self._diagonal_in_rows(precision, ones, ones)
        if row.population is None:
            return (np.log(yy) - LOG_2PI - y_pull**2 / yy) / 2
        ((x_residual, x_variance, _),) = x_residuals(row)
        assert row.line is not None
        # This is the slope of each rotated row's y on its measured x.
        gain = row.line.slope[0, 0] * row.population.covariance[0, 0] / x_variance
        xy = self._diagonal_in_rows(precision, -gain, ones)
        xx = self._diagonal_in_rows(precision, gain, gain) + (1 / x_variance) @ (self.basis**2).T
        x_pull = (x_residual / x_variance - gain * pull) @ self.basis.T
        determinant = xx * yy - xy**2
        squares = (yy * x_pull**2 - 2 * xy * x_pull * y_pull + xx * y_pull**2) / determinant
        return (np.log(determinant) - squares) / 2 - LOG_2PI

    def residuals(self, hyper: Named, params: Params, named: Named, rows: Rows) -> list[Residuals]:
        """``hyper`` is the model's own, and ``named`` and ``rows`` have an axis of fits."""
        _, residual, covariance = self._given_x(params, hyper)
        variances, again = covariance.first_in_eigenbasis()
        basis = self.basis if again is None else self.basis @ again
        (alone,) = IndependentResiduals(self.form)(params, named, rows)
        in_rows = self.basis @ residual[0]
        return [matrices.as_independent(alone, in_rows, Rotated(variances, basis), rows.mask)]

    def true_values(self, params: Params, hyper: Named, random: np.random.Generator) -> TrueValues:
        row, _, covariance = self._given_x(params, hyper)
        draws = draws_in(params)
        errors = np.zeros(())
        if self.y_errors is not None:
            variances, vectors = np.linalg.eigh(self.y_errors)
            errors = matrices.draw_errors(variances.clip(0), vectors, draws, random)

        def solve(residual: Array) -> Array:
            return covariance.solve((residual[0] - errors)[..., None])[None, ..., 0]

        drawn = draw_normal_values(row, given_measured_x(row), RowNoise(random, draws, row), solve)
        return TrueValues(drawn.true_x @ self.basis.T, drawn.true_y @ self.basis.T)


@dataclass(frozen=True, eq=False)
class CorrelatedX:
    form: Form
    x: CovarianceParts
    y: CovarianceParts

    def at_level(self, level: int) -> Self:
        return self

    @property
    def _folded(self) -> tuple[str, ...]:
        return *self.x.parts, *self.y.parts

    def _rotated(self, rows: Rows, hyper: Named) -> tuple[Rows, Floats, Floats | None]:
        """The padded table in the eigenbasis, that basis, and any dense errors of y in it."""
        variances, basis = self.x.eigen(hyper)
        errors = ErrorFactor(rows_last(np.sqrt(variances))[None, None])
        dense = None
        if self.y.parts and self.y.are_alike:
            y_bars = rows_last(np.sqrt(np.diag(self.y.total(self.y.scales_in(hyper)))))
            if self.form.scatter is None:
                y_bars = y_bars + 1 - rows.mask  # Padding needs a variance too.
            errors = errors._replace(y=y_bars[None, None])
        elif self.y.parts:
            dense = basis.T @ self.y.total(self.y.scales_in(hyper)) @ basis
        return matrices.rotated_line(rows, basis)._replace(errors=errors), basis, dense

    def _table(self, rows: Rows, hyper: Named) -> _Table:
        rows, basis, dense = self._rotated(rows, hyper)
        return _Table(self.form, matrices.without_padding(self.shares, rows), basis, dense)

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        if self.y.are_alike:
            rotated, *_ = self._rotated(rows, hyper)
            function = matrices.RotatedLine(self.form, self._folded)
            return Likelihood(function, rotated, links_rows=True, folded=self._folded)
        products = 10 * float(rows.count)
        return matrices.on_host(self._table(rows, hyper).whole, rows, products, self._folded)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        products = float(rows.count) ** (1 if self.y.are_alike else 2)
        function = self._table(rows, hyper).given_the_others
        return matrices.on_host(function, rows, products, self._folded)

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        terms = self._table(rows, hyper).whole(params, hyper, rows)
        return terms.sum(axis=-1, keepdims=True) * rows.mask / rows.count

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        return partial(self._table(rows, hyper).residuals, hyper)

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        return self._table(rows, hyper).true_values(params, hyper, random)
