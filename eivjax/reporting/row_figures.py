"""Figures with a mark for each row: residuals, weights and influence."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from eivjax.errors import unknown_name
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.hyperparameters import FLAG
from eivjax.protocol.model import Model
from eivjax.reporting import style
from eivjax.reporting.names import Names, row_names
from eivjax.reporting.style import BLUE, GREY, MOST_BARS, RED
from eivjax.reporting.view import MOST_ROWS, View
from eivjax.sampling.fit import Fit
from eivjax.sensitivities.rows import Influence

_FAR = 2.5


def _namer(model: Model) -> Callable[[int], str]:
    """From a row's place in the model to its name, or else its number in the user's table."""
    names = row_names(model)
    return lambda at: (names and names[at]) or str(model.row_numbers[at] + 1)


def _rows(index: pd.Index, fit: Fit | None) -> tuple[Floats, Callable[[int], str]]:
    """Where each row goes on the axis, and its name. An index may hold numbers or names."""
    if fit is not None:
        return np.asarray(fit.model.row_numbers) + 1.0, _namer(fit.model)
    if index.equals(pd.RangeIndex(len(index))):
        return np.arange(len(index), dtype=float) + 1, lambda at: str(at + 1)
    return np.arange(len(index), dtype=float) + 1, lambda at: f"[{index[at]}]"


def _mark(ax: Axes, x: Floats, y: Floats, rows: Iterable[int], name: Callable[[int], str]) -> None:
    """Each name runs towards the middle, so that it stays within the figure."""
    for at in rows:
        side, text = 1 if x[at] < (x.min() + x.max()) / 2 else -1, style.plain(name(at), 20)
        look = {"fontsize": "small", "va": "center", "ha": "left" if side > 0 else "right"}
        ax.annotate(text, (x[at], y[at]), (4 * side, 0), textcoords="offset points", **look)  # type: ignore[arg-type]


@entry_point
def residuals(fit: Fit, ax: Axes | None = None, *, response: str | None = None) -> Axes:
    """Standardised residuals against the first predictor. About 5% should lie beyond the dashes.

    Args:
        fit: The fit of any model but a `GibbsModel`.
        ax: The axes to draw on. By default, those of a new figure.
        response: The column of y to show, by default the first.

    Returns:
        The axes. Up to three rows that lie far out are named.

    Raises:
        InputError: If the column is unknown, or the model has no table.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.plot.residuals(fit).get_ylabel()
        'standardised residual'
    """
    view, name = View(fit), _namer(fit.model)
    values = view.residuals()[:, view.column("y", response)]
    if view.segments is not None or (not view.straight and view.x.width > 1):
        in_order = np.all(np.diff(fit.model.row_numbers) > 0)
        ax = style.axes(ax, "row" if in_order else "row, once sorted", "standardised residual")
        x = (view.at + 1).astype(float)
    else:
        ax = style.axes(ax, view.x.titles[0], "standardised residual")
        x = style.along(ax, view.x, 0)(view.x.values[:, 0])
    style.points(ax, x, values)
    furthest = [at for at in np.argsort(-np.abs(values))[:3] if abs(values[at]) > _FAR]
    _mark(ax, x, values, furthest, lambda at: name(view.at[at]))
    for level in -2, 0, 2:
        ax.axhline(level, color=BLUE, linewidth=0.8, linestyle="--" if level else "-")
    return ax


@entry_point
def weights(points: pd.DataFrame, ax: Axes | None = None, *, fit: Fit | None = None) -> Axes:
    """Each row's Student-t weight. An outlier's is far below one.

    Args:
        points: What `true_points` gives for a fit with `scatter_df`.
        ax: The axes to draw on. By default, those of a new figure.
        fit: That fit, for the rows' names and their numbers in your table. Without it, an index
            other than 0, 1, 2, ... is shown in brackets.

    Returns:
        The axes.

    Raises:
        InputError: If the table has no weights.

    Examples:
        >>> import eivjax as ej
        >>> points = pd.DataFrame({"weight": [1.1, 0.9, 0.05, 1.2]})
        >>> [mark.get_text() for mark in ej.plot.weights(points).texts]
        ['3']
    """
    if "weight" not in points:
        raise unknown_name("column", "weight", points.columns, "Fit with scatter_df.")
    values, (x, name) = points["weight"].to_numpy(), _rows(points.index, fit)
    lowest, ax = np.argsort(values)[:MOST_ROWS], style.axes(ax, "row", "weight")
    style.points(ax, x[lowest], values[lowest])
    _mark(ax, x, values, [at for at in lowest[:8] if values[at] < 0.5], name)
    ax.set(ylim=(0, None))
    return ax


@entry_point
def influence(
    found: Influence, label: str, ax: Axes | None = None, *, fit: Fit | None = None
) -> Axes:
    """The shift of one posterior mean without each row. Rows count from one.

    Args:
        found: What `influence` gives.
        label: The parameter, as the summary labels it.
        ax: The axes to draw on. By default, those of a new figure.
        fit: The fit, as for `weights`.

    Returns:
        The axes. The three rows that matter most are named.

    Raises:
        InputError: If the label is unknown.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.plot.influence(ej.influence(fit), "slope", fit=fit).get_xlabel()
        'row left out'
    """
    if label not in found.shifts:
        raise unknown_name("parameter", label, found.shifts.columns)
    shifts, (x, name) = found.shifts[label].to_numpy(), _rows(found.shifts.index, fit)
    shown = np.argsort(-np.abs(shifts))[:MOST_ROWS]
    subject = Names(fit.model).the(label) if fit else label
    ax = style.axes(ax, "row left out", f"shift of {subject} (sd)")
    colours = np.where(np.abs(shifts[shown]) > FLAG, RED, BLUE)
    ax.vlines(x[shown], 0, shifts[shown], color=colours, rasterized=len(shown) > MOST_BARS)
    _mark(ax, x, shifts, [at for at in shown[:3] if np.isfinite(shifts[at])], name)
    ax.axhline(0, color=GREY, linewidth=0.8)
    return ax
