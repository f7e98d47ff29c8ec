"""Hard problems of least squares, and what a fit says when its answer is not the only one."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import eivjax as ej
from tests.support.cases import TABLES, assert_within


def noise(count, sd):
    return sd * np.random.default_rng(0).normal(size=count)


def saturating(x, a, b):
    return a * (1 - np.exp(-b * x))


def exponentials(x, a, b, c, d, e, f):
    return a * np.exp(-b * x) + c * np.exp(-d * x) + e * np.exp(-f * x)


def cubics(x, a, b, c, d, e, f, g):
    return (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3)


def peak(x, a, b, c):
    return a / b * np.exp(-(((x - c) / b) ** 2) / 2)


def thermistor(x, a, b, c):
    return a * np.exp(b / (x + c))


# A formula, its function, x, the truth, the noise and a far guess.
HARD = {
    "saturating": ("a*(1 - exp(-b*x))", saturating, (70, 800, 14), [250, 2.5e-4], 0.1, [1, 1]),
    "exponentials": (
        "a*exp(-b*x) + c*exp(-d*x) + e*exp(-f*x)",
        exponentials,
        (0, 2, 40),
        [0.4, 1, 0.9, 4, 1.5, 14],
        1e-4,
        [12, 0.03, 50, 0.5, 0.1, 70],
    ),
    "cubics": (
        "(a + b*x + c*x^2 + d*x^3) / (1 + e*x + f*x^2 + g*x^3)",
        cubics,
        (15, 850, 120),
        [1.1, -0.12, 4e-3, -1.4e-6, -5.8e-3, 2.4e-4, -1.2e-7],
        0.08,
        [10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6],
    ),
    "peak": ("a/b*exp(-((x - c)/b)^2/2)", peak, (400, 500, 35), [1.5, 4, 451], 0.007, [1, 10, 500]),
    "thermistor": (
        "a*exp(b/(x + c))",
        thermistor,
        (50, 125, 16),
        [5.6e-3, 6200, 345],
        2.5,
        [2, 4e5, 2.5e4],
    ),
}


@pytest.mark.parametrize("guessed", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", HARD)
def test_the_search_reaches_the_optimum_that_scipy_finds_from_the_truth(name, guessed):
    formula, function, span, truth, sd, guess = HARD[name]
    x = np.linspace(*span)
    y = function(x, *truth) + noise(len(x), sd)
    best = least_squares(lambda p: (function(x, *p) - y) / sd, truth, x_scale="jac", method="lm")
    model = ej.CurveRegression(
        x, y, formula, y_err=sd, scatter=False, guess=guess if guessed else None
    )
    squares = np.sum(((function(x, *model._pilot.optima[0].point) - y) / sd) ** 2)
    assert squares == pytest.approx(2 * best.cost, abs=0.02)


def test_parameters_that_differ_by_a_million_are_sampled_in_their_own_units():
    table = pd.read_csv(TABLES / "curve.csv")
    fit = ej.sample(ej.CurveRegression(table["x"], table["y"], "a*(1 - exp(-b*x))", y_err=0.1))
    summary = fit.summary()
    assert fit.warnings == []
    assert np.abs((summary["mean"][:2] - [150, 7e-4]) / summary["sd"][:2]).max() < 3


def test_units_change_nothing_but_the_units():
    x = np.linspace(0, 4, 20)
    y = 3 * np.exp(-x / 2) + noise(20, 0.05)
    plain, scaled = (
        ej.sample(ej.CurveRegression(u * x, v * y, "a*exp(-x/tau)", y_err=0.05 * v)).summary()
        for u, v in [(1, 1), (1e-9, 1e12)]
    )
    gaps = (scaled["mean"] / [1e12, 1e-9, 1e12] - plain["mean"]) / plain["mcse"]
    assert np.abs(gaps).max() < 4 * 2**0.5


def warnings_of(x, y, formula, **options):
    return " ".join(ej.sample(ej.CurveRegression(x, y, formula, **options), draws=400).warnings)


def test_parameters_that_only_act_together_are_named():
    x = np.linspace(1, 4, 20)
    found = warnings_of(x, 2 * x + noise(20, 0.1), "a*x + b*x + c")
    assert "do not determine the parameters 'a' and 'b'" in found


def test_a_rival_mode_is_named():
    x = np.linspace(0, 10, 41)
    y = np.exp(-((x - 3) ** 2) * 2) + np.exp(-((x - 7) ** 2) * 2)
    found = warnings_of(x, y, "a*exp(-2*(x - c)^2)", y_err=0.1, scatter=False)
    assert "rival mode" in found
    assert all(f"c = {c}" in found for c in (3, 7))


def test_a_copy_of_the_same_curve_is_noted_and_not_averaged():
    x = np.linspace(-3, 3, 30)
    fit = ej.sample(ej.CurveRegression(x, np.exp(-x * x) + noise(30, 0.02), "a*exp(-(x/w)^2)"))
    assert fit.draws["w"].min() > 0.9
    assert "w = -" in " ".join(fit.notes)


def test_the_place_of_a_step_is_uniform_between_its_two_rows():
    x = np.arange(30.0)
    model = ej.CurveRegression(x, (x > 14.5) + noise(30, 0.05), "a*(x > k)", y_err=0.05)
    k = ej.sample(model).summary().loc["k"]
    assert_within(k[["mean", "sd"]], [14.5, 12**-0.5], k["mcse"])


def test_the_wrong_curve_fails_a_check():
    x = np.linspace(0, 4, 40)
    y = 3 * np.exp(-x) + 0.5 + noise(40, 0.02)
    assert "bend" in warnings_of(x, y, "a*exp(-x/tau)")
    assert warnings_of(x, y, "a*exp(-x/tau) + c") == ""


def test_a_narrow_prior_needs_its_own_mean():
    x = np.linspace(0, 4, 20)
    assert "counts twice" in warnings_of(x, x + noise(20, 0.2), "b*x", prior={"b_var": 1e-4})
