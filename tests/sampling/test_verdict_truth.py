"""What the verdict says of rows, the prior and the error bars, against closed forms and refits."""

import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from eivjax.checks import leave_out
from eivjax.diagnostics.weights import heaviest_usable_tail
from tests.support.cases import assert_within, simulate_line

BAR = 0.4


def one_high_standard(tilt):
    """Eleven low standards, and a twelfth whose residual about their line is ``tilt`` sds."""
    random = np.random.default_rng(0)
    x = np.append(np.linspace(0, 1, 11), 12.0)
    y = 1 + 2 * x + BAR * random.normal(size=12)
    slope, intercept = np.polyfit(x[:11], y[:11], 1)
    y[11] = intercept + 12 * slope + tilt * 11.5 * slope_error(x[:11])
    return x, y


def slope_error(x):
    return BAR / np.sqrt(len(x) * x.var())


def fit_of(x, y):
    return ej.sample(ej.EIVRegression(x, y, y_err=BAR, scatter=False))


@pytest.fixture(scope="module")
def tilted():
    return fit_of(*one_high_standard(0.4))


def said(fit):
    return " ".join(fit.verdict)


def test_influence_refits_a_row_of_high_leverage(tilted):
    x, y = one_high_standard(0.4)
    exact = np.polyfit(x[:11], y[:11], 1)[0] - np.polyfit(x, y, 1)[0]
    found = ej.influence(tilted)
    assert found.refitted.tolist() == [False] * 11 + [True]
    assert found.reliable.all()
    assert exact / slope_error(x) < -4
    assert_within(found.change.loc[11, "slope"], exact, found.mcse.loc[11, "slope"])
    assert "The result depends on row 12: without it, slope moves by -4" in said(tilted)


def test_a_row_that_cannot_be_refitted_is_not_called_reliable(tilted, monkeypatch):
    monkeypatch.setattr(leave_out, "refit_without", lambda *_: None)
    found = ej.influence(tilted)
    assert found.reliable.tolist() == [True] * 11 + [False]
    assert "index 11" in found.warnings[0]
    assert "No single row" not in " ".join(ej.verdict(tilted))


def test_a_row_that_leaves_the_mean_alone_may_still_decide_the_interval():
    x, y = one_high_standard(0.0)
    sentence = fit_of(x, y).verdict[3]
    assert sentence.startswith("The result depends on row 12: without it, the sd of slope grows")
    # A sampled sd is good to about 2%.
    factor = float(sentence.split()[-1].rstrip("."))
    assert factor == pytest.approx(slope_error(x[:11]) / slope_error(x), rel=0.08)


def test_loo_doubts_a_row_of_high_leverage(tilted):
    with pytest.warns(ej.ResultWarning, match="row 12 cannot be left out"):
        table = ej.compare([tilted, tilted])
    x, _ = one_high_standard(0.4)
    leverage = 1 / 12 + (x[11] - x.mean()) ** 2 / (12 * x.var())
    assert table["pareto_k"].iloc[0] >= leverage - 1e-6


def test_the_limit_of_paretos_k_is_that_of_vehtari_et_al():
    limits = [heaviest_usable_tail(draws) for draws in (100, 1000, 100_000)]
    assert limits == pytest.approx([0.5, 2 / 3, 0.7])


def test_an_uncertainty_that_is_all_from_the_error_bars_is_not_robust_to_them():
    x = np.linspace(0, 10, 20)
    text = said(fit_of(x, 1 + 2 * x + BAR * np.random.default_rng(0).normal(size=20)))
    assert "robust to the error bars" not in text
    assert "Its uncertainty owes much to the error bars" in text
    assert "depends on the prior" not in text


def test_a_prior_that_decides_only_the_width_is_named():
    """The prior's mean is at the estimate, so a wider prior leaves the posterior mean alone."""
    x = np.linspace(-1, 1, 20)
    prior = {"slope_mean": 2.0, "slope_var": (slope_error(x) / 3) ** 2}
    model = ej.EIVRegression(x, 1 + 2 * x, y_err=BAR, scatter=False, prior=prior)
    fit = ej.sample(model)
    assert abs(ej.sensitivity(fit).shifts().loc["slope", "slope_var"]) < 0.1
    assert "The result depends on the prior" in said(fit)


def test_a_nuisance_parameter_comes_second_and_is_not_the_result():
    fit = ej.sample(ej.EIVRegression(**simulate_line(8, x_err=0.1, seed=1)))
    assert ej.sensitivity(fit).shifts().loc["true_x_sd", "true_x_scale"] > 0.2
    assert "depends on the prior" not in said(fit)
    assert fit.verdict[-1].startswith("Of the other parameters")
    assert "depends on the prior: true_x_sd" in " ".join(ej.verdict(fit, "true_x_sd"))


def test_every_coefficient_is_judged():
    table = simulate_line(40)
    covariate = np.random.default_rng(1).normal(size=40)
    prior = {"coef_mean": 0.5, "coef_var": 0.01}
    fit = ej.sample(ej.LinearRegression(table["x"], table["y"], covariates=covariate, prior=prior))
    assert "The result depends on the prior: coef" in said(fit)


def test_the_verdict_does_not_deny_a_warning_of_a_weak_instrument():
    z, u, e = np.random.default_rng(3).normal(size=(3, 200))
    x = 0.12 * z + u
    fit = ej.sample(ej.JointRegression(x, x + 0.3 * u + e, instruments=z))
    assert stats.linregress(z, x).pvalue > 0.002
    assert any("leans on its prior" in warning for warning in fit.warnings)
    assert "The result depends on the prior" in said(fit)


@pytest.mark.slow
def test_a_refit_keeps_the_labels_of_exchangeable_terms():
    x = np.linspace(0, 12, 60)
    y = (
        10 * np.exp(-1.5 * x)
        + 5 * np.exp(-0.2 * x)
        + 0.02 * np.random.default_rng(0).normal(size=60)
    )
    y[20] += 0.4
    for guess in {"b": 1.5, "d": 0.2}, {"b": 0.2, "d": 1.5}:
        fit = ej.sample(ej.CurveRegression(x, y, "a*exp(-b*x) + c*exp(-d*x)", guess=guess))
        found = ej.influence(fit)
        assert found.refitted[20]
        assert found.change.loc[20, ["b", "d"]].abs().max() < 0.1


def test_a_warning_about_the_intercept_is_not_held_against_the_slope():
    """Three groups leave the mean of their intercepts partly to the prior of their spread."""
    table = simulate_line(60, x_err=0.01)
    groups = np.arange(60) % 3
    y = table["y"] + np.array([-2.0, 0.0, 2.0])[groups]
    fit = ej.sample(ej.EIVRegression(table["x"], y, groups=groups), precision=0.01)
    assert any("leave 'intercept' partly to a default prior" in text for text in fit.warnings)
    assert "The result depends on the prior" in said(fit)
    assert "The result is robust to the prior" in " ".join(ej.verdict(fit, "slope"))


def test_an_outlier_at_the_centre_decides_the_interval():
    x = np.linspace(-1, 1, 401)
    y = 1 + 2 * x + BAR * np.random.default_rng(0).normal(size=401)
    y[200] += 40
    sentence = ej.verdict(ej.sample(ej.LinearRegression(x, y)), "slope")[3]
    assert sentence.startswith("The result depends on row 201: without it, the sd of slope shrinks")
    with_it, without = stats.linregress(x, y), stats.linregress(*np.delete([x, y], 200, axis=1))
    factor = float(sentence.split()[-1].rstrip("."))
    assert factor == pytest.approx(with_it.stderr / without.stderr, rel=0.08)
