"""Prediction, calibration and the true points."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from tests.support.cases import LINE, PRIOR, assert_within, fixed_model, long_but, simulate_line

FLAT = {"intercept_var": 1e8, "slope_var": 1e8, "wishart_df": 1e-8, "wishart_scale": 1e-8}


def test_the_linear_model_has_a_closed_form():
    x, y, at = LINE["x"], LINE["y"], np.array([-3.0, 0.5])
    fit = ej.sample(ej.LinearRegression(x, y, prior=FLAT), draws=25_000, burn_in=50)
    line = stats.linregress(x, y)
    noise = np.sum((y - line.intercept - line.slope * x) ** 2) / 44
    leverage = (1 + (at - x.mean()) ** 2 / x.var()) / 46
    for kind, extra in ("line", 0), ("observation", 1):
        law = stats.t(44, line.intercept + line.slope * at, np.sqrt(noise * (leverage + extra)))
        found, error = ej.predict(fit, at, kind=kind), law.std() / 1e5**0.5
        assert list(found) == ["mean", "sd", "q2.5", "q97.5", "mcse"]
        assert_within(found["mean"], law.mean(), found["mcse"])
        assert_within(found["sd"], law.std(), error)
        assert_within(found["q2.5"], law.ppf(0.025), 3 * error)


def assert_covers(shares):
    """Each share is from an independent table."""
    assert_within(np.mean(shares, axis=0), 0.95, stats.sem(shares))


def inside(table, truth):
    return np.mean((table["q2.5"] < truth) & (truth < table["q97.5"]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
def test_intervals_cover():
    random, shares = np.random.default_rng(0), []
    for seed in range(200):
        model = ej.EIVRegression(**simulate_line(100, x_err=0.5, scatter=0.7, seed=seed))
        fit = ej.sample(model, seed=seed, precision=0.05)
        true_x, scatter, u, w = random.normal(size=(4, 10))
        y = 1 + 2 * true_x + 0.7 * scatter + 0.4 * (0.6 * u + 0.8 * w)
        noisy = {"x_new": true_x + 1.5 * u, "x_err": 1.5}
        shares.append(
            [
                inside(ej.predict(fit, true_x, kind="line"), 1 + 2 * true_x),
                inside(ej.predict(fit, true_x, y_err=0.4), y),
                inside(ej.predict(fit, **noisy, kind="line"), 1 + 2 * true_x),
                inside(ej.predict(fit, **noisy, y_err=0.4, corr=0.6), y),
                inside(ej.calibrate(fit, y, y_err=0.4), true_x),
            ]
        )
    assert_covers(shares)


@pytest.mark.slow
def test_several_noisy_predictors_and_responses():
    """With a long table, the predictions are those of the law that made it."""
    random, rows = np.random.default_rng(0), 4000
    w = random.normal(3, 1, rows)
    true_x = np.outer(w, [1, -1]) + random.multivariate_normal([0, 0], [[1, 0.6], [0.6, 2]], rows)
    slope = np.array([[1, 2], [-1, 0.5]])
    y = true_x @ slope + np.outer(w, [1, 0]) + random.normal(size=(rows, 2))
    x = pd.DataFrame(true_x + 0.2 * random.normal(size=(rows, 2)), columns=["a", "b"])
    fit = ej.sample(
        ej.EIVRegression(x, y, x_err=0.2, covariates=w), sampler="gibbs", draws=500, burn_in=50
    )
    found = ej.predict(fit, {"b": [-1.0], "a": [5.0]}, x_err=1.0, covariates=4.0)
    population = np.array([[1, 0.6], [0.6, 2]])
    gain = population @ np.linalg.inv(population + np.eye(2))
    mean = (np.array([4, -4]) + gain @ [1, 3]) @ slope + [4, 0]
    variance = np.diag(slope.T @ (population - gain @ population) @ slope) + 1
    assert list(found.index) == [(0, "0"), (0, "1")]
    np.testing.assert_allclose(found["mean"], mean, atol=0.2)
    np.testing.assert_allclose(found["sd"], variance**0.5, rtol=0.04)
    with pytest.raises(ej.InputError, match="'b'"):
        ej.predict(fit, {"a": [1.0], "c": [1.0]}, covariates=1.0)
    with pytest.raises(ej.InputError, match="has covariates"):
        ej.predict(fit, [1.0, 2.0])
    with pytest.raises(ej.InputError, match="one predictor"):
        ej.calibrate(fit, 1.0)


def test_a_berkson_setting_is_not_shrunk():
    fit = ej.sample(ej.EIVRegression(**LINE, errors="berkson"))
    exact, noisy = (ej.predict(fit, 3.0, x_err=e, kind="line").iloc[0] for e in (None, 0.5))
    assert noisy["mean"] == pytest.approx(exact["mean"])
    assert noisy["sd"] ** 2 - exact["sd"] ** 2 == pytest.approx(
        np.mean(fit.draws["slope"] ** 2) / 4
    )


@pytest.mark.slow
def test_student_t_tails_and_their_derivative_in_df():
    random = np.random.default_rng(0)
    x = random.normal(size=300)
    model = ej.StudentTRegression(x, x + random.standard_t(3, 300), df=3)
    fits = [
        ej.sample(model.with_prior({"df": df}), sampler="collapsed", draws=50_000)
        for df in (2.8, 3, 3.2)
    ]

    def exact(fit):
        centre, scale = (fit.draws[n].ravel()[::20] for n in ("intercept", "scatter"))
        grid = np.linspace(2, 5, 61)
        return np.interp(
            0.975, stats.t.cdf(grid[:, None], fit.model.prior["df"], centre, scale).mean(1), grid
        )

    # A quantile of 200,000 draws of this law has an error of 0.018.
    assert_within(ej.predict(fits[1], 0.0)["q97.5"], exact(fits[1]), 0.018)
    found = ej.sensitivity(fits[1], statistic=0.975, of=ej.Prediction(0.0), wrt="df")
    assert_within(
        found.jacobian, (exact(fits[2]) - exact(fits[0])) / 0.4, np.hypot(found.mcse, 0.01)
    )


@pytest.mark.parametrize("statistic", long_but(["sd"], ["mean"]))
def test_sensitivities_of_a_prediction_agree_with_refits(line_fit, statistic):
    asked = {"x_new": [2.0], "x_err": 1.0, "y_err": 0.5}
    for name in "slope_mean", "true_x_mean", "true_x_var", "x_err_scale":
        models = [fixed_model(prior=PRIOR | {name: PRIOR[name] + step}) for step in (0.01, -0.01)]
        # The same noise as the fit's, so that the difference has the pathwise estimate's error.
        fits = [ej.sample(m, draws=20_000, burn_in=100, sampler="gibbs") for m in models]
        expected = np.subtract(*(ej.predict(f, **asked)[statistic].item() for f in fits)) / 0.02
        errors = []
        for method in "pathwise", "score":
            found = ej.sensitivity(line_fit, method, statistic, of=ej.Prediction(**asked), wrt=name)
            errors.append(found.mcse.iloc[0, 0])
            assert_within(found.jacobian.iloc[0, 0], expected, np.hypot(errors[0], errors[-1]))
        assert errors[0] < abs(expected) / 10 or statistic == "sd"


def test_true_points_agree_with_their_conditional_means(line_fit):
    a, b, scatter = (line_fit.draws[n].reshape(-1, 1) for n in ("intercept", "slope", "scatter"))
    y_weight = b**2 / (scatter**2 + LINE["y_err"] ** 2)
    precision = 1 / 1.5 + LINE["x_err"] ** -2 + y_weight
    mean = (0.2 / 1.5 + LINE["x"] / LINE["x_err"] ** 2 + y_weight * (LINE["y"] - a) / b) / precision
    found = ej.true_points(line_fit)
    assert_within(found["true_x"], mean.mean(axis=0), found["true_x_mcse"], errors=4.5)
    sd = np.sqrt(mean.var(axis=0) + (1 / precision).mean(axis=0))
    assert_within(found["true_x_sd"], sd, sd / (2 * len(a)) ** 0.5)


def test_a_slope_that_could_be_zero_bounds_nothing():
    x = np.arange(20.0)
    fit = ej.sample(ej.LinearRegression(x, (x - 9.5) ** 2))
    with pytest.warns(ej.ResultWarning, match="slope could be zero"):
        found = ej.calibrate(fit, 30.0)
    assert (found["q2.5"].item(), found["q97.5"].item()) == (-np.inf, np.inf)


@pytest.mark.slow
def test_an_instrumented_prediction_is_structural():
    z, confounder, e = np.random.default_rng(0).normal(size=(3, 3000))
    x = z + confounder
    fit = ej.sample(ej.JointRegression(x, x + 2 * confounder + e, instruments=z))
    found = ej.predict(fit, pd.Series([5.0], ["far"]), kind="line").loc["far"]
    assert_within(found["mean"], 5, found["sd"])
    with pytest.raises(ej.InputError, match="take no x_err"):
        ej.predict(fit, 1.0, x_err=1.0)


def test_bad_requests(line_fit):
    for options, message in [
        ({"x_new": [1, np.nan]}, "no value in row 2"),
        ({"x_new": []}, "one or more rows"),
        ({"x_new": 1, "x_err": -1}, "negative"),
        ({"x_new": 1, "kind": "mean"}, "unknown kind"),
        ({"x_new": 1, "kind": "line", "y_err": 1}, "kind='observation'"),
        ({"x_new": 1, "segment": 1}, "no segment"),
        ({"x_new": 1, "covariates": 1}, "no covariates"),
    ]:
        with pytest.raises(ej.InputError, match=message):
            ej.predict(line_fit, **options)
    with pytest.warns(ej.ResultWarning, match="not converged"):
        assert ej.predict(ej.sample(line_fit.model, draws=3, burn_in=0), 1.0)["mcse"].isna().all()
