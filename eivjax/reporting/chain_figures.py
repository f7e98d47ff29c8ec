"""Figures of convergence."""

from itertools import cycle
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eivjax import diagnostics
from eivjax.gibbs.tuned import BurnIn
from eivjax.numerics.entry_points import entry_point
from eivjax.reporting import style
from eivjax.reporting.names import Names
from eivjax.reporting.style import BLUE, COLOURS, DASHES, GREY, ORANGE
from eivjax.runs.summary import main_labels
from eivjax.sampling.fit import Fit

_MOST_POINTS = 400


@entry_point
def burn_in(found: BurnIn, ax: Axes | None = None) -> Axes:
    """How the dependence on the start dies away, and the burn-in that was chosen.

    Args:
        found: What `tune_burn_in` gives, or a fit's `tuning`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> ej.plot.burn_in(ej.tune_burn_in(model)).get_xlabel()
        'sweep'
    """
    ax = style.axes(ax, "sweep", "dependence on the start (sd)")
    curves = (
        (found.derivative, BLUE, "-", "a nudge to the start"),
        (found.distance, ORANGE, "--", "chains that start apart"),
    )
    for values, colour, dashes, label in curves:
        at = np.arange(len(values[: 3 * (found.burn_in or len(values))]))
        if len(at := at[:: len(at) // (2 * _MOST_POINTS) + 1]):
            powers = np.log10(values[at].clip(1e-12, 1e12))
            ax.plot(at + 1, powers, dashes, color=colour, label=label)
    ax.yaxis.set_major_formatter(lambda power, _: f"{10.0**power:.0e}")
    cast(MaxNLocator, ax.yaxis.get_major_locator()).set_params(integer=True)
    tolerance = np.log10(found.tolerance)
    ax.axhline(tolerance, color=GREY, linewidth=0.8, linestyle=":", label="tolerance")
    if found.burn_in:
        ax.axvline(found.burn_in, color=GREY, linewidth=0.8, label=f"burn-in: {found.burn_in:,}")
    style.legend(ax)
    return ax


@entry_point
def trace(fit: Fit, label: str, ax: Axes | None = None) -> Axes:
    """One parameter along up to six chains, thinned to 400 points.

    Args:
        fit: A fit.
        label: The parameter, as the summary labels it.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the label is unknown.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> len(ej.plot.trace(fit, "slope").lines)
        4
    """
    values, ax = style.draws_of(fit, label), style.axes(ax, "draw", Names(fit.model).heading(label))
    at = np.arange(0, values.shape[1], values.shape[1] // _MOST_POINTS + 1)
    for chain, colour in zip(values, COLOURS, strict=False):
        ax.plot(at, chain[at], color=colour, linewidth=0.5, alpha=0.8)
    return ax


@entry_point
def autocorrelation(fit: Fit, labels: list[str] | None = None, ax: Axes | None = None) -> Axes:
    """How alike a draw is to one that comes up to 50 draws later.

    Args:
        fit: A fit.
        labels: The parameters. By default, up to four main ones.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If a label is unknown.
        TooShortError: If the run is too short.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.plot.autocorrelation(fit, ["slope"]).get_xlabel()
        'lag'
    """
    ax, lags = style.axes(ax, "lag", "autocorrelation"), min(50, fit.shape[1] // 4)
    labels = labels or main_labels(fit.model, 4)
    lines = []
    for label, colour, dashes in zip(labels, cycle(COLOURS), cycle(DASHES)):
        correlations = diagnostics.autocorrelation(style.draws_of(fit, label), lags)
        lines += ax.plot(correlations, dashes, color=colour)
    ax.axhline(0, color=GREY, linewidth=0.8)
    # A legend drops a label that starts with an underscore, so each gets a space first.
    words = map(Names(fit.model).quantity, labels)
    style.legend(ax, handles=lines, labels=[f" {style.plain(name)}" for name in words])
    return ax
