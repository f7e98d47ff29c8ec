"""Redo Usuga and Hernández (2012): three simulated tables, two studies of k, and French imports."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import eivjax as ej
from benchmarks.measure import header, row
from benchmarks.tables import USUGA_PRIOR, changepoint_model
from papers.run import run, save_figure

LEVEL = 0.9
FRENCH = USUGA_PRIOR | {"intercept_mean": 0, "slope_mean": 0, "true_x_mean_mean": [15, 5]}
PAPERS_MODE = {
    "true_x_var": 4e4,
    "x_err_var": 3,
    "y_var": 3,
    "slope": [0.145, 0.16],
    "intercept": [-6, -1],
}


def _summary(draws):
    header("", "Mean", "sd", f"{LEVEL:.0%} highest density, from", "to")
    k = draws["changepoint"]
    row("changepoint", f"{k.mean():.2f}", f"{k.std():.2f}", "", "")
    for segment in 0, 1:
        for name in (name for name in draws if name != "changepoint"):
            values = draws[name][..., segment]
            ends = ej.diagnostics.hdi(values, LEVEL)
            row(f"{name}[{segment + 1}]", values.mean(), values.std(), *ends)


def _scatter(x, y, draws, name):
    plot, k = Figure(layout="constrained"), int(np.median(draws["changepoint"]))
    ax = plot.subplots(subplot_kw={"xlabel": "x", "ylabel": "y"})
    for segment, rows in enumerate([slice(k), slice(k, None)]):
        intercept, slope = (draws[n][..., segment].mean() for n in ("intercept", "slope"))
        (points,), ends = ax.plot(x[rows], y[rows], "o"), np.array([min(x[rows]), max(x[rows])])
        ax.plot(
            ends, intercept + slope * ends, color=points.get_color(), label=f"segment {segment + 1}"
        )
    ax.legend()
    save_figure(plot, name)


def _densities(draws, segment, name):
    """Each parameter's posterior density, with its highest-density interval shaded."""
    plot, names = Figure(figsize=(11, 6), layout="constrained"), list(draws)[1:]
    for place, one in enumerate(names, 1):
        values = draws[one][..., segment]
        low, high = np.quantile(values, [0.001, 0.995])
        grid, ends = np.linspace(low, high, 200), ej.diagnostics.hdi(values, LEVEL)
        density = gaussian_kde(values.ravel())(grid)
        ax = plot.add_subplot(2, 3, place, xlabel=f"{one}[{segment + 1}]")
        ax.plot(grid, density)
        ax.fill_between(grid, density, where=(grid > ends[0]) & (grid < ends[1]), alpha=0.3)
    plot.supylabel("posterior density")
    save_figure(plot, name)


def _simulated(name, first_figure, **known):
    table = ej.datasets.changepoint(name)
    model = ej.ChangepointRegression(table["x"], table["y"], prior=USUGA_PRIOR, **known)
    draws = ej.sample(model, chains=5).draws
    _summary(draws)
    _scatter(table["x"], table["y"], draws, f"usuga_figure_{first_figure}")
    for segment in 0, 1:
        _densities(draws, segment, f"usuga_figure_{first_figure + 1 + segment}")


def table_2(full):
    """With figures 1 to 3. The paper says that the ratio is known, and leaves it free."""
    _simulated("ratio", 1)


def table_4(full):
    """With figures 4 to 6."""
    _simulated("known_x", 4, x_err=2**0.5)


def table_6(full):
    """With figures 7 to 9."""
    _simulated("known_y", 7, y_err=2**0.5)


def _changepoints(cases):
    header("n", "k", "Mean", "sd", "10%", "90%", "Converged")
    for rows, k in cases:
        fit = ej.sample(changepoint_model(rows, k), chains=5)
        draws = fit.draws["changepoint"]
        ends = np.quantile(draws, [0.1, 0.9], method="inverted_cdf").astype(int)
        row(rows, k, f"{draws.mean():.2f}", f"{draws.std():.2f}", *ends, fit.converged)


def table_7(full):
    _changepoints((60, k) for k in (3, 5, 10, 20, 30, 40, 50, 55, 58))


def table_8(full):
    _changepoints((rows, rows // 2) for rows in range(20, 101, 10))


def table_10(full):
    """With figures 10 and 11. The paper's mode is a local one, so only chains that stay count."""
    table = ej.datasets.french_imports()
    model = ej.ChangepointRegression(table["gdp"], table["imports"], prior=FRENCH)
    draws = ej.sample(model, start=PAPERS_MODE, chains=256, burn_in=50, draws=250).draws
    stayed = (draws["changepoint"] < len(table)).all(axis=1)
    draws = {name: values[stayed] for name, values in draws.items()}
    _summary(draws)
    chances = np.bincount(draws["changepoint"].astype(int).ravel(), minlength=len(table) + 1)
    chances = chances / chances.sum()
    print(f"\n{stayed.sum()} of {len(stayed)} chains stayed. P(k = 14) is {chances[14]:.3f}.")
    plot = Figure(layout="constrained")
    ax = plot.subplots(subplot_kw={"xlabel": "k", "ylabel": "posterior probability"})
    ax.bar(np.arange(1, len(chances)), chances[1:])
    save_figure(plot, "usuga_figure_10")
    _scatter(table["gdp"], table["imports"], draws, "usuga_figure_11")


if __name__ == "__main__":
    run(__doc__, table_2, table_4, table_6, table_7, table_8, table_10)
