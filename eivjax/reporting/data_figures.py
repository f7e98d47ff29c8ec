"""Figures of the table and its fit."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from eivjax.numerics.arrays import Flags, Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.reporting import style
from eivjax.reporting.style import BLUE, COLOURS, GREY, MOST_BARS, ORANGE, RED
from eivjax.reporting.view import View
from eivjax.sampling.fit import Fit

MOST_GROUPS = 12


class _Part(NamedTuple):
    """Rows that share a line, and how they look."""

    rows: Flags
    colour: str = BLUE
    marker: str = "o"
    name: str | None = None
    segment: int | None = None
    group: str | None = None


def _parts(view: View) -> list[_Part]:
    if (grouped := view.fit.model.grouped) and len(grouped.labels.names) <= MOST_GROUPS:
        looks = zip(grouped.labels.names, cycle(COLOURS), "oDsPX*sPX*oD", strict=False)
        rows = np.array(view.groups)
        return [_Part(rows == name, colour, mark, name, group=name) for name, colour, mark in looks]
    if view.segments is None:
        return [_Part(np.full(len(view.at), True))]
    return [
        _Part(view.segments == 1, BLUE, "o", "before the change", 1),
        _Part(view.segments == 2, ORANGE, "s", "after the change", 2),
    ]


@entry_point
def data(
    fit: Fit, ax: Axes | None = None, *, predictor: str | None = None, response: str | None = None
) -> Axes:
    """The table and the fit, with a 95% band for the line and a wider one for the scatter.

    The wider band should hold 95% of the true points. Measured ones also have their error bars,
    so more of them may lie outside it. A straight line has the least-squares line beside it.
    Up to 12 groups each have their own colour and line, and the bands are then of a new group.
    A triangle is a limit. Past 2,000 rows a sample is drawn, and past 300 no error bars.

    Args:
        fit: The fit of any model but a `GibbsModel`.
        ax: The axes to draw on. By default, those of a new figure.
        predictor: The column of x to show, by default the first. The others are held at their
            means, and the points are moved to match.
        response: The column of y to show, by default the first.

    Returns:
        The axes.

    Raises:
        InputError: If a column is unknown, or the model has no table.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.plot.data(fit).get_legend_handles_labels()[1]
        ['fit', '95% for the line', '95% with the scatter', 'least squares']
    """
    view = View(fit)
    i, j = view.column("x", predictor), view.column("y", response)
    x, y = view.x.values[:, i], view.y.values[:, j]
    if not view.straight and view.x.width > 1:
        ax = style.axes(ax, f"fitted {view.y.titles[j]}", view.y.titles[j])
        style.points(ax, view.fitted()[:, j], y)
        ax.plot(*[[y.min(), y.max()]] * 2, color=BLUE)
        return ax
    adjusted = view.x.width > 1 or (view.covariates is not None and view.covariates.width > 0)
    ax = style.axes(ax, view.x.titles[i], view.y.titles[j] + (", adjusted" if adjusted else ""))
    place, shown = style.along(ax, view.x, i), y
    if adjusted:
        shown = view.adjusted(i)[:, j]
    if len(x) <= MOST_BARS:
        x_cov, y_err, _ = view.bars
        if x_cov is not None:
            _error_bars(ax, place(x), shown, x_cov[:, i, i] ** 0.5, 0.0)
        if y_err is not None:
            _error_bars(ax, place(x), shown, 0.0, y_err[:, j])
    parts = [part for part in _parts(view) if part.rows.any()]
    if parts[0].group is not None:
        _line_and_bands(ax, view, (i, j), _Part(np.full(len(x), True), GREY), place, named=True)
    for number, part in enumerate(parts):
        measured = part.colour if part.name else GREY, part.marker
        for side, look in (0, measured), (1, (ORANGE, "v")), (-1, (ORANGE, "^")):
            if (at := part.rows & (view.limits[:, j] == side)).any():
                style.points(ax, place(x[at]), shown[at], *look)
        _line_and_bands(ax, view, (i, j), part, place, named=number == 0)
    if view.straight and view.segments is None and view.groups is None:
        ends = np.array([x.min(), x.max()])
        naive = _least_squares(view, i, j, ends)
        ax.plot(place(ends), naive, "--", color=RED, linewidth=1.2, label="least squares")
    style.legend(ax, ncols=1 + (len(parts) > 3), fontsize="small" if len(parts) < 3 else "x-small")
    return ax


def _error_bars(ax: Axes, x: Floats, y: Floats, dx: Floats | float, dy: Floats | float) -> None:
    """As one broken line, which is a quarter of the size of a line for each."""
    ends = (np.column_stack([v - d, v + d, v * np.nan]).ravel() for v, d in ((x, dx), (y, dy)))
    ax.plot(*ends, color=GREY, linewidth=0.6, alpha=0.6)


def _line_and_bands(
    ax: Axes,
    view: View,
    columns: tuple[int, int],
    part: _Part,
    place: Callable[[Floats], Floats],
    named: bool,
) -> None:
    (i, j), colour = columns, part.colour
    x = view.x.values[part.rows, i]
    grid = np.linspace(x.min(), x.max(), 40 if view.straight else 150)
    line = view.along(i, grid, part.segment)
    if part.group is not None:
        own = view.law(replace(line, groups=part.group), 200).mean.mean(axis=0)[:, j]
        # A legend drops a label that starts with an underscore, so each gets a space first.
        look = {"marker": part.marker, "markevery": [], "markersize": 3.5, "mew": 0}
        ax.plot(place(grid), own, color=colour, lw=1, label=f" {style.plain(part.group, 16)}")[
            0
        ].set(**look)
        return
    mean, *inner = view.band(line)[..., j]
    ax.plot(
        place(grid),
        mean,
        color=colour,
        label=part.name or ("mean of groups" if view.groups else "fit"),
    )
    bands = [(inner, 0.3, f"95% for the {'line' if view.straight else 'curve'}")]
    if view.groups:
        bands = [(inner, 0.15, "95% for a new group")]
    if view.has_scatter:
        _, *outer = view.band(replace(line, kind="observation"))[..., j]
        bands.append((outer, 0.07 if view.groups else 0.12, "95% with the scatter"))
    for (low, high), alpha, label in bands:
        shown = label if named else None
        ax.fill_between(place(grid), low, high, color=colour, alpha=alpha, lw=0, label=shown)


def _least_squares(view: View, predictor: int, response: int, at: Floats) -> Floats:
    """On the whole table, with no regard for the error bars."""
    given = view.table
    columns = np.hstack([c.values for c in (given.x, given.covariates) if c is not None])
    y, centre, spread = given.y.values[:, response], columns.mean(axis=0), columns.std(axis=0)
    spread = np.where(spread > 0, spread, 1)
    slope = np.linalg.lstsq((columns - centre) / spread, y - y.mean())[0][predictor]
    return y.mean() + slope * (at - centre[predictor]) / spread[predictor]
