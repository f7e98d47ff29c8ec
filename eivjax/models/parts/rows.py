"""A table of rows with a straight line through them, as densities and sweeps take it."""

from typing import NamedTuple

import numpy as np

from eivjax.inputs.error_bars import ErrorBars, StatedErrors, bars_of
from eivjax.models.parts.reading import Reading
from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named, map_leaves
from eivjax.numerics.padding import rows_last
from eivjax.numerics.segments import Blocks
from eivjax.priors.bounded import Bounds
from eivjax.priors.coefficients import Bases


class Frame(NamedTuple):
    """The way back to the user's units, in which a curve is written."""

    x_centre: Array
    x_scale: Array
    y_centre: Array
    y_scale: Array
    offset: Array  # (parameters, 1)
    unit: Array
    covariates: Array | None  # (q, n), as they were given.


class Links(NamedTuple):
    """Which rows belong together, and what they have in common."""

    index: Array  # type: ignore[assignment]
    """Each row's group."""
    size: Array
    """The number of rows in it."""
    place: Array
    """The row's own among them."""
    groups: Array
    loads: Named
    """By row, such as the standard deviation of each shared error."""
    x_zero: Array
    y_zero: Array
    """The scaled values that are zero in the user's units."""
    blocks: Blocks | None = None
    """If the rows are laid out so."""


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
    frame: Frame | None = None
    x_reading: Reading | None = None  # If there is one, x and its errors are its stand-in's.
    y_reading: Reading | None = None
    links: Links | None = None

    @property
    def limits(self) -> Array | None:
        """Those of the last response."""
        return None if self.gaps is None else self.gaps[-1]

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
