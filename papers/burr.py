"""Redo Burr et al.: the fitted lines, the simulations at 14 and 42 rows, and the Bayesian fit."""

import numpy as np
from matplotlib.figure import Figure

import eivjax as ej
from benchmarks.measure import header, row
from papers.run import run, save_figure

TABLE = {name: column.to_numpy() for name, column in ej.datasets.thermometry().items()}
FLAT = dict.fromkeys(["intercept_var", "slope_var", "true_x_var"], 1e8)


def figure_1(full):
    line, plot = ej.fit_line(**TABLE), Figure(layout="constrained")
    ax, ends = plot.subplots(subplot_kw={"xlabel": "x", "ylabel": "y"}), np.array([9, 15.5])
    ax.errorbar(TABLE["x"], TABLE["y"], TABLE["y_err"], TABLE["x_err"], "o", color="grey")
    header("Line", "Intercept", "Slope")
    lines = {"errors in both": (line.intercept, line.slope), "least squares": line.least_squares}
    for name, (intercept, slope) in lines.items():
        ax.plot(ends, intercept + slope * ends, label=name)
        row(name, f"{intercept:.4f}", f"{slope:.4f}")
    print(f"\nErrors make up {line.attenuation:.3f} of the variance of x.")
    ax.legend()
    save_figure(plot, "burr_figure_1")


def _show(table, mcse):
    header("", *table.columns)
    for name, values in table.iterrows():
        row(name, *(f"{v:.4g} ± {e:.1g}" for v, e in zip(values, mcse.loc[name], strict=True)))


def table_1(full):
    """With the coefficients' bias and error, and the comparison with weighted least squares."""
    check = ej.fit_line(**TABLE).simulate(100_000)
    _show(check.table, check.mcse)
    _show(check.accuracy, check.accuracy_mcse)


def longer_table(full):
    """Section 4: the same true x, and copies of them 10 lower and 10 higher."""
    line = ej.fit_line(**TABLE)
    header("Rows", "Error of the fitted true y", "Its stated error")
    for shifts in [0], [-10, 0, 10]:
        x = np.add.outer(shifts, TABLE["x"]).ravel()
        bars = {name: np.tile(TABLE[name], len(shifts)) for name in ("x_err", "y_err")}
        check = ej.fit_line(x, line.intercept + line.slope * x, **bars).simulate(
            100_000 if full else 10_000
        )
        row(len(x), f"{check.true_y_rmse:.3f} ± {check.true_y_mcse:.1g}", check.true_y_stated)


def _bayesian(table, seed=0):
    """Section 5: flat priors, which keep the slope positive."""
    options = {"scatter": False, "population": "fixed", "bounds": {"slope": (0, None)}}
    return ej.sample(ej.EIVRegression(**table, **options, prior=FLAT), seed=seed)


def intervals(full):
    summary = _bayesian(TABLE).summary()
    header("", "Mean", "sd", "2.5%", "97.5%")
    for name, found in summary.iterrows():
        row(name, *found[["mean", "sd", "q2.5", "q97.5"]])


def figure_2(full):
    """Each row's real error in the posterior mean of its true y, against the posterior's sd."""
    line, random, count = ej.fit_line(**TABLE), np.random.default_rng(0), 10_000 if full else 400
    true_y, missed, stated = line.intercept + line.slope * TABLE["x"], [], []
    for seed in range(count):
        x, y = random.normal([TABLE["x"], true_y], [TABLE["x_err"], TABLE["y_err"]])
        points = ej.true_points(_bayesian(TABLE | {"x": x, "y": y}, seed))
        missed.append((points["true_y"] - true_y) ** 2)
        stated.append(points["true_y_sd"] ** 2)
    observed, predicted = (np.mean(squares, axis=0) ** 0.5 for squares in (missed, stated))
    pooled = np.mean(missed) ** 0.5
    error = np.mean(missed, axis=1).std() / (2 * pooled * count**0.5)
    header("Tables", "Error of the true y", "Its posterior sd", "Largest gap in one row")
    gap = np.abs(observed / predicted - 1).max()
    row(count, f"{pooled:.3f} ± {error:.1g}", float(np.mean(stated) ** 0.5), f"{gap:.0%}")
    plot = Figure(layout="constrained")
    ax = plot.subplots(subplot_kw={"xlabel": "predicted error", "ylabel": "observed error"})
    ax.errorbar(predicted, observed, observed / (2 * count) ** 0.5, fmt="o")
    ax.axline((0.5, 0.5), slope=1, color="grey")
    save_figure(plot, "burr_figure_2")


if __name__ == "__main__":
    run(__doc__, figure_1, table_1, longer_table, intervals, figure_2)
