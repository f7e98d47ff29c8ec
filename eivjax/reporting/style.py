"""What the figures share: their colours, their axes, and care with a user's names."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from eivjax.formatting import printable
from eivjax.inputs.columns import Columns
from eivjax.inputs.dates import MIDNIGHT, times_at
from eivjax.numerics.arrays import Floats
from eivjax.sampling.fit import Fit, run_of

# Okabe and Ito's palette. Lines also differ in their dashes, for print in grey.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
RED, PURPLE, GREY = "#D55E00", "#CC79A7", "#555555"
COLOURS = BLUE, ORANGE, GREEN, PURPLE, RED, GREY
DASHES = "-", "--", "-.", ":"
MOST_BARS = 300


def plain(name: object, most: int = 48) -> str:
    """Matplotlib would read the text between two dollar signs as mathematics."""
    text = printable(str(name))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def wrapped(name: str, width: int) -> str:
    return "\n".join(plain(line) for line in textwrap.wrap(printable(name), width, max_lines=3))


def axes(ax: Axes | None, x: object = "", y: object = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def along(ax: Axes, x: Columns, column: int) -> Callable[[Floats], NDArray[Any]]:
    """What to plot for values of this predictor. One that held dates gets an axis of dates."""
    origin = x.origins[column] if x.origins else ""
    if origin in ("", MIDNIGHT):
        if origin:
            ax.set_xlabel(plain(f"{x.titles[column]} (days)"))
        return np.asarray
    from matplotlib import dates

    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return lambda days: dates.date2num(times_at(origin, days))


def points(ax: Axes, x: Floats, y: Floats, colour: str = GREY, marker: str = "o") -> None:
    many = np.size(x) > MOST_BARS
    size, alpha = (1.5, 0.4) if many else (3.5, 0.9)
    ax.plot(x, y, marker, color=colour, markersize=size, alpha=alpha, mew=0, rasterized=many)


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"frameon": False, "fontsize": "small", **options})


def draws_of(fit: Fit, label: str) -> Floats:
    layout = fit.model.quantities
    at = layout.find(label, "parameter")[0]
    return np.asarray(layout.offset[at] + layout.unit[at] * run_of(fit).draws[..., at])
