"""The record that every stage reads: a table's rows, under some draws of the parameters.

Vectors and matrices have their own axes first, as in ``numerics.linalg``. Their batch axes end with
the draws, under NumPy, and the rows. A mixture's components are the first batch axis of whatever
depends on the population, and a stage that integrates puts its nodes in front of those.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.models.regression.row.cells import GapColumns
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array
from eivjax.protocol.forecast import MISSING

if TYPE_CHECKING:
    from eivjax.models.parts.rows import Partition
    from eivjax.models.regression.row.non_normal import NonNormalErrors
    from eivjax.numerics.quadrature import Rule


class Line(NamedTuple):
    """A mean that is linear in the true x. ``level`` holds the intercept and the covariates."""

    level: Array | None  # (m, ...)
    slope: Array  # (m, p, ...)

    def __call__(self, true_x: Array) -> Array:
        return linalg.add(linalg.matvec(self.slope, true_x), self.level, own=1)


MeanFunction: TypeAlias = Line | Callable[[Array], Array]


class RowModel(NamedTuple):
    """The measured values of p predictors and m responses, and the distribution of each stage."""

    x: Array  # (p, n)
    y: Array  # (m, n)
    mask: Array
    """One for a row of the table, and zero for padding."""
    population: Population | None
    """The distribution of the true x. None if the model conditions on the measured x."""
    errors: ErrorFactor
    mean: MeanFunction
    """The mean of the true y as a function of the true x: a ``Line``, or a curve."""
    scatter: Array | None
    df: Array | None = None
    """The degrees of freedom of Student-t scatter."""
    gaps: Array | None = None
    gap_columns: GapColumns = GapColumns()
    non_normal_x: NonNormalErrors | None = None
    non_normal_y: NonNormalErrors | None = None
    log_replicates: Array | float = 0.0
    """The log density of the differences between a row's replicates of x."""
    sets: Partition | None = None
    level: int | None = None
    """How fine the quadrature rules are, or None if the model needs none."""
    batch_axes: int = 1
    """The number of batch axes, not counting that of a mixture's components."""

    @property
    def line(self) -> Line | None:
        return self.mean if isinstance(self.mean, Line) else None

    @property
    def is_mixture(self) -> bool:
        return self.population is not None and self.population.log_shares is not None

    @property
    def has_missing_x(self) -> bool:
        return any(column < len(self.x) for column in self.gap_columns.missing)

    @property
    def is_x_known(self) -> bool:
        return self.errors.x is None and not self.has_missing_x

    @property
    def has_normal_mean(self) -> bool:
        """Whether the mean of y is normal given the measured x, so that x needs no quadrature."""
        return self.is_x_known or (self.line is not None and self.non_normal_x is None)

    @property
    def rule(self) -> Rule:
        from eivjax.numerics.quadrature import RULES

        return RULES[self.level or 0]

    @property
    def noise(self) -> Array:
        """The covariance of the measured y, given the true x and the error of x."""
        if self.errors.y is not None:
            return linalg.add(linalg.outer_square(self.errors.y), self.scatter)
        return np.zeros((len(self.y), len(self.y))) if self.scatter is None else self.scatter

    def is_present(self, column: int) -> Array | float:
        """For a column of (x, y): one in the rows that have a value or a limit, and else zero."""
        if self.gaps is None or column not in self.gap_columns.missing:
            return 1.0
        return (self.gaps[column] != MISSING).astype(self.gaps.dtype)

    def limits(self, response: int = 0) -> Array | None:
        """One for an upper limit and minus one for a lower. None if the response has neither."""
        column = len(self.x) + response
        if self.gaps is None or column not in self.gap_columns.limited:
            return None
        return self.gaps[column] * self.is_present(column)

    def as_normal_line(self) -> RowLaw:
        """The same row in the form that sweeps and plain lines use. The mean must be a line."""
        assert self.line is not None
        return RowLaw(*self.line, self.scatter, self.errors, self.population)

    def with_weight(self, weight: Array) -> RowModel:
        """The model with normal scatter that Student-t scatter is, given each row's weight."""
        assert self.scatter is not None
        return self._replace(scatter=linalg.scaled(self.scatter, 1 / weight), df=None)

    def with_true_x(self, true_x: Array, y_error: Array | None) -> RowModel:
        """The model of y given the true x, and given the part of y's error that goes with it."""
        missing = tuple(column for column in self.gap_columns.missing if column >= len(self.x))
        return self._replace(
            x=true_x,
            y=self.y if y_error is None else linalg.minus(self.y, y_error),
            population=None,
            errors=ErrorFactor(y=self.errors.y),
            gap_columns=self.gap_columns._replace(missing=missing),
            non_normal_x=None,
            log_replicates=0.0,
            sets=None,
        )
