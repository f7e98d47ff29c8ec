"""The cost of pathwise derivatives over that of a plain run, and the memory of a full Jacobian."""

import numpy as np

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, in_fresh_process, row, side_by_side, use_one_core


def cost(model, wrt=None, draws=10_000, chains=4, repeats=5):
    """Seconds for a plain run, for one with its summary, and for one with tangents."""

    def plain():
        return ej.sample(model, draws=draws, burn_in=draws // 10, chains=chains, sampler="gibbs")

    fit = plain()
    calls = plain, lambda: plain().summary(), lambda: ej.sensitivity(fit, "pathwise", wrt=wrt)
    return side_by_side(*calls, repeats=repeats)


def full_jacobian():
    random = np.random.default_rng(0)
    z = random.normal(size=(47_000, 9))
    errors = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], len(z))
    x = z.sum(axis=1) + errors[:, 1]
    y = x + z[:, 1:].sum(axis=1) + errors[:, 0]
    prior = tables.jacobi_prior("", "first_", terms=("intercept", "coef", "slope"))
    model = ej.JointRegression(x, y, instruments=z[:, 0], covariates=z[:, 1:], prior=prior)
    fit = ej.sample(model, draws=30_000, burn_in=10_000, sampler="gibbs")
    return ej.sensitivity(fit, "pathwise").jacobian.shape


def main():
    use_one_core()
    header("Model", "Directions", "Plain sweep (µs)", "Over sampling", "Over sampling and summary")

    def show(name, model, count, wrt=None):
        plain, summarised, tangents = cost(model, wrt)
        row(name, count, plain / 44_000 * 1e6, tangents / plain, tangents / summarised)

    for name in "galaxies", "moderate":
        with tables.skipping():
            show(name, tables.line_model(name), 10)
    show("linear, k = 7", tables.linear_model(7), 7, tables.coefficient_means(7))
    (rows, columns), memory = in_fresh_process(full_jacobian)
    print(
        f"\nA {rows} by {columns} Jacobian over 4 chains of 40,000 sweeps peaks at {memory:.2f} GB."
    )


if __name__ == "__main__":
    main()
