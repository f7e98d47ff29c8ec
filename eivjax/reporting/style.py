"""What the figures share: their colours, their axes, and care with a user's names."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eivjax.formatting import printable
from eivjax.numerics.arrays import Floats
from eivjax.sampling.fit import Fit, run_of

# Okabe and Ito's palette. Lines also differ in their dashes, for print in grey.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
RED, PURPLE, GREY = "#D55E00", "#CC79A7", "#555555"
COLOURS = BLUE, ORANGE, GREEN, PURPLE, RED, GREY
DASHES = "-", "--", "-.", ":"


def plain(name: object, most: int = 48) -> str:
    """Matplotlib would read the text between two dollar signs as mathematics."""
    text = printable(str(name))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def axes(ax: Axes | None, x: object = "", y: object = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(frameon=False, fontsize="small", **options)


def draws_of(fit: Fit, label: str) -> Floats:
    layout = fit.model.quantities
    at = layout.find(label, "parameter")[0]
    return np.asarray(layout.offset[at] + layout.unit[at] * run_of(fit).draws[..., at])
