"""``sample`` and ``Fit``, on errors-in-variables regression."""

import copy
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.gibbs.tape import GibbsTape
from tests.support.cases import (
    GRIDS,
    LINE,
    PRIOR,
    assert_within,
    fixed_model,
    sd_error,
    simulate_line,
)
from tests.support.oracles.line import LinePosterior


def gibbs(model, **options):
    return ej.sample(model, **{"sampler": "gibbs", "burn_in": 100} | options)


@pytest.mark.quick
def test_posterior_agrees_with_quadrature(line_fit):
    exact, summary = LinePosterior(LINE, PRIOR, *GRIDS), line_fit.summary()
    assert list(summary) == ["mean", "sd", "q2.5", "q50", "q97.5", "mcse", "ess", "r_hat"]
    for name, row in summary.iterrows():
        draws = line_fit.draws[name]
        assert_within(row["mean"], exact.mean(name), row["mcse"])
        assert_within(row["sd"], exact.sd(name), sd_error(draws))
        for column, p in ("q2.5", 0.025), ("q50", 0.5), ("q97.5", 0.975):
            assert_within(
                row[column], exact.quantile(name, p), ej.diagnostics.quantile_mcse(draws, p)
            )
    assert line_fit.converged
    assert line_fit.warnings == []


def test_the_default_population_corrects_attenuation():
    random = np.random.default_rng(0)
    true_x = random.normal(size=5000)
    table = {
        "x": true_x + 0.7 * random.normal(size=5000),
        "y": 2 * true_x + random.normal(size=5000),
    }
    slope = ej.sample(ej.EIVRegression(**table, x_err=0.7), precision=0.05).summary().loc["slope"]
    assert slope["q2.5"] < 2 < slope["q97.5"]
    assert slope["sd"] < 0.05
    wide = ej.EIVRegression(**table, x_err=0.7, population="fixed")
    assert "biased towards zero" in wide.findings[0].message


@pytest.mark.quick
def test_units_change_nothing_else():
    moved = LINE | {"x": LINE["x"] + 2.45e6, "y": LINE["y"] * 1e36, "y_err": LINE["y_err"] * 1e36}
    plain, other = (gibbs(ej.EIVRegression(**t), burn_in=None, draws=1000) for t in (LINE, moved))
    a, b = plain.draws, other.draws
    assert plain.burn_in == other.burn_in
    for name, unit in ("slope", 1e36), ("scatter", 1e36), ("true_x_sd", 1):
        np.testing.assert_allclose(b[name], a[name] * unit, rtol=1e-6)
    np.testing.assert_allclose(
        b["intercept"] + 2.45e6 * b["slope"], a["intercept"] * 1e36, rtol=1e-6
    )
    np.testing.assert_allclose(b["true_x_mean"] - 2.45e6, a["true_x_mean"], atol=1e-8)
    shifts = [ej.sensitivity(fit, "pathwise").shifts().drop("intercept") for fit in (plain, other)]
    np.testing.assert_allclose(*shifts, atol=1e-7)


@pytest.mark.quick
def test_another_table_and_prior_compile_nothing(compilations):
    ej.sensitivity(ej.sample(fixed_model()))
    compilations.clear()
    other = fixed_model(simulate_line(41, seed=1), PRIOR | {"slope_var": 9.0, "wishart_df": 7})
    ej.sensitivity(ej.sample(other, seed=3, draws=3333))
    assert compilations == []
    ej.random.log_gamma(jax.random.key(0), 2.0, (7, 11))
    assert compilations, "the listener must see a compilation when there is one"


def test_draws_do_not_depend_on_how_the_run_is_cut(line_fit):
    first = gibbs(fixed_model(), draws=123)
    longer = first.extend(700).extend(1)
    assert (first.shape, longer.shape) == ((4, 123), (4, 824))
    np.testing.assert_array_equal(longer.draws["slope"], line_fit.draws["slope"][:, :824])
    unburnt = gibbs(fixed_model(), draws=150, burn_in=0)
    np.testing.assert_array_equal(unburnt.draws["slope"][:, 100:], first.draws["slope"][:, :50])
    assert not np.any(
        gibbs(fixed_model(), draws=123, seed=1).draws["slope"] == first.draws["slope"]
    )


def watch_blocks(monkeypatch, interrupt_at=None):
    seen, advance = [], GibbsTape.advance

    def watched(self, state, index, inputs):
        if index == interrupt_at:
            monkeypatch.undo()
            raise KeyboardInterrupt
        seen.append(index)
        return advance(self, state, index, inputs)

    monkeypatch.setattr(GibbsTape, "advance", watched)
    return seen


def test_extending_repeats_no_work(monkeypatch):
    seen = watch_blocks(monkeypatch)
    fit = gibbs(fixed_model(), draws=600).extend(precision=0.01)
    assert seen == list(range(len(seen)))
    assert fit.summary()["ess"].min() >= 10_000


def test_ctrl_c_keeps_the_draws_so_far(monkeypatch, line_fit):
    watch_blocks(monkeypatch, interrupt_at=3)
    fit = gibbs(fixed_model(), draws=100_000)
    assert fit.interrupted
    assert not fit.converged
    assert "interrupted" in fit.warnings[0]
    resumed = fit.extend(1000)
    assert resumed.converged
    np.testing.assert_array_equal(
        resumed.draws["slope"], line_fit.draws["slope"][:, : fit.shape[1] + 1000]
    )


def test_a_run_stops_when_it_is_precise():
    summary = ej.sample(fixed_model()).summary()
    assert 0.01 < (summary["mcse"] / summary["sd"]).max() <= 0.02


def test_the_cap_is_reported():
    fit = gibbs(fixed_model(), precision=0.001, max_draws=1500)
    assert fit.shape == (4, 1500)
    assert not fit.converged
    assert "cap of 1,500" in fit.warnings[0]


@pytest.mark.parametrize("draws", [1, 5])
def test_a_short_run_states_no_errors(draws):
    fit = gibbs(fixed_model(), draws=draws)
    assert fit.summary()[["mcse", "ess", "r_hat"]].isna().all(axis=None)
    assert "too few" in fit.warnings[0]


def test_starting_values_are_used():
    starts = [{"slope": value} for value in (2.0, 2.0, 500.0, 2.0)]
    scatter = gibbs(fixed_model(), draws=1, burn_in=0, start=starts).draws["scatter"][:, 0]
    assert scatter[2] > 30 * np.delete(scatter, 2).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"chains": 2.5}, "chains must be"),
        ({"seed": -1}, "seed must be"),
        ({"sampler": "gibs"}, "Did you mean 'gibbs'"),
        ({"draws": 10, "precision": 0.1}, "leave out precision"),
        ({"start": {"slop": 1}}, "Did you mean 'slope'"),
        ({"start": {"scatter": -1}}, "'scatter' cannot take"),
        ({"start": [{}]}, "1 entries for 4 chains"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ej.InputError, match=message):
        ej.sample(fixed_model(), **options)


def test_a_fit_survives_copying():
    fit = gibbs(fixed_model(), draws=300)
    for other in copy.deepcopy(fit), pickle.loads(pickle.dumps(fit)):
        pd.testing.assert_frame_equal(other.extend(300).summary(), fit.extend(300).summary())


def test_the_progress_bar_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    gibbs(fixed_model(), draws=300, progress=True)
    printed = capsys.readouterr()
    assert "sampling" in printed.err
    assert printed.out == ""


def test_importing_and_building_a_model_leave_jax_alone():
    code = """
import sys, eivjax as ej
ej.EIVRegression([1, 2, 3, 4], [1, 3, 2, 5], x_err=0.1)
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
for name in ej.__all__:
    getattr(ej, name)
assert before == {name: jax.config.values[name] for name in before} and not jax.live_arrays()
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
