"""A prior for each row's true x, and derivatives row by row, against quadrature."""

import json

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.cli import main
from tests.support.cases import GRIDS, LINE, PRIOR, assert_within, fixed_model, sd_error
from tests.support.oracles.line import LinePosterior

_random = np.random.default_rng(3)
VARIANCES = _random.uniform(0.1, 1, 46)
MEANS = LINE["x"] + np.sqrt(VARIANCES) * _random.normal(size=46)
BY_ROW = PRIOR | {"true_x_mean": MEANS, "true_x_var": VARIANCES}


@pytest.fixture(scope="module")
def fit():
    return ej.sample(fixed_model(prior=BY_ROW), draws=10_000)


def derivatives(rows):
    """Of the slope's mean, when these rows' priors are shifted or scaled."""
    marks = np.isin(np.arange(46), rows)

    def slope(shift, scale):
        mean, variance = MEANS + shift * marks * VARIANCES**0.5, VARIANCES * (1 + scale * marks)
        prior = BY_ROW | {"true_x_mean": mean, "true_x_var": variance}
        return LinePosterior(LINE, prior, *GRIDS).mean("slope")

    return np.array([slope(*step) - slope(*-step) for step in 1e-4 * np.eye(2)]) / 2e-4


def test_the_posterior(fit):
    exact = LinePosterior(LINE, BY_ROW, *GRIDS)
    for name, draws in fit.draws.items():
        assert_within(draws.mean(), exact.mean(name), ej.diagnostics.mcse(draws))
        assert_within(draws.std(), exact.sd(name), sd_error(draws))
    assert fit.warnings == []


@pytest.mark.parametrize("method", ["score", pytest.param("pathwise", marks=pytest.mark.slow)])
def test_derivatives_for_all_rows_together(fit, method):
    found = ej.sensitivity(fit, method, wrt=["true_x_mean_shift", "true_x_var_scale"])
    assert_within(found.jacobian.loc["slope"], derivatives(range(46)), found.mcse.loc["slope"])


def test_derivatives_row_by_row(fit):
    found = ej.sensitivity(fit, by_row=True)
    assert found.jacobian.shape == (3, 4 * 46)
    for row in 0, 17, 45:
        at = "slope", [f"true_x_mean_shift[row {row}]", f"true_x_var_scale[row {row}]"]
        assert_within(found.jacobian.loc[at], derivatives([row]), found.mcse.loc[at])
    total = found.jacobian.filter(like="y_err_scale").sum(axis=1)
    whole = ej.sensitivity(fit, wrt="y_err_scale")
    assert_within(total, whole.jacobian["y_err_scale"], whole.mcse["y_err_scale"])
    with pytest.raises(ej.InputError, match="that the rows read: true_x_mean_shift"):
        ej.sensitivity(fit, wrt="slope_mean", by_row=True)


def test_equal_rows_are_the_fixed_population():
    same = fixed_model(prior=PRIOR | {"true_x_mean": np.full(46, PRIOR["true_x_mean"])})
    fits = [ej.sample(model) for model in (same, fixed_model())]
    np.testing.assert_allclose(fits[0].summary(), fits[1].summary(), rtol=1e-6)
    np.testing.assert_allclose(*(ej.predict(one, 1.0, x_err=0.5) for one in fits), rtol=1e-6)
    new = ej.Prediction(1.0, x_err=0.5)
    shifted, moved = (
        ej.sensitivity(one, of=new).jacobian[name]
        for one, name in zip(fits, ("true_x_mean_shift", "true_x_mean"), strict=True)
    )
    np.testing.assert_allclose(shifted, moved * PRIOR["true_x_var"] ** 0.5, rtol=1e-4)


def test_priors_in_the_wrong_order_are_noticed():
    fit = ej.sample(fixed_model(prior=BY_ROW | {"true_x_mean": MEANS[::-1]}))
    assert any("from their rows' prior means" in warning for warning in fit.warnings)


def test_a_dropped_row_takes_its_prior_along():
    gap = BY_ROW | {"true_x_mean": np.where(np.arange(46) == 7, np.nan, MEANS)}
    dropped = ej.EIVRegression(**LINE, population="fixed", missing="drop", prior=gap)
    without = fixed_model(prior=BY_ROW).without([7])
    for model in dropped, without:
        scaled = (np.delete(MEANS, 7) - np.delete(LINE["x"], 7).mean()) / np.delete(
            LINE["x"], 7
        ).std()
        np.testing.assert_allclose(model.data.priors.mean[0, :45], scaled)


def test_from_columns_and_through_a_file(fit, tmp_path, capsys):
    pd.DataFrame(LINE | {"k": MEANS, "v": VARIANCES}).to_csv(tmp_path / "t.csv", index=False)
    prior = PRIOR | {"true_x_mean": "k", "true_x_var": "v"}
    flags = "--x x --y y --x-err x_err --y-err y_err --population fixed --draws 10000 --json"
    files = ["--save", str(tmp_path / "fit.nc"), "--report", str(tmp_path / "fit.html")]
    arguments = [*flags.split(), *files, *(f"--prior={n}={v}" for n, v in prior.items())]
    assert main(["fit", str(tmp_path / "t.csv"), *arguments]) == 0
    found = json.loads(capsys.readouterr().out)["parameters"]
    np.testing.assert_allclose(pd.DataFrame(found).T, fit.summary(), rtol=1e-6)
    np.testing.assert_allclose(
        ej.load(tmp_path / "fit.nc").model.data.priors.mean, fit.model.data.priors.mean
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"true_x_mean": MEANS[:45]},
            "45 entries. Give one for all rows, or one for each of the 46",
        ),
        ({"true_x_var": np.r_[VARIANCES[:45], 0]}, "'true_x_var' is not positive in row 46"),
        ({"true_x_mean": np.r_[np.nan, MEANS[1:]]}, "'true_x_mean' has no finite value in row 1"),
        ({"true_x_var": -1}, r"'true_x_var' is not positive\. "),
        ({"true_x_mean": np.ones((46, 2))}, "a column for each of the 1"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ej.InputError, match=message):
        fixed_model(prior=BY_ROW | change)


def test_other_forms_refuse_them():
    with pytest.raises(ej.InputError, match="belongs to population='fixed'"):
        ej.EIVRegression(**LINE, prior={"true_x_mean": MEANS})
    with pytest.raises(ej.InputError, match="list of models"):
        ej.EIVStack(LINE["x"][None], LINE["y"][None], population="fixed", prior=BY_ROW)
