"""Each kind of error and group, against its model written out in full."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import special

import eivjax as ej
from eivjax.evaluator import Evaluator, log_densities, posterior_of
from eivjax.numerics.segments import Blocks
from tests.errors import tables
from tests.errors.tables import NORMAL, OTHERS, READINGS, ROWS, at_fixed_points, built, fitted
from tests.support.cases import long_but
from tests.support.densities import assert_numpy_and_jax_agree
from tests.support.options import log_likelihoods_at
from tests.support.oracles import errors as oracle

# A rule is kept if it moves no mean by this many standard deviations.
RULE = 0.03


def assert_near(ours, theirs):
    gaps = np.asarray(ours) - theirs
    assert gaps.std() < RULE
    assert abs(gaps.mean()) < 3 * RULE


def given_the_others(density, values):
    others = (np.delete(np.arange(ROWS), row) for row in range(ROWS))
    return density(values) - np.array([density(values, rows) for rows in others])


@pytest.mark.parametrize("name", READINGS)
def test_a_reading_has_the_density_of_dense_grids(name):
    model, values = at_fixed_points(built(name), 3)
    whole, rows = log_likelihoods_at(model, values)
    expected = np.array([oracle.by_grids(READINGS[name], one) for one in values])
    assert_near(whole, expected.sum(axis=1))
    np.testing.assert_allclose(rows, expected, atol=RULE)


@pytest.mark.parametrize("name", NORMAL)
def test_linked_rows_have_the_density_of_one_large_normal(name):
    model, values = at_fixed_points(built(name), 3)
    whole, rows = log_likelihoods_at(model, values)
    density = partial(oracle.normal_density, NORMAL[name])
    np.testing.assert_allclose(whole, [density(one) for one in values], atol=1e-7)
    by_row = [given_the_others(density, one) for one in values]
    np.testing.assert_allclose(rows, by_row, atol=RULE if name == "same x" else 1e-7)


@pytest.mark.parametrize("name", OTHERS)
def test_an_effect_with_no_closed_form_has_the_density_of_a_grid(name):
    model, values = at_fixed_points(built(name), 4)
    side = "x" if name == "x factor" else "y"
    density = partial(oracle.with_varying_slope, OTHERS[name])
    if "factor" in name:
        tilt = model.prior[f"{side}_shared_relative_tilt"]
        density = partial(oracle.with_factor, OTHERS[name], side=side, tilt=tilt)
    whole, rows = log_likelihoods_at(model, values)
    expected = [density(one) for one in values]
    assert_near(whole, expected)
    for row in 0, 12, 17:
        others = density(values[0], np.delete(np.arange(ROWS), row))
        assert rows[0, row] == pytest.approx(expected[0] - others, abs=RULE)


def parabola(values, x):
    return values["a"] + values["c"] * (x - 6) ** 2


def a_parabola(x, true_x, **arguments):
    y = 1 + (true_x - 6) ** 2 + (tables.Y - 1 - 2 * tables.TRUE_X) / 2
    table = {"x": x, "y": y, "y_err": 0.2} | arguments
    model, values = at_fixed_points(ej.CurveRegression(curve="a + c*(x - 6)^2", **table), 3)
    return table, values, log_likelihoods_at(model, values)[0]


def test_sets_about_a_vertex_have_the_density_of_dense_grids():
    first = tables.FIRST
    table, values, whole = a_parabola(
        tables.X[first], tables.TRUE_X[first], x_err=0.4, same_x=tables.SETS
    )
    sets = [np.flatnonzero(label == tables.SETS) for label in np.unique(tables.SETS)]
    assert_near(whole, [oracle.by_grids(table, one, parabola, sets).sum() for one in values])


def test_a_curve_with_a_matrix_is_a_line_in_its_own_square():
    errors = ej.Errors(tables.UNEVEN, cov=tables.DRIFT)
    table, values, whole = a_parabola(tables.X, tables.X, y_err=errors)
    table["x"] = (table["x"] - 6) ** 2
    lines = [one | {"intercept": one["a"], "slope": one["c"]} for one in values]
    np.testing.assert_allclose(whole, [oracle.normal_density(table, one) for one in lines])


def test_a_curve_in_groups_has_the_density_of_dense_grids():
    table, values, whole = a_parabola(tables.X, tables.TRUE_X, x_err=0.25, groups=tables.LABELS)
    (u, du), expected = oracle.normal_grid(57), []
    for one in values:
        sd, true_x = (
            np.hypot(one["scatter"], 0.2),
            table["x"][:, None] + 0.25 * np.linspace(-6, 6, 241),
        )
        of_x = oracle.reading(table["x"][:, None], true_x, 0.25) * 0.25 * 0.05
        means = one["true_x_mean"] + one["group_x_sd"] * u[:, None, None]
        offsets = one["group_sd[intercept]"] * u[:, None, None]
        of_y = oracle.reading(table["y"][:, None], parabola(one, true_x) + offsets, sd)
        rows = np.einsum(
            "rt,mrt,ort->rmo", of_x, oracle.reading(true_x, means, one["true_x_sd"]), of_y
        )
        with np.errstate(divide="ignore"):
            groups = [np.log(rows[label == tables.LABELS]).sum(axis=0) for label in "abcde"]
        expected.append(sum(special.logsumexp(own, b=np.outer(du, du)) for own in groups))
    assert_near(whole, expected)


def test_relative_errors_in_groups_have_the_density_of_dense_grids():
    table = READINGS["with a floor, and no scatter"] | {"groups": tables.LABELS}
    model, values = at_fixed_points(ej.EIVRegression(**table), 4)
    u, du = oracle.normal_grid(701)
    expected = []
    for one in values:
        true_y = oracle.line(one, table["x"]) + one["group_sd[intercept]"] * u[:, None]
        rows = oracle.reading(table["y"], true_y, table["y_err"])
        expected.append(sum(np.log(du @ rows[:, g == tables.LABELS].prod(axis=1)) for g in "abcde"))
    assert_near(log_likelihoods_at(model, values)[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log y", "groups", "same x", "y factor", "x matrix"])
def test_numpy_and_jax_agree(name):
    assert_numpy_and_jax_agree(ej.EIVRegression(**tables.TABLES[name]))


@pytest.mark.parametrize(
    "name", long_but(["relative y", "groups", "two matrices"], ["log x", "same x", "y factor"])
)
def test_the_gradient_that_nuts_takes_is_that_of_the_density(name):
    model, _ = at_fixed_points(built(name), 0)
    view, data, point = posterior_of(model), model.likelihood.data, model.landmarks[0].point

    def density(point):
        return view(point, True, model.hyper, data, False)[0][0]

    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(density))(point)
    at = Evaluator(view, model, model.likelihood, 0)
    up, down = (at(point + sign * 1e-5 * np.eye(len(point)), False)[0][:, 0] for sign in (1, -1))
    # A rule's nodes count as fixed in the gradient, which leaves the rule's own error.
    np.testing.assert_allclose(gradient, (up - down) / 2e-5, rtol=RULE, atol=RULE)


@pytest.mark.parametrize("name", ["slopes with exact x", "offsets by group", "y factor"])
def test_rounding_makes_no_mode_far_out_in_the_tails(name):
    model = fitted(name).model
    at, point = Evaluator(posterior_of(model), model, model.likelihood, 0), model.landmarks[0].point
    highest = log_densities(model, fitted(name)._run.draws).max()
    draws = at(point + 15 * np.random.default_rng(0).normal(size=(2000, len(point))), False)[1]
    found = log_densities(model, draws)
    assert found[np.isfinite(found)].max() < highest + 5


@pytest.mark.parametrize("sizes", [[10] * 5, [1, 1, 2, 70, 3], [200, 1]])
def test_sums_by_blocks_are_sums_by_groups(sizes):
    random = np.random.default_rng(0)
    index = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values, blocks = random.normal(size=len(index)), Blocks.of(index)
    laid_out = np.where(blocks.rows < 0, 0, values[blocks.rows]).ravel()
    np.testing.assert_allclose(blocks.sums([laid_out], 16)[0], np.bincount(index, values, 16))
