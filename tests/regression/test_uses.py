"""Combined models go through every use of a fit, from sampling to a batch."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.regression import cases
from tests.support import options
from tests.support.cases import assert_within

NAMES = [
    "curve + student t",
    "curve + limits + infer",
    "several x + relative y",
    "several x + shared offset + limits",
    "several x + same x",
    "several x + row covariance",
    "several y + shared offset",
    "student t + shared offset + berkson",
    "groups + same x",
    "several x + groups + berkson",
]
ORACLE_DRAWS = 50
LINE_DRAWS = 500  # Twelve rows give a line heavy tails, which a few draws would miss.
pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", NAMES, scope="module")]


@cache
def fitted(name):
    return ej.sample(cases.built(name), precision=0.04)


def points_of(fit, count):
    """Draws by label, from end to end of the chains."""
    layout = fit.model.quantities
    flat = fit._run.draws.reshape(-1, len(layout.labels))
    in_units = layout.offset + layout.unit * flat[np.linspace(0, len(flat) - 1, count).astype(int)]
    return [dict(zip(layout.labels, one, strict=True)) for one in in_units]


@cache
def oracle_at_draws(name):
    models = [cases.full_model_of(name, point) for point in points_of(fitted(name), ORACLE_DRAWS)]
    return [(model, cases.posterior_of(model)) for model in models]


def assert_is_mixture_of(moments, mean, mcse, sd):
    """The product's mean and sd are those of the oracle's moments at some draws, taken together."""
    means, variances = np.reshape(moments, (len(moments), 2, -1)).swapaxes(0, 1)
    root = np.sqrt(len(means))
    assert_within(mean, means.mean(axis=0), np.hypot(mcse, means.std(axis=0) / root))
    squares = variances + (means - mean) ** 2
    error = np.hypot(squares.std(axis=0) / root, 2 * sd * mcse)
    assert_within(sd**2, squares.mean(axis=0), error)


def coefficient_of(name):
    return "b" if "curve" in name else fitted(name).model.quantities.blocks["slope"].labels[0]


def test_the_fit_converges_near_the_truth_and_passes_its_checks(name):
    fit = fitted(name)
    label = coefficient_of(name)
    estimate = fit.summary().loc[label]
    assert fit.converged
    assert abs(estimate["mean"] - cases.point_of(name)[label]) < 3 * estimate["sd"]
    checks = ej.check(fit)
    assert checks["passed"].all()
    assert 0 < checks["p_value"]["far rows"] <= 1


def test_the_true_points_are_those_of_the_full_model(name):
    table = ej.true_points(fitted(name))
    for side in "true_x", "true_y":
        columns = table.filter(like=side).to_numpy().reshape(options.ROWS, -1, 3)
        mean, sd, mcse = columns.reshape(-1, 3).T
        moments = [getattr(posterior, side) for _, posterior in oracle_at_draws(name)]
        assert_is_mixture_of(moments, mean, mcse, sd)


def test_the_predicted_line_is_that_of_the_full_model(name):
    fit = fitted(name)
    x_new = np.array([[5.8, 1.5]])[:, : fit.model.predictor.x.width]
    group = {"groups": 1} if fit.model.grouped else {}
    line = ej.predict(fit, x_new, kind="line", **group)
    moments = []
    for point in points_of(fit, LINE_DRAWS):
        model = cases.full_model_of(name, point)
        if group:
            moments.append(cases.line_of_group(model, cases.posterior_of(model), 1, x_new))
        else:
            height = np.ravel(model.mean(x_new, 0))
            moments.append((height, 0 * height))
    assert_is_mixture_of(moments, *line[["mean", "mcse", "sd"]].to_numpy().T)
    new_y = ej.predict(fit, x_new, y_err=0.3, **group)
    assert (new_y["q2.5"] < line["q2.5"]).all()
    assert (new_y["q97.5"] > line["q97.5"]).all()


def test_the_sensitivity_to_a_prior_mean_is_the_posterior_variance_over_the_prior_one(name):
    fit = fitted(name)
    label = coefficient_of(name)
    prefix, bracket, place = label.partition("[")
    of_mean = f"{prefix}_mean{bracket}{place}"
    prior_variance = np.ravel(fit.model.prior[f"{prefix}_var"])[0]
    result = ej.sensitivity(fit, "score", wrt=f"{prefix}_mean")
    draws = fit.draws[prefix].reshape(*fit.shape, -1)[..., 0]
    ratios = (draws - draws.mean()) ** 2 / prior_variance
    error = np.hypot(result.mcse.loc[label, of_mean], ej.diagnostics.mcse(ratios))
    assert_within(result.jacobian.loc[label, of_mean], ratios.mean(), error)


def test_a_saved_fit_opens_whole(name, tmp_path):
    fit = fitted(name)
    ej.save(fit, tmp_path / "fit.nc")
    loaded = ej.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.warnings == fit.warnings
    points = points_of(fit, 2)
    # A loaded model chooses its quadrature afresh, so the two are given the same one.
    models = [cases.with_fine_rule(one.model) for one in (fit, loaded)]
    np.testing.assert_equal(*(options.log_likelihoods_at(model, points) for model in models))


def test_the_report_has_every_estimate_and_its_figures(name, tmp_path):
    fit = fitted(name)
    page = ej.report(fit, tmp_path / "report.html").read_text()
    assert all(label in page for label in fit.summary().index)
    assert page.count("<figure") >= 3
    assert ">nan<" not in page.lower()


def test_a_batch_gives_what_a_single_fit_gives(name):
    label = coefficient_of(name)
    batch = ej.sample_batch({"first": cases.built(name), "second": cases.built(name)})
    alone = fitted(name).summary().loc[label]
    together = batch.summary().xs(label, level="label")
    assert together["mean"].nunique() == 2
    assert_within(together["mean"], alone["mean"], np.hypot(together["mcse"], alone["mcse"]))
