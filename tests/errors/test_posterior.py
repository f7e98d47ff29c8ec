"""Posteriors under errors and groups: against importance sampling, and against their own prior."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from eivjax import Errors
from tests.errors import tables
from tests.errors.tables import READINGS, TABLES, fitted
from tests.support.cases import assert_within, long_but, slow_but
from tests.support.oracles import errors as oracle
from tests.support.oracles.curves import Reference, log_prior

CASES = Path(__file__).parents[1] / "tables"


def reference_for(fit, density, count=3000):
    def log_likelihood(values):
        draws = (dict(zip(values, one, strict=True)) for one in zip(*values.values(), strict=True))
        return np.array(
            [density(one | {"group_sd[intercept]": one.get("group_sd", 0)}) for one in draws]
        )

    return Reference(fit, log_likelihood, count)


def written_out(name):
    table = TABLES[name]
    if name in READINGS:
        return lambda values: oracle.by_grids(table, values, count=201).sum()
    return lambda values: oracle.normal_density(table, values)


@pytest.mark.parametrize(
    "name",
    slow_but(
        "y matrix",
        [
            "y matrix",
            "with a floor, and no scatter",
            "groups",
            "same x",
            "shared offsets",
            "two matrices",
        ],
    )
    + [
        pytest.param(n, marks=[pytest.mark.slow, pytest.mark.long]) for n in ("relative y", "log y")
    ],
)
def test_the_posterior_and_the_evidence_agree_with_the_model_written_out(name):
    fit = fitted(name)
    with np.errstate(divide="ignore"):
        reference, evidence = reference_for(fit, written_out(name)), ej.evidence(fit)
    assert fit.converged
    assert reference.largest_gap(fit) < 4
    error = np.hypot(evidence.mcse, reference.evidence_error)
    assert_within(evidence.log, reference.log_evidence, error, slack=0.05)


def test_independent_rows_would_fail_that():
    table = TABLES["y matrix"] | {"y_err": np.hypot(tables.UNEVEN, 0.36)}
    reference = reference_for(fitted("y matrix"), lambda one: oracle.normal_density(table, one))
    assert reference.largest_gap(fitted("y matrix")) > 4


def test_a_matrix_without_scatter_gives_generalised_least_squares():
    fit = ej.sample(
        ej.EIVRegression(tables.X, tables.Y, y_err=Errors(cov=tables.DRIFT), scatter=False)
    )
    design = np.column_stack([np.ones(tables.ROWS), tables.X])
    covariance = np.linalg.inv(design.T @ np.linalg.solve(tables.DRIFT, design))
    summary = fit.summary()
    assert_within(
        summary["mean"],
        covariance @ design.T @ np.linalg.solve(tables.DRIFT, tables.Y),
        summary["mcse"],
    )
    assert_within(summary["sd"], np.diag(covariance) ** 0.5, summary["mcse"])


@pytest.mark.parametrize("side", "yx")
@pytest.mark.parametrize("curve", [None, "a + slope*x"], ids=["line", "curve"])
def test_a_shared_factor_of_a_fifth_leaves_the_median_where_it_was(side, curve):
    x = np.linspace(1, 10, 30)
    y = 1 + 2 * x + 0.3 * np.random.default_rng(0).normal(size=30)
    errors = {"y_err": 0.1} | {
        f"{side}_err": Errors(0.1 * (side == "y") or None, shared_relative=0.2)
    }
    fit = ej.sample(
        ej.CurveRegression(x, y, curve, **errors) if curve else ej.EIVRegression(x, y, **errors)
    )
    logs = np.log(fit.draws["slope"] / np.polyfit(x, y, 1)[0])
    # The default priors are flat only to a few per cent.
    assert_within(logs.mean(), 0, ej.diagnostics.mcse(logs), slack=0.005)
    assert_within(logs.std(), 0.2, ej.diagnostics.mcse(logs), slack=0.005)


def test_groups_ten_million_error_bars_apart_keep_their_digits():
    noise, labels = np.random.default_rng(0).normal(size=(2, 60)), np.arange(60) // 10
    x, y = noise[0], 2 * noise[0] + 1e3 * np.cos(labels) + 1e-4 * noise[1]
    fit = ej.sample(ej.EIVRegression(x, y, y_err=1e-4, groups=labels, scatter=False))
    design = np.column_stack([x, np.eye(6)[labels]])
    slope = fit.summary().loc["slope"]
    assert_within(slope["mean"], np.linalg.lstsq(design, y)[0][0], slope["mcse"])
    assert_within(slope["sd"], 1e-4 * np.linalg.inv(design.T @ design)[0, 0] ** 0.5, slope["mcse"])


@pytest.mark.parametrize("seed", range(3))
def test_groups_far_apart_hide_no_curve_and_make_no_rival(seed):
    random, labels = np.random.default_rng(seed), np.arange(100) // 10
    x = random.normal(10, 2, 100)
    y = 5 * np.exp(x / 10) + 30 * random.normal(size=10)[labels] + 0.1 * random.normal(size=100)
    fit = ej.sample(ej.CurveRegression(x, y, "c + b*exp(x/k)", groups=labels))
    k = fit.summary().loc["k"]
    assert (abs(k["mean"] - 10) < 4 * k["sd"] < 3, fit.warnings) == (True, [])


def test_readings_a_fifth_high_and_low_give_the_true_slope():
    table = pd.read_csv(CASES / "percent_bars.csv")
    right, plain = (
        ej.sample(ej.EIVRegression(table["x"], table["y"], y_err=bars, scatter=False))
        for bars in (Errors(relative=0.2), 0.2 * table["y"])
    )
    slope = right.summary().loc["slope"]
    # The mean of a skewed posterior is off its mode by a share of its sd that falls with the rows.
    assert_within(slope["mean"], 2, slope["mcse"], slack=0.1 * slope["sd"])
    assert plain.summary().loc["slope", "mean"] < 1.9
    assert ["relative=0.2" in " ".join(fit.warnings) for fit in (right, plain)] == [False, True]


def test_two_lines_side_by_side_have_their_own_slope():
    table = pd.read_csv(CASES / "two_lines.csv")
    fit = ej.sample(
        ej.EIVRegression(table["x"], table["y"], x_err=0.2, y_err=0.2, groups=table["group"])
    )
    slope = fit.summary().loc["slope"]
    assert (slope["q2.5"] < 2 < slope["q97.5"], slope["sd"] < 0.1, fit.warnings) == (True, True, [])


def slope_by_quadrature(table, prior):
    """The intercept and the mean of x are normal, and integrated in closed form."""
    slopes = np.sinh(np.linspace(-4.5, 4.5, 181))
    scatters, sds = np.geomspace(1e-3, 0.5, 14), np.geomspace(3e-3, 4, 24)
    first = np.unique(table["same_x"], return_index=True)[1]
    rows, logs = len(table["x"]), np.zeros((len(slopes), len(scatters), len(sds)))
    at = np.r_[first, rows + np.arange(rows)]
    means, variances = (
        [prior[f"{n}_{end}"] for n in ("intercept", "true_x_mean")] for end in ("mean", "var")
    )
    for (i, j, k), _ in np.ndenumerate(logs):
        values = {"slope": slopes[i], "scatter": scatters[j], "true_x_sd": sds[k]}
        seen, mean, covariance = oracle.joint_normal(
            table, values | {"intercept": means[0], "true_x_mean": means[1]}
        )
        loads = np.repeat([[0, 1], [1, slopes[i]]], rows, axis=0)
        root = np.linalg.cholesky((covariance + loads * variances @ loads.T)[np.ix_(at, at)])
        white = np.linalg.solve(root, (seen - mean)[at])
        logs[i, j, k] = -white @ white / 2 - np.log(np.diag(root)).sum()
    grids = np.meshgrid(slopes, scatters, sds, indexing="ij")
    logs += log_prior(prior, dict(zip(("slope", "scatter", "true_x_sd"), grids, strict=True)))
    chances = (np.exp(logs - logs.max()) @ sds @ scatters) * np.hypot(1, slopes)
    return slopes, chances / chances.sum()


@pytest.mark.slow
@pytest.mark.long
def test_a_few_subjects_leave_the_slope_a_long_tail():
    """The posterior is a funnel, whose neck a proposal could miss. A grid cannot."""
    table = pd.read_csv(CASES / "shared_x.csv")
    arguments = {name: table[name].to_numpy() for name in ("x", "y", "x_err", "y_err")}
    arguments["same_x"] = table["subject"].to_numpy()
    fit = ej.sample(ej.EIVRegression(**arguments, prior={"intercept_at": "zero"}))
    slopes, chances = slope_by_quadrature(arguments, fit.model.prior)
    edges = (slopes[1:] + slopes[:-1]) / 2
    for level in 0.025, 0.5, 0.975:
        below = 1.0 * (fit.draws["slope"] < np.interp(level, chances.cumsum()[:-1], edges))
        assert_within(below.mean(), level, ej.diagnostics.mcse(below))
    assert not any("readings" in warning for warning in fit.warnings)


def simulated(kind, random):
    """A truth from the prior, its table, and the table with the errors mistaken for plain ones."""
    rows, groups = 16, np.arange(16) // 4
    truth = {"intercept": random.normal(3, 0.3), "slope": random.normal(2, 0.3)}
    truth |= {name: 0.3 * abs(random.standard_t(2)) for name in ("scatter", "group_sd")}
    true_x, (u, v, w) = random.normal(3, 1, rows), random.normal(size=(3, rows))
    true_x = true_x[4 * groups] if kind == "same x" else true_x
    true_y = truth["intercept"] + truth["slope"] * true_x + truth["scatter"] * v
    right = {"x": true_x + 0.3 * u, "y": true_y + 0.2 * w, "x_err": 0.3, "y_err": 0.2}
    if kind == "relative":
        right |= {"y": true_y * (1 + 0.2 * w), "y_err": Errors(relative=0.2)}
        return truth, right, right | {"y_err": 0.2 * np.abs(right["y"])}
    if kind == "log":
        right |= {"y": 10 ** (true_y - 8) + 3 * w, "y_err": 3.0, "log_y": True}
        right["y"], right["y_err"] = 1e8 * right["y"], 3e8
        return truth, right, right | {"y_err": 1e8}
    if kind == "same x":
        right |= {"x": true_x + 0.3 * u[4 * groups]}
        return truth, right | {"same_x": groups}, right
    if kind == "groups":
        right["y"] += truth["group_sd"] * random.normal(size=4)[groups]
        return truth, right | {"groups": groups}, right
    right["y"] = true_y * np.exp(0.2 * random.normal()) + 0.2 * w
    return truth, right | {"y_err": Errors(0.2, shared_relative=0.2)}, right


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kind", long_but(["groups"], ["relative", "log", "same x", "factor"]))
def test_simulation_based_calibration(kind):
    """Truths from the prior have uniform ranks. Under the mistaken errors, they do not."""
    random = np.random.default_rng(0)
    truths, right, mistaken = zip(*(simulated(kind, random) for _ in range(250)), strict=True)
    prior = {"intercept_mean": 3, "intercept_var": 0.09, "slope_mean": 2, "slope_var": 0.09}
    prior |= {"scatter_scale": 0.3, "true_x_mean": 3.0, "true_x_var": 1.0}

    def ranks(truth, table):
        own = prior | ({"group_scale": 0.3} if "groups" in table else {})
        model = ej.EIVRegression(**table, population="fixed", prior=own)
        draws = ej.sample(model, precision=0.1).draws
        return [np.mean(draws[name] < truth[name]) for name in ("intercept", "slope", "scatter")]

    def least_p_value(tables):
        found = np.transpose(list(map(ranks, truths, tables)))
        # Folded ranks show intervals of the wrong width, as the plain ones show a shift.
        return min(stats.kstest(one, "uniform").pvalue for one in (*found, *abs(2 * found - 1)))

    assert least_p_value(right) > 0.001
    assert least_p_value(mistaken) < 0.001
