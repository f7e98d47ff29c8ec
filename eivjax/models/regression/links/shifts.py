"""How a group's own line, and the errors that its rows share, change the model of a row."""

from typing import NamedTuple

from eivjax.models.parts.row_law import Population
from eivjax.models.regression.row.model import Line, MeanFunction, RowModel
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, leaves


class Distortion(NamedTuple):
    """What an instrument makes of a vector of true values, before each measurement's own error."""

    offset: Array | None = None
    factor: Array | None = None
    zero: Array | None = None
    """The scaled values that the factor leaves where they are."""
    linear_offset: Array | None = None
    """Under a logarithm, an offset on the linear scale. It moves the measurement instead."""

    def __call__(self, true: Array) -> Array:
        if self.factor is not None:
            true = self._stretched(true, self.factor)
        return linalg.add(true, self.offset, own=1)

    def undone(self, seen: Array) -> Array:
        if self.offset is not None:
            seen = linalg.minus(seen, self.offset)
        return seen if self.factor is None else self._stretched(seen, 1 / self.factor)

    def _stretched(self, values: Array, factor: Array) -> Array:
        assert self.zero is not None
        from_zero = linalg.multiply(linalg.minus(values, self.zero), factor, own=1)
        return linalg.add(from_zero, self.zero, own=1)

    def of_covariance(self, covariance: Array) -> Array:
        if self.factor is None:
            return covariance
        return linalg.multiply(covariance, self.factor[:, None] * self.factor)


class Shifts(NamedTuple):
    """Scaled, and for each row. The first three are real, and the distortions are errors."""

    intercept: Array | None = None  # (m, ...)
    slope: Array | None = None  # (m, p, ...)
    x_mean: Array | None = None  # (p, ...)
    x: Distortion = Distortion()
    y: Distortion = Distortion()

    def applied(self, row: RowModel) -> RowModel:
        """The model of the row whose true values are the distorted ones."""
        batch_axes = max(row.batch_axes, self._batch_axes)
        row = row._replace(
            mean=self._curve(row.mean) if row.line is None else self._line(row.line, row.x),
            scatter=None if row.scatter is None else self.y.of_covariance(row.scatter),
            population=self._population(row, batch_axes),
            batch_axes=batch_axes,
        )
        if self.x.linear_offset is not None and row.non_normal_x is not None:
            errors = row.non_normal_x.less(self.x.linear_offset[0])
            row = row._replace(x=linalg.minus(row.x, self.x.linear_offset), non_normal_x=errors)
        if self.y.linear_offset is not None and row.non_normal_y is not None:
            errors = row.non_normal_y.less(self.y.linear_offset[0])
            row = row._replace(y=linalg.minus(row.y, self.y.linear_offset), non_normal_y=errors)
        return row

    @property
    def _batch_axes(self) -> int:
        vectors = leaves([self.intercept, self.x_mean, self.x, self.y])
        of_slope = 0 if self.slope is None else self.slope.ndim - 2
        return max([of_slope, *(vector.ndim - 1 for vector in vectors)])

    def _curve(self, curve: MeanFunction) -> MeanFunction:
        def shifted(seen_x: Array) -> Array:
            return self.y(linalg.add(curve(self.x.undone(seen_x)), self.intercept, own=1))

        return shifted

    def _line(self, line: Line, x: Array) -> Line:
        slope = linalg.add(line.slope, self.slope)
        level = self.intercept
        if line.level is not None:
            level = linalg.add(line.level, self.intercept, own=1)
        if leaves([self.x.offset, self.x.factor, self.y.offset, self.y.factor]):
            # The new level is the distorted height of the line where the distorted x is zero.
            origin = 0 * x.reshape(len(x), -1)[:, 0]
            level = self.y(Line(level, slope)(self.x.undone(origin)))
        if self.y.factor is not None:
            slope = linalg.multiply(slope, self.y.factor[:, None])
        if self.x.factor is not None:
            slope = linalg.multiply(slope, 1 / self.x.factor[None])
        return Line(level, slope)

    def _population(self, row: RowModel, batch_axes: int) -> Population | None:
        if row.population is None:
            return None
        mean, covariance, log_shares = row.population
        if log_shares is not None:
            # The components stay in front of any axes that the shifts bring.
            mean = linalg.widened(mean, 2 + batch_axes, own=2)
            covariance = linalg.widened(covariance, 3 + batch_axes, own=3)
            log_shares = linalg.widened(log_shares, 1 + batch_axes, own=1)
        mean = self.x(linalg.add(mean, self.x_mean, own=1))
        return Population(mean, self.x.of_covariance(covariance), log_shares)
