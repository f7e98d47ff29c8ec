"""What a fit with errors or groups gives: values, predictions, sensitivities and files."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax import Errors
from tests.errors import tables
from tests.errors.tables import LABELS, ROWS, TABLES, fitted
from tests.support.cases import assert_within
from tests.support.options import log_likelihoods_at
from tests.support.oracles import errors as oracle


def by_label(model, draws):
    """Scaled draws, each by label in the user's units."""
    layout = model.quantities
    in_units = layout.offset + layout.unit * draws
    return [dict(zip(layout.labels, one, strict=True)) for one in in_units]


def some_values(fit, count):
    return by_label(fit.model, fit._run.draws[0, :: fit.shape[1] // count][:count])


def conditioned(table, values, loads, variance, prior_mean):
    """Normal quantities given the table, from their covariances with it. ``values`` is one draw."""
    seen, mean, covariance = oracle.joint_normal(table, values)
    gain = np.linalg.solve(covariance, loads.T).T
    return prior_mean + gain @ (seen - mean), variance - np.sum(gain * loads, axis=1)


def mixed(pairs):
    """The mean and the sd over the draws, and the error of each."""
    means, variances = np.moveaxis(pairs, 1, 0)
    sd = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
    return means.mean(axis=0), sd, 2 * sd / len(means) ** 0.5


def test_each_group_has_the_intercept_of_normal_theory():
    fit, table = fitted("groups"), TABLES["groups"]
    members = 1.0 * (np.unique(LABELS)[:, None] == LABELS)

    def one(values):
        variance = values["group_sd[intercept]"] ** 2
        loads = np.hstack([0 * members, variance * members])
        return conditioned(table, values, loads, variance, values["intercept"])

    mean, sd, error = mixed([one(values) for values in some_values(fit, 1000)])
    found = ej.group_values(fit).xs("intercept", level="value")
    assert (list(found.index), list(found["rows"])) == (list("abcde"), [4, 4, 4, 5, 1])
    assert_within(found["mean"], mean, error)
    assert_within(found["sd"], sd, error)
    assert_within((found["q97.5"] - found["q2.5"]) / 3.92, sd, error, slack=0.03 * sd)


def test_a_known_group_predicts_its_own_line_and_a_new_one_adds_the_spread():
    fit = fitted("slopes with exact x")
    own = ej.group_values(fit).loc["b"]
    found = ej.predict(fit, [0.0, 5.0, 5.0], kind="line", groups=["b", "b", None])
    assert_within(
        found["mean"][:2],
        own.loc["intercept", "mean"] + np.array([0, 5]) * own.loc["slope", "mean"],
        2 * found["mcse"][:2],
    )
    assert_within(found["sd"][0], own.loc["intercept", "sd"], 2 * found["mcse"][0])
    draws, lever = fit.draws, 5 - tables.X.mean()
    first, second = np.moveaxis(draws["group_sd"], 2, 0) * np.array([1, lever])[:, None, None]
    spread = first**2 + second**2 + 2 * draws["group_corr"].reshape(first.shape) * first * second
    line = draws["intercept"] + 5 * draws["slope"]
    assert found["sd"][2] == pytest.approx(np.sqrt(line.var() + spread.mean()))


def test_calibration_undoes_the_line_of_a_group():
    table = TABLES["groups with exact x"]
    for fit in (
        fitted("groups with exact x"),
        ej.sample(ej.CurveRegression(curve="a + b*x", **table)),
    ):
        reading = ej.predict(fit, 7.0, groups="b")["mean"]
        known, new = (ej.calibrate(fit, reading, groups=label).iloc[0] for label in ("b", None))
        assert_within(known["q50"], 7, known["mcse"], slack=0.01)
        assert new["q97.5"] - new["q2.5"] > known["q97.5"] - known["q2.5"]
    with pytest.raises(ej.InputError, match="slope that varies"):
        ej.calibrate(fitted("slopes with exact x"), 10.0)


@pytest.mark.parametrize("name", ["shared offsets", "groups", "x matrix", "two matrices"])
def test_true_points_are_those_of_normal_theory(name):
    fit, table = fitted(name), TABLES[name]

    def one(values):
        _, mean, true = oracle.joint_normal(table | {"x_err": None, "y_err": None}, values)
        return conditioned(table, values, true, np.diag(true), mean)

    mean, sd, error = mixed([one(values) for values in some_values(fit, 400)])
    found = ej.true_points(fit)
    assert_within(np.r_[found["true_x"], found["true_y"]], mean, error)
    assert_within(np.r_[found["true_x_sd"], found["true_y_sd"]], sd, error)


def test_true_points_under_relative_errors_are_those_of_a_grid():
    table = TABLES["relative y"] | {"x_err": None}
    fit, (v, dv) = ej.sample(ej.EIVRegression(**table)), oracle.normal_grid(201)

    def one(values):
        true_y = oracle.line(values, table["x"])[:, None] + values["scatter"] * v
        chances = dv * oracle.reading(table["y"][:, None], true_y, table["y_err"])
        mean = np.average(true_y, 1, chances)
        return mean, np.average(true_y**2, 1, chances) - mean**2

    mean, sd, error = mixed([one(values) for values in some_values(fit, 1000)])
    found = ej.true_points(fit)
    assert_within(found["true_y"], mean, error)
    assert_within(found["true_y_sd"], sd, error)


def test_the_rows_of_a_set_have_one_true_x():
    found = ej.true_points(fitted("same x"))["true_x"].to_numpy()
    np.testing.assert_allclose(found, found[tables.FIRST])


@pytest.mark.parametrize(
    ("name", "scale", "part"),
    [
        ("y matrix", "y_cov_err_scale", "cov"),
        ("y matrix", "y_err_scale", "sd"),
        ("y matrix", "y_shared_err_scale", "shared"),
        ("two matrices", "x_cov_err_scale", "cov"),
        ("shared offsets", "x_shared_err_scale", "shared"),
    ],
)
def test_a_scale_is_a_factor_on_its_part_of_the_errors(name, scale, part):
    fit, table, argument = fitted(name), TABLES[name], f"{scale[0]}_err"

    def density(factor, values):
        parts = vars(table[argument])
        moved = parts | {part: parts[part] * factor ** (1 + (part == "cov"))}
        return oracle.normal_density(table | {argument: Errors(**moved)}, values)

    values = some_values(fit, 300)
    doubled = log_likelihoods_at(fit.model.with_prior({scale: 2.0}), values[:2])[0]
    np.testing.assert_allclose(doubled, [density(2, one) for one in values[:2]])
    scores = np.array([(density(1.001, one) - density(0.999, one)) / 0.002 for one in values])
    assert_within(ej.evidence(fit).sensitivity[scale], scores.mean(), 1.5 * scores.std() / 300**0.5)


@pytest.mark.parametrize("name", ["groups with exact x", "y matrix"])
def test_influence_is_that_of_a_refit_without_the_row(name):
    fit = fitted(name)
    found = ej.influence(fit, "slope")
    row = found.shifts["slope"][found.reliable].abs().idxmax()
    prior = {n: v for n, v in fit.model.prior.items() if n != "intercept_at"}
    before, after = (
        f.summary().loc["slope"]
        for f in (fit, ej.sample(fit.model.without([row]).with_prior(prior)))
    )
    error = np.linalg.norm([before["mcse"], after["mcse"], found.mcse.loc[row, "slope"]])
    assert_within(found.change.loc[row, "slope"], after["mean"] - before["mean"], error)


def test_a_new_reading_may_have_a_share_as_its_error():
    fit = fitted("relative y")
    exact, noisy = (ej.predict(fit, 7.0, y_err=e).iloc[0] for e in (None, Errors(relative=0.2)))
    expected = 1.04 * exact["sd"] ** 2 + 0.04 * exact["mean"] ** 2
    assert noisy["sd"] ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("name", ["log y", "slopes with exact x", "same x", "y matrix"])
def test_a_saved_fit_opens_whole(name, tmp_path):
    fit = fitted(name)
    ej.save(fit, tmp_path / "fit.nc")
    loaded = ej.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    points = some_values(fit, 2)
    np.testing.assert_equal(*(log_likelihoods_at(f.model, points) for f in (fit, loaded)))
    assert loaded.warnings == fit.warnings


@pytest.mark.parametrize("name", ["relative y", "log y", "y factor", "groups", "y matrix"])
def test_units_do_not_matter(name):
    table, unit = TABLES[name], 1e-9
    parts = vars(oracle.as_errors(table["y_err"]))
    powers = {"cov": 2, "relative": 0, "shared_relative": 0}
    errors = Errors(**{n: p * unit ** powers.get(n, 1) for n, p in parts.items() if p is not None})
    models = (
        ej.EIVRegression(**table),
        ej.EIVRegression(**table | {"y": table["y"] * unit, "y_err": errors}),
    )
    draws = fitted(name)._run.draws[0, :2]
    before, after = (log_likelihoods_at(model, by_label(model, draws))[0] for model in models)
    np.testing.assert_allclose(after, before - ROWS * np.log(unit), atol=1e-6)


@pytest.mark.slow
def test_a_batch_gives_what_single_fits_give():
    names = ["y matrix", "groups with exact x", "with a floor, and no scatter"]
    batch = ej.sample_batch({name: fitted(name).model for name in names}, sensitivity=True)
    for name in names:
        ours, alone = batch.summary().loc[name], fitted(name).summary()
        assert_within(ours["mean"], alone["mean"], np.hypot(ours["mcse"], alone["mcse"]))
    ours = batch.sensitivities().loc["y matrix", "scatter", "y_cov_err_scale"]
    alone = ej.sensitivity(fitted("y matrix"))
    at = "scatter", "y_cov_err_scale"
    assert_within(ours["value"], alone.jacobian.loc[at], np.hypot(ours["mcse"], alone.mcse.loc[at]))
