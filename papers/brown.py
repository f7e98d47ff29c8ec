"""Redo figures 1 to 3 of Brown (2024): problem size, a misspecified model, and the galaxies."""

import numpy as np
from matplotlib.figure import Figure

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, row
from eivjax import diagnostics
from papers.run import run, save_figure

TITLES = "largest eigenvalue", "smallest eigenvalue", "multivariate ESS"


def chain(model, sweeps, seed=0):
    return ej.sample(
        model, seed=seed, chains=1, draws=sweeps, burn_in=sweeps // 10, sampler="gibbs"
    )


def paper_measures(draws):
    """With the paper's batch size, the cube root, which flatters a slow chain."""
    values = diagnostics.batch_means(draws, "cube_root", lugsail=False).eigenvalues
    return values[-1], values[0], diagnostics.multivariate_ess(draws, "cube_root", lugsail=False)


def simulation(name, settings, full):
    sweeps, replicates = (100_000, 100) if full else (20_000, 8)
    lengths = np.linspace(sweeps / 10, sweeps, 10).astype(int)
    plot = Figure(figsize=(12, 4), layout="constrained")
    axes = plot.subplots(1, 3)
    header("Setting", *TITLES, "smallest bulk ESS")
    for label, setting in settings.items():
        curves, least = [], []
        for seed in range(replicates):
            slopes = chain(tables.berkson_model(seed=seed, **setting), sweeps, seed).draws["slope"]
            curves.append([paper_measures(slopes[:, :n]) for n in lengths])
            least.append(diagnostics.ess(slopes).min())
        low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
        for i, ax in enumerate(axes):
            ax.plot(lengths, middle[:, i], label=label)
            ax.fill_between(lengths, low[:, i], high[:, i], alpha=0.25)
            ax.set(title=TITLES[i], xlabel="sweeps")
        row(label, *middle[-1], np.median(least))
    axes[0].legend()
    save_figure(plot, name)


def figure_1(full):
    sizes = {f"m = {m}, p = {p}": {"m": m, "p": p} for m, p in ((1, 1), (3, 7))}
    simulation("brown_figure_1", sizes, full)


def figure_2(full):
    laws = {f"t, {df} df" if df else "normal": {"m": 3, "p": 3, "df": df} for df in (None, 10, 2)}
    simulation("brown_figure_2", laws, full)


def figure_3(full):
    sweeps = 100_000
    draws = chain(tables.line_model("galaxies"), sweeps).draws
    draws["scatter variance"] = draws.pop("scatter") ** 2
    lengths = np.linspace(sweeps / 20, sweeps, 20).astype(int)
    plot = Figure(figsize=(12, 4), layout="constrained")
    axes = plot.subplots(1, 3)
    header("Galaxies", "Lag-1 autocorrelation", "Standard error in the limit theorem", "ESS")
    for name, values in draws.items():
        rho = diagnostics.autocorrelation(values, 20)
        errors = [diagnostics.batch_means(values[:, :n]).eigenvalues[0] for n in lengths]
        sizes = [diagnostics.multivariate_ess(values[:, :n]) for n in lengths]
        for ax, curve in zip(axes, [(rho, "o-"), (lengths, errors), (lengths, sizes)], strict=True):
            ax.plot(*curve, label=name)
        row(name, rho[1], errors[-1], sizes[-1])
    for ax, title, along in zip(
        axes, ("autocorrelation", "standard error", "ESS"), ("lag", "sweeps", "sweeps"), strict=True
    ):
        ax.set(title=title, xlabel=along)
    axes[0].legend()
    save_figure(plot, "brown_figure_3")


if __name__ == "__main__":
    run(__doc__, figure_1, figure_2, figure_3)
