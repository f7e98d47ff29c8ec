"""The default priors follow what the data can tell, and say so where they still decide."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.support.cases import TABLES, assert_within, simulate_line


def table(name):
    return pd.read_csv(TABLES / f"{name}.csv")


def slope_of(model, label="slope"):
    fit = ej.sample(model, sampler="collapsed")
    assert fit.converged
    return fit.summary().loc[label], [w for w in fit.warnings if "default prior" in w]


def test_a_row_that_says_nothing_changes_nothing():
    found, warnings = slope_of(ej.EIVRegression(**table("vague_row"), y_err=0.2))
    without, _ = slope_of(ej.EIVRegression(**table("vague_row")[1:], y_err=0.2))
    assert not warnings
    assert_within(found["mean"], without["mean"], np.hypot(found["mcse"], without["mcse"]))
    assert found["mean"] == pytest.approx(1.99, abs=0.02)


def test_nor_does_it_in_a_stack():
    vague = {name: column.to_numpy()[None] for name, column in table("vague_row").items()}
    found = ej.sample_batch(ej.EIVStack(**vague, y_err=0.2)).summary().loc[0, "slope"]
    assert_within(found["mean"], 1.99, found["mcse"], slack=0.02)


def test_collinear_predictors_are_not_shrunk():
    t = table("collinear")
    found, warnings = slope_of(ej.LinearRegression(t[["a", "b"]], t["y"]), "slope[a]")
    least_squares = np.linalg.lstsq(np.c_[t[["a", "b"]], np.ones(len(t))], t["y"])[0][0]
    assert not warnings
    assert_within(found["mean"], least_squares, found["mcse"])
    assert found["sd"] == pytest.approx(0.027, abs=0.003)


@pytest.mark.slow
def test_a_table_of_mostly_limits_holds_the_true_slope():
    t = table("mostly_limits")
    found, _ = slope_of(
        ej.EIVRegression(t["x"], t["y"], x_err=0.2, y_err=t["y_err"], y_upper=t["upper"])
    )
    assert found["q2.5"] < 2 < found["q97.5"]
    assert abs(found["mean"] - 1.8) < 0.3 * found["sd"]


def test_a_default_that_still_decides_is_named():
    model = ej.EIVRegression(**table("faint_x"), x_err=3.0, y_err=0.3)
    (warning,) = slope_of(model)[1]
    assert "slope_var twice as wide" in warning
    stated = model.with_prior(
        {name: 1.01 * model.prior[name] for name in ("slope_var", "true_x_scale")}
    )
    assert not slope_of(stated)[1]


@pytest.mark.parametrize("name", ["vague_row", "mostly_limits"])
def test_the_defaults_are_free_of_units(name):
    t = {"x_err": 0.2, "y_err": 0.2} | dict(table(name).rename(columns={"upper": "y_upper"}))
    moved = t | {
        "x": 1e5 * t["x"] - 7,
        "x_err": 1e5 * t["x_err"],
        "y": t["y"] / 40 + 3,
        "y_err": t["y_err"] / 40,
    }
    first, second = (ej.EIVRegression(**one).hypers.scaled for one in (t, moved))
    np.testing.assert_allclose(first, second, rtol=1e-4, atol=1e-8)


def test_a_table_with_even_bars_has_the_plain_scales():
    t = simulate_line() | {"x_err": 0.3}
    prior = ej.EIVRegression(**t).prior
    assert prior["slope_var"] == pytest.approx(100 * t["y"].var() / t["x"].var())
    assert prior["true_x_scale"] == pytest.approx(t["x"].std())
