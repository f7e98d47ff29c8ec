import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.sensitivities import pathwise
from tests.support import cases, samplers
from tests.support.cases import GRIDS, LINE, PRIOR, assert_within, fixed_model
from tests.support.oracles.line import LinePosterior, derivatives

METHODS = ["pathwise", "score"]


@pytest.fixture(scope="module")
def exact():
    return {s: pd.DataFrame(derivatives(LINE, PRIOR, GRIDS, s)) for s in ("mean", "sd", 0.025)}


def short_fit(model, seed=0, draws=400):
    return ej.sample(model, seed=seed, draws=draws, burn_in=50, sampler="gibbs")


@pytest.mark.quick
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("statistic", ["mean", "sd", 0.025])
def test_derivatives_agree_with_quadrature(line_fit, exact, method, statistic):
    found = ej.sensitivity(line_fit, method, statistic)
    assert (found.method, found.warnings) == (method, [])
    assert_within(found.jacobian, exact[statistic][found.jacobian.columns], found.mcse)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_stated_errors_cover_the_truth(exact, method):
    covered = {statistic: [] for statistic in exact}
    for seed in range(100):
        fit = short_fit(fixed_model(), seed, 1500)
        for statistic, hits in covered.items():
            found = ej.sensitivity(fit, method, statistic)
            hits.append(
                ((found.jacobian - exact[statistic]).abs() < 1.96 * found.mcse).mean(axis=None)
            )
    for statistic, hits in covered.items():
        print(method, statistic, np.mean(hits))
        # The entries of one run are correlated, so the error is that of the runs' averages.
        assert_within(np.mean(hits), 0.95, np.std(hits) / 10)


@pytest.mark.parametrize("method", METHODS)
def test_galaxy_derivatives(method):
    fit = short_fit(fixed_model(cases.galaxies(), cases.PAPER_PRIOR), draws=50_000)
    found, truth = ej.sensitivity(fit, method), cases.GALAXY_DERIVATIVES
    assert_within(found.jacobian[truth.columns], truth, found.mcse[truth.columns])


@pytest.mark.parametrize(
    "model", [fixed_model(), ej.EIVRegression(**LINE)], ids=["paper", "default"]
)
def test_pathwise_is_the_same_noise_finite_difference(model):
    # The degrees of freedom are a shape, whose derivative is implicit. SciPy checks that one.
    names = [name for name in model.hypers.layout.labels if name != "wishart_df"]
    found = ej.sensitivity(short_fit(model), "pathwise", keep_draws=True)
    for name in names:
        step = 1e-5 * max(abs(model.prior[name]), 1)
        up, down = (
            short_fit(model.with_prior({name: model.prior[name] + s})) for s in (step, -step)
        )
        slopes = (up.summary()["mean"] - down.summary()["mean"]) / (2 * step)
        np.testing.assert_allclose(found.jacobian[name], slopes, rtol=1e-5, atol=1e-10)
        each = found.draws[:, :, 1, found.jacobian.columns.get_loc(name)]
        np.testing.assert_allclose(
            each, (up.draws["slope"] - down.draws["slope"]) / (2 * step), atol=1e-7
        )


def test_subsets_and_groups_give_the_same_numbers(monkeypatch):
    fit = short_fit(fixed_model())
    whole = ej.sensitivity(fit, "pathwise")
    few = ej.sensitivity(fit, "score", wrt=["y_err_scale", "slope_mean"], of="slope")
    np.testing.assert_allclose(
        few.jacobian, ej.sensitivity(fit, "score").jacobian.loc[["slope"], few.jacobian.columns]
    )
    monkeypatch.setattr(pathwise, "_MOST_DIRECTIONS", 4)
    grouped = ej.sensitivity(fit, "pathwise")
    np.testing.assert_allclose(grouped.jacobian, whole.jacobian, rtol=1e-9)
    np.testing.assert_allclose(grouped.mcse, whole.mcse, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_function_of_the_parameters(line_fit, exact, method):
    def prediction(p):
        return p["intercept"] + p["slope"] * jnp.array([0.0, 3.0])

    found = ej.sensitivity(line_fit, method, prediction)
    truth = exact["mean"].loc["intercept"] + 3 * exact["mean"].loc["slope"]
    assert_within(found.jacobian.loc["prediction[1]"], truth, found.mcse.loc["prediction[1]"])
    spread = ej.sensitivity(line_fit, method, "sd", of=lambda p: {"double": 2 * p["slope"]})
    assert_within(
        spread.jacobian.loc["double"], 2 * exact["sd"].loc["slope"], spread.mcse.loc["double"]
    )


def test_a_probability_goes_to_the_score(line_fit):
    found = ej.sensitivity(line_fit, statistic=lambda p: p["slope"] > 2, wrt="slope_mean")
    grids = np.linspace(0.205, 3.595, 340), GRIDS[1]
    up, down = (LinePosterior(LINE, PRIOR | {"slope_mean": 1.5 + s}, *grids) for s in (1e-4, -1e-4))
    assert found.method == "score"
    assert_within(
        found.jacobian, (up.weights - down.weights)[grids[0] > 2].sum() / 2e-4, found.mcse
    )


@pytest.mark.parametrize("place", ["zero", "mean"])
def test_one_percent_of_a_prior_mean_is_that_of_the_posterior_mean(place):
    """With known noise the posterior is normal, so both factors have closed forms."""
    x = np.linspace(4, 8, 12)
    y = 3 + 2 * x + np.random.default_rng(0).normal(size=12)
    prior = {"intercept_mean": 0, "slope_mean": 0, "intercept_var": 4, "slope_var": 1}
    model = ej.EIVRegression(x, y, y_err=1.0, scatter=False, prior=prior | {"intercept_at": place})
    design = np.column_stack([np.ones(12), x - (x.mean() if place == "mean" else 0)])
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 4, 1]))
    means = covariance @ design.T @ y
    found = ej.sensitivity(ej.sample(model, draws=10_000), wrt=["intercept_mean", "slope_mean"])
    error = 0.01 * np.abs(means) * found.mcse.loc["slope"]
    assert_within(found.one_percent().loc["slope"], 0.01 * means * covariance[1] / [4, 1], error)


@pytest.mark.quick
def test_measures(line_fit):
    found = ej.sensitivity(line_fit)
    gradient, slope = found.jacobian.loc["slope"], line_fit.summary().loc["slope"]
    assert (found.method, found.other.method) == ("pathwise", "score")
    norm = np.linalg.norm(gradient)
    np.testing.assert_allclose(found.norms().loc["slope"], [norm, norm / slope["mean"]])
    assert found.one_percent().loc["slope", "wishart_df"] == pytest.approx(
        0.03 * gradient["wishart_df"]
    )
    steps = pd.Series({"slope_mean": 0.5, "slope_var": 0.25 * np.log(4), "x_err_scale": 0.1})
    shifts = found.shifts().loc["slope", steps.index]
    np.testing.assert_allclose(shifts, gradient[steps.index] * steps / slope["sd"], rtol=1e-4)
    ranking = found.ranking()
    assert ranking["shift"].abs().is_monotonic_decreasing
    flagged = ranking[ranking["flagged"]]
    assert ("slope", "slope_mean") in zip(
        flagged["parameter"], flagged["hyperparameter"], strict=True
    )
    assert len(flagged) == (found.shifts().abs() > 0.2).sum(axis=None).sum() < len(ranking)


def test_a_discrete_draw_goes_to_the_score_and_pathwise_is_refused():
    fit = short_fit(samplers.hidden_label(log_density=samplers.label_density), draws=5000)
    found = ej.sensitivity(fit)
    assert found.method == "score"
    assert "discrete" in found.reason
    assert_within(found.jacobian, 1, found.mcse)
    with pytest.raises(ej.InputError, match=r"discrete step.*method='score'"):
        ej.sensitivity(fit, "pathwise")
    with pytest.raises(ej.InputError, match="log_density"):
        ej.sensitivity(short_fit(samplers.hidden_label()))


def test_methods_that_disagree_give_a_warning():
    model = samplers.hidden_label(log_density=samplers.label_density, discrete=False)
    found = ej.sensitivity(short_fit(model, draws=5000))
    assert (found.method, found.other.jacobian.iloc[0, 0]) == ("score", 0)
    assert "disagree" in found.warnings[0]


@pytest.mark.parametrize("draws", [200, 20_000], ids=["large", "overflowing"])
def test_growing_tangents_give_a_warning(draws):
    assert "tangents grow" in ej.sensitivity(short_fit(samplers.chaotic(), draws=draws)).warnings[0]


def test_a_slow_chain_goes_to_the_score():
    found = ej.sensitivity(short_fit(samplers.bivariate(0.998), draws=50_000), wrt="a_mean")
    assert (found.method, found.reason) == ("score", "the chain mixes slowly")


def test_a_short_run_states_no_errors():
    found = ej.sensitivity(short_fit(fixed_model(), draws=4), "pathwise")
    assert found.mcse.isna().all(axis=None)
    assert any("too short" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrt": "slope_sd"}, "unknown hyperparameter 'slope_sd'"),
        ({"of": "slop"}, "Did you mean 'slope'"),
        ({"statistic": lambda p: p["slop"]}, "Did you mean 'slope'"),
        ({"statistic": lambda p: np.exp(p["slope"]), "method": "pathwise"}, "cannot trace"),
        ({"statistic": "mode"}, "unknown statistic"),
        ({"statistic": 2.5}, "between 0 and 1"),
        ({"method": "finite"}, "unknown method"),
    ],
)
def test_bad_requests(line_fit, options, message):
    with pytest.raises(ej.InputError, match=message):
        ej.sensitivity(line_fit, **options)
