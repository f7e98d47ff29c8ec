"""Limits, mixtures, heavy tails, gaps, replicates and learnt error bars."""

import json

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import eivjax as ej
from eivjax.cli import main
from eivjax.evaluator import terms_of
from eivjax.numerics.truncated import log_below, normal_below
from eivjax.protocol.findings import messages
from tests.support.cases import LINE, assert_within, shared_path, simulate_line

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")


@pytest.mark.quick
@pytest.mark.parametrize("bound", [-3000.0, -30.0, -9.0, -1.0, 0.0, 0.5, 6.0])
def test_the_truncated_normal(bound, x64):
    u = np.array([1e-12, 0.3, 0.999])
    drawn, slope = map(np.asarray, jax.jvp(lambda b: normal_below(b, u), (bound,), (1.0,)))
    np.testing.assert_allclose([float(mpmath.ncdf(z) / mpmath.ncdf(bound)) for z in drawn], u, 1e-8)
    ends = [stats.truncnorm(-np.inf, bound + step).ppf(u) for step in (1e-3, -1e-3)]
    np.testing.assert_allclose(slope, np.subtract(*ends) / 2e-3, rtol=1e-4, atol=1e-8)
    assert log_below(np.float64(bound)) == pytest.approx(
        stats.norm.logcdf(bound), rel=1e-10, abs=1e-14
    )


def censored(table, share=0.4):
    limit = np.quantile(table["y"], share)
    return table | {"y": np.maximum(table["y"], limit), "y_upper": table["y"] < limit}


def test_the_density_of_everything_at_once_agrees_with_quadrature(x64):
    table = censored({name: column[:8].copy() for name, column in LINE.items()}, 0.3)
    table["x"][np.argmin(table["y"])], table["x"][np.argmax(table["y"])] = np.nan, np.nan
    table["y"][np.argsort(table["y"])[-2]] += 40
    model = ej.EIVRegression(
        **table, corr=0.5, population="mixture", components=2, scatter_df=3, missing="infer"
    )
    values = np.array([1, 2, 0.7, 0.3, 0.7, -1, 0.5, 0.4, 0.9])
    scaled = (values - model.quantities.offset) / model.quantities.unit
    found = terms_of(model, model.row_likelihood, 1)(scaled)[0][:8] - model.row_likelihood.log_units

    def density(log_weight, x, y, x_err, y_err, upper):
        total = 0
        for share, mean, sd in values[3:].reshape(3, 2).T:
            xx, xy = sd**2 + x_err**2, 2 * sd**2 + 0.5 * x_err * y_err
            yy, centre = 4 * sd**2 + y_err**2 + 0.49 / np.exp(log_weight), 1 + 2 * mean
            if not np.isnan(x):
                share *= stats.norm.pdf(x, mean, xx**0.5)
                yy, centre = yy - xy**2 / xx, centre + xy / xx * (x - mean)
            total += share * (stats.norm.cdf if upper else stats.norm.pdf)(y, centre, yy**0.5)
        return total * stats.gamma.pdf(np.exp(log_weight), 1.5, scale=1 / 1.5) * np.exp(log_weight)

    grid = np.linspace(-25, 5, 3001)
    expected = [
        integrate.simpson(density(grid, *row), x=grid) for row in zip(*table.values(), strict=True)
    ]
    np.testing.assert_allclose(found, np.log(expected), atol=3e-4)


@pytest.mark.slow
@pytest.mark.long
def test_limits_by_both_samplers_and_both_estimators():
    table = censored(LINE)
    table["y_err"] = np.where(table["y_upper"], np.nan, table["y_err"])
    model = ej.EIVRegression(**table, prior={"slope_mean": 1.5, "slope_var": 0.1})
    gibbs, collapsed = (ej.sample(model, sampler=s) for s in ("gibbs", "collapsed"))
    first, second = gibbs.summary(), collapsed.summary()
    assert_within(first["mean"], second["mean"], np.hypot(first["mcse"], second["mcse"]))
    wrt = ["slope_mean", "y_err_scale"]
    path, score = ej.sensitivity(gibbs, "pathwise", wrt=wrt), ej.sensitivity(collapsed, wrt=wrt)
    assert_within(path.jacobian, score.jacobian, np.hypot(path.mcse, score.mcse))
    # Without an error bar, the limit is on the true y.
    assert (gibbs.latent()["true_y"] <= table["y"] + 1e-9)[..., table["y_upper"]].all()
    mirrored = table | {"y": -table["y"], "y_upper": None, "y_lower": table["y_upper"]}
    third = ej.sample(
        ej.EIVRegression(**mirrored, prior={"slope_mean": -1.5, "slope_var": 0.1}), sampler="gibbs"
    ).summary()
    assert_within(
        -third["mean"]["slope"],
        first["mean"]["slope"],
        np.hypot(first["mcse"], third["mcse"])["slope"],
    )


@pytest.mark.slow
@pytest.mark.long
def test_intervals_cover_with_40_percent_censored():
    tables = [simulate_line(60, seed=seed) for seed in range(600)]
    limit = 1 + stats.norm.ppf(0.4) * np.sqrt(4 + 0.49 + 0.09)
    models = [
        ej.EIVRegression(**t | {"y": t["y"].clip(limit), "y_upper": t["y"] < limit}) for t in tables
    ]
    slopes = ej.sample_batch(models).summary().xs("slope", level="label")
    covered = np.mean((slopes["q2.5"] < 2) & (slopes["q97.5"] > 2))
    assert_within(covered, 0.95, (0.95 * 0.05 / 600) ** 0.5, 3)


@pytest.mark.slow
def test_van_den_bosch():
    t = pd.read_csv(shared_path("bh_vandenbosch2016_upper_limits.csv")).query("MBH != 0")
    model = ej.EIVRegression(
        t["SIG"], t["MBH"], x_err=t["DSIG"], y_err=t["DMBH"], y_upper=t["UPPERLIMIT"]
    )
    found, digit = ej.sample(model).summary().loc[["slope", "scatter"]], np.array([5e-3, 5e-4])
    assert_within(found["mean"], np.array([5.31, 0.487]), found["mcse"], slack=digit)
    assert_within(found["sd"], np.array([0.22, 0.031]), found["mcse"], slack=digit)


@pytest.mark.slow
@pytest.mark.long
def test_outliers_are_marked(tmp_path, capsys):
    table = pd.DataFrame(simulate_line(100, x_err=0.1, y_err=0.1))
    wild = table["x"].nlargest(5).index
    table.loc[wild, "y"] -= 25
    table.to_csv(tmp_path / "t.csv")
    flags = ["--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err", "--scatter-df=4", "--json"]
    flags += ["--method=score", "--draws=1000", "--burn-in=200"]
    assert main(["fit", str(tmp_path / "t.csv"), *flags, f"--report={tmp_path}/r.html"]) == 0
    result = json.loads(capsys.readouterr().out)
    slope, clean = result["parameters"]["slope"], table.drop(wild)
    assert_within(slope["mean"], np.polyfit(clean["x"], clean["y"], 1)[0], slope["sd"], 1)
    assert_within(slope["mean"], 2, slope["sd"])
    assert np.polyfit(table["x"], table["y"], 1)[0] < 0.5
    assert {row["row"] - 1 for row in result["weights"] if row["weight"] < 0.05} == set(wild)
    assert "scatter_df" in result["sensitivity"]["mean"]["scatter"]
    assert "treated as outliers" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
@pytest.mark.long
def test_a_lumpy_population(tmp_path):
    random = np.random.default_rng(0)
    true_x = random.choice([-2, 2], 400) + 0.6 * random.normal(size=400)
    x, y = random.normal([true_x, 1 + 2 * true_x], [[0.5], [1.5]])
    model = ej.EIVRegression(x, y, x_err=0.5, population="mixture")
    fit = ej.sample(model)
    assert (fit.warnings, list(fit.summary().index)) == ([], ["intercept", "slope", "scatter"])
    assert (np.diff(fit.draws["component_mean"]) >= 0).all()
    assert_within(fit.summary()["mean"], np.array([1, 2, 1.5]), fit.summary()["sd"])
    # The law of the line at a noisy x of 1 has two lumps. Here it is from each draw, on a grid.
    d = {n: v.reshape(-1, *v.shape[2:])[::10, ..., None] for n, v in fit.draws.items()}
    grid = np.linspace(-12, 12, 1201)
    true_x = (grid - d["intercept"]) / d["slope"]
    lumps = stats.norm.pdf(true_x[:, None], d["component_mean"], d["component_sd"])
    law = np.sum(d["component_share"] * lumps, axis=1) * stats.norm.pdf(1, true_x, 1)
    law = np.mean(law / law.sum(axis=1, keepdims=True), axis=0)
    found = ej.predict(fit, 1.0, x_err=1.0, kind="line").iloc[0]
    assert_within(found["mean"], law @ grid, 3 * found["mcse"])
    tails = np.interp(found[["q2.5", "q97.5"]], grid + 0.01, law.cumsum())
    assert_within(tails, [0.025, 0.975], (0.025 * 0.975 / 20_000) ** 0.5)
    assert "component_concentration" in ej.sensitivity(fit).jacobian
    ej.save(fit, tmp_path / "fit.nc", log_densities=False)
    pd.testing.assert_frame_equal(ej.load(tmp_path / "fit.nc").summary(), fit.summary())
    batched = ej.sample_batch([model], sensitivity=True).summary().loc[0]
    assert_within(
        batched["mean"], fit.summary()["mean"], np.hypot(batched["mcse"], fit.summary()["mcse"])
    )


@pytest.mark.slow
def test_the_collapsed_sampler_takes_a_mixture():
    random = np.random.default_rng(0)
    true_x = random.choice([-2, 2], 100) + 0.8 * random.normal(size=100)
    x, y = random.normal([true_x, 1 + 2 * true_x], [[0.4], [1.5]])
    model = ej.EIVRegression(x, y, x_err=0.4, population="mixture", components=2)
    first, second = (
        ej.sample(model, sampler=s, draws=4000).summary() for s in ("gibbs", "collapsed")
    )
    assert_within(first["mean"], second["mean"], np.hypot(first["mcse"], second["mcse"]))


@pytest.mark.slow
def test_framingham():
    t = pd.read_csv(shared_path("framingham.csv"))
    first, second = (np.log((t[f"SBP{i}1"] + t[f"SBP{i}2"]) / 2 - 50) for i in (2, 3))
    found = (
        ej.sample(ej.EIVRegression(first, t["CHOLEST2"], x_replicates=[second]))
        .summary()
        .loc["x_err_var"]
    )
    assert_within(found["mean"], 0.0126, found["sd"], 1)
    assert found["sd"] == pytest.approx(0.0126 * (2 / len(t)) ** 0.5, rel=0.15)


def test_an_error_factor_is_learnt_only_from_uneven_bars():
    random = np.random.default_rng(0)
    x, bars = random.normal(size=300), random.choice([0.1, 1.0], 300)
    y = x + random.normal(0, np.hypot(0.3, 1.5 * bars))
    uneven, even = (
        ej.sample(
            ej.EIVRegression(x, y, y_err=e, prior={"y_err_scale_sd": 0.5}), sampler="collapsed"
        )
        for e in (bars, 0.5)
    )
    found = uneven.summary().loc["y_err_factor"]
    assert_within(found["mean"], 1.5, found["sd"])
    assert (uneven.warnings, found["sd"] < 0.15) == ([], True)
    assert "cannot identify y_err_factor" in even.warnings[-1]


def test_rows_are_dropped_only_on_request_and_keep_their_numbers():
    table = {name: column.copy() for name, column in LINE.items()}
    table["x"][2], table["y_err"][5] = np.nan, np.nan
    with pytest.raises(ej.InputError, match=r"no value in row 3.*dropped or inferred"):
        ej.EIVRegression(**table)
    model = ej.EIVRegression(**table, missing="drop")
    assert messages(model.findings) == ["2 of 46 rows lack a value, and were dropped: 3, 6."]
    kept = ej.EIVRegression(**{name: np.delete(column, [2, 5]) for name, column in LINE.items()})
    jax.tree.map(np.testing.assert_array_equal, model.data, kept.data)
    assert list(model.row_numbers[:5]) == [0, 1, 3, 4, 6]
    table["x_err"][9] = -1
    with pytest.raises(ej.InputError, match="negative in row 10"):
        ej.EIVRegression(**table, missing="drop")


HOLE = np.where(np.arange(46) == 4, np.nan, 1)
FLAGS = np.arange(46) < 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y_upper": FLAGS * 2}, "neither true nor false in row 1"),
        ({"y_upper": FLAGS, "y_lower": FLAGS}, "both an upper and a lower limit"),
        ({"y_upper": np.ones(46)}, "0 measured values"),
        ({"y": LINE["y"] * HOLE, "missing": "infer"}, "row 5.*drop the row"),
        (
            {"x": LINE["x"] * HOLE, "missing": "infer", "errors": "berkson"},
            "missing x with Berkson",
        ),
        ({"population": "mixture", "errors": "berkson"}, "mixture population with Berkson"),
        ({"scatter_df": 4, "scatter": False}, "Student-t scatter with scatter=False"),
        ({"scatter_df": "auto"}, "or 'learn'"),
        ({"components": 2}, "belongs to"),
        ({"x_replicates": [LINE["x"] + 1]}, "x_replicates with x_err"),
        ({"x_replicates": [LINE["x"]], "x_err": None}, "no replicates that differ"),
        ({"y_err": None, "prior": {"y_err_scale_sd": 1}}, "needs error bars on y"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ej.InputError, match=message):
        ej.EIVRegression(**LINE | change)
