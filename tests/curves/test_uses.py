"""What follows a curve's fit: predictions, calibration, sensitivities, files and the command."""

import json
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from benchmarks.curve_tables import CASES
from eivjax.cli import main
from tests.support.cases import assert_within

TABLE = CASES["exponential"].table(30)


@cache
def growth():
    return ej.sample(ej.CurveRegression(curve="a*exp(b*x)", **TABLE))


def flat(fit):
    return {name: draws.ravel() for name, draws in fit.draws.items()}


def test_a_prediction_at_a_noisy_x_agrees_with_simulation():
    d, random = flat(growth()), np.random.default_rng(0)
    shrink = d["true_x_sd"] ** 2 / (d["true_x_sd"] ** 2 + 0.25)
    u, e = random.normal(size=(2, 100, len(shrink)))
    true_x = d["true_x_mean"] + shrink * (1 - d["true_x_mean"]) + 0.5 * shrink**0.5 * u
    y = d["a"] * np.exp(d["b"] * true_x) + np.hypot(d["scatter"], 0.2) * e
    found = ej.predict(growth(), [1.0], x_err=0.5, y_err=0.2).iloc[0]
    assert_within(found[["mean", "sd"]], [y.mean(), y.std()], 2 * y.std() / y.size**0.5)
    tails = np.mean(y < found["q2.5"]), np.mean(y > found["q97.5"])
    assert_within(np.array(tails), 0.025, (0.025 / 20_000) ** 0.5)


def test_calibration_agrees_with_the_inverse_curve():
    d = flat(growth())
    e = np.random.default_rng(0).normal(size=(50, len(d["a"])))
    x = np.log((3 - np.hypot(d["scatter"], 0.1) * e) / d["a"]) / d["b"]
    found = ej.calibrate(growth(), [3.0], y_err=0.1).iloc[0]
    shares = np.array([np.mean(x < found[name]) for name in ("q2.5", "q50", "q97.5")])
    levels = np.array([0.025, 0.5, 0.975])
    assert_within(shares, levels, np.sqrt(levels * (1 - levels) / len(d["a"])))


def test_a_reading_with_two_answers_or_none_gets_no_figure():
    x = np.linspace(-2, 2, 21)
    fit = ej.sample(ej.CurveRegression(x, x * x + np.cos(9 * x) / 20, "a + b*x^2"), draws=300)
    with pytest.warns(ej.ResultWarning) as raised:
        assert ej.calibrate(fit, [1.0, -1.0]).isna().all(axis=None)
    assert ["more than one x" in str(raised[0].message), "never" in str(raised[1].message)] == [
        1,
        1,
    ]
    assert ej.calibrate(fit, [1.0], within=(-2, 0))["q50"][0] == pytest.approx(-1, abs=0.02)


def test_a_prediction_where_the_curve_is_undefined_says_so():
    x = np.linspace(0.2, 4, 12)
    fit = ej.sample(ej.CurveRegression(x, np.log(x) + np.cos(9 * x) / 20, "a*log(x)"), draws=100)
    with pytest.warns(ej.ResultWarning, match=r"undefined in 1 of the new rows \(1\)"):
        assert ej.predict(fit, [-0.1, 1.0])["mean"].isna().tolist() == [True, False]


@pytest.mark.slow
def test_sensitivities_agree_with_refits():
    prior = {"b_mean": 0.5, "b_var": 0.003}
    model = ej.CurveRegression(curve="a*exp(b*x)", **TABLE, prior=prior)
    at = ej.Prediction([1.0], x_err=0.3)
    fit = ej.sample(model, draws=5000)
    found, of_new = ej.sensitivity(fit), ej.sensitivity(fit, of=at)
    for name, step in ("b_mean", 0.04), ("x_err_scale", 0.15):
        up, down = (
            ej.sample(model.with_prior({name: model.prior[name] + s}), draws=5000)
            for s in (step, -step)
        )
        for ours, read in [
            (found, lambda fit: fit.summary()),
            (of_new, lambda fit: ej.predict(fit, [1.0], x_err=0.3)),
        ]:
            slope = (read(up)["mean"] - read(down)["mean"]).to_numpy() / (2 * step)
            errors = np.hypot(read(up)["mcse"].to_numpy() / step, ours.mcse[name])
            assert_within(ours.jacobian[name], slope, errors, slack=0.05 * np.abs(slope))


def test_a_formula_is_saved_and_a_function_is_given_again(tmp_path):
    ej.save(growth(), tmp_path / "formula.nc", log_densities=False)
    loaded = ej.load(tmp_path / "formula.nc")
    pd.testing.assert_frame_equal(ej.predict(loaded, [1.0]), ej.predict(growth(), [1.0]))
    model = ej.CurveRegression(
        TABLE["x"], TABLE["y"], lambda x, a, b: a * jnp.exp(b * x), y_err=0.1
    )
    ej.save(fit := ej.sample(model, draws=50), tmp_path / "function.nc")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "function.nc").summary(), fit.summary())
    loaded = ej.load(tmp_path / "function.nc", model=model)
    pd.testing.assert_frame_equal(ej.predict(loaded, [1.0]), ej.predict(fit, [1.0]))


@pytest.fixture
def decays(tmp_path):
    t, z = np.tile(np.linspace(0, 4, 15), 2), np.cos(np.arange(30))
    tau = np.repeat([1.0, 2.0], 15)
    y = 3 * np.exp(-t / tau) + 0.5 * z + np.random.default_rng(0).normal(0, 0.02, 30)
    pd.DataFrame({"t": t, "z": z, "y": y, "run": tau.astype(int)}).to_csv(tmp_path / "decays.csv")
    flags = "--x t --y y --y-err 0.02 --covariate z --guess tau=5 --bound tau=0, --json"
    return [
        "curve",
        str(tmp_path / "decays.csv"),
        "--formula",
        "a*exp(-t/tau) + c*z",
        *flags.split(),
    ]


def test_the_command_fits_and_reports(decays, capsys, tmp_path):
    assert main([*decays, "--where", "run=2", "--report", str(tmp_path / "page.html")]) == 0
    found = json.loads(capsys.readouterr().out)
    tau = found["parameters"]["tau"]
    assert (abs(tau["mean"] - 2) < 3 * tau["sd"], found["warnings"]) == (True, [])
    assert "tau_var" in found["sensitivity"]["mean"]["tau"]
    assert "This part is left out" not in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_the_command_fits_each_group(decays, capsys):
    assert main([*decays, "--by", "run"]) == 0
    for name, group in json.loads(capsys.readouterr().out)["groups"].items():
        tau = group["parameters"]["tau"]
        assert abs(tau["mean"] - int(name)) < 3 * tau["sd"]
