"""Figures of the table: the fit, its residuals and its influential rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from eivjax.numerics.arrays import Floats
from eivjax.protocol.hyperparameters import FLAG
from eivjax.reporting import style
from eivjax.reporting.style import BLUE, GREY, ORANGE, RED
from eivjax.reporting.view import MOST_ROWS, View
from eivjax.sampling.fit import Fit
from eivjax.sensitivities.rows import Influence

_MOST_BARS = 300


def _points(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str = GREY, marker: str = "o") -> None:
    many = np.size(x) > _MOST_BARS
    size, alpha = (1.5, 0.4) if many else (3.5, 0.9)
    ax.plot(x, y, marker, color=colour, markersize=size, alpha=alpha, mew=0, rasterized=many)


def data(
    fit: Fit, ax: Axes | None = None, *, predictor: str | None = None, response: str | None = None
) -> Axes:
    """The table, the fit with its 95% band and, but for a curve, the least-squares line.

    Other predictors are held at their means, and the points are moved to match. A triangle is a
    limit. Past 2,000 rows a sample is drawn, and past 300 the error bars are left out.
    """
    view = View(fit)
    i, j = view.column("x", predictor), view.column("y", response)
    x, y = view.x.values[:, i], view.y.values[:, j]
    if not view.straight and view.x.width > 1:
        ax = style.axes(ax, f"fitted {view.y.titles[j]}", view.y.titles[j])
        _points(ax, view.fitted()[:, j], y)
        ax.plot(*[[y.min(), y.max()]] * 2, color=BLUE)
        return ax
    adjusted = view.x.width > 1 or (view.covariates is not None and view.covariates.width > 0)
    ax = style.axes(ax, view.x.titles[i], view.y.titles[j] + (", adjusted" if adjusted else ""))
    shown = y
    if adjusted:
        shown = y - view.fitted()[:, j] + view.law(view.along(i, x), 200).mean.mean(axis=0)[:, j]
    if len(x) <= _MOST_BARS:
        x_cov, y_err, _ = view.bars
        x_bars = None if x_cov is None else x_cov[:, i, i] ** 0.5
        y_bars = None if y_err is None else y_err[:, j]
        ax.errorbar(x, shown, y_bars, x_bars, fmt="none", color=GREY, linewidth=0.6, alpha=0.6)
    looks = [(None, BLUE, "o")] if view.segments is None else [(1, BLUE, "o"), (2, ORANGE, "s")]
    for segment, colour, marker in looks:
        own = np.full(len(x), True) if segment is None else view.segments == segment
        if np.any(own):
            styles = (0, colour if segment else GREY, marker), (1, ORANGE, "v"), (-1, ORANGE, "^")
            for side, *look in styles:
                at = own & (view.limits[:, j] == side)
                _points(ax, x[at], shown[at], *look)
            grid = np.linspace(x[own].min(), x[own].max(), 40 if view.straight else 150)
            mean, low, high = view.band(view.along(i, grid, segment))[..., j]
            ax.fill_between(grid, low, high, color=colour, alpha=0.2, linewidth=0)
            label = f"segment {segment}" if segment else "fit, with 95% band"
            ax.plot(grid, mean, color=colour, label=label)
    if view.table.curve is None:
        ends = np.array([x.min(), x.max()])
        naive = _least_squares(view, i, j, ends)
        ax.plot(ends, naive, "--", color=RED, linewidth=1.2, label="least squares")
    style.legend(ax)
    return ax


def _least_squares(view: View, predictor: int, response: int, at: Floats) -> Floats:
    """On the whole table, with no regard for the error bars."""
    given = view.table
    columns = np.hstack([c.values for c in (given.x, given.covariates) if c is not None])
    y, centre, spread = given.y.values[:, response], columns.mean(axis=0), columns.std(axis=0)
    spread = np.where(spread > 0, spread, 1)
    slope = np.linalg.lstsq((columns - centre) / spread, y - y.mean())[0][predictor]
    return y.mean() + slope * (at - centre[predictor]) / spread[predictor]


def residuals(fit: Fit, ax: Axes | None = None, *, response: str | None = None) -> Axes:
    """Standardised residuals against the first predictor. About 5% should lie beyond the dashes."""
    view = View(fit)
    j = view.column("y", response)
    by_row = view.segments is not None or (not view.straight and view.x.width > 1)
    ax = style.axes(ax, "row" if by_row else view.x.titles[0], "standardised residual")
    _points(ax, view.at + 1 if by_row else view.x.values[:, 0], view.residuals()[:, j])
    for level in -2, 0, 2:
        ax.axhline(level, color=BLUE, linewidth=0.8, linestyle="--" if level else "-")
    return ax


def weights(points: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each row's Student-t weight, from ``true_points``. An outlier's is far below one."""
    shown, ax = points["weight"].nsmallest(MOST_ROWS), style.axes(ax, "row", "weight")
    _points(ax, shown.index + 1, shown)
    lowest = shown[shown < 0.5].head(8)
    for row, weight in zip(lowest.index + 1, lowest, strict=True):
        ax.annotate(str(row), (row, weight), (3, 0), textcoords="offset points", color=RED)
    ax.set(ylim=(0, None))
    return ax


def influence(found: Influence, label: str, ax: Axes | None = None) -> Axes:
    """The shift of one posterior mean without each row. Rows count from one."""
    shifts = found.shifts[label]
    shown = shifts.loc[shifts.abs().nlargest(MOST_ROWS).index]
    ax = style.axes(ax, "row left out", f"shift of {label} (sd)")
    rows = shown.index.to_numpy() + 1
    colours = np.where(shown.abs() > FLAG, RED, BLUE)
    ax.vlines(rows, 0, shown, color=colours, rasterized=len(rows) > _MOST_BARS)
    for row, shift in zip(rows[:3], shown[:3], strict=True):
        ax.annotate(
            row, (row, shift), (3, 0), textcoords="offset points", fontsize="small", va="center"
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    return ax
