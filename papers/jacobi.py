"""Redo Jacobi, Joshi and Zhu (2018): their simulations, and then their study of schooling."""

import numpy as np
from matplotlib.figure import Figure

import eivjax as ej
from benchmarks import tables
from benchmarks.derivatives import cost
from benchmarks.measure import figure, header, row
from papers.jacobi_schooling import figures_6_7, table_3, table_4, table_5, table_6
from papers.run import run, save_figure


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


def models(rows=1000):
    return {
        "linear": tables.linear_model(4, rows),
        "Student-t": tables.linear_model(4, rows, df=5),
        "joint": joint_model(rows),
    }


def _settling(fits, lengths, stage, axes):
    """One intercept's derivatives in its equation's four prior means, as the run grows."""
    means = [f"{stage}{term}_mean" for term in ("intercept", "coef", "slope")]
    options = {"wrt": [n for n in means if n in fits[0].model.prior], "of": f"{stage}intercept"}
    found = {m: [ej.sensitivity(f, m, **options) for f in fits] for m in ("pathwise", "score")}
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
        ax.set(title=hyper, xscale="log")
        yield hyper, *cells, figure(errors[1] / errors[0], 2)


def table_2(full):
    """With figures 2 and 3, which are the two ends of one axis here."""
    header("Model", "Prior mean", "Pathwise", "Score", "Ratio of errors")
    plot = Figure(figsize=(12, 10), layout="constrained")
    lengths = np.geomspace(100, 10_000, 20 if full else 7).astype(int)
    panels = iter(plot.subplots(4, 4, sharex=True))
    for name, model in models().items():
        fits = [ej.sample(model, chains=1, draws=n, burn_in=1000, sampler="gibbs") for n in lengths]
        for stage in ("", "first_") if name == "joint" else ("",):
            (axes := next(panels))[0].set(ylabel=f"{name}: {stage}intercept")
            for cells in _settling(fits, lengths, stage, axes):
                row(name, *cells)
    plot.axes[0].legend()
    plot.supxlabel("draws")
    plot.supylabel("derivative of the posterior mean")
    save_figure(plot, "jacobi_figures_2_3")


def _norm(model, draws):
    fit = ej.sample(model, draws=draws, burn_in=1000, sampler="gibbs")
    return (
        ej.sensitivity(fit, "pathwise", of="intercept", wrt=_priors(model)).norms()["norm"].item()
    )


def _priors(model):
    return [name for name in model.prior if name.endswith(("_mean", "_var", "_df", "_scale"))]


def figure_4(full):
    sizes, norms = np.arange(100, 1001, 100) if full else [100, 200, 500, 1000], []
    header("Rows", *(f"{name}: norm of the intercept's gradient" for name in models()))
    for rows in sizes:
        norms.append([_norm(model, 10_000 if full else 2500) for model in models(rows).values()])
        row(rows, *norms[-1])
    plot = Figure(layout="constrained")
    ax = plot.subplots(subplot_kw={"xlabel": "rows", "ylabel": "norm of the intercept's gradient"})
    ax.semilogy(sizes, norms, "o-", label=list(models()))
    ax.legend()
    save_figure(plot, "jacobi_figure_4")


if __name__ == "__main__":
    run(__doc__, table_1, table_2, figure_4, table_3, figures_6_7, table_4, table_5, table_6)
