"""A row's measured values cell by cell, for rows in which some are missing or only limits."""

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
    """The normal law of a row, by column of (x, y). Without a population, x is left out."""

    residual: dict[int, Array]
    covariance: dict[tuple[int, int], Array]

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


def cells_of(law: RowLaw, x: Array, y: Array) -> Cells:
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


def log_densities_with_gaps(cells: Cells, kinds: Array, columns: GapColumns) -> Array:
    """That of the measured cells, times the chance of a limit given them. One limit a row at most.

    ``kinds`` is 0 for a measured cell, and 1 or -1 for an upper or a lower limit.
    """
    xp, terms = array_namespace(cells, kinds), []
    for j in cells.residual:
        use = kinds[j] == 0 if j in columns.all else 1.0
        residual, variance = cells.residual[j], cells.covariance[j, j]
        terms.append(use * -(LOG_2PI + log(variance) + residual * residual / variance) / 2)
        cells = cells.given(j, use)
    for j in columns.limited:
        residual, sd = cells.alone(j)
        terms.append(log_below_where(xp.abs(kinds[j]) == 1, kinds[j] * residual / sd))
    return sum(terms[1:], terms[0])
