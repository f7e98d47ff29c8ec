"""The corner plot: each parameter's posterior, and each pair's."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.reporting import style
from eivjax.reporting.names import Names
from eivjax.reporting.style import BLUE
from eivjax.runs.summary import main_labels
from eivjax.sampling.fit import Fit

_BINS, _GAP, _FEWEST = 28, 0.02, 200
_SHARES = 0.95, 0.68


def usual_labels(fit: Fit) -> list[str]:
    """Up to four that vary, leaving out the population of x if the rest make a pair."""
    moving = [n for n in main_labels(fit.model, 12) if np.ptp(style.draws_of(fit, n))]
    moving = [label for label in moving if label not in fit.model.discrete]
    main = [label for label in moving if not label.startswith("true_x_")]
    return (main if len(main) > 1 else moving)[:4]


def _range(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.002, 0.998])
    return low - 0.05 * (high - low), high + 0.05 * (high - low)


def _ticks(low: float, high: float) -> list[float]:
    """Two or three, clear of the next panel's."""
    inner = low + 0.1 * (high - low), high - 0.1 * (high - low)
    ticks = MaxNLocator(3, steps=[1, 2, 2.5, 4, 5, 10]).tick_values(*inner)
    ticks = [tick for tick in ticks if inner[0] <= tick <= inner[1]]
    is_long = max((len(f"{tick:g}") for tick in ticks), default=0) > 4
    return ticks[::2] if is_long and len(ticks) > 2 else ticks


def regions(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A grid, the density on it, and the levels that enclose 95% and 68% of the draws.

    The grid is sheared along the pair's trend. On a square one, smoothing would fatten the thin
    ridge of an intercept and a slope.
    """
    dx, dy = x - x.mean(), y - y.mean()
    trend = dx @ dy / (dx @ dx)
    rest = dy - trend * dx
    counts, *edges = np.histogram2d(dx, rest, _BINS, [_range(dx), _range(rest)])
    near = np.exp(-(np.subtract.outer(*[np.arange(_BINS)] * 2) ** 2) / 2)
    density = near @ counts @ near
    order = np.argsort(-density, axis=None)
    at = np.searchsorted(np.cumsum(counts.ravel()[order]), np.multiply(_SHARES, len(x)))
    along, across = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    levels = density.ravel()[order[at.clip(max=_BINS**2 - 1)]]
    return x.mean() + along, y.mean() + across + trend * along, density, levels


def _pair(ax: Axes, x: Floats, y: Floats) -> None:
    if len(x) >= _FEWEST and abs(np.corrcoef(x, y)[0, 1]) < 1 - 1e-12:
        *grid, density, levels = regions(x, y)
        if levels[0] < levels[1] < density.max():
            ax.contourf(*grid, density, [*levels, density.max()], colors=["#b9d8ea", BLUE])
            return
    step = len(x) // _FEWEST + 1
    ax.plot(x[::step], y[::step], ".", color=BLUE, markersize=2)


@entry_point
def corner(fit: Fit, labels: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Each parameter's posterior, and for each pair the regions that hold 68% and 95% of it.

    Args:
        fit: A fit.
        labels: The parameters, as the summary labels them. By default, up to four main ones.
        ax: The axes whose place the panels take. By default, those of a new figure.

    Returns:
        The axes. The panels are its `child_axes`, row by row.

    Raises:
        InputError: If a label is unknown, or its parameter never moves.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> len(ej.plot.corner(fit, ["intercept", "slope"]).child_axes)
        3
    """
    labels = [labels] if isinstance(labels, str) else list(labels or usual_labels(fit))
    draws, names = [style.draws_of(fit, label).ravel() for label in labels], Names(fit.model)
    if not draws or not all(map(np.ptp, draws)):
        raise InputError("a corner plot needs parameters that vary. Leave out any that are fixed.")
    ax, size = style.axes(ax), 1 / len(labels)
    ax.set_axis_off()
    titles = [style.wrapped(names.heading(label), 56 // len(labels)) for label in labels]
    for i, j in zip(*np.tril_indices(len(labels)), strict=True):
        panel = ax.inset_axes((j * size, 1 - (i + 1) * size, size - _GAP, size - _GAP))
        panel.spines[["top", "right"]].set_visible(False)
        if i == j:
            heights, edges = np.histogram(draws[i], _BINS, _range(draws[i]))
            panel.stairs(heights, edges, fill=True, color=BLUE, alpha=0.55)
            panel.spines["left"].set_visible(False)
        else:
            _pair(panel, draws[j], draws[i])
            panel.set_ylim(_range(draws[i]))
        panel.set_xlim(_range(draws[j]))
        panel.tick_params(labelsize="small" if len(labels) < 4 else "x-small")
        # Only the outer panels have ticks, which are most of a figure's cost.
        sides = (panel.xaxis, i == len(labels) - 1, j), (panel.yaxis, j == 0 and i > 0, i)
        for axis, is_outer, at in sides:
            axis.set_visible(bool(is_outer))
            axis.set_major_locator(FixedLocator(_ticks(*_range(draws[at]))))
            axis.set_label_text(titles[at], fontsize="small")
    return ax
