"""What a file's JSON record states cannot cost much more than the file holds."""

import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

import eivjax as ej
from tests.saving.tampering import LINE, copy_of, editing, write_text

ARGUMENTS, OWN, CHANGE, SPRVM = (
    "model/arguments",
    "own-sweep",
    "changepoint-known-x",
    "sprvm-cross-validation",
)


def setting(place, **entries):
    return lambda stored: stored.entries(place).update(entries)


def arrays(place, **entries):
    def edit(stored):
        stored.entries(place).update({name: stored.array(v) for name, v in entries.items()})

    return edit


def table(rows, x, y, name_length=1, **others):
    def edit(stored):
        columns = {"x": stored.columns(rows, x, name_length), "y": stored.columns(rows, y)}
        stored.entries(ARGUMENTS).update(columns, covariates=None, **others)

    return edit


def no_draws_in_many_chains(stored):
    stored.entries()["draws"] = stored.array(np.zeros((10**9, 0, 5)))


def one_array_many_times(stored):
    again = stored.array(np.arange(14.0))
    stored.entries(ARGUMENTS)["x_replicates"] = {"list": [again] * 100}


def untuned(stored):
    del stored.entries("model/arguments/prior")["kernel_scale"]


def scattered_surface(stored):
    names = "kernel_scale", "noise_precision", "score"
    columns = {name: stored.array(np.arange(1.0, 3000)) for name in names}
    stored.entries("model/tuning")["surface"] = {"frame": {"dict": columns}}


def stretched_surface(stored):
    stored.entries("model/tuning")["surface"]["frame"]["dict"].update(a=1.0, b=2.0)


def long_label(stored):
    columns = {name: stored.columns(1000, 1) for name in "xy"}
    labels = {"list": ["a" * 100_000] + ["b"] * 999}
    stored.entries(ARGUMENTS).update(columns, x_err=0.1, labels=labels)


def many_varying_slopes(stored):
    fields = {"codes": stored.array(np.arange(50.0) % 2), "names": {"tuple": ["a", "b"]}}
    groups = {"record": "Groups", "fields": {"dict": fields | {"title": "lab"}}}
    table(50, 40, 40, **NO_BARS, groups=groups, varying={"tuple": ["slope"]})(stored)


def without_versions(stored):
    del stored.entries("run/origin")["versions"]


NO_BARS = {"x_err": 0.1, "y_err": 0.1}
CORRELATED = {"prior": {"dict": {"joint_cov": 1.0}}}
TOO_LARGE = "out of all proportion"

FAULTS = {
    "empty axis": (LINE, no_draws_in_many_chains, "do not fill"),
    "array used again": ("eiv-replicates", one_array_many_times, "already used"),
    "units that broadcast": (LINE, arrays("", unit=np.ones((300, 1, 1, 1))), "'unit'"),
    "too few quantities": (LINE, arrays("", draws=np.ones((2, 50, 1))), "differ in number"),
    "infinite draws": (LINE, arrays("", draws=np.full((2, 50, 5), np.inf)), "not all finite"),
    "changepoint": (CHANGE, arrays("", draws=np.full((2, 50, 11), 1e12)), "not a row"),
    "burn-in": (LINE, setting("run", burn_in=10**8), "burn-in of 100,000,000"),
    "burn-in of many chains": (
        LINE,
        lambda stored: [
            edit(stored)
            for edit in (arrays("", draws=np.ones((5000, 2, 5))), setting("run", burn_in=50_000))
        ],
        "burn-in of 50,000",
    ),
    "negative burn-in": (LINE, setting("run", burn_in=-5), "'burn_in'"),
    "seed": (LINE, setting("run", seed="one"), "'seed'"),
    "ready-made summary": (LINE, setting("run", known={"dict": {}}), "'known'"),
    "no versions": (LINE, without_versions, "'origin'"),
    "sampler": (LINE, setting("", algorithm="other"), "'algorithm'"),
    "warnings": (LINE, setting("", faults="text"), "'faults'"),
    "tuned burn-in": (LINE, setting("run/tuning", distance=3), "'distance'"),
    "rows": (OWN, setting("model", rows=10**30), "'rows'"),
    "rows as text": (OWN, setting("model", rows="x" * 1000), "'rows'"),
    "block shape": (OWN, setting("model/quantities/0", shape={"tuple": [10**9]}), "do not agree"),
    "prior kind": (OWN, setting("model/hyper_blocks/2", kind="cross"), "'kind'"),
    "repeated variances": (
        OWN,
        setting("model/hyper_blocks/0", variances={"tuple": ["mu_var"] * 1000}),
        "do not agree",
    ),
    "column names": (LINE, setting(f"{ARGUMENTS}/x", axis={"list": ["a"] * 99}), "do not agree"),
    "bare list": (LINE, setting(ARGUMENTS, x_err=[0.1] * 14), "no known kind"),
    "texts for numbers": (LINE, setting(ARGUMENTS, x_err={"list": ["1"] * 14}), "'x_err'"),
    "many responses": (LINE, table(30, 1, 600, scatter=False, **NO_BARS), TOO_LARGE),
    "correlated coefficients": (LINE, table(50, 40, 40, **NO_BARS, **CORRELATED), TOO_LARGE),
    "varying slopes": (LINE, many_varying_slopes, TOO_LARGE),
    "long column names": ("student-t", table(250, 240, 1, name_length=3000), TOO_LARGE),
    "long label": (CHANGE, long_label, TOO_LARGE),
    "tuning again": (SPRVM, untuned, "'prior'"),
    "tuning's folds": (SPRVM, setting(ARGUMENTS, folds=10**9), "'folds'"),
    "scattered surface": (SPRVM, scattered_surface, "do not agree"),
    "stretched surface": (SPRVM, stretched_surface, "not an array"),
    "components": ("eiv-mixture", setting(ARGUMENTS, components=10**9), "12 at most"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_false_record_is_refused_cheaply(fault, tmp_path):
    name, edit, words = FAULTS[fault]
    with editing(path := copy_of(name, tmp_path)):
        pass
    assert ej.load(path).shape[0] == 2  # The control: editing alone does no harm.
    with editing(path) as stored:
        edit(stored)
    tracemalloc.start()
    try:
        with pytest.raises(ej.InputError, match=words):
            ej.load(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_deep_nesting_is_refused_whatever_the_recursion_limit(tmp_path):
    """In a process of its own, because the parser would overflow the stack."""
    with h5py.File(path := copy_of(LINE, tmp_path), "r+") as file:
        write_text(file["eivjax"], "[" * 500_000)
    script = (
        "import sys, eivjax; load = eivjax.load; sys.setrecursionlimit(10**6); load(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 1
    assert "nested more than 32 deep" in done.stderr


def test_brackets_in_a_text_are_not_nesting(tmp_path):
    sentence = '\\"' + "[{" * 100 + "\\"
    with editing(path := copy_of(LINE, tmp_path)) as stored:
        stored.entries()["doubts"] = {"list": [sentence, sentence]}
    assert ej.load(path).warnings.count(sentence) == 2


def test_a_wide_model_opens_when_the_file_is_in_proportion(tmp_path):
    """The file that the release saved for 40 predictors, with 400 in their place."""
    x = np.random.default_rng(0).normal(size=(420, 401))
    model = ej.LinearRegression(x[:, 1:], x[:, 0])
    labels = ["intercept", *(f"slope[{j}]" for j in range(400)), "scatter"]
    with editing(path := copy_of("linear-nuts", tmp_path)) as stored:
        table(420, 400, 1)(stored)
        stored.entries("model/arguments/y").update(axis=None)
        stored.entries("model")["hypers"] = {"dict": {}}
        stored.entries()["labels"] = {"list": labels}
        arrays("", unit=np.ones(402), offset=np.zeros(402), draws=np.ones((2, 3, 402)))(stored)
    assert ej.load(path).model.prior.keys() == model.prior.keys()


def test_save_warns_of_a_burn_in_that_load_refuses(tmp_path, monkeypatch):
    fit = ej.load(copy_of("linear", tmp_path))
    monkeypatch.setattr("eivjax.saving.costs._FREE_SWEEPS", fit.burn_in - 1)
    monkeypatch.setattr("eivjax.saving.costs._SWEEPS_PER_DRAW", 0)
    with pytest.warns(ej.ResultWarning, match="load will refuse"):
        ej.save(fit, tmp_path / "again.nc", log_densities=False)
    with pytest.raises(ej.InputError, match="burn-in"):
        ej.load(tmp_path / "again.nc")
