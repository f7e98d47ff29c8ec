"""A table of rows with a straight line through them, as densities and sweeps take it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eivjax.inputs.error_bars import ErrorBars, StatedErrors, bars_of
from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named, map_leaves
from eivjax.numerics.padding import rows_last
from eivjax.priors.bounded import Bounds
from eivjax.priors.coefficients import Bases

if TYPE_CHECKING:
    from eivjax.models.regression.row.non_normal import NonNormalErrors
    from eivjax.numerics.segments import Blocks


class CurveUnits(NamedTuple):
    """The way back to the user's units, in which a curve is written."""

    x_centre: Array
    x_scale: Array
    y_centre: Array
    y_scale: Array
    offset: Array  # (parameters, 1)
    unit: Array
    covariates: Array | None  # (q, n), as they were given.


class Partition(NamedTuple):
    """A division of the rows into groups, or into sets that share a true x."""

    index: Array  # type: ignore[assignment]
    """Each row's part."""
    size: Array
    """The number of rows in that part."""
    place: Array
    """The row's position among those rows."""
    parts: Array
    """The number of parts."""
    blocks: Blocks | None = None
    """The blocks in which the rows are laid out for fast sums, if they are."""


class SharedErrors(NamedTuple):
    """The errors that the rows of a group have in common."""

    sds: Named
    """By a name such as ``y_shared``: each one's standard deviation, ``(columns, rows)``."""
    x_zero: Array
    y_zero: Array
    """The scaled values that are zero in the user's units, which a factor leaves unchanged."""


class Rows(NamedTuple):
    """Centred and scaled, with the rows on the last axis. Rows of padding are zero."""

    x: Array  # (p, n)
    y: Array  # (m, n)
    exact: Array  # (q, n): the intercept's column, then the covariates.
    errors: ErrorFactor
    mask: Array  # (n,)
    count: Array  # type: ignore[assignment]
    bases: dict[str, Bases]
    exposure: Array | None = None  # The design of the regression of the true x on the covariates.
    gaps: Array | None = None  # (p + m, n): 1 for an upper limit, -1 for a lower one, or MISSING.
    replicates: tuple[Array, Array] | None = None  # Degrees of freedom, and squares, (p, n).
    bounds: Bounds | None = None
    priors: Population | None = None  # Each row's own, for its true x.
    curve_units: CurveUnits | None = None
    # Where errors are not normal, the column and its error bars are their Gaussian approximation.
    non_normal_x: NonNormalErrors | None = None
    non_normal_y: NonNormalErrors | None = None
    groups: Partition | None = None  # Without labels, rows that share an error are one group.
    shared: SharedErrors | None = None
    sets: Partition | None = None  # Of rows that have the same true x.
    x_log_units: Array | None = None  # Each row's share of its set's, if the set has other rows.

    def law(
        self, coef: Array, scatter: Array | None, errors: ErrorFactor, population: Population | None
    ) -> RowLaw:
        """``coef`` is ``(q + p, m, ...)``."""
        exact, slope = (
            linalg.transpose(c) for c in (coef[: len(self.exact)], coef[len(self.exact) :])
        )
        level = linalg.matvec(exact, self.exact) if len(self.exact) else None
        return RowLaw(level, slope, scatter, errors, population)


def scaled_errors(stated: StatedErrors, x_scale: Floats, y_scale: Floats) -> StatedErrors:
    pairs = zip(stated, (x_scale, y_scale, y_scale), strict=True)
    return StatedErrors(*(None if f is None else f / scale[:, None] for f, scale in pairs))


def padded_errors(
    stated: StatedErrors, x_scale: Floats, y_scale: Floats, *, has_scatter: bool
) -> ErrorFactor:
    """Without scatter, padding gets y errors of one, so that its covariance stays invertible."""
    x, xy, y = map_leaves(rows_last, scaled_errors(stated, x_scale, y_scale))
    if y is not None and stated.y is not None and not has_scatter:
        y[..., len(stated.y) :] = np.eye(len(y))[..., None]
    return ErrorFactor(x, xy, y)


def stated_bars(errors: ErrorFactor, x_scale: Floats, y_scale: Floats, at: Integers) -> ErrorBars:
    """Those of some rows, back in the user's units."""
    own = StatedErrors(
        *(None if f is None else np.transpose(f[..., at], (2, 0, 1)) for f in errors)
    )
    return bars_of(scaled_errors(own, 1 / x_scale, 1 / y_scale))
