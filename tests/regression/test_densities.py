"""Every accepted combination of options has the density of the model written out in full."""

import jax
import numpy as np
import pytest

from eivjax.evaluator import Evaluator, LogJoint
from eivjax.models.regression.spec import REFUSALS
from tests.regression import cases
from tests.regression.cases import VARIANTS, built, oracle, point_of
from tests.support import options
from tests.support.cases import assert_within

PAIRS = [options.name_of(pair) for pair in options.PAIRS]
EXACT = 1e-8
FINE_RULE = 1e-3  # The rule for Student-t weights is good to about 1e-4 in each of twelve rows.
OWN_RULE = 0.045  # The constant error that a model may leave when it chooses its rule.


def assert_matches(model, point, expected):
    own = cases.log_likelihood(model, point)
    if not expected.error:
        assert own == pytest.approx(expected.log_likelihood, abs=EXACT)
        return
    assert expected.error < 0.006
    fine = cases.log_likelihood(cases.with_fine_rule(model), point)
    assert_within(fine, expected.log_likelihood, expected.error, slack=FINE_RULE)
    assert_within(own, expected.log_likelihood, expected.error, slack=OWN_RULE)


def test_few_pairs_are_refused_and_each_for_a_reason():
    messages = [message for message in map(cases.refusal_of, PAIRS) if message]
    assert len(PAIRS) == 189
    assert len(messages) <= 32
    for message in messages:
        assert any(f"is not supported: {one.reason}. " in message for one in REFUSALS), message


@pytest.mark.parametrize("name", [*PAIRS, *VARIANTS])
def test_the_density_is_that_of_the_full_model(name):
    if name in PAIRS and cases.refusal_of(name):
        return
    model = built(name)
    assert_matches(model, point_of(name), oracle(name))
    if not oracle(name).error:
        point = point_of(name, 1)
        assert_matches(model, point, cases.posterior_of(cases.full_model_of(name, point)))


@pytest.mark.parametrize(
    "name", ["several x + groups", "corr + same x", "missing y, two y, groups"]
)
def test_the_two_oracles_agree(name):
    nested = cases.nested_posterior(cases.full_model_of(name, point_of(name)))
    assert_within(nested.log_likelihood, oracle(name).log_likelihood, nested.error)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("curve + student t", {"scatter_df": 5.0}),
        ("student t + groups", {"scatter_df": None}),
        ("several x + groups", {"groups": np.roll(options.GROUPS, 1)}),
        ("corr + varying slopes", {"corr": 0.2}),
        ("same x + limits", {"y_upper": np.zeros(options.ROWS, bool)}),
        ("same x, groups, curve", {"same_x": None}),
        ("x_cov, matrix", {"x_cov": np.diag([0.06, 0.08])}),
    ],
)
def test_control_a_slightly_different_model_is_told_apart(name, other):
    table = cases.case_of(name).table | other
    wrong = cases.posterior_of(cases.full_model(table, point_of(name), built(name).prior))
    with pytest.raises(AssertionError, match=r"off by|approx|Obtained"):
        assert_matches(built(name), point_of(name), wrong)


def test_control_a_slope_that_does_not_scale_the_error_of_x_is_told_apart():
    name = "varying slopes + berkson"
    wrong = cases.full_model_of(name, point_of(name))
    own_line = wrong.own_line
    wrong.own_line = lambda line, true_x: own_line(line, true_x.mean(axis=1, keepdims=True))
    with pytest.raises(AssertionError, match="off by"):
        assert_matches(built(name), point_of(name), cases.posterior_of(wrong))


@pytest.mark.parametrize(
    "name",
    [
        "curve + student t",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                "mixture, curve, missing x",
                "log x, student t",
                "student t + groups",
                "two y, same x, limits",
                "several x + groups",
                "row covariance + several x",
            )
        ),
    ],
)
def test_jax_has_the_value_of_numpy_and_the_gradient_of_its_differences(name, x64):
    model = built(name)
    view = LogJoint(model.priors, model.likelihood.function)
    by_numpy = Evaluator(view, model, model.likelihood, 1)
    draw = cases.scaled(model, point_of(name))
    steps = 1e-5 * np.eye(draw.size)
    differences = (by_numpy(draw + steps)[0] - by_numpy(draw - steps)[0])[:, 0] / 2e-5

    def log_joint(draw, hyper, rows):
        return view(draw, True, hyper, rows)[0][0]

    value, gradient = jax.jit(jax.value_and_grad(log_joint))(
        draw[0], model.hyper, model.likelihood.data
    )
    assert not by_numpy.compiled
    assert value == pytest.approx(by_numpy(draw)[0].item(), abs=EXACT)
    # A difference also moves a rule's nodes, so the two differ by the derivative of its error.
    tolerance = 1e-6 if model._form.level is None else OWN_RULE
    np.testing.assert_allclose(gradient, differences, atol=tolerance, rtol=tolerance / 10)
