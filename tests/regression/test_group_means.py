"""``group_means``: the slope within groups, whose offsets go with their mean x."""

import json

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.cli import main
from tests.support.cases import assert_within

GROUPS = np.arange(10).repeat(8)


def confounded(x_err=0.0, groups=GROUPS):
    """The slope is one within the groups, and two between them."""
    random = np.random.default_rng(0)
    count = groups.max() + 1
    means = random.normal(0, 1.2, count)
    true_x = random.normal(means[groups], 0.6)
    y = random.normal(true_x + random.normal(means, 0.3)[groups], 0.4)
    x = random.normal(true_x, x_err)
    return {"x": x, "y": y, "x_err": x_err or None, "y_err": 0.2, "groups": groups}


TABLE = confounded()
MEANS = pd.Series(TABLE["x"]).groupby(GROUPS).mean().to_numpy()


@pytest.fixture(scope="module")
def fit():
    return ej.sample(ej.EIVRegression(**TABLE, group_means=True))


def test_the_slope_is_the_within_estimator(fit):
    deviations = TABLE["x"] - MEANS[GROUPS]
    slope = fit.summary().loc["slope"]
    assert_within(slope["mean"], deviations @ TABLE["y"] / (deviations @ deviations), slope["mcse"])
    assert not fit.warnings


def test_the_check_offers_it():
    fit = ej.sample(ej.EIVRegression(**TABLE))
    assert not ej.check(fit).loc["group means", "passed"]
    assert any("group_means=True" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_a_noisy_x_is_still_corrected():
    """In groups of three, regressing the true x on the means too would overcorrect it."""
    table = confounded(0.4, np.arange(600).repeat(3))
    fit = ej.sample(ej.EIVRegression(**table, group_means=True))
    slope = fit.summary().loc["slope"]
    assert slope["sd"] < 0.07
    assert abs(slope["mean"] - 1) < 3 * slope["sd"]


def test_a_fitted_group_brings_its_own_mean_and_a_new_one_must_be_given_one(fit):
    filled = ej.predict(fit, [0.0, 1.0], groups=[2, 7])
    stated = ej.predict(fit, [0.0, 1.0], groups=[2, 7], covariates=MEANS[[2, 7]])
    pd.testing.assert_frame_equal(filled, stated)
    with pytest.raises(ej.InputError, match="group_mean_x"):
        ej.predict(fit, 0.0)
    draws = fit.draws
    new_group = ej.predict(fit, 1.0, kind="line", covariates=0.5)["mean"].iloc[0]
    assert new_group == pytest.approx(
        np.mean(draws["intercept"] + draws["slope"]) + draws["coef"].mean() / 2
    )
    reading = ej.predict(fit, 1.0, groups=2, kind="line")["mean"].iloc[0]
    assert ej.calibrate(fit, reading, groups=2)["q50"].iloc[0] == pytest.approx(1.0, abs=0.03)


def test_the_commands_fit_save_report_and_predict_beside_a_covariate(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    w = np.random.default_rng(1).normal(size=len(GROUPS))
    table = pd.DataFrame({"x": TABLE["x"], "y": TABLE["y"] + w, "w": w, "g": GROUPS})
    table.to_csv("t.csv", index=False)
    flags = "--x x --y y --covariate w --group g --group-means --save f.nc --report r.html"
    assert main(["fit", "t.csv", *flags.split()]) == 0
    assert "part is left out" not in (tmp_path / "r.html").read_text()
    capsys.readouterr()
    assert main(["predict", "f.nc", "t.csv", "--json"]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["predictions"])
    every = {"w": w, "group_mean_x": MEANS[GROUPS]}
    expected = ej.predict(ej.load("f.nc"), table["x"], covariates=every, groups=GROUPS)
    np.testing.assert_allclose(printed["mean"], expected["mean"])
    assert (printed["mean"] - table["y"]).std() < 0.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"groups": None}, "Give groups too"),
        ({"groups": GROUPS % 2}, "3 or more groups"),
        ({"x": MEANS[GROUPS]}, "does not vary within"),
        ({"x": np.tile(np.arange(8.0), 10)}, "the same mean"),
    ],
)
def test_means_that_cannot_be_used_are_refused(changes, words):
    with pytest.raises(ej.InputError, match=words):
        ej.EIVRegression(**TABLE | changes, group_means=True)
