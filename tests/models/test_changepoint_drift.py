"""The line and its noise decide the changepoint, however x drifts along the rows."""

import json

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.cli import main
from tests.support.cases import TABLES

TREND = pd.read_csv(TABLES / "trend.csv")


def found(x, y, precision=None, **options):
    fit = ej.sample(ej.ChangepointRegression(x, y, x_err=0.2, **options), precision=precision)
    assert fit.converged, fit.warnings
    return fit, ej.changepoints(fit)


@pytest.mark.slow
def test_an_unbroken_line_has_no_change():
    fit, where = found(TREND["x"], TREND["y"])
    assert where.no_change > 0.5
    assert fit.shape[1] <= 10_000


def test_a_jump_is_put_in_its_place():
    fit, where = found(TREND["x"], TREND["y_jump"])
    assert where.table["probability"].idxmax() == 48
    assert fit.shape[1] <= 10_000


def drifting_table(seed):
    """x climbs, wanders or bends along 60 rows. Also a row, and a jump of 4 sds after it."""
    random, along = np.random.default_rng(seed), np.linspace(0, 1, 60)
    drifts = 10 * along, np.cumsum(random.normal(0.1, 0.5, 60)), 10 * along**2
    true_x, k = drifts[seed % 3] + 0.5 * random.normal(size=60), random.integers(10, 51)
    x, y = random.normal([true_x, 1 + 2 * true_x], [[0.2], [0.5]])
    return x, y, k, 4 * np.hypot(0.5, 2 * 0.2) * (np.arange(60) >= k)


@pytest.mark.slow
@pytest.mark.long
def test_forty_tables():
    unbroken = held = 0
    for x, y, k, jump in map(drifting_table, range(40)):
        unbroken += found(x, y, 0.05)[1].no_change > 0.5
        held += found(x, y + jump, 0.05)[1].table["credible"][k]
    assert unbroken >= 34
    assert held >= 36


@pytest.mark.slow
def test_chains_pass_freely_where_change_and_no_change_are_rivals():
    x, y, _, jump = drifting_table(0)
    chances = {
        size: found(x, y + size * jump, 0.05)[1].no_change for size in np.linspace(0.3, 0.9, 7)
    }
    size = min(chances, key=lambda size: abs(chances[size] - 0.5))
    unchanged = found(x, y + size * jump)[0].draws["changepoint"] == 60
    assert 0.1 < unchanged.mean() < 0.9
    assert ej.diagnostics.inefficiency(unchanged) < 20


def test_the_papers_model_is_chosen_by_name_or_by_a_prior_that_parts_the_populations():
    def population(**options):
        model = ej.ChangepointRegression(TREND["x"], TREND["y"], x_err=0.2, **options)
        return model.description.arguments["population"]

    assert population() == population(prior={"true_x_mean_mean": [3, 3]}) == "drifting"
    assert population(prior={"true_x_mean_mean": [1, 5]}) == "segments"
    assert population(prior={"true_x_var_scale[2]": 1.0}) == "segments"
    assert population(prior={"true_x_mean_mean": [1, 5]}, population="drifting") == "drifting"
    with pytest.raises(ej.InputError, match="Did you mean 'segments'"):
        population(population="segment")


def test_sorted_rows_keep_their_names_and_their_file(tmp_path):
    shuffled = TREND.assign(day=pd.date_range("2020-01-01", periods=len(TREND))).sample(
        frac=1, random_state=0
    )
    fit, where = found(shuffled["x"], shuffled["y_jump"], order_by=shuffled["day"])
    assert where.table["label"][where.table["probability"].idxmax()] == "2020-02-17"
    points = ej.true_points(fit).sort_index()
    assert np.abs(points["true_x"] - shuffled["x"].to_numpy()).max() < 4 * 0.2
    ej.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ej.changepoints(ej.load(tmp_path / "fit.nc")).table, where.table)
    with pytest.raises(ej.InputError, match="'order_by' has no value in row 2"):
        ej.ChangepointRegression(
            TREND["x"], TREND["y"], order_by=np.where(TREND.index == 1, np.nan, 1)
        )


@pytest.mark.slow
def test_a_knee_is_found_along_x(capsys):
    flags = "--x=x", "--y=y", "--x-err=0.1", "--order-by=x", "--method=none", "--json"
    assert main(["changepoint", str(TABLES / "knee_unsorted.csv"), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (
        sum(
            row["probability"] for row in result["changepoints"] if abs(float(row["label"]) - 4) < 1
        )
        > 0.95
    )
    for label, truth in ("slope[1]", 2), ("slope[2]", 0.2):
        assert (
            abs(result["parameters"][label]["mean"] - truth) < 3 * result["parameters"][label]["sd"]
        )
