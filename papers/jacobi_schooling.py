"""Section 5 of Jacobi, Joshi and Zhu (2018): the return to schooling, on another UK sample."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, row
from papers.run import save_figure

CORRELATIONS = {"full": 0.2, "diagonal": 0.0}
BURN_IN = 10_000
TERMS = "intercept", "slope", "coef"  # In the paper's order.


def _start(name):
    """The errors' covariance is the identity, or has 0.2 off its diagonal."""
    first_stage = {f"first_{term}": 0 for term in TERMS}
    return first_stage | {"scatter": 1, "scatter_corr": CORRELATIONS[name]}


@cache
def _start_sensitivity(name):
    return ej.start_sensitivity(tables.uk_model(), 30_000, chains=1, start=_start(name))


def table_3(full):
    """With figure 5."""
    marks = [2000, 4000, 6000, 8000, 10_000, 20_000, 30_000]
    plot = Figure(figsize=(10, 4), layout="constrained")
    axes = plot.subplots(1, 2)
    header("Start", "Measure", *(f"{m:,}" for m in marks))
    for name in CORRELATIONS:
        found = _start_sensitivity(name)
        for ax, sweeps in zip(axes, (15, 2000), strict=True):
            ax.semilogy(found.maximum()["overall"].loc[:sweeps], label=name)
            ax.set(xlabel="sweep", ylabel="largest absolute derivative")
        for measure in "maximum", "average":
            table = getattr(found, measure)()
            for column in "overall", "intercept", "slope":
                row(name, f"{measure}, {column}", *(f"{v:.2g}" for v in table.loc[marks, column]))
    axes[0].legend()
    save_figure(plot, "jacobi_figure_5")


def figures_6_7(full):
    header("Start", "Parameter", "Autocorrelation at lag 1", "At lag 1,000")
    for number, name in enumerate(CORRELATIONS, 6):
        options = {"chains": 1, "draws": 30_000, "burn_in": 0, "sampler": "gibbs"}
        draws = ej.sample(tables.uk_model(), start=_start(name), **options).draws
        plot = Figure(figsize=(10, 6), layout="constrained")
        for label, (left, right) in zip(TERMS, plot.subplots(2, 2), strict=False):
            rho = ej.diagnostics.autocorrelation(draws[label][:, BURN_IN:], 1000)
            left.plot(rho)
            left.set(xlabel="lag", ylabel=f"autocorrelation of {label}", ylim=(-0.2, 1))
            right.plot(draws[label][0], linewidth=0.4)
            right.set(xlabel="sweep", ylabel=label)
            row(name, label, rho[1], rho[1000])
        save_figure(plot, f"jacobi_figure_{number}")


@cache
def _fit():
    """By the collapsed sampler: the paper's scan would need millions of sweeps."""
    return ej.sample(tables.uk_model(), precision=0.005)


def _covariance(p):
    sds = p["scatter"]
    entries = sds[0] ** 2, sds[0] * sds[1] * p["scatter_corr"].sum(), sds[1] ** 2
    return dict(zip(("sigma_11", "sigma_12", "sigma_22"), entries, strict=True))


def table_4(full):
    header("", "Mean", "sd", "Norm of its gradient in all hyperparameters")
    for of in [stage + term for stage in ("", "first_") for term in TERMS], _covariance:
        found = ej.sensitivity(_fit(), of=of)
        for label, norm in found.norms()["norm"].items():
            row(label, found.value[label], found.spread[label], norm)


def _with_errors(value, error):
    return f"{value:.2g} ± {error:.1g}"


def table_5(full):
    """The paper's scale matrix is the inverse of ours, so those derivatives change sign."""
    names = [s + t + end for s in ("", "first_") for end in ("_mean", "_var") for t in TERMS]
    found = ej.sensitivity(_fit(), of=TERMS[:2], wrt=[*names, "wishart_scale"])
    header("Derivative in", *found.jacobian.index)
    for name in found.jacobian:
        row(name, *map(_with_errors, found.jacobian[name], found.mcse[name]))


def table_6(full):
    """Log earnings at the sample's means, by the prior means and by the first stage's start."""
    table, fit = tables.uk_table(), _fit()
    schooling, cohorts = (
        table["x"].mean(),
        np.array([c.mean() for c in table["covariates"].values()]),
    )
    means = [f"{stage}{term}_mean" for stage in ("", "first_") for term in TERMS]

    def earnings(p):
        return p["intercept"] + p["slope"] * schooling + jnp.dot(p["coef"], cohorts)

    found = ej.sensitivity(fit, of=earnings, wrt=means)
    header("Derivative in", "Its value", "The effect of 1% of the posterior mean")
    for name in found.jacobian:
        cell = _with_errors(found.jacobian[name].item(), found.mcse[name].item())
        row(name, cell, f"{found.one_percent()[name].item():.2g}")
    start, posterior = _start_sensitivity("full"), fit.summary()["mean"]
    # The summary's order is the intercept, the covariates and then the slope.
    moved = np.r_[1, cohorts, schooling] @ start.jacobian[0, BURN_IN:, :6].mean(axis=0)
    for name, value in zip(start.starts, moved, strict=True):
        if name.startswith("first_"):
            row(f"the start of {name}", f"{value:.2g}", f"{0.01 * posterior[name] * value:.2g}")
