"""On a small table, "auto" needs no JAX, and takes nothing away."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax import evaluator
from eivjax.evaluator import Evaluator, score_of
from eivjax.scores import Scores, in_likelihood
from tests.models.test_every_model import MODELS
from tests.support.cases import LINE, assert_within, simulate_line, slow_but
from tests.support.densities import some_draws

SCRIPT = """
import sys
import eivjax as ej
from eivjax.cli import main

flags = "--x x --y y --x-err x_err --y-err y_err --y-upper upper --report r.html --save f.nc"
assert main(["fit", "t.csv", *flags.split()]) == 0
fit = ej.load("f.nc")
for call in repr, ej.check, ej.sensitivity, ej.influence, ej.evidence:
    call(fit)
ej.predict(fit, 1.0), ej.calibrate(fit, 2.0), ej.what_if(fit, {"slope_var": 9.0})
ej.sensitivity(fit, of=ej.Prediction(1.0))
assert "jax" not in sys.modules
"""


def test_a_fit_and_all_that_follows_import_no_jax(tmp_path):
    table = pd.DataFrame(simulate_line(200))
    table.assign(upper=table["y"] < -1, y=table["y"].clip(lower=-1)).to_csv(tmp_path / "t.csv")
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_a_quick_fit_still_gives_pathwise_derivatives_and_a_tuned_burn_in():
    fit = ej.sample(ej.EIVRegression(**LINE))
    quick, pathwise = ej.sensitivity(fit), ej.sensitivity(fit, "pathwise")
    assert (fit.algorithm, quick.method, pathwise.method) == ("independence", "score", "pathwise")
    errors = np.hypot(quick.mcse, pathwise.mcse)
    assert_within(quick.jacobian, pathwise.jacobian, errors, errors=5)  # There are 50 entries.
    assert fit.tuning.burn_in == ej.sample(fit.model, sampler="gibbs", draws=10).burn_in


def test_a_run_that_turns_to_jax_midway_has_the_same_draws(monkeypatch, compilations):
    model = ej.LinearRegression(LINE["x"], LINE["y"], covariates=LINE["x_err"], intercept=False)
    by_numpy = ej.sample(model, draws=1000).extend(9000)
    assert compilations == []
    monkeypatch.setattr(evaluator, "_COMPILING", 1.5e6)
    monkeypatch.setattr(evaluator, "_IMPORTING", 0)
    first = ej.sample(model, draws=1000)
    assert compilations == []
    switched = first.extend(9000)
    assert len(compilations) == 1
    np.testing.assert_allclose(switched.draws["slope"], by_numpy.draws["slope"], rtol=1e-9)


@pytest.mark.parametrize("name", slow_but("errors in variables", MODELS))
def test_the_score_by_differences_agrees_with_jax(name):
    model = MODELS[name]()
    draws = some_draws(model)[None]
    every = list(range(len(model.hypers.values)))
    found = Scores(model, every, in_likelihood(model, draws[0, 0]), 0)(draws)
    with jax.enable_x64(True):
        (exact,) = Evaluator(score_of(model), model, model.likelihood)(draws)
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-6 * np.abs(exact).max())


PLAIN_LINE = """
import sys
import eivjax as ej

fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
repr(fit), ej.sensitivity(fit), ej.predict(fit, 11.0), ej.report(fit, "r.html")
loaded = [name for name in sys.modules if name.startswith("eivjax.")]
assert "eivjax.models.regression.row.density" in loaded
unused = [name for name in loaded if "curve" in name or ".links" in name]
assert not unused, unused
"""


def test_a_plain_line_imports_no_code_for_curves_or_links(tmp_path):
    subprocess.run([sys.executable, "-c", PLAIN_LINE], cwd=tmp_path, check=True)
