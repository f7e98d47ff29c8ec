"""At a fixed point, what is derived from a combined model is what the full model gives."""

import numpy as np
import pytest

import eivjax as ej
from eivjax.prediction.predicted import Predicted, variance_of
from eivjax.sampling.latent import draw_latent
from tests.regression import cases
from tests.regression.cases import built, oracle, point_of
from tests.support import options
from tests.support.cases import assert_within

DRAWS = 600
NAMES = [
    "outliers, curve",
    "outliers, groups",
    "outliers, same x",
    "mixture, curve, missing x",
    "clusters, same x, groups",
    "x_cov, same x, groups",
    "two x, two y, groups, corr",
    "two y, same x, limits",
    "missing y, two y, groups",
    "unequal y, two x, limits",
    "factor on x, mixture",
    "subjects, curve",
    "matrix, two x, groups",
]


def assert_drawn_from(drawn, expected):
    """``drawn`` is ``(draws, rows, columns)``. The oracle's own moments are good to about 1%."""
    squares = (drawn - expected.mean) ** 2
    sd = np.sqrt(expected.variance)
    root = np.sqrt(len(drawn))
    assert_within(drawn.mean(axis=0), expected.mean, sd / root, slack=0.01 * sd)
    error = np.maximum(squares.std(axis=0), 2**0.5 * sd**2) / root
    assert_within(squares.mean(axis=0), expected.variance, error, slack=0.02 * sd**2)


def true_values(name):
    draws = np.repeat(cases.scaled(built(name), point_of(name)), DRAWS, axis=0)
    drawn = draw_latent(built(name), draws[None], 0)
    return [drawn[side].reshape(DRAWS, options.ROWS, -1) for side in ("true_x", "true_y")]


@pytest.mark.parametrize("name", NAMES)
def test_the_true_values(name):
    true_x, true_y = true_values(name)
    assert_drawn_from(true_x, oracle(name).true_x)
    assert_drawn_from(true_y, oracle(name).true_y)


def test_control_the_true_values_of_normal_scatter_are_told_apart():
    name = "outliers, curve"
    table = cases.case_of(name).table | {"scatter_df": None}
    wrong = cases.posterior_of(cases.full_model(table, point_of(name), {}))
    with pytest.raises(AssertionError, match="off by"):
        assert_drawn_from(true_values(name)[0], wrong.true_x)


@pytest.mark.parametrize("name", NAMES)
def test_a_row_given_the_others_is_the_table_less_the_table_without_it(name):
    point = point_of(name)
    terms = options.log_likelihoods_at(cases.with_fine_rule(built(name)), [point])[1][0]
    # The first of these shares its x with another row, where any rows do, and the second does not.
    for row in 1, 11:
        others = np.delete(np.arange(options.ROWS), row)
        without = cases.posterior_of(cases.full_model_of(name, point), others)
        error = np.hypot(oracle(name).error, without.error)
        expected = oracle(name).log_likelihood - without.log_likelihood
        assert terms[row] == pytest.approx(expected, abs=4 * error + (0.001 if error else 1e-8))


def predictive(name, x_new, **asked):
    model = built(name)
    target = Predicted(model, ej.Prediction(x_new, **asked), noisy=False)
    law = target.law(cases.scaled(model, point_of(name)))
    return law.mean.ravel(), np.broadcast_to(variance_of(law), law.mean.shape).ravel()


@pytest.mark.parametrize(
    "name",
    [
        "outliers, groups",
        "outliers, slopes",
        "subjects, curve",
        "two x, two y, groups, corr",
        "two y, exact x, slopes",
        "x_cov, same x, groups",
        "matrix, two x, groups",
    ],
)
@pytest.mark.parametrize("group", [1, None], ids=["known group", "new group"])
def test_the_line_of_a_group(name, group):
    full = cases.full_model_of(name, point_of(name))
    x_new = np.array([[6.5, 1.0]])[:, : full.x.width]
    expected = cases.line_of_group(full, oracle(name), group, x_new)
    mean, variance = predictive(name, x_new, kind="line", groups=group)
    tolerance = 0.02 if oracle(name).error else 1e-7
    np.testing.assert_allclose(mean, expected.mean, atol=tolerance * expected.variance.min() ** 0.5)
    np.testing.assert_allclose(variance, expected.variance, rtol=2 * tolerance)


@pytest.mark.parametrize(
    "name", ["curve + mixture", "curve + groups", "several x + groups", "mixture + groups"]
)
def test_a_new_row_with_a_noisy_x_is_a_row_of_a_new_group_without_its_y(name):
    table = cases.case_of(name).table
    x_new = table["x"][:1] + 1
    row = table | {"x": x_new, "y": np.array([np.nan]), "x_err": 0.4, "y_err": 0.1}
    if "groups" in table:
        row["groups"] = [0]
    expected = cases.posterior_of(cases.full_model(row, point_of(name), {})).true_y
    mean, variance = predictive(name, x_new, x_err=0.4)
    np.testing.assert_allclose(mean, expected.mean[0], atol=0.01)
    np.testing.assert_allclose(variance, expected.variance[0], rtol=0.02)
