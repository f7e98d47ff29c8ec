"""Covariance matrices between the rows of a table, and the algebra that likelihoods do with them.

Unlike the rest of the model, these work on tables with no padding, and have their own axes last.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eivjax.evaluator import some_rows
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import PlainLine
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace
from eivjax.numerics.padding import rows_last
from eivjax.numerics.threads import one_blas_thread
from eivjax.protocol.likelihood import Likelihood, LogLikelihood
from eivjax.protocol.residuals import Residuals, exact

_PRODUCTS_PER_PASS = 100  # Of a matrix product, which take as long as reading one number.


@dataclass(frozen=True, eq=False)
class CovarianceParts:
    """One column's scaled covariances, by the name of each one's scale. A diagonal is a vector."""

    parts: Mapping[str, Floats]

    @property
    def are_alike(self) -> bool:
        """Whether the errors are independent and of one size, so that a rotation leaves them so."""
        return all(part.ndim == 1 and np.ptp(part) == 0 for part in self.parts.values())

    def scales_in(self, hyper: Named) -> tuple[float, ...]:
        return tuple(float(hyper[name]) for name in self.parts)

    def total(self, scales: tuple[float, ...]) -> Floats:
        each = [
            scale**2 * (part if part.ndim == 2 else np.diag(part))
            for scale, part in zip(scales, self.parts.values(), strict=True)
        ]
        return sum(each[1:], each[0])

    def eigen(self, hyper: Named) -> tuple[Floats, Floats]:
        """The eigenvalues and the eigenvectors. Other scales need another decomposition."""
        return _eigen(self, self.scales_in(hyper))


@lru_cache(maxsize=3)
def _eigen(parts: CovarianceParts, scales: tuple[float, ...]) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(parts.total(scales))
    return values.clip(0), vectors


def rotated(columns: Array, basis: Floats) -> Floats:
    """Columns ``(columns, rows)`` in this basis, padded as a table's are."""
    return rows_last((np.asarray(columns)[:, : len(basis)] @ basis).T)


def rotated_line(rows: Rows, basis: Floats) -> Rows:
    """A line's table in this basis. Its errors are left for the caller to replace.

    Scatter and a learnt population are the same in every row, so a rotation leaves them so.
    """
    return rows._replace(
        x=rotated(rows.x, basis),
        y=rotated(rows.y, basis),
        exact=rotated(rows.exact, basis),
        exposure=None if rows.exposure is None else rotated(rows.exposure, basis),
    )


def without(hyper: Named, names: tuple[str, ...]) -> Named:
    return {name: value for name, value in hyper.items() if name not in names}


@dataclass(frozen=True)
class RotatedLine:
    """The likelihood of a rotated line, whose errors have the ``folded`` scales worked in."""

    form: Form
    folded: tuple[str, ...]

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return PlainLine(self.form)(params, without(hyper, self.folded), rows)


def without_padding(function: LogLikelihood, rows: Rows) -> Rows:
    table: Rows = some_rows(Likelihood(function, rows), slice(int(rows.count))).data
    return table


def on_host(
    function: LogLikelihood, rows: Rows, products: float, folded: tuple[str, ...]
) -> Likelihood:
    """A likelihood of large matrices, which takes this many ``products`` for each row."""
    passes = 1 + int(products / _PRODUCTS_PER_PASS)
    return Likelihood(function, rows, passes, links_rows=True, folded=folded, prefers_numpy=True)


class Rotated(NamedTuple):
    """A covariance of residuals that is diagonal in a known basis, or in the rows themselves."""

    variances: Array  # (..., n)
    basis: Floats | None = None

    def _into(self, columns: Array) -> Array:
        if self.basis is None:
            return columns
        return (columns.swapaxes(-1, -2) @ self.basis).swapaxes(-1, -2)

    def _back(self, columns: Array) -> Array:
        if self.basis is None:
            return columns
        return (columns.swapaxes(-1, -2) @ self.basis.T).swapaxes(-1, -2)

    def whiten(self, columns: Array) -> tuple[Array, Array]:
        """Columns ``(..., n, k)`` made independent and standard, and the sds taken out."""
        sds = array_namespace(self.variances).sqrt(self.variances)
        return self._into(columns) / sds[..., None], sds

    def solve(self, columns: Array) -> Array:
        return self._back(self._into(columns) / self.variances[..., None])

    def precision_diagonal(self) -> Array:
        precisions = 1 / self.variances
        return precisions if self.basis is None else precisions @ (self.basis**2).T

    def first_in_eigenbasis(self) -> "Rotated":
        return self._replace(variances=self.variances[0])


class Dense(NamedTuple):
    """A covariance of residuals, ``diag(variances) + scale * matrix``, factorised at each draw."""

    variances: Array  # (..., n)
    matrix: Floats
    scale: Array  # (..., 1)

    def _whole(self) -> Array:
        diagonal = self.variances[..., None] * np.eye(len(self.matrix))
        return diagonal + self.scale[..., None] * self.matrix

    def _cholesky_factors(self) -> Iterator[tuple[int, Floats]]:
        """For each of NumPy's draws that has one, the lower factor, with junk above it."""
        from scipy.linalg.lapack import dpotrf

        scales = np.broadcast_to(self.scale, (len(self.variances), 1))
        for draw, variances in enumerate(self.variances):
            whole = scales[draw] * self.matrix
            whole[np.diag_indices_from(whole)] += variances
            root, failed = dpotrf(whole.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                yield draw, root

    def whiten(self, columns: Array) -> tuple[Array, Array]:
        """As for ``Rotated``. Both are NaN where the covariance is not positive definite."""
        xp = array_namespace(self.variances, self.scale, columns)
        if xp is not np:
            from jax.scipy.linalg import solve_triangular

            root = xp.linalg.cholesky(self._whole())
            return solve_triangular(root, columns, lower=True), xp.diag(root)
        from scipy.linalg.lapack import dtrtrs

        white = np.full(columns.shape, np.nan)
        sds = np.full(self.variances.shape, np.nan)
        with one_blas_thread():
            for draw, root in self._cholesky_factors():
                white[draw] = dtrtrs(root, columns[draw], lower=True)[0]
                sds[draw] = root.diagonal()
        return white, sds

    def solve(self, columns: Array) -> Array:
        if any(map(np.iscomplexobj, (self.variances, self.scale, columns))):
            return np.linalg.solve(self._whole(), columns)  # A complex step, for a derivative.
        from scipy.linalg.lapack import dpotrs

        solved = np.full(columns.shape, np.nan)
        with one_blas_thread():
            for draw, root in self._cholesky_factors():
                solved[draw] = dpotrs(root, columns[draw], lower=True)[0]
        return solved

    def precision(self) -> Floats:
        return np.linalg.inv(self._whole())

    def precision_diagonal(self) -> Array:
        from scipy.linalg.lapack import dtrtri

        diagonals = np.full(self.variances.shape, np.nan)
        with one_blas_thread():
            for draw, root in self._cholesky_factors():
                inverse = np.tril(dtrtri(root, lower=True, overwrite_c=True)[0])
                diagonals[draw] = np.einsum("ij,ij->j", inverse, inverse)
        return diagonals

    def first_in_eigenbasis(self) -> Rotated:
        return Rotated(*np.linalg.eigh(self._whole()[0]))


def draw_errors(
    variances: Floats, basis: Floats, draws: int, random: np.random.Generator
) -> Floats:
    """Errors ``(draws, n)`` whose covariance has these eigenvalues and eigenvectors."""
    return np.asarray((random.normal(size=(draws, len(basis))) * np.sqrt(variances)) @ basis.T)


def as_independent(
    alone: Residuals, residual: Array, covariance: Rotated, mask: Array
) -> Residuals:
    """Replace the residuals that the rows would have alone by independent ones, at one draw.

    These are the independent standard normals that lie nearest to the correlated residuals. Each
    gets the variance that its row has given the others.
    """
    basis = np.eye(len(residual)) if covariance.basis is None else covariance.basis
    score = basis @ (residual @ basis / np.sqrt(covariance.variances))
    variance = rows_last(1 / np.asarray(covariance.precision_diagonal()))[None] + 1 - mask
    # These residuals are given the measured x, and rows that share an x error are no fault here.
    return alone._replace(
        residual=rows_last(score)[None] * variance**0.5,
        variance=variance,
        design=[exact(column.measured) for column in alone.design],
        predictors=[exact(column.measured) for column in alone.predictors],
    )
