"""The form of what eivjax returns: each command's JSON keys, and each result's tables."""

import io
import json
import os
from contextlib import chdir, redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import pandas as pd

import eivjax as ej
import eivjax.sklearn
from eivjax.cli import main
from tests.release.cases import BENT, INSTRUMENT, WAVE, X_ERR, Y_ERR, X, Y, Z, own_model
from tests.release.readings import open_fit
from tests.release.surface import MODEL_ATTRIBUTES

_BARS = "--x x --y y --x-err x_err --y-err y_err"
_BRIEF = "--sampler gibbs --chains 2 --draws 100 --burn-in 20"

COMMANDS = {
    "demo": f"demo {_BRIEF} --method score",
    "fit": f"fit table.csv {_BARS} {_BRIEF} --method score",
    "fit --scatter-df": f"fit table.csv --x x --y y --scatter-df 4 {_BRIEF} --method none",
    "fit --by": f"fit table.csv --x x --y y --by half {_BRIEF}",
    "changepoint": f"changepoint table.csv --x x --y bent --x-err x_err {_BRIEF} --method none",
    "regress": f"regress table.csv --x x --y y --covariate z {_BRIEF} --method none",
    "iv": f"iv table.csv --x x --y y --instrument instrument {_BRIEF} --method none",
    "rvm": f"rvm table.csv --x x --y wave --predict table.csv {_BRIEF} --method none",
    "line": f"line table.csv {_BARS} --points --simulate 100",
    "predict": "predict eiv-tuned-burn-in.nc table.csv --x-err x_err",
    "fit --group": f"fit table.csv {_BARS} --group half --method none",
    "curve": "curve table.csv --x x --y y --y-err y_err --formula a+b*x --method none",
    "calibrate": "calibrate eiv-tuned-burn-in.nc 30",
    "compare": "compare eiv-groups.nc eiv-shared-offsets.nc",
    "what-if": "what-if eiv-tuned-burn-in.nc --prior slope_mean=1",
    "breaking-point": "breaking-point converged.nc slope --value 1 --wrt slope_mean",
    "burn-in": "burn-in table.csv --x x --y y",
}
"""Sensitivities have the same keys under every command, so most runs spare their compilation."""


def _keys(value):
    """The nested keys. Those of a list's entries are under "[]"."""
    if isinstance(value, dict):
        return {key: _keys(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {"[]": _keys(value[0])}
    return {}


def json_keys(name, scratch):
    columns = {"x": X, "y": Y, "x_err": X_ERR, "y_err": Y_ERR, "z": Z, "instrument": INSTRUMENT}
    table = pd.DataFrame(columns).assign(bent=BENT, wave=WAVE, half=["a", "b"] * (len(X) // 2))
    table.to_csv(scratch / "table.csv", index=False)
    for word in COMMANDS[name].split():
        if word == "converged.nc":
            ej.save(ej.sample(ej.LinearRegression(X, Y)), scratch / word)
        elif word.endswith(".nc"):
            _saved(scratch, word.removesuffix(".nc"))
    # Without this, --by would split the whole process into a device for each core.
    one_device = mock.patch.dict(os.environ, JAX_NUM_CPU_DEVICES="1")
    with one_device, chdir(scratch), redirect_stdout(io.StringIO()) as shown:
        status = main([*COMMANDS[name].split(), "--json"])
    assert status in (0, 3)  # Such short runs need not converge.
    return _keys(json.loads(shown.getvalue()))


def form(value):
    """A table's columns and the names of its index, a dictionary's keys, or a result's parts."""
    if isinstance(value, pd.DataFrame):
        return {
            "columns in order": list(map(str, value.columns)),
            "index in order": list(value.index.names),
            "attrs": {key: {} for key in value.attrs},
        }
    if isinstance(value, dict):
        return {name: form(entry) for name, entry in value.items()}
    if hasattr(value, "with_prior"):
        return {name: {} for name in MODEL_ATTRIBUTES if hasattr(value, name)}
    if type(value).__module__.startswith("eivjax"):
        names = [name for name in dir(value) if not name.startswith("_")]
        return {n: form(getattr(value, n)) for n in names if not callable(getattr(value, n))}
    return {}


def _with_tables(result, *methods):
    return {"result": result} | {f"{name}()": getattr(result, name)() for name in methods}


def _datasets(saved):
    text = io.StringIO("x,y\n1.0(2),<3\n2.0(3),4\n3.0(3),>5\n")
    found = {name: ej.datasets.changepoint(name) for name in ("ratio", "known_x", "known_y")}
    return found | {
        "thermometry": ej.datasets.thermometry(),
        "french_imports": ej.datasets.french_imports(),
        "read_table": ej.read_table(text),
    }


def _models(saved):
    regressor = eivjax.sklearn.SPRVMRegressor().fit(X[:, None], WAVE)
    names = "linear", "student-t", "joint", "changepoint-ratio", "rvm-tuned"
    return {name: saved(name).model for name in names} | {
        "own": own_model(),
        "stack[0]": ej.EIVStack([X], [Y], x_err=0.3)[0],
        "model_": regressor.model_,
        "tuning": regressor.model_.tuning,
        "marginal-likelihood": saved("sprvm-marginal-likelihood").model.tuning,
    }


def _fit(saved):
    fit = saved("eiv-tuned-burn-in")
    return _with_tables(fit, "summary") | {
        "predict": ej.predict(fit, 4.0),
        "predict, several y": ej.predict(saved("eiv-inferred-values"), 4.0),
        "calibrate": ej.calibrate(fit, 30.0),
        "changepoints": ej.changepoints(saved("changepoint-known-x")),
        "batch_means": ej.diagnostics.batch_means(fit.draws["slope"]),
    }


def _line(saved):
    line = ej.fit_line(X, Y, x_err=X_ERR, y_err=Y_ERR)
    return _with_tables(line, "summary", "points") | {"simulate": line.simulate(100)}


def _sensitivity(saved):
    fit = saved("eiv-tuned-burn-in")
    found = ej.sensitivity(fit, method="score")
    return _with_tables(found, "shifts", "ranking", "norms", "one_percent") | {
        "what_if": _with_tables(ej.what_if(fit, {"slope_mean": 1.0}), "summary"),
        "influence": ej.influence(fit),
    }


def _latent(saved):
    found = {}
    for name in "eiv-tuned-burn-in", "eiv-student-t", "changepoint-known-x":
        found[name] = {"true_points": ej.true_points(saved(name)), "latent": saved(name).latent(2)}
    return found | {name: saved(name).latent(2) for name in ("student-t", "sprvm-cross-validation")}


def _searches(saved):
    model = ej.LinearRegression(X, Y)
    point = ej.breaking_point(ej.sample(model, sampler="gibbs"), "slope", 1.0)
    return {
        "breaking_point": {name: {} for name in form(point)},
        "tune_burn_in": ej.tune_burn_in(model),
        "start": _with_tables(ej.start_sensitivity(model, sweeps=20), "maximum", "average"),
    }


def _batch(saved):
    models = {"a": ej.EIVRegression(X, Y), "b": ej.EIVRegression(X, BENT)}
    batch = ej.sample_batch(models, sampler="gibbs", chains=2, draws=100, sensitivity=True)
    return _with_tables(batch, "summary", "status", "sensitivities") | {"draws": batch.draws("a")}


def _trust(saved):
    # The evidence needs more draws than a pinned fit has.
    fits = {name: ej.sample(saved(name).model) for name in ("eiv-groups", "eiv-shared-offsets")}
    grouped = fits["eiv-groups"]
    return {
        "check": ej.check(grouped),
        "evidence": ej.evidence(grouped),
        "compare": ej.compare(fits),
        "group_values": ej.group_values(grouped),
        "true_points": ej.true_points(grouped),
        "curve": saved("curve").model,
        "calibrate a curve": ej.calibrate(saved("curve"), 5.0),
    }


RESULTS = {
    make.__name__[1:]: make
    for make in (_datasets, _models, _fit, _line, _sensitivity, _latent, _searches, _batch, _trust)
}
SLOW_COMMANDS = "breaking-point", "burn-in"
SLOW_RESULTS = "sensitivity", "latent", "searches", "batch"


def _saved(scratch, name):
    """The fit of that name, from the release that first saved it."""
    (packed,) = Path(__file__).parent.glob(f"*/fits/{name}.nc.gz")
    return open_fit(packed, scratch)


def result_forms(name, scratch):
    return form(RESULTS[name](partial(_saved, scratch)))


def describe(scratch):
    return {
        "json": {name: json_keys(name, scratch) for name in COMMANDS},
        "results": {name: result_forms(name, scratch) for name in RESULTS},
    }
