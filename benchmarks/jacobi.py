"""Redo the experiments of Jacobi, Joshi and Zhu (2018): tables 1 to 3, and figures 2 to 5."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import eivjax as ej
from benchmarks import tables
from benchmarks.derivatives import cost
from benchmarks.measure import figure, header, row, save_figure


def table_1(full):
    header("Coefficients", "Sweeps", "Plain (s)", "With tangents (s)", "Ratio")
    by_size = [(k, 10_000) for k in (range(1, 8) if full else (1, 3, 5, 7))]
    for k, sweeps in by_size + [(3, g) for g in range(1000, 7001, 1000 if full else 3000)]:
        plain, _, tangents = cost(
            tables.linear_model(k), tables.coefficient_means(k), sweeps, chains=1
        )
        row(k, sweeps, plain, tangents, tangents / plain)


def joint_model(rows=1000):
    random = np.random.default_rng(0)
    z = random.normal(size=(rows, 3))
    errors = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], rows)
    x = 1 + z.sum(axis=1) + errors[:, 1]
    prior = tables.jacobi_prior("", "first_", terms=("intercept", "coef", "slope"))
    y = 1 + x + z[:, 1:].sum(axis=1) + errors[:, 0]
    return ej.JointRegression(x, y, instruments=z[:, 0], covariates=z[:, 1:], prior=prior)


def table_2(full):
    """The intercept's derivatives by the four prior means, and how each estimate settles."""
    models = {
        "linear": tables.linear_model(4),
        "Student-t": tables.linear_model(4, df=5),
        "joint": joint_model(),
    }
    header("Model", "Prior mean", "Pathwise", "Score", "Ratio of errors")
    plot = Figure(figsize=(12, 8), layout="constrained")
    lengths = np.geomspace(100, 10_000, 20 if full else 7).astype(int)
    for (name, model), axes in zip(models.items(), plot.subplots(3, 4, sharex=True), strict=True):
        wrt = [n for n in ("intercept_mean", "coef_mean", "slope_mean") if n in model.prior]
        fits = [ej.sample(model, chains=1, draws=n, burn_in=1000, sampler="gibbs") for n in lengths]
        found = {
            m: [ej.sensitivity(f, m, wrt=wrt, of="intercept") for f in fits]
            for m in ("pathwise", "score")
        }
        for ax, hyper in zip(axes, found["score"][0].jacobian, strict=True):
            cells, errors = [], []
            for method, results in found.items():
                value, error = (
                    np.array([getattr(r, t)[hyper].item() for r in results])
                    for t in ("jacobian", "mcse")
                )
                ax.errorbar(lengths, value, error, label=method, capsize=2)
                cells.append(f"{value[-1]:.4g} ± {error[-1]:.1g}")
                errors.append(error[-1])
            ax.set(title=f"{name}: {hyper}", xscale="log")
            row(name, hyper, *cells, figure(errors[1] / errors[0], 2))
    plot.axes[0].legend()
    plot.supxlabel("draws")
    plot.supylabel("derivative of the posterior mean of the intercept")
    save_figure(plot, "jacobi_figures_2_3")


def figure_4(full):
    sizes, norms = np.arange(100, 1001, 100), []
    header("Rows", "Norm of the intercept's gradient")
    for rows in sizes:
        fit = ej.sample(
            tables.linear_model(4, rows),
            draws=10_000 if full else 2500,
            burn_in=1000,
            sampler="gibbs",
        )
        norms.append(ej.sensitivity(fit, "pathwise", of="intercept").norms()["norm"].item())
        row(rows, norms[-1])
    plot = Figure(layout="constrained")
    plot.subplots(
        subplot_kw={"xlabel": "rows", "ylabel": "norm of the intercept's gradient"}
    ).semilogy(sizes, norms, "o-")
    save_figure(plot, "jacobi_figure_4")


def figure_5(full):
    """The errors' starting covariance is the identity, or has 0.2 off its diagonal."""
    model = tables.uk_model()
    marks = [2000, 4000, 6000, 8000, 10_000] + [20_000, 30_000] * full
    plot = Figure(figsize=(10, 4), layout="constrained")
    axes = plot.subplots(1, 2, sharey=True)
    header("Start", "Measure", *(f"{m:,}" for m in marks))
    for name, correlation in ("diagonal", 0.0), ("full", 0.2):
        start = {
            "first_intercept": 0,
            "first_coef": 0,
            "first_slope": 0,
            "scatter": 1,
            "scatter_corr": correlation,
        }
        found = ej.start_sensitivity(model, marks[-1], chains=1, start=start)
        for ax, measure in zip(axes, ("maximum", "average"), strict=True):
            table = getattr(found, measure)()
            ax.semilogy(table["overall"], label=name)
            ax.set(title=f"{measure} absolute derivative", xlabel="sweep")
            for column in "overall", "intercept", "slope":
                row(name, f"{measure}, {column}", *(f"{v:.2g}" for v in table.loc[marks, column]))
    axes[0].legend()
    save_figure(plot, "jacobi_figure_5")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="use the paper's sizes")
    full = parser.parse_args().full
    for experiment in table_1, table_2, figure_4, figure_5:
        with tables.skipping():
            experiment(full)


if __name__ == "__main__":
    main()
