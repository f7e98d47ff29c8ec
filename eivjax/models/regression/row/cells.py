"""A row's measured values cell by cell, for rows in which some are missing or only limits."""

from collections.abc import Sequence
from typing import NamedTuple

from eivjax.models.parts.row_law import RowLaw
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.linalg import add, matmul, matvec, transpose
from eivjax.numerics.truncated import log_below_where


class GapColumns(NamedTuple):
    """The columns of (x, y) that have such cells."""

    missing: tuple[int, ...] = ()
    limited: tuple[int, ...] = ()

    @property
    def all(self) -> list[int]:
        return sorted({*self.missing, *self.limited})


class Cells(NamedTuple):
    """The normal distribution of some of a row's cells, keyed by their columns of (x, y)."""

    residual: dict[int, Array]
    covariance: dict[tuple[int, int], Array]

    @classmethod
    def of(cls, residual: Array, covariance: Array, first: int = 0) -> "Cells":
        """From a vector and a matrix whose entries belong to the columns from ``first`` on."""
        entries = {
            (first + i, first + j): covariance[i, j]
            for i in range(len(residual))
            for j in range(len(residual))
        }
        return cls(dict(enumerate(residual, first)), entries)

    def given(self, j: int, use: Array | float = 1.0) -> "Cells":
        """The other columns given column j, in the rows where ``use`` is one."""
        r, c = self
        gains = {k: use * c[k, j] / c[j, j] for k in r if k != j}
        return Cells(
            r | {k: r[k] - gain * r[j] for k, gain in gains.items()},
            c | {(k, i): c[k, i] - gains[k] * c[j, i] for k in gains for i in gains},
        )

    def alone(self, j: int) -> tuple[Array, Array]:
        """Column j's residual and standard deviation."""
        variance = self.covariance[j, j]
        return self.residual[j], array_namespace(variance).sqrt(variance)


class Residual(NamedTuple):
    """A residual that is about normal, and independent of the row's others.

    ``weight`` is the fraction of a normal residual's information that it carries. That is zero for
    a missing cell, and under one for a limit or an outlier.
    """

    value: Array
    variance: Array
    weight: Array | float


def independent_residuals(
    residual: Array, covariance: Array, present: Sequence[Array | float]
) -> list[Residual]:
    """Split a normal vector into each entry's residual given the ``present`` entries before it."""
    cells = Cells.of(residual, covariance)
    residuals = []
    for column, is_present in enumerate(present):
        value = cells.residual[column]
        residuals.append(Residual(value, cells.covariance[column, column], is_present))
        if column + 1 < len(present):
            cells = cells.given(column, is_present)
    return residuals


def cells_of(law: RowLaw, x: Array, y: Array) -> Cells:
    """The cells of a line's measured row. Without a population, x is left out."""
    of_y, of_x, cross = law.measured(x, y)
    p, (residual, covariance) = len(x), of_y
    blocks = []
    if of_x is not None:
        # From y about the line at the measured x, to y about the line at the population's mean.
        shared = add(matmul(law.slope, of_x.covariance), cross)
        residual = add(residual, matvec(law.slope, of_x.residual), own=1)
        covariance = add(covariance, matmul(shared, transpose(law.slope)))
        if cross is not None:
            covariance = add(covariance, matmul(law.slope, transpose(cross)))
        blocks = [(0, 0, of_x.covariance), (p, 0, shared), (0, p, transpose(shared))]
    residuals = dict(enumerate([] if of_x is None else of_x.residual)) | dict(
        enumerate(residual, p)
    )
    entries = {
        (top + i, left + j): entry
        for top, left, block in [*blocks, (p, p, covariance)]
        for i, row in enumerate(block)
        for j, entry in enumerate(row)
    }
    return Cells(residuals, entries)


def log_densities_with_gaps(cells: Cells, kinds: Array | None, columns: GapColumns) -> Array:
    """The log density of the measured cells, plus the log probability of a limit given them.

    ``kinds`` is 0 for a measured cell, and 1 or -1 for an upper or a lower limit. A row may have
    one limit at most.
    """
    terms = []
    for column in cells.residual:
        use = kinds[column] == 0 if kinds is not None and column in columns.all else 1.0
        residual = cells.residual[column]
        variance = cells.covariance[column, column]
        terms.append(use * -(LOG_2PI + log(variance) + residual * residual / variance) / 2)
        cells = cells.given(column, use)
    for column in cells.residual.keys() & set(columns.limited):
        assert kinds is not None
        residual, sd = cells.alone(column)
        is_limit = array_namespace(kinds).abs(kinds[column]) == 1
        terms.append(log_below_where(is_limit, kinds[column] * residual / sd))
    return sum(terms[1:], terms[0])
