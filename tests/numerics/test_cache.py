"""The store of compiled programs."""

import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import eivjax
from eivjax.cli import main
from eivjax.numerics.cache import disk_cache
from tests.support.cases import LINE, TABLES, simulate_line
from tests.support.models import own_model

COMMAND = [sys.executable, "-m", "eivjax"]

SECOND_RUN = "fit second_run.csv --x x --y y --x-err sx --y-err sy --sampler collapsed --draws 500"


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("EIVJAX_CACHE", str(tmp_path / "cache"))

    def run(rows):
        disk_cache.cache_clear()  # As in a new process.
        pd.DataFrame(simulate_line(rows)).to_csv(tmp_path / "t.csv")
        options = ["--y-err", "y_err", "--sampler", "collapsed", "--json"]
        assert main(["fit", str(tmp_path / "t.csv"), "--x", "x", "--y", "y", *options]) == 0
        return capsys.readouterr()

    return run


@pytest.mark.quick
def test_a_warm_run_compiles_nothing_and_a_damaged_file_is_replaced(fit, tmp_path, compilations):
    cold = fit(40)
    assert stat.S_IMODE((tmp_path / "cache").stat().st_mode) == 0o700
    jax.clear_caches()
    compilations.clear()
    assert fit(40) == cold
    assert fit(37) != cold
    assert compilations == []
    damaged = min((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-100] + bytes(100))
    assert fit(40) == cold
    assert len(compilations) == 1


@pytest.mark.quick
def test_a_folder_that_others_can_write_to_is_not_used(fit, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o777)
    assert "not yours alone" in fit(40).err
    assert list((tmp_path / "cache").iterdir()) == []


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    """The key covers the source. On a copy, an edit during a test cannot empty the cache."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(Path(eivjax.__file__).parent, folder / "eivjax")
    return folder


class Shell:
    """Runs commands in new processes, in one folder and on one cache."""

    def __init__(self, folder, source):
        self.folder, self.cache = folder, folder / "cache"
        self.environment = os.environ | {
            "EIVJAX_CACHE": str(self.cache),
            "PYTHONPATH": str(source),
            "PYTHONDONTWRITEBYTECODE": "",  # Bytecode saves each process some seconds.
        }
        shutil.copy(TABLES / "second_run.csv", folder)
        table = pd.DataFrame(simulate_line(24))
        table["z"] = table["x"] + table["x"].to_numpy()[::-1] / 2
        table["group"] = ["a", "b"] * 12
        table["upper"] = table["y"] < table["y"].quantile(0.1)
        table.to_csv(folder / "t.csv", index=False)

    def start(self, command):
        return subprocess.Popen(
            [*COMMAND, *command.split()],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def finish(self, process):
        out, err = process.communicate()
        # A short run may not converge. A crash gives a negative status.
        assert process.returncode in (0, 3), (process.returncode, err)
        return out

    def run(self, command):
        return self.finish(self.start(command))

    def programs(self):
        """A program that is compiled again is written to a new file, which has another inode."""
        return {path.name: path.stat().st_ino for path in self.cache.iterdir()}

    def run_twice(self, command):
        """The output, once a second process has given the same from stored programs alone."""
        cold = self.run(command)
        stored = self.programs()
        assert stored
        assert self.run(command) == cold
        assert self.programs() == stored
        return cold


@pytest.fixture
def shell(tmp_path, snapshot):
    return Shell(tmp_path, snapshot)


@pytest.mark.slow
def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(shell):
    """Past 40 parameters the collapsed sampler is NUTS."""
    names = [f"x{i}" for i in range(41)]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 42)), columns=[*names, "y"])
    table.to_csv(shell.folder / "wide.csv", index=False)
    columns = " ".join(f"--x {name}" for name in names)
    command = f"regress wide.csv {columns} --y y --sampler collapsed --method none {SHORT}"
    assert json.loads(shell.run_twice(command))["algorithm"] == "nuts"


def test_a_second_run_gives_the_same_result(shell):
    assert json.loads(shell.run_twice(f"{SECOND_RUN} --json"))["sampler"] == "collapsed"


def test_the_library_keeps_its_programs_but_not_a_users(tmp_path, monkeypatch, compilations):
    monkeypatch.setenv("EIVJAX_CACHE", str(tmp_path / "cache"))
    eivjax.sample(own_model(), draws=10, burn_in=0)
    assert list((tmp_path / "cache").iterdir()) == []
    model = eivjax.LinearRegression(LINE["x"], LINE["y"])
    cold = eivjax.sample(model, sampler="collapsed")
    disk_cache.cache_clear()
    jax.clear_caches()
    compilations.clear()
    assert eivjax.sample(model, sampler="collapsed").summary().equals(cold.summary())
    assert compilations == []


BARS = "t.csv --x x --y y --x-err x_err --y-err y_err"
SHORT = "--draws 200 --burn-in 50 --json"
KINDS = {
    "independence": (f"fit {BARS} --sampler collapsed {SHORT}", '"independence"'),
    "batch": (f"fit {BARS} --by group {SHORT}", '"collapsed"'),
    "gibbs batch": (f"fit {BARS} --by group --sampler gibbs --method none {SHORT}", '"gibbs"'),
    "changepoint": (f"changepoint t.csv --x x --y y --ratio 1 {SHORT}", '"changepoints"'),
    "sprvm": (f"rvm t.csv --x x --y y --method none {SHORT}", '"noise_precision"'),
    "rvm": (
        f"rvm t.csv --x x --y y --model rvm --kernel-scale 1 --method none {SHORT}",
        '"kernel_scale"',
    ),
    "iv": (f"iv t.csv --x x --y y --instrument z --sampler gibbs --method none {SHORT}", '"slope"'),
    "extras": (
        f"fit {BARS} --y-upper upper --scatter-df 4 --population mixture --components 2 "
        f"--sampler gibbs --method none {SHORT}",
        '"weights"',
    ),
    "line": (f"line {BARS} --simulate 100 --json", '"simulation"'),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_each_kind_of_program_runs_from_a_warm_cache(shell, kind):
    command, expected = KINDS[kind]
    assert expected in shell.run_twice(command)


@pytest.mark.slow
def test_tuning_tangents_densities_and_the_report_run_from_a_warm_cache(shell):
    outputs = "--json --save f.nc --report r.html"
    command = f"regress t.csv --x x --y y --method pathwise --draws 500 {outputs}"
    result = json.loads(shell.run_twice(command))
    assert (result["algorithm"], result["sensitivity"]["method"]) == ("gibbs", "pathwise")
    assert "slope" in (shell.folder / "r.html").read_text("utf-8")


REGRESS = f"regress t.csv --x x --y y --sampler gibbs --method none {SHORT}"


@pytest.mark.slow
def test_two_processes_fill_one_cache_at_once(shell):
    first, second = shell.start(REGRESS), shell.start(REGRESS)
    outputs = shell.finish(first), shell.finish(second)
    stored = shell.programs()
    assert {Path(name).suffix for name in stored} == {".eivjax-program"}
    assert outputs[0] == outputs[1] == shell.run(REGRESS)
    assert shell.programs() == stored


@pytest.mark.parametrize(
    ("package", "entry_points", "matters"),
    [
        ("numpyro", "", True),
        ("optax", "", True),
        ("jax_cuda13_plugin", "", True),
        ("other-backend", "[jax_plugins]\nother = other_backend\n", True),
        ("jinja2", "", False),
    ],
    ids=["numpyro", "optax", "cuda", "another plugin", "unrelated"],
)
def test_another_version_of_a_library_does_not_reuse_a_program(
    package, entry_points, matters, tmp_path, monkeypatch
):
    jax.devices()  # JAX looks for plugins once, and must not find the pretended one.
    monkeypatch.setenv("EIVJAX_CACHE", str(tmp_path / "cache"))
    record = tmp_path / "site" / f"{package.replace('-', '_')}-1.dist-info"
    record.mkdir(parents=True)
    (record / "entry_points.txt").write_text(entry_points)
    monkeypatch.syspath_prepend(record.parent)
    command = ["regress", str(TABLES / "second_run.csv"), *REGRESS.split()[2:]]

    def programs_after_a_run(version):
        (record / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
        disk_cache.cache_clear()
        main(command)
        return len(list((tmp_path / "cache").iterdir()))

    before = programs_after_a_run("1.0")
    assert before > 0
    assert programs_after_a_run("2.0") == (2 * before if matters else before)
