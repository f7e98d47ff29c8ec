"""The checked table of a line fit, centred and scaled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError, RowError, check_between
from eivjax.inputs import columns as table
from eivjax.inputs.columns import Table
from eivjax.inputs.error_bars import read_correlation, read_error_bars
from eivjax.inputs.units import in_units_of
from eivjax.line.search import Points
from eivjax.numerics.arrays import Array, Floats


class Units(NamedTuple):
    """The centres and the scales of (x, y)."""

    centre: Floats
    scale: Floats

    @property
    def _matrix(self) -> Floats:
        x_scale, y_scale = self.scale
        return y_scale * np.array([[1, -self.centre[0] / x_scale], [0, 1 / x_scale]])

    def line(self, intercept: ArrayLike, slope: ArrayLike) -> Floats:
        """(intercept, slope) in the user's units, on a last axis."""
        return np.stack([intercept, slope], axis=-1) @ self._matrix.T + [self.centre[1], 0]

    def covariance(self, scaled: Array) -> Floats:
        return self._matrix @ np.asarray(scaled) @ self._matrix.T


def _error_bars(
    x: table.Columns, y: table.Columns, x_err: Table, y_err: Table, ratio: float | None
) -> Floats:
    if ratio is not None:
        if x_err is not None or y_err is not None:
            raise InputError("give the error bars or their ratio, not both.")
        root = np.sqrt(check_between("ratio", ratio, 0, np.inf))
        return np.outer(x.values.std() * np.array([1, root]), np.ones(len(x.values)))
    if x_err is None and y_err is None:
        raise InputError("a line needs error bars on x or y, or the ratio of their variances.")
    sides = [
        (in_units_of(e, of, n), n, of) for e, n, of in ((x_err, "x_err", x), (y_err, "y_err", y))
    ]
    bars = np.stack([read_error_bars(0 if e is None else e, n, of)[:, 0] for e, n, of in sides])
    if (exact := ~bars.any(axis=0)).any():
        fault = f"the error bars of {x.titles[0]!r} and {y.titles[0]!r} are both zero"
        remedy = ". Its weight would be infinite: give it an error bar, or drop the row."
        raise RowError(fault, int(np.argmax(exact)), remedy)
    return bars


def read_points(
    x: Table, y: Table, x_err: Table, y_err: Table, corr: Table, ratio: float | None
) -> tuple[Points, Units]:
    y = table.read_response(y, "y")
    rows = len(y.values)
    x = table.read_response(x, "x", rows)
    table.require_rows(rows, 2)
    table.refuse_constant(x, "A slope needs two or more values of x.")
    bars = _error_bars(x, y, x_err, y_err, ratio)
    if not bars[1].any():
        table.refuse_constant(y, "With errors on x alone, y must vary.")
    rho = np.zeros(rows)
    if corr is not None:
        if ratio is None and (x_err is None or y_err is None):
            raise InputError("corr correlates the x and y errors, so it needs error bars on both.")
        rho = read_correlation(corr, rows, 1, 1, closed=False)[:, 0, 0]
    values = np.hstack([x.values, y.values]).T
    centre = values.mean(axis=1)
    values = values - centre[:, None]
    scale = np.abs(values).max(axis=1)
    scale[1] = scale[1] if np.ptp(y.values) else bars[1].max()
    sx, sy = bars / scale[:, None]
    largest = np.maximum(sx, sy)
    if (odd := (largest < 1e-60) | (largest > 1e60)).any():
        remedy = ". Check that the values and their error bars have the same units."
        raise RowError("the error bars are out of all proportion", int(np.argmax(odd)), remedy)
    scaled = values / scale[:, None]
    return Points(scaled[0], scaled[1], sx**2, sy**2, rho * sx * sy), Units(centre, scale)
