"""The evidence and its derivatives, against integrals that share no code with the package."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import eivjax as ej
from tests.support.cases import LINE, TABLES, assert_within, simulate_line, slow_but
from tests.support.models import fit_of
from tests.support.oracles import evidence as oracle

ROWS = 6
SMALL = simulate_line(ROWS, x_err=0.4, y_err=0.6, scatter=0.8)
# In awkward units, so that a constant that is left out shows.
X, Y, ROW = 3 * SMALL["x"] + 1, 20 * SMALL["y"], np.arange(ROWS)
BARS = {"x_err": 3 * SMALL["x_err"], "y_err": 20 * SMALL["y_err"]}
Z = SMALL["x"] + np.random.default_rng(1).normal(0, 0.5, ROWS)
COEF = {"intercept_mean": 0.0, "intercept_var": 150.0, "slope_mean": 10.0, "slope_var": 16.0}
LEARNT = COEF | {"true_x_mean_mean": 2.0, "true_x_mean_var": 1.5, "true_x_scale": 1.5}
FIXED = COEF | {"true_x_mean": 1.0, "true_x_var": 4.0, "wishart_df": 5.0, "wishart_scale": 1200.0}
SEGMENTS = COEF | {"true_x_mean_mean": 1.5, "true_x_mean_var": 1.0, "slope_mean": [8.0, 14.0]}
SEGMENTS |= {
    "true_x_var_shape": 5.0,
    "true_x_var_scale": 8.0,
    "y_var_shape": 5.0,
    "y_var_scale": 1500.0,
}
FIRST = {"first_intercept_mean": 1.0, "first_intercept_var": 1.0, "first_slope_mean": 2.0}
FIRST |= {"first_slope_var": 1.0, "wishart_df": 7.0, "wishart_scale": [1500.0, 10.0]}
KERNEL = {"penalty_shape": 3.0, "penalty_rate": 2.0}


def eiv(prior=LEARNT, x=X, bars=BARS, **options):
    model = ej.EIVRegression(x, Y, **bars, prior=prior, **options)
    return model, oracle.errors_in_variables(x, Y, **bars, **options)


def changepoint(population):
    model = ej.ChangepointRegression(X, Y, x_err=1.0, population=population, prior=SEGMENTS)
    return model, oracle.changepoint(X, Y, 1.0, population)


CASES = {
    "errors in variables": eiv,
    "Brown's": lambda: eiv(FIXED, population="fixed"),
    "Berkson, no scatter": lambda: eiv(COEF, errors="berkson", scatter=False),
    "limits and gaps": lambda: eiv(
        x=np.where(ROW == 2, np.nan, X), missing="infer", y_upper=ROW == 4
    ),
    "mixture": lambda: eiv(population="mixture", components=2),
    "learnt factor and tails": lambda: eiv(LEARNT | {"y_err_scale_sd": 0.3}, scatter_df="learn"),
    "replicates": lambda: eiv(
        LEARNT | {"x_err_scale_sd": 0.5}, bars={"y_err": BARS["y_err"]}, x_replicates=3 * Z + 1
    ),
    "Student-t": lambda: (
        ej.StudentTRegression(X, Y, df=4, prior=COEF),
        oracle.errors_in_variables(X, Y),
    ),
    "instruments": lambda: (
        ej.JointRegression(X, Y, instruments=Z, prior=COEF | FIRST),
        oracle.instrumented(X, Y, Z),
    ),
    "changepoint": lambda: changepoint("drifting"),
    "the paper's changepoint": lambda: changepoint("segments"),
    "SPRVM": lambda: (
        ej.SPRVM(X, Y, "gaussian", 1.0, 4.0, prior=KERNEL),
        oracle.kernel_machine(X, Y),
    ),
    "RVM": lambda: (
        ej.RVM(X, Y, "gaussian", 1.0, prior=KERNEL | {"noise_shape": 4.0, "noise_rate": 1.0}),
        oracle.kernel_machine(X, Y),
    ),
}


@pytest.mark.parametrize("name", slow_but("errors in variables", CASES))
def test_the_evidence_and_its_derivatives_agree_with_the_mean_over_the_prior(name):
    model, log_likelihood = CASES[name]()
    found = ej.evidence(ej.sample(model, precision=0.015))
    truth, error = oracle.log_evidence(log_likelihood, model.prior)
    assert_within(found.log, truth, np.hypot(found.mcse, error))
    assert abs(found.log - truth) < 0.03
    # One of each kind: a mean, a scale, and those that the likelihood reads.
    for hyper in {
        "slope_var",
        "intercept_mean",
        "y_err_scale",
        "df",
        "penalty_rate",
        "kernel_scale",
    }:
        if np.shape(value := model.prior.get(hyper, [])) == ():
            step = 0.01 * (value or 10)
            up, down = (
                oracle.log_evidence(log_likelihood, model.prior | {hyper: value + s}, 14)[0]
                for s in (step, -step)
            )
            slope = (up - down) / (2 * step)
            slack = 0.02 * (abs(slope) + 0.01 / step)  # For the oracle's own error.
            assert_within(
                found.sensitivity[hyper], slope, found.sensitivity_mcse[hyper], slack=slack
            )


def by_quadrature(x, y, prior):
    """The coefficients are integrated out exactly, and the scatter numerically."""
    design = np.c_[np.ones(len(x)), x - x.mean()]
    mean = design @ [prior["intercept_mean"], prior["slope_mean"]]
    shared = design * [prior["intercept_var"], prior["slope_var"]] @ design.T
    grid = np.geomspace(0.02, 3, 200) * y.std()
    logs = [
        stats.multivariate_normal(mean, shared + s * s * np.eye(len(x))).logpdf(y) for s in grid
    ]
    logs += stats.t(2, scale=prior["scatter_scale"]).logpdf(grid) + np.log(2 * grid)
    return logs.max() + np.log(integrate.simpson(np.exp(logs - logs.max()), x=np.log(grid)))


def test_every_derivative_of_a_linear_model_agrees_with_quadrature():
    x, y = 1e3 + 50 * LINE["x"], 1e-4 * LINE["y"]
    model = ej.LinearRegression(x, y, prior={"slope_mean": 3e-6, "slope_var": 1e-12})
    fit = ej.sample(model)
    found = ej.evidence(fit)
    assert_within(found.log, by_quadrature(x, y, model.prior), found.mcse)
    assert (found.mcse < 0.01, found.warnings) == (True, [])
    for name, slope in found.sensitivity[model.hypers.usual].items():
        step = 1e-4 * model.prior[name]
        up, down = (
            by_quadrature(x, y, model.prior | {name: model.prior[name] + s}) for s in (step, -step)
        )
        assert_within(
            slope, (up - down) / (2 * step), found.sensitivity_mcse[name], slack=1e-4 * abs(slope)
        )
    assert ej.evidence(fit).log == found.log


@pytest.mark.slow
def test_the_stated_error_is_the_real_one_in_a_funnel():
    table = pd.read_csv(TABLES / "faint_x.csv")
    model = ej.EIVRegression(table["x"], table["y"], x_err=1.5, y_err=0.3)
    found = [ej.evidence(ej.sample(model, seed=seed)) for seed in range(12)]
    ratio = np.std([e.log for e in found], ddof=1) / np.mean([e.mcse for e in found])
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 11) / 11)
    assert low < ratio < high


@pytest.mark.parametrize(
    ("name", "remedy"), [("sprvm", "penalty_shape and penalty_rate"), ("own", "Compare by LOO")]
)
def test_an_improper_prior_is_refused(name, remedy):
    with pytest.raises(ej.InputError, match=f"proper prior.*{remedy}"):
        ej.evidence(fit_of(name))


def test_a_short_run_is_refused():
    with pytest.raises(ej.TooShortError, match="400 or more draws"):
        ej.evidence(ej.sample(ej.LinearRegression(X, Y), draws=20, sampler="gibbs"))
