"""``fit_line`` and its result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from eivjax.errors import InputError, check_choice, check_count
from eivjax.inputs.columns import Table
from eivjax.line.search import Points, angles_for, minima
from eivjax.line.solution import COVARIANCES, least_squares, solve
from eivjax.line.table import Units, read_points
from eivjax.numerics.arrays import Array, Floats
from eivjax.runs.limits import check_tables

if TYPE_CHECKING:
    from eivjax.line.simulation import LineCheck

_UNLIKELY = 0.01
_RIVAL = 6.0  # A second minimum this close in S lies inside the 95% region.


def fit_line(
    x: Table,
    y: Table,
    *,
    x_err: Table = None,
    y_err: Table = None,
    corr: Table = None,
    ratio: float | None = None,
    covariance: str = "york",
    scale_by_mswd: bool = False,
) -> LineFit:
    """The maximum-likelihood line through points with errors on both axes.

    Args:
        x_err, y_err: Standard deviations: one number, or one for each row. Absent means exact.
        corr: The correlation of the x and y errors (York et al. 2004).
        ratio: In place of error bars, the variance of the y errors over that of the x errors
            (Deming). Their size then comes from the residuals.
        covariance: Which covariance ``cov`` is: "york", "observed", "hessian" or "delta".
        scale_by_mswd: Multiply every variance by the MSWD, for error bars that are known only up
            to a common factor.

    >>> line = fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> round(line.slope, 2)
    1.97
    """
    check_choice("covariance", covariance, COVARIANCES)
    points, units = read_points(x, y, x_err, y_err, corr, ratio)
    return LineFit(points, units, covariance, bool(scale_by_mswd), ratio is not None)


class LineFit:
    """A fitted line. ``fit_line`` makes one.

    Attributes:
        cov: The covariance of (intercept, slope) that ``covariance`` names. ``covariances`` has all
            four, and ``scaled`` says whether they were multiplied by the MSWD.
        chi_square, mswd, p_value: The misfit, that over its ``rows - 2`` degrees of freedom, and
            the chance of a larger one. NaN if only the errors' ratio is known.
        attenuation: The share of the variance of x that is error.
        least_squares: (intercept, slope) with the x errors ignored.
    """

    def __init__(
        self, points: Points, units: Units, covariance: str, scale: bool, ratio_only: bool
    ) -> None:
        angles, misfits = minima(points, angles_for(points))
        if not np.isfinite(misfits[0]) or abs(math.cos(angles[0])) < 1e-10:
            raise InputError(
                "the best line is vertical, or every slope fits equally well. Swap x and y, or "
                "check the error bars."
            )
        self._solution = best = solve(points, math.tan(angles[0]))
        self._points, self._units = points, units
        self.rows, self.covariance, self.scaled = len(points.x), covariance, scale or ratio_only
        mswd = float(best.misfit) / (self.rows - 2)
        self._factor = mswd if self.scaled else 1.0
        self.intercept, self.slope = units.line(best.intercept, best.slope).tolist()
        stated = units.covariance(best.covariances) * self._factor
        self.covariances: dict[str, Floats] = dict(zip(COVARIANCES, stated, strict=True))
        self.cov = self.covariances[covariance]
        self.mswd = math.nan if ratio_only else mswd
        self.chi_square = self.mswd * (self.rows - 2)
        self.p_value = float(chdtrc(self.rows - 2, self.chi_square))
        self.attenuation = min(float(self._factor * points.vx.mean() / points.x.var(ddof=1)), 1.0)
        self.least_squares = tuple(units.line(*least_squares(points)).tolist())
        self.warnings = self._misfit_warnings() + self._shape_warnings(angles, misfits)

    def _misfit_warnings(self) -> list[str]:
        stated = f"The MSWD is {self.mswd:.3g} (p = {self.p_value:.2g})"
        if self.p_value < _UNLIKELY:
            small = "" if self.scaled else ", so the stated errors are too small"
            return [
                f"{stated}: the points scatter more than their error bars allow{small}. "
                "`eivjax fit`, or EIVRegression, estimates the extra scatter."
            ]
        if self.p_value > 1 - _UNLIKELY:
            return [
                f"{stated}: the points scatter less than their error bars imply. Check that these "
                "are single standard deviations."
            ]
        return []

    def _shape_warnings(self, angles: Array, misfits: Array) -> list[str]:
        warnings = []
        if misfits[1] - misfits[0] < _RIVAL * self._factor:
            other = self._units.line(0.0, math.tan(angles[1]))[1]
            warnings.append(
                f"A second line, of slope {other:.4g}, fits nearly as well. The standard errors "
                "do not allow for it."
            )
        variances = [cov[1, 1] for cov in self.covariances.values()]
        if self.attenuation > 0.5 or not max(variances) <= 2 * min(variances):
            warnings.append(
                "The x errors are large beside the spread of x, so the standard errors are rough. "
                "Check them by simulation, or use `eivjax fit`."
            )
        return warnings

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` and the standard error ``se`` of the intercept and the slope."""
        columns = {"estimate": [self.intercept, self.slope], "se": np.sqrt(np.diag(self.cov))}
        return pd.DataFrame(columns, index=["intercept", "slope"])

    def points(self) -> pd.DataFrame:
        """Each row's fitted true point, and its ``residual`` in standard deviations.

        The errors include the line's own, by York's covariance.
        """
        best, columns = self._solution, {}
        sides = ("true_x", best.true_x, best.true_x_var), ("true_y", best.true_y, best.true_y_var)
        for (name, value, variance), centre, scale in zip(sides, *self._units, strict=True):
            columns[name] = centre + scale * value
            columns[f"{name}_se"] = scale * np.sqrt(variance * self._factor)
        return pd.DataFrame(columns | {"residual": best.residual / (self._factor or 1) ** 0.5})

    def simulate(self, tables: int = 6000, *, seed: int = 0) -> LineCheck:
        """Check the stated errors on tables drawn about this line, at the measured x."""
        tables, seed = check_tables("tables", tables), check_count("seed", seed, 0)
        if not self._factor:
            raise InputError(
                "the points lie exactly on the line, so there is no error to simulate."
            )
        from eivjax.line.simulation import simulate

        x, _, *errors = self._points
        line = float(self._solution.intercept), float(self._solution.slope)
        truth = Points(x, line[0] + line[1] * x, *(e * self._factor for e in errors))
        return simulate(truth, line, self._units, self.scaled, tables, seed)

    def __repr__(self) -> str:
        title = f"Line through {self.rows:,} rows ({self.covariance} errors; MSWD {self.mswd:.4g})"
        table = self.summary().to_string(float_format="{:.6g}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])
