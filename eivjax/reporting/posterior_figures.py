"""Figures of the posterior and of what it depends on."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from eivjax.batch.result import Batch
from eivjax.errors import unknown_name
from eivjax.numerics.entry_points import entry_point
from eivjax.prediction.changepoints import Changepoints
from eivjax.protocol.hyperparameters import FLAG
from eivjax.protocol.tuning import Tuning
from eivjax.reporting import style
from eivjax.reporting.names import Names
from eivjax.reporting.style import BLUE, GREY, ORANGE, RED, plain
from eivjax.sampling.fit import Fit
from eivjax.sensitivities.result import Sensitivity

_MOST_CELLS = 10
MOST_NAMED = 30


@entry_point
def posterior(fit: Fit, label: str, ax: Axes | None = None) -> Axes:
    """A parameter's posterior and 95% interval, with its prior scaled to the same height.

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
        >>> ej.plot.posterior(fit, "true_x_sd").get_xlabel()
        'Spread of the true x'
    """
    values, ax = style.draws_of(fit, label).ravel(), style.axes(ax, Names(fit.model).heading(label))
    low, high = np.quantile(values, [0.001, 0.995])
    if label in fit.model.discrete:
        edges = np.arange(low - 1, high + 2, max((high - low) // 60, 1)) - 0.5
    else:
        edges = np.histogram_bin_edges([], 40, (low, high))
    heights = np.histogram(values, edges)[0]
    heights = heights / heights.max()
    ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.55, label="posterior")
    ax.plot(np.quantile(values, [0.025, 0.975]), [0.03] * 2, "|-", color="k", label="95%")
    grid = np.linspace(edges[0], edges[-1], 100)
    if (logs := fit.model.log_marginal_prior(label, grid)) is not None:
        ax.plot(grid, np.exp(logs - logs.max()), "--", color=RED, label="prior, rescaled")
    ax.set(yticks=[], ylim=(0, 1.3))
    ax.spines["left"].set_visible(False)
    style.legend(ax, loc="upper center", ncols=3)
    return ax


def largest_shifts(found: Sensitivity) -> pd.DataFrame:
    """The rows and columns of ``shifts`` that matter most, in their own order."""
    shifts = found.shifts().dropna(axis=1, how="all")
    rows, columns = (shifts.abs().max(axis=a).fillna(0).nlargest(_MOST_CELLS).index for a in (1, 0))
    return shifts.loc[shifts.index.isin(rows), shifts.columns.isin(columns)]


@entry_point
def sensitivities(found: Sensitivity, ax: Axes | None = None) -> Axes:
    """A heat map of how far each estimate moves for a standard change of each hyperparameter.

    Args:
        found: What `sensitivity` gives. The ten largest rows and columns are shown.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.plot.sensitivities(ej.sensitivity(fit)).get_xticklabels()[1].get_text()
        'slope'
    """
    shifts, ax = largest_shifts(found).T, style.axes(ax)
    reach = max(float(np.nan_to_num(shifts.abs().to_numpy()).max(initial=0)), FLAG)
    image = ax.imshow(shifts, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    ax.set_xticks(range(shifts.shape[1]), list(map(plain, shifts.columns)), rotation=40, ha="right")
    ax.set_yticks(range(len(shifts)), list(map(plain, shifts.index)))
    ax.figure.colorbar(image, ax=ax, label="shift (posterior sd)")
    return ax


@entry_point
def changepoints(found: Changepoints, ax: Axes | None = None) -> Axes:
    """The probability of a change after each row. The last bar is that of no change.

    Args:
        found: What `changepoints` gives.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import eivjax as ej
        >>> table = ej.datasets.changepoint("ratio")
        >>> fit = ej.sample(ej.ChangepointRegression(table["x"], table["y"], ratio=1))
        >>> ej.plot.changepoints(ej.changepoints(fit)).texts[0].get_text()
        '20'
    """
    table, ax = found.table, style.axes(ax, "last row before the change", "probability")
    seen = table[table["probability"] > 0]
    colours = np.where(seen.index == len(table), ORANGE, BLUE)
    width = np.clip(200 / len(table), 1, 8)
    ax.vlines(seen.index, 0, seen["probability"], color=colours, linewidth=width)
    ticks = np.unique(np.linspace(1, len(table), 5).round().astype(int))
    top = int(np.argmax(table["probability"]))
    if top + 1 < len(table):
        best = plain(table["label"].iloc[top], 20), (top + 1, table["probability"].iloc[top])
        ax.annotate(*best, (0, 3), textcoords="offset points", ha="center", fontsize="small")
    ax.set_xticks(ticks, [*(plain(table["label"][k], 12) for k in ticks[:-1]), "no change"])
    ax.set(xlim=(0, len(table) + 1), ylim=(0, None))
    return ax


@entry_point
def tuning(found: Tuning, ax: Axes | None = None) -> Axes:
    """A relevance vector machine's score over its grid, with the choice marked.

    Args:
        found: The model's `tuning`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import eivjax as ej
        >>> x = np.linspace(0, 6, 30)
        >>> model = ej.SPRVM(x, np.sin(x), noise_precision=100.0)
        >>> ej.plot.tuning(model.tuning).get_xlabel()
        'kernel_scale'
    """
    surface, chosen = found.surface, (found.kernel_scale, found.noise_precision)
    name = "log predictive density" if "rmse" in surface else "log marginal likelihood"
    settings = "kernel_scale", "noise_precision"
    varied = [n for n in settings if n in surface and surface[n].nunique() > 1]
    if len(varied) == 1:
        ax = style.axes(ax, varied[0], name)
        ax.semilogx(surface[varied[0]], surface["score"], "o-", color=BLUE)
        ax.axvline(getattr(found, varied[0]), color=RED, linestyle="--")
        return ax
    ax = style.axes(ax, *varied)
    grid = surface.pivot(index=varied[1], columns=varied[0], values="score")
    top = surface["score"].max()
    depth = 1 if "rmse" in surface else 30
    levels = np.linspace(top - depth, top, 11)
    mesh = ax.contourf(grid.columns, grid.index, grid, levels, extend="min", cmap="cividis")
    ax.plot(*chosen, "*", color=RED, markersize=12, markeredgecolor="white", clip_on=False)
    ax.set(xscale="log", yscale="log")
    ax.minorticks_off()
    ax.figure.colorbar(mesh, ax=ax, label=name, format="%.1f")
    return ax


@entry_point
def batch(found: Batch, label: str, ax: Axes | None = None) -> Axes:
    """Each fit's mean and 95% interval or, past 30 fits, a histogram of the means.

    Args:
        found: What `sample_batch` gives.
        label: The parameter, as the summary labels it.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the label is unknown.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> batch = ej.sample_batch({"wide": model, "tight": model.with_prior({"slope_var": 1})})
        >>> [name.get_text() for name in ej.plot.batch(batch, "slope").get_yticklabels()]
        ['wide', 'tight']
    """
    summary, words = found.summary(), Names().heading(label)
    if label not in (labels := summary.index.unique("label")):
        raise unknown_name("parameter", label, labels)
    table = summary.xs(label, level="label")
    if len(table) > MOST_NAMED:
        ax = style.axes(ax, f"{words}: posterior mean", "fits")
        low, high = table["mean"].quantile([0.002, 0.998])
        ax.hist(table["mean"], 40, range=(low, high), color=BLUE)
        return ax
    return _intervals(style.axes(ax, words), table)


@entry_point
def groups(values: pd.DataFrame, value: str | None = None, ax: Axes | None = None) -> Axes:
    """Each group's mean and 95% interval. Past 30 groups, up to 300 in order and without names.

    Args:
        values: What `group_values` gives.
        value: Which of its values, such as "slope". By default, the first.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the value is unknown.

    Examples:
        >>> import eivjax as ej
        >>> y = [0.1, 1.0, 2.1, 2.9, 5.0, 6.1, 6.9, 8.0, 2.0, 3.1, 3.9, 5.0]
        >>> fit = ej.sample(ej.EIVRegression([0, 1, 2, 3] * 3, y, groups=list("aaaabbbbcccc")))
        >>> [name.get_text() for name in ej.plot.groups(ej.group_values(fit)).get_yticklabels()]
        ['a', 'b', 'c']
    """
    known = values.index.unique("value")
    if (value := value or known[0]) not in known:
        raise unknown_name("value", value, known)
    table, ax = values.xs(value, level="value"), style.axes(ax, Names().heading(value))
    if len(table) > MOST_NAMED:
        table = table.iloc[
            np.argsort(np.asarray(table["mean"]))[:: -(-len(table) // style.MOST_BARS)].tolist()
        ]
        ax.set_ylabel("groups, in order")
    return _intervals(ax, table)


def _intervals(ax: Axes, table: pd.DataFrame | pd.Series) -> Axes:
    places, few = np.arange(len(table)), len(table) <= MOST_NAMED
    ax.hlines(
        places,
        table["q2.5"],
        table["q97.5"],
        color=GREY,
        lw=1.5 if few else 0.4,
        rasterized=not few,
    )
    ax.plot(table["mean"], places, "o", color=BLUE, markersize=6 if few else 1.5)
    ax.set_yticks(places if few else [], [plain(name, 16) for name in table.index] if few else [])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax
