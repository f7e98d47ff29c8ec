"""The checks of combined models are quiet on clean tables, and speak on faulty ones."""

import numpy as np
import pytest
from scipy import stats

from eivjax.checks.examine import LEAST_DRAWS, examine
from eivjax.checks.one_fit import checks_of
from eivjax.numerics.arrays import leaves, map_leaves
from tests.regression import cases
from tests.support import options

TABLES = 40
GROUP_SIZE = 6
TRUTH = {"a": 1.0, "b": 0.8, "c": 0.1, "intercept": 1.0, "scatter": 0.3, "group_x_corr": 0.0}
TRUTH |= {"true_x_mean": 5.0, "true_x_sd": 1.0, "true_x_corr": 0.0, "group_x_sd": 1.0}
TRUTH |= {"slope": 0.8, "group_sd": 1.0}
KINDS = [
    "several x + groups",
    "student t + groups",
    "same x + groups",
    "curve + groups",
    "student t + same x",
    "curve + student t",
]


def simulated(kind, seed, rows=48):
    """A table that the model could have made at ``TRUTH``. Its rows are in the order of groups."""
    random = np.random.default_rng(seed)
    shape = rows, 2 if "several x" in kind else 1
    table = {"x_err": 0.3, "y_err": 0.2}
    source = np.arange(rows)
    true_x = random.normal(5, 1, shape)
    true_y = np.ones(rows)
    if "groups" in kind:
        table["groups"] = np.arange(rows) // GROUP_SIZE
        true_x += random.normal(size=shape)[table["groups"]]
        true_y += random.normal(size=rows)[table["groups"]]
    if "same x" in kind:
        table["same_x"] = source // 2
        source = source // 2 * 2
    true_y += 0.8 * true_x[source].sum(axis=1)
    if "curve" in kind:
        table["curve"] = options.FORMULA
        true_y += 0.1 * (true_x[source, 0] - 5) ** 2
    if "student t" in kind:
        table["scatter_df"] = 4.0
    true_y += 0.3 * random.standard_t(table.get("scatter_df", 1e9), rows)
    x = random.normal(true_x, 0.3)[source]
    return table | {"x": x.squeeze(), "y": random.normal(true_y, 0.2)}


def at_truth(model):
    return cases.scaled(model, options.fixed_point(model, 0, TRUTH))


def failed_checks(table):
    model = options.model_of(table)
    checks = checks_of(model, np.tile(at_truth(model), (1, LEAST_DRAWS, 1)))
    return [check.name for check in checks if not check.passed]


@pytest.mark.parametrize(
    "kind", [KINDS[0], *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[1:])]
)
def test_clean_tables_seldom_fail_a_check(kind):
    alarms = [failed_checks(simulated(kind, seed)) for seed in range(TABLES)]
    assert sum(map(bool, alarms)) <= stats.binom.isf(0.001, TABLES, 0.03), alarms


@pytest.mark.parametrize("kind", ["several x + groups", "same x + groups", "curve + groups"])
def test_control_an_outlier_is_found(kind):
    table = simulated(kind, 0)
    table["y"][20] += 6
    assert "far rows" in failed_checks(table)


@pytest.mark.parametrize("kind", ["several x + groups", "student t + same x", "same x + groups"])
def test_a_batch_of_linked_tables_has_the_checks_of_each_alone(kind):
    tables = [simulated(kind, seed) for seed in range(3)]
    for name in {"groups", "same_x", "x", "y"} & tables[1].keys():
        tables[1][name] = np.roll(tables[1][name], 3, axis=0)
    models = [options.model_of(table) for table in tables]

    def p_values(some):
        rows = some[0].checkable.data
        arrays = zip(*(leaves(m.checkable.data) for m in some), strict=True)
        data = map_leaves(lambda _: np.array(next(arrays)), rows)
        hyper = np.array([model.hypers.scaled for model in some])
        (examined,) = examine(models[0], data, hyper, np.vstack([at_truth(m) for m in some]))
        return np.array([examined.far.p_value, *(o.p_value for o in examined.outcomes.values())])

    np.testing.assert_allclose(p_values(models), np.hstack([p_values([one]) for one in models]))
