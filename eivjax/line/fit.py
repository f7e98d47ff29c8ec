"""``fit_line`` and its result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from eivjax.errors import InputError, check_choice, check_count
from eivjax.inputs.columns import Table
from eivjax.inputs.labels import matching_labels
from eivjax.inputs.row_names import row_index
from eivjax.line.axis import absorbed_covariance
from eivjax.line.band import Band
from eivjax.line.estimate import estimate, independent_points, true_variances
from eivjax.line.search import Points
from eivjax.line.solution import COVARIANCES, least_squares
from eivjax.line.table import LineTable, read_line_table
from eivjax.models.regression.bar_bias import Barred, of_proportional_bars
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.entry_points import entry_points
from eivjax.protocol.description import about_dates
from eivjax.protocol.findings import messages
from eivjax.runs.limits import check_tables

if TYPE_CHECKING:
    from eivjax.line.simulation import LineCheck

_UNLIKELY = 0.01
_RIVAL = 6.0  # A second minimum this close in S lies inside the 95% region.


@matching_labels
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
    through: tuple[Table, Table] | None = None,
    missing: str = "refuse",
) -> LineFit:
    """The maximum-likelihood line through points with errors on both axes.

    Args:
        x, y: One column each. x may hold dates.
        x_err, y_err: Standard deviations: one number, or one for each row. Absent means exact.
            ``Errors`` adds shares of the true values (weighted Deming), shared errors, and a
            covariance between the rows (ISO/TS 28037).
        corr: The correlation of the x and y errors (York et al. 2004).
        ratio: In place of error bars, the variance of the y errors over that of the x errors
            (Deming). Their size then comes from the residuals.
        covariance: Which covariance ``cov`` is: "york", "observed", "hessian" or "delta".
        scale_by_mswd: Multiply every variance by the MSWD, for error bars that are known only up
            to a common factor.
        through: An exact point (x, y) that the line must pass through.
        missing: "refuse" a row that lacks a value, or "drop" it.

    Returns:
        The line, with its covariance, its misfit and any warnings.

    Raises:
        InputError: If a value or a combination of errors cannot be used, or the line is vertical.

    >>> line = fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> round(line.slope, 2)
    1.97
    """
    check_choice("covariance", covariance, COVARIANCES)
    table = read_line_table(x, y, x_err, y_err, corr, ratio, through, missing)
    return LineFit(table, covariance, bool(scale_by_mswd), ratio is not None)


@entry_points
class LineFit:
    """A fitted line. ``fit_line`` makes one, and ``predict`` and ``calibrate`` take it.

    Attributes:
        intercept, slope: The line.
        cov: The covariance of (intercept, slope) that ``covariance`` names. ``covariances`` has all
            four, and ``scaled`` says whether they were multiplied by the MSWD.
        chi_square, mswd, p_value: The misfit, that over its degrees of freedom, and the chance of
            a larger one. NaN if only the errors' ratio is known.
        attenuation: The share of the variance of x that is error.
        least_squares: (intercept, slope) with the x errors ignored.
        rows: The number of rows that were fitted.
        origin: If x held dates, the day from which it counts. Else None.
        warnings: Any reasons to doubt the line.

    >>> line = fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2, through=(0, 0))
    >>> line.intercept, round(line.slope, 3), line.rows
    (0.0, 2.003, 4)
    """

    def __init__(self, table: LineTable, covariance: str, scale: bool, ratio_only: bool) -> None:
        self._table, self._found = table, (found := estimate(table))
        units, best, self._freedom = table.units, found.solution, len(found.points.x) - 2
        self.rows, self.covariance, self.scaled = (
            len(table.numbers),
            covariance,
            scale or ratio_only,
        )
        self.origin, mswd = table.columns[0].origin, float(best.misfit) / self._freedom
        self._factor = mswd if self.scaled else 1.0
        self._line = 0.0 if table.pinned else float(best.intercept), float(best.slope)
        self.intercept, self.slope = units.line(*self._line).tolist()
        own = self._factor * best.covariances * (np.diag([0, 1]) if table.pinned else 1)
        self._stated = own + absorbed_covariance(table.x, table.y, *self._line)
        stated = units.covariance(self._stated)
        self.covariances: dict[str, Floats] = dict(zip(COVARIANCES, stated, strict=True))
        self.cov = self.covariances[covariance]
        self.mswd = math.nan if ratio_only else mswd
        self.chi_square = self.mswd * self._freedom
        self.p_value = float(chdtrc(self._freedom, self.chi_square))
        self._rows = rows = independent_points(table, found.true_x, found.true_y)
        spread = np.mean(rows.x**2) if table.pinned else rows.x.var(ddof=1)
        self.attenuation = min(float(self._factor * rows.vx.mean() / spread), 1.0)
        self.least_squares = tuple(units.line(*self._naive()).tolist())
        self.warnings = [*table.warnings, *self._table_warnings(), *self._misfit_warnings()]
        self.warnings += self._shape_warnings(found.angles, found.misfits, own[:, 1, 1])

    def _naive(self) -> tuple[Array, Array]:
        """Turned rows are of any size, so they serve only where each has a weight."""
        points = self._found.points
        if self._found.back is not None and not (points.vy > 0).all():
            fixed = (part[self.rows :] for part in points)
            points = Points(*map(np.append, self._rows._replace(vy=0 * self._rows.vy), fixed))
        level, slope = least_squares(points)
        return 0 * level if self._table.pinned else level, slope

    def _table_warnings(self) -> list[str]:
        table, warnings, barred = self._table, messages(about_dates(self._table.columns)), []
        for axis, of, scale in zip(table[:2], table.columns, table.units.scale, strict=True):
            barred.append(Barred(of, scale * axis.sd[:, None] * (not axis.relative.any())))
            if axis.relative.any() and not axis.sd.any() and of.values.min() < 0 < of.values.max():
                warnings.append(
                    f"Column {of.titles[0]!r} has both signs, and near zero a share is no error at "
                    "all. Give it a floor, as in Errors(0.1, relative=0.05) or 0.1+5%."
                )
        varies = np.ptp(table.y.values) > 0
        return warnings + messages(of_proportional_bars(barred[0], barred[1]) if varies else [])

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

    def _shape_warnings(self, angles: Array, misfits: Array, variances: Array) -> list[str]:
        warnings = []
        if misfits[1] - misfits[0] < _RIVAL * self._factor:
            other = self._table.units.line(0.0, math.tan(angles[1]))[1]
            warnings.append(
                f"A second line, of slope {other:.4g}, fits nearly as well. The standard errors "
                "do not allow for it."
            )
        if self.attenuation > 0.5 or not max(variances) <= 2 * min(variances):
            warnings.append(
                "The x errors are large beside the spread of x, so the standard errors are rough. "
                "Check them by simulation, or use `eivjax fit`."
            )
        return warnings

    def summary(self) -> pd.DataFrame:
        """The line as a table.

        Returns:
            The ``estimate`` and the standard error ``se`` of the intercept and the slope.

        >>> fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2).summary().round(2)
                   estimate    se
        intercept      0.10  0.24
        slope          1.97  0.09
        """
        columns = {"estimate": [self.intercept, self.slope], "se": np.sqrt(np.diag(self.cov))}
        return pd.DataFrame(columns, index=["intercept", "slope"])

    def points(self) -> pd.DataFrame:
        """Each row's fitted true point.

        Returns:
            ``true_x`` and ``true_y``, each with an ``_se`` that includes the line's own by York's
            covariance, and the ``residual`` in standard deviations. Rows go by name, or from zero.

        >>> line = fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2)
        >>> line.points()["true_y"].round(2).tolist()
        [2.07, 4.04, 6.01, 7.98]
        """
        found, table, columns = self._found, self._table, {}
        sides = ("true_x", table.x, found.true_x), ("true_y", table.y, found.true_y)
        for (name, axis, value), variance, centre, scale in zip(
            sides, true_variances(found), *table.units, strict=True
        ):
            columns[name] = centre + scale * value
            total = variance * self._factor + axis.absorbed_variances(value)
            columns[f"{name}_se"] = scale * np.sqrt(total)
        residual = found.solution.residual[: self.rows]
        if found.back is not None:
            (x, y, vx, vy, _), (level, slope) = self._rows, self._line
            residual = (y - level - slope * x) / np.sqrt(vy + slope**2 * vx)
        columns["residual"] = residual / (self._factor or 1) ** 0.5
        return pd.DataFrame(columns, row_index(table.numbers, table.names).rename(None))

    def simulate(self, tables: int = 6000, *, seed: int = 0) -> LineCheck:
        """Check the stated errors on tables drawn about this line, at the measured x.

        Args:
            tables: How many to draw and fit.
            seed: The same seed gives the same tables.

        Returns:
            The estimates' real covariance and coverage, beside the stated ones.

        Raises:
            InputError: If the rows share errors, or lie exactly on the line.

        >>> line = fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
        >>> list(line.simulate(500).table)
        ['intercept_var', 'slope_var', 'cov', 'coverage']
        """
        tables, seed = check_tables("tables", tables), check_count("seed", seed, 0)
        table, line = self._table, self._line
        if any(axis.links_rows or any(axis.absorbed) for axis in (table.x, table.y)):
            raise InputError("a simulation with errors that rows share is not supported.")
        if not self._factor:
            raise InputError(
                "the points lie exactly on the line, so there is no error to simulate."
            )
        from eivjax.line.simulation import simulate

        x, _, *errors = self._found.points
        truth = Points(x, line[0] + line[1] * x, *(e * self._factor for e in errors))
        check = simulate(truth, self.rows, line, table.units, self.scaled, tables, seed)
        if table.x.follows_the_fit or table.y.follows_the_fit:
            check.warnings.append(
                "The simulation held the relative errors at this fit's true values, where a real "
                "table has to estimate them. So it flatters the fit a little."
            )
        return check

    def __repr__(self) -> str:
        title = f"Line through {self.rows:,} rows ({self.covariance} errors; MSWD {self.mswd:.4g})"
        title += f", with x in days from {self.origin}" if self.origin else ""
        table = self.summary().to_string(float_format="{:.6g}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])


def band_of(line: LineFit) -> Band:
    """A fit's inner record, for the package's own use."""
    (centre, scale), (level, slope) = line._table.units, line._line
    units = scale[1] / np.array([1, scale[0]])
    cov = line._stated[COVARIANCES.index(line.covariance)] * units * units[:, None]
    estimated = line._factor * line._rows.vy[0] * scale[1] ** 2 if math.isnan(line.mswd) else 0.0
    return Band(
        *line._table.columns,
        pivot=centre[0],
        level=centre[1] + scale[1] * level,
        slope=slope * units[1],
        cov=cov,
        factor=1.0 if math.isnan(line.mswd) else line._factor,
        freedom=line._freedom if line.scaled else None,
        y_variance=estimated,
    )
