"""Batch fits."""

import json
import os

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from eivjax.batch import collapsed
from eivjax.batch.stack import Listed, structure_of
from eivjax.cli import main
from eivjax.collapsed.independence import log_weights_of
from tests.support import cases
from tests.support.cases import LINE, PRIOR, assert_within, fixed_model, simulate_line, tables


def assert_agree(first, second):
    assert_within(first["mean"], second["mean"], np.hypot(first["mcse"], second["mcse"]))


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.summary(), second.summary(), rtol=1e-6, atol=0)
    pd.testing.assert_frame_equal(first.status(), second.status())


@pytest.mark.parametrize("sampler", [pytest.param("collapsed", marks=pytest.mark.quick), "gibbs"])
def test_a_padded_fit_agrees_with_the_table_alone(line_fit, sampler):
    batch = ej.sample_batch({"a": fixed_model()}, sampler=sampler, precision=0.01, sensitivity=True)
    found, alone = batch.summary().loc["a"], line_fit.summary()
    assert batch.converged
    assert list(found) == list(alone)
    assert_agree(found, alone)
    for name, p in ("q2.5", 0.025), ("q97.5", 0.975):
        errors = [
            ej.diagnostics.quantile_mcse(d["scatter"], p)
            for d in (batch.draws("a"), line_fit.draws)
        ]
        assert_within(found.loc["scatter", name], alone.loc["scatter", name], np.hypot(*errors))
    scores, paths = batch.sensitivities().loc["a"], ej.sensitivity(line_fit)
    assert_within(
        scores["value"], paths.jacobian.stack(), np.hypot(scores["mcse"], paths.mcse.stack()), 4.5
    )
    np.testing.assert_allclose(scores["shift"], paths.shifts().stack(), atol=0.03)


def calibration_p_value(count=1500):
    """Simulation-based calibration: each truth's rank among its fit's draws is uniform."""
    random, shape = np.random.default_rng(0), (count, 46)
    a, b = random.normal([0.5, 1.5], [0.5**0.5, 0.5], (count, 2)).T
    scatter, true_x = random.chisquare(3, count) ** -0.5, random.normal(0.2, 1.5**0.5, shape)
    y = random.normal(a[:, None] + b[:, None] * true_x, np.hypot(scatter[:, None], 0.5))
    stack = ej.EIVStack(
        random.normal(true_x, 0.5), y, x_err=0.5, y_err=0.5, population="fixed", prior=PRIOR
    )
    batch = ej.sample_batch(stack, keep_draws=True, draws=352, sampler="collapsed")
    truths = {"intercept": a, "slope": b, "scatter": scatter}
    ranks = [[np.mean(batch.draws(i)[n] < t[i]) for i in range(count)] for n, t in truths.items()]
    return min(stats.kstest(np.abs(2 * np.array(r) - 1), "uniform").pvalue for r in ranks)


@pytest.mark.slow
def test_the_independence_sampler_is_calibrated(monkeypatch):
    assert calibration_p_value() > 1e-4
    # The control leaves the proposal's density out of the weights.
    monkeypatch.setattr(collapsed, "log_weights_of", lambda density, _: log_weights_of(density, 0))
    jax.clear_caches()
    assert calibration_p_value() < 1e-8
    jax.clear_caches()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": 0.4, "scatter": False, "prior": {"intercept_mean": 2.0, "slope_var": 3.0}},
        {"population": "fixed", "prior": PRIOR},
        {"errors": "berkson"},
    ],
)
def test_stacked_arrays_are_scaled_as_each_model_is(options):
    given = tables(3)
    given |= {"x": given["x"] * 7 + 100, "y": given["y"] * 1e5 - 3}
    stack = ej.EIVStack(**given, **options)
    (whole,), _ = stack.stacks(range(3))
    (each,), _ = Listed([stack[i] for i in range(3)]).stacks(range(3))
    assert (structure_of(whole.like), whole.models) == (structure_of(each.like), {})
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-9, 1e-12), whole.fits, each.fits)


def test_chunks_change_nothing_and_fits_stop_one_by_one():
    stack = ej.EIVStack(**tables(60))
    batch = ej.sample_batch(stack)
    assert_same(batch, ej.sample_batch(stack, chunk_size=7))
    assert_same(batch, ej.sample_batch([stack[i] for i in range(60)]))
    assert batch.converged
    assert batch.summary()["ess"].min() >= 400
    assert batch.status()["draws"].nunique() > 1


def test_a_bad_table_spoils_no_other():
    given = tables(6)
    good = ej.sample_batch(ej.EIVStack(**given))
    given["x_err"][1, 4], given["x"][2], given["rows"][3], given["y"][4, 31] = -1, 0.1, 2, np.nan
    batch = ej.sample_batch(ej.EIVStack(**given))
    assert list(batch.status()["status"]) == ["converged", *["refused"] * 3, *["converged"] * 2]
    assert "1 (refused): column 'x_err' is negative in row 5" in batch.warnings[0]
    pd.testing.assert_frame_equal(batch.summary(), good.summary().loc[[0, 4, 5]], rtol=1e-6)


def test_a_stuck_or_failed_fit_is_named():
    def sweep(key, state, prior, data):
        return {"a": prior["r"] * state["a"] + jax.random.normal(key)}

    model = ej.GibbsModel(sweep, prior={"r": 0.5}, start={"a": 1.0})
    models = {
        "fine": model,
        "stuck": model.with_prior({"r": 1.0}),
        "lost": model.with_prior({"r": 9.0}),
    }
    batch = ej.sample_batch(models, max_draws=2000)
    assert list(batch.status()["status"]) == ["converged", "not converged", "failed"]
    assert_within(batch.summary()["mean"]["fine", "a"], 0, batch.summary()["mcse"]["fine", "a"])


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
@pytest.mark.long
def test_single_precision(sampler):
    far = LINE | {"x": LINE["x"] + 2.45e6, "y": LINE["y"] * 1e36, "y_err": LINE["y_err"] * 1e36}
    models = [ej.EIVRegression(**far)]
    if "EIVJAX_DATA" in os.environ:
        models.append(ej.EIVRegression(**cases.galaxies()))
    single, double = (
        ej.sample_batch(models, sampler=sampler, precision=0.02, dtype=d)
        for d in ("float32", "float64")
    )
    assert single.converged
    assert_agree(single.summary(), double.summary())
    np.testing.assert_allclose(single.summary()["sd"], double.summary()["sd"], rtol=0.1)


def test_a_checkpoint_from_another_run_is_refused(tmp_path):
    given = tables(4)
    first = ej.sample_batch(ej.EIVStack(**given), checkpoint=tmp_path, chunk_size=2)
    (tmp_path / "fits-0-2.npz").write_bytes(b"damaged")
    again = ej.sample_batch(ej.EIVStack(**given), checkpoint=tmp_path, chunk_size=2)
    assert_same(first, again)
    np.testing.assert_array_equal(first.draws(3)["slope"], again.draws(3)["slope"])
    with pytest.raises(ej.InputError, match="in its settings"):
        ej.sample_batch(ej.EIVStack(**given), checkpoint=tmp_path, seed=1)
    given["y"][3, 0] += 0.1
    with pytest.raises(ej.InputError, match="in its tables or priors"):
        ej.sample_batch(ej.EIVStack(**given), checkpoint=tmp_path)


def test_groups_on_the_command_line(tmp_path, capsys):
    names = ["=1+1", "-2", "plain", "broken"]
    table = pd.concat(
        pd.DataFrame(simulate_line(20, seed=i)).assign(g=n) for i, n in enumerate(names)
    )
    table = table.astype({"y": object})
    table.iloc[-2, 1] = "oops"
    table.to_csv(tmp_path / "t.csv", index=False)
    arguments = [
        "fit",
        str(tmp_path / "t.csv"),
        "--x=x",
        "--y=y",
        "--x-err=x_err",
        "--y-err=y_err",
        "--by=g",
    ]
    assert main([*arguments, "--json", "--output", str(tmp_path / "out.csv")]) == 3
    out, err = capsys.readouterr()
    groups = json.loads(out)["groups"]
    assert list(groups) == names
    assert "'broken' (refused)" in err
    assert "line 80 of the file" in err
    assert groups["plain"]["sensitivity"]["mean"]["slope"]["x_err_scale"]["value"] > 0
    written = pd.read_csv(tmp_path / "out.csv")
    assert list(written["fit"].unique()) == ["'=1+1", "-2", "plain", "broken"]
    assert written["mean"][1] == pytest.approx(groups["=1+1"]["parameters"]["slope"]["mean"])
    main([*arguments, "--output", str(tmp_path / "out.parquet")])
    assert "3 converged" in capsys.readouterr().out
    assert pd.read_parquet(tmp_path / "out-sensitivities.parquet")["fit"][0] == "=1+1"
    assert main([*arguments, "--output", str(tmp_path / "nowhere" / "out.csv")]) == 2


def test_ferritin(capsys):
    path = str(cases.shared_path("ferritin.csv"))
    flags = ["--x=old.lot", "--y=new.lot", "--x-err=2", "--y-err=2", "--by=period", "--method=none"]
    assert main(["fit", path, *flags, "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    for period, rows in pd.read_csv(path).groupby("period"):
        slope = groups[str(period)]["parameters"]["slope"]
        assert_within(
            slope["mean"], np.polyfit(rows["old.lot"], rows["new.lot"], 1)[0], slope["sd"], 0.5
        )
    assert len(groups) == 7
