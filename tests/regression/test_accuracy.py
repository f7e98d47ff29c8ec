"""A model chooses a rule that is fine enough where it can afford one, and says so where not."""

import numpy as np
import pytest
from scipy import special, stats

import eivjax as ej
from eivjax.checks.examine import LEAST_DRAWS
from eivjax.checks.one_fit import checks_of
from eivjax.models.regression import accuracy, landmarks
from eivjax.models.regression.links.groups import GroupEffects
from tests.regression import cases
from tests.regression.cases import built
from tests.support import options

NOISY_TRUTH = {"intercept": 1, "slope": 1, "scatter": 0.3, "true_x_mean": 0, "true_x_sd": 0.6}
COSTLY = "student t + curve + groups"


def grouped_table(rows, group_size):
    random = np.random.default_rng(0)
    true_x = random.normal(5, 1, rows)
    groups = np.arange(rows) // group_size
    mean = 1 + 0.8 * true_x + 0.1 * (true_x - 5) ** 2 + 0.3 * random.normal(size=rows)[groups]
    return {
        "x": true_x + 0.25 * random.normal(size=rows),
        "y": mean + 0.4 * random.normal(size=rows),
        "x_err": 0.25,
        "y_err": 0.25,
        "groups": groups,
    }


def judge_of(model):
    draws = landmarks.draws_near(model, model.landmarks[0], 12)
    return accuracy.Accuracy(model, model._table_model, draws)


@pytest.fixture
def work_of_calls(monkeypatch):
    """Replace the density of grouped rows by one that no rule gets right, and note its costs."""
    work = []

    def shares(table, params, hyper, rows):
        shape = params.coef.shape[2], len(rows.mask)
        work.append(table.passes * shape[0] * shape[1])
        return np.random.default_rng(len(work)).normal(size=shape)

    monkeypatch.setattr(GroupEffects, "shares", shares)
    return work


@pytest.mark.parametrize(("rows", "group_size"), [(12, 4), (300, 10), (5000, 10), (5000, 2500)])
def test_a_rule_that_is_never_fine_enough_has_a_bounded_cost(rows, group_size, work_of_calls):
    table = grouped_table(rows, group_size)
    model = ej.CurveRegression(curve=options.FORMULA, scatter_df=4.0, **table)
    judge = judge_of(model)
    assert judge.finer_level() is None
    assert "A finer rule would take too long" in judge.findings()[0].message
    passes = accuracy.passes_by_level(model._table_model)
    assert max(passes.values()) * rows > 2**24, "The finest rule would take gigabytes."
    assert model.likelihood.passes <= max(2**16 / rows, 4 * passes[0])
    assert max(work_of_calls) <= max(2**21, model.likelihood.passes * group_size)
    assert sum(work_of_calls) < 2**27


def test_a_part_of_a_table_has_the_terms_that_it_has_in_the_whole():
    model = built("same x, groups, curve")
    draws = cases.scaled(model, cases.point_of("same x, groups, curve"))
    params = model.priors.restore(draws.T[..., None], model.data)
    rows = np.flatnonzero(options.GROUPS > 0)[::-1]
    table, part = accuracy._part_of(model._table_model, model.data, rows)
    whole = model._table_model.shares(params, model.hyper, model.data)
    np.testing.assert_allclose(table.shares(params, model.hyper, part), whole[:, rows])


def test_a_sample_of_the_groups_gives_about_the_error_of_all(monkeypatch):
    model = ej.EIVRegression(scatter_df=4.0, **grouped_table(600, 4))
    model._table_model = model._table_model.at_level(0)
    whole = judge_of(model)
    monkeypatch.setattr(accuracy, "_WORK_OF_A_COMPARISON", 150 * whole._passes[2])
    sampled = judge_of(model)
    assert not whole._sample.random
    assert sampled._sample.copies > 4
    assert 0.5 < sampled.error(0).size / whole.error(0).size < 2


def test_a_few_small_groups_are_not_padded_with_many_costly_rows():
    model = built(COSTLY)
    assert len(model.likelihood.data.mask) == len(model.data.mask)


def noisy_table(error_bar_of):
    """The measurements of x are only a few error bars above zero."""
    random = np.random.default_rng(0)
    true_x = random.normal(0, 0.6, 100)
    bars = error_bar_of(10**true_x) * np.ones(100)
    y = 1 + true_x + np.hypot(0.3, 0.3) * random.normal(size=100)
    x = 10**true_x + bars * random.normal(size=100)
    return {"x": x, "y": y, "x_err": bars, "y_err": 0.3, "log_x": True}


@pytest.mark.parametrize("error_bar_of", [lambda x: x / 3, lambda x: 0.3], ids=["third", "even"])
def test_under_a_logarithm_a_rule_reaches_true_values_far_below_the_measurement(error_bar_of):
    table = noisy_table(error_bar_of)
    grid = np.linspace(-5, 3, 8001)
    logs = (
        stats.norm.logpdf(grid, 0, 0.6)
        + stats.norm.logpdf(table["x"][:, None], 10**grid, table["x_err"][:, None])
        + stats.norm.logpdf(table["y"][:, None], 1 + grid, np.hypot(0.3, 0.3))
    )
    expected = special.logsumexp(logs, axis=1) + np.log(grid[1] - grid[0])
    model = cases.with_fine_rule(ej.EIVRegression(**table))
    rows = options.log_likelihoods_at(model, [NOISY_TRUTH])[1][0]
    np.testing.assert_allclose(rows, expected, atol=1e-4)


def test_values_under_their_error_bars_are_not_taken_for_one_shared_reading():
    table = noisy_table(lambda x: 0.6)
    assert np.mean(table["x"] < table["x_err"]) > 0.25
    model = ej.EIVRegression(**table)
    checks = checks_of(model, np.tile(cases.scaled(model, NOISY_TRUTH), (1, LEAST_DRAWS, 1)))
    assert [check.message for check in checks if not check.passed] == []
