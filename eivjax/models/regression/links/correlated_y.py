"""A covariance matrix between the errors of y in different rows.

Given the measured x, the residuals of y are jointly normal. Their covariance is the matrix plus a
variance for each row. If that variance is the same in every row, the matrix's eigenvectors make the
rows independent once and for all. Otherwise the sum is factorised at each draw.

Effects that rows share, and the true x of a set, are further standard normals on which the
residuals depend linearly. They are integrated out by the Woodbury identity.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import (
    SEED,
    GivenTheOthers,
    IndependentResiduals,
    ResidualsOf,
    draws_in,
)
from eivjax.models.regression.links import matrices
from eivjax.models.regression.links.groups import in_pieces
from eivjax.models.regression.links.matrices import CovarianceParts, Dense, Rotated
from eivjax.models.regression.links.shifts import Shifts
from eivjax.models.regression.row.approximation import approximate_mean, y_residuals
from eivjax.models.regression.row.cells import Residual
from eivjax.models.regression.row.mean import covariance_of
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_values import RowNoise, TrueValues, draw_normal_values
from eivjax.models.regression.row.true_x import NormalVector, given_measured_x, x_residuals
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.numerics.padding import rows_last
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

MATRIX_SCALE = "y_cov_err_scale"
_NUMBERS_AT_ONCE = 2**22


class _Normals(NamedTuple):
    """The rows at some draws, as normal residuals.

    Each array of ``x`` and ``y`` is ``(..., n, 1 + effects)``. Its first column is the residual
    where all the effects are zero, and the others say how far it falls for a unit of each effect.
    """

    x: list[Array]
    x_precisions: list[Array]
    """Zero for a missing cell, and for every row of a set but its first."""
    y: Array
    covariance: Rotated | Dense
    log_replicates: Array

    def solved(self) -> list[Array]:
        """The columns of x, and then those of y, times the inverse of their covariance."""
        pairs = zip(self.x, self.x_precisions, strict=True)
        of_x = [columns * precision[..., None] for columns, precision in pairs]
        return [*of_x, self.covariance.solve(self.y)]

    def effects(self, solved: list[Array]) -> tuple[Array, Array]:
        """The posterior mean and covariance of the effects."""
        pairs = zip([*self.x, self.y], solved, strict=True)
        products = np.sum([columns.swapaxes(-1, -2) @ other for columns, other in pairs], axis=0)
        covariance = np.linalg.inv(np.eye(self.y.shape[-1] - 1) + products[:, 1:, 1:])
        return (covariance @ products[:, 1:, :1])[..., 0], covariance


@dataclass(frozen=True, eq=False)
class _Table:
    """The views of a table under fixed scales. They ignore the rows that they are handed."""

    form: Form
    rows: Rows
    """With no padding, and with only those errors that the matrix leaves out."""
    matrix: Floats
    eigen: tuple[Floats, Floats] | None
    """Those of all the errors of y together, if the rows are independent in that basis."""

    @cached_property
    def _group_members(self) -> Floats:
        if self.rows.groups is None:
            return np.zeros((len(self.matrix), 0))
        return np.eye(int(self.rows.groups.parts))[self.rows.groups.index]

    @cached_property
    def _set_members(self) -> Floats:
        assert self.rows.sets is not None
        return np.eye(int(self.rows.sets.parts))[self.rows.sets.index]

    @property
    def _effect_count(self) -> int:
        return 0 if self.form.effects is None else self.form.effects.count

    def _shifts(self, z: list[Array], params: Params, hyper: Named) -> Shifts:
        effects = self.form.effects
        return Shifts() if effects is None else effects.shifts(z, params, hyper, self.rows)

    def _residuals(self, row: RowModel) -> tuple[list[Residual], NormalVector]:
        mean = approximate_mean(row)
        covariance = covariance_of(mean) if row.sets is None else None
        return [*x_residuals(row), *y_residuals(row, mean.mean, covariance)], mean

    def _covariance(self, variances: Array, params: Params, hyper: Named) -> Rotated | Dense:
        if self.eigen is not None:
            return Rotated(variances + self.eigen[0], self.eigen[1])
        return Dense(variances, self.matrix, self._matrix_scale(params, hyper) ** 2)

    def _matrix_scale(self, params: Params, hyper: Named) -> Array:
        scale = array_namespace(params, hyper).atleast_1d(hyper[MATRIX_SCALE])
        if params.log_y_factor is None:
            return scale
        return scale * array_namespace(params).exp(params.log_y_factor)

    def normals(self, params: Params, hyper: Named) -> _Normals:
        xp = array_namespace(params, hyper)
        row = self.form.row_model(params, hyper, self.rows)
        shape = *params.coef.shape[2:-1], len(self.matrix)
        residuals, mean = self._residuals(row)
        columns = [[xp.broadcast_to(one.value, shape)[..., None]] for one in residuals]
        for unit in np.eye(self._effect_count):
            moved, _ = self._residuals(self._shifts(list(unit), params, hyper).applied(row))
            for own, before, after in zip(columns, residuals, moved, strict=True):
                fall = xp.broadcast_to(before.value - after.value, shape)
                own.append(fall[..., None] * self._group_members)
        counts_once: Array | float = 1.0
        if self.rows.sets is not None and mean.root is not None:
            counts_once = self.rows.sets.place == 0
            for rise in mean.root[0]:
                of_sets = xp.broadcast_to(rise, shape)[..., None] * self._set_members
                columns = [[*own, 0 * of_sets] for own in columns[:-1]] + [[*columns[-1], of_sets]]
        *x, y = (xp.concatenate(own, axis=-1) for own in columns)
        *of_x, of_y = residuals
        return _Normals(
            x,
            [xp.broadcast_to(one.weight * counts_once / one.variance, shape) for one in of_x],
            y,
            self._covariance(xp.broadcast_to(of_y.variance, shape), params, hyper),
            xp.broadcast_to(row.log_replicates * counts_once, shape),
        )

    def whole(self, params: Params, hyper: Named, rows: Rows) -> Array:
        normals = self.normals(params, hyper)
        xp = array_namespace(normals)
        white, sds = normals.covariance.whiten(normals.y)
        total = (normals.log_replicates - xp.log(sds) - LOG_2PI / 2).sum(axis=-1)
        products = white.swapaxes(-1, -2) @ white
        for columns, precision in zip(normals.x, normals.x_precisions, strict=True):
            log_precision = xp.log(xp.where(precision > 0, precision, 2 * np.pi))
            total = total + (log_precision - LOG_2PI).sum(axis=-1) / 2
            products = products + (columns * precision[..., None]).swapaxes(-1, -2) @ columns
        total = total - products[..., 0, 0] / 2
        if products.shape[-1] > 1:
            of_effects = products[..., 1:, 1:] + np.eye(products.shape[-1] - 1)
            is_finite = xp.isfinite(products).all(axis=(-1, -2))[..., None, None]
            of_effects = xp.where(is_finite, of_effects, np.eye(products.shape[-1] - 1))
            shift = products[..., 1:, :1]
            gain = (shift * xp.linalg.solve(of_effects, shift)).sum(axis=(-1, -2))
            total = total + (gain - xp.linalg.slogdet(of_effects)[1]) / 2
        return total[..., None]

    def given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """From each row's block of the joint precision, and the precision times the residuals."""
        normals = self.normals(params, hyper)
        solved = normals.solved()
        mean, covariance = normals.effects(solved)
        loadings = np.stack([one[..., 1:] for one in solved])
        pulls = np.stack([one[..., 0] for one in solved]) - (loadings @ mean[..., None])[..., 0]
        diagonal = np.stack([*normals.x_precisions, normals.covariance.precision_diagonal()])
        shared = np.einsum("adne,bdne->abdn", loadings @ covariance, loadings)
        blocks = linalg.diagonal_matrix(diagonal) - shared
        # The measured x leaves with a row only if no other row shares it.
        is_alone = 1.0 if self.rows.sets is None else self.rows.sets.size == 1
        leaves = 1.0 * (diagonal > 0)
        leaves[:-1] *= is_alone
        blocks = blocks * leaves[:, None] * leaves + linalg.diagonal_matrix(1 - leaves)
        squares = linalg.quadratic_form(blocks, pulls * leaves)
        constant = linalg.log_determinant(blocks) - LOG_2PI * leaves.sum(axis=0)
        return (constant - squares) / 2 + normals.log_replicates * is_alone

    def group_moments(self, params: Params, hyper: Named) -> tuple[Array, Array]:
        """Those of each group's own effects, with the axes of effects first and of groups last."""
        normals = self.normals(params, hyper)
        mean, covariance = normals.effects(normals.solved())
        count = self._effect_count * self._group_members.shape[1]
        places = np.arange(count).reshape(self._effect_count, -1)
        means = np.asarray(mean)[:, places]
        blocks = np.asarray(covariance)[:, places[:, None], places]
        return np.moveaxis(means, 0, 1), np.moveaxis(blocks, 0, 2)

    def _given_drawn_effects(
        self, params: Params, hyper: Named, random: np.random.Generator
    ) -> tuple[RowModel, Shifts, Rotated | Dense]:
        """The rows given a draw of what they share besides the matrix, and their covariance."""
        normals = self.normals(params, hyper)
        row = self.form.row_model(params, hyper, self.rows)
        if normals.y.shape[-1] == 1:
            return row, Shifts(), normals.covariance
        mean, covariance = normals.effects(normals.solved())
        z = mean + (np.linalg.cholesky(covariance) @ random.normal(size=(*mean.shape, 1)))[..., 0]
        of_groups, of_sets = np.split(z, [self._effect_count * self._group_members.shape[1]], 1)
        shifts = Shifts()
        if self._effect_count:
            by_group = np.split(of_groups, self._effect_count, axis=1)
            shifts = self._shifts([one @ self._group_members.T for one in by_group], params, hyper)
        row = shifts.applied(row)
        if row.sets is not None:
            by_set = of_sets.reshape(len(z), -1, self._set_members.shape[1])
            u = np.moveaxis(by_set @ self._set_members.T, 1, 0)
            given = given_measured_x(row)
            y_error = None if given.y_error is None else given.y_error.at_vector(u)
            row = row.with_true_x(given.true_x.at_vector(u), y_error)
        return row, shifts, normals.covariance

    def residuals(self, hyper: Named, params: Params, named: Named, rows: Rows) -> list[Residuals]:
        """``hyper`` is the model's own, and ``named`` and ``rows`` have an axis of fits."""
        row, _, covariance = self._given_drawn_effects(params, hyper, np.random.default_rng(SEED))
        residual = (row.y[0] - approximate_mean(row).mean[0])[0]
        (alone,) = IndependentResiduals(self.form)(params, named, rows._replace(sets=None))
        first = covariance.first_in_eigenbasis()
        return [matrices.as_independent(alone, residual, first, rows.mask)]

    def true_values(self, params: Params, hyper: Named, random: np.random.Generator) -> TrueValues:
        row, shifts, covariance = self._given_drawn_effects(params, hyper, random)
        draws = draws_in(params)
        if self.eigen is not None:
            errors = matrices.draw_errors(*self.eigen, draws, random)
        else:
            variances, basis = np.linalg.eigh(self.matrix)
            errors = matrices.draw_errors(variances.clip(0), basis, draws, random)
            errors = errors * self._matrix_scale(params, hyper)

        def solve(residual: Array) -> Array:
            return covariance.solve((residual[0] - errors)[..., None])[None, ..., 0]

        seen = draw_normal_values(row, given_measured_x(row), RowNoise(random, draws, row), solve)
        return TrueValues(shifts.x.undone(seen.true_x), shifts.y.undone(seen.true_y))


@dataclass(frozen=True, eq=False)
class CorrelatedY:
    form: Form
    own_errors: ErrorFactor
    """The errors of single rows, which the matrix leaves out."""
    matrix: Floats
    rotatable: CovarianceParts | None
    """All the errors of y, if the rows are independent in their eigenbasis."""

    def at_level(self, level: int) -> Self:
        return self

    @property
    def _folded(self) -> tuple[str, ...]:
        return () if self.rotatable is None else tuple(self.rotatable.parts)

    def _table(self, rows: Rows, hyper: Named) -> _Table:
        errors = self.own_errors if self.rotatable is None else self.own_errors._replace(y=None)
        rows = matrices.without_padding(self.shares, rows._replace(errors=errors))
        eigen = None if self.rotatable is None else self.rotatable.eigen(hyper)
        return _Table(self.form, rows, self.matrix, eigen)

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        count = len(self.matrix)
        if self.rotatable is None or not self.form.is_straight:
            products = 10 * count if self.rotatable is None else count / 4
            return matrices.on_host(self._table(rows, hyper).whole, rows, products, self._folded)
        variances, basis = self.rotatable.eigen(hyper)
        y_bars = rows_last(np.sqrt(variances))
        if self.form.scatter is None:
            y_bars = y_bars + 1 - rows.mask  # Padding needs a variance too.
        errors = self.own_errors._replace(y=y_bars[None, None])
        rows = matrices.rotated_line(rows, basis)._replace(errors=errors)
        function = matrices.RotatedLine(self.form, self._folded)
        return Likelihood(function, rows, links_rows=True, folded=self._folded)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        count = len(self.matrix)
        function = GivenTheOthers(self._table(rows, hyper).given_the_others)
        products = count**2 if self.rotatable is None else count
        return matrices.on_host(function, rows, products, self._folded)

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        whole = self._table(rows, hyper).whole(params, hyper, rows)
        return whole * rows.mask / rows.count

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        return partial(self._table(rows, hyper).residuals, hyper)

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        return self._table(rows, hyper).true_values(params, hyper, random)

    def moments_of(
        self, groups: Integers, params: Params, hyper: Named, rows: Rows
    ) -> tuple[Array, Array]:
        table = self._table(rows, hyper)
        size = max(_NUMBERS_AT_ONCE // self.matrix.size, 1)
        means, covariances = zip(
            *(table.group_moments(few, hyper) for few in in_pieces(params, size)), strict=True
        )
        return np.concatenate(means, 1)[..., groups], np.concatenate(covariances, 2)[..., groups]
