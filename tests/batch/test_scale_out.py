"""Batches on several devices and processes, after a kill, and lowered for CUDA."""

import json
import os
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.batch.collapsed import CollapsedEngine
from eivjax.batch.engine import Settings, inputs_for
from eivjax.batch.stack import Listed
from eivjax.batch.summaries import mixing
from eivjax.evaluator import Evaluator, LogJoint
from eivjax.numerics.compiler import Compiled
from eivjax.sampling.fit import run_of
from tests.support.cases import LINE, ROOT, tables

pytestmark = pytest.mark.slow
SCRIPT = """
import sys, jax
out, mode, *rest = sys.argv[1:]
if mode == "devices":
    jax.config.update("jax_num_cpu_devices", 2)
    assert jax.local_device_count() == 2
if mode == "accelerators":
    jax.config.update("jax_num_cpu_devices", 4)
    from eivjax.batch import devices
    sizes_for = devices.sizes_for
    devices.sizes_for = lambda platform, cost, each: sizes_for("gpu", cost, 8 * each)
if mode == "uneven hosts":
    jax.config.update("jax_num_cpu_devices", 1 + int(rest[1]))
if mode.endswith("hosts"):
    jax.distributed.initialize(
        rest[0], 2, int(rest[1]), coordinator_bind_address=rest[0],
        cluster_detection_method="deactivate",
    )
    assert jax.process_count() == 2
import eivjax as ej
from tests.support.cases import tables
if mode == "uneven hosts" and rest[1] == "1":
    import time
    jax.devices()
    time.sleep(40)  # Gloo would wait 30 seconds after the other process had finished.
if mode == "failing hosts" and rest[1] == "1":
    from eivjax.batch import sample
    sample.fit_chunk = lambda *arguments: 1 / 0
if mode == "command hosts":
    from eivjax.cli import main
    jax.distributed.initialize = lambda: None
    sys.exit(main(["fit", out, *"--x x --y y --by table --distributed --json".split()]))
folder = rest[0] if mode == "resume" else None
ej.sample_batch(ej.EIVStack(**tables(45)), chunk_size=5, checkpoint=folder).write(out)
"""


@pytest.fixture
def launch():
    started = []

    def start(*arguments, **streams):
        command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
        loopback = {
            "GLOO_SOCKET_IFNAME": "lo",
            "no_proxy": "127.0.0.1",
            "no_grpc_proxy": "127.0.0.1",
        }
        started.append(subprocess.Popen(command, cwd=ROOT, env=os.environ | loopback, **streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("one") / "one.csv"
    ej.sample_batch(ej.EIVStack(**tables(45))).write(path)
    return lambda other: pd.testing.assert_frame_equal(
        pd.read_csv(other), pd.read_csv(path), rtol=1e-6
    )


def test_two_devices(launch, expected, tmp_path):
    assert launch(tmp_path / "a.csv", "devices").wait(200) == 0
    expected(tmp_path / "a.csv")


def test_an_accelerators_sizes_on_four_devices(launch, expected, tmp_path):
    assert launch(tmp_path / "a.csv", "accelerators").wait(200) == 0
    expected(tmp_path / "a.csv")


@pytest.fixture
def address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def test_two_processes_of_unequal_speeds_and_sizes(launch, expected, tmp_path, address):
    processes = [launch(tmp_path / f"{i}.csv", "uneven hosts", address, i) for i in (0, 1)]
    for i, process in enumerate(processes):
        assert process.wait(300) == 0
        expected(tmp_path / f"{i}.csv")


def test_a_process_learns_that_another_has_failed(launch, tmp_path, address):
    captured = {"stderr": subprocess.PIPE, "text": True}
    first = launch(tmp_path / "0.csv", "failing hosts", address, 0, **captured)
    launch(tmp_path / "1.csv", "failing hosts", address, 1)
    assert (
        "process 1 of the batch stopped with ZeroDivisionError" in first.communicate(None, 200)[1]
    )


def test_a_distributed_command_prints_only_json(launch, tmp_path, address):
    table = pd.DataFrame({"x": LINE["x"][:30], "y": LINE["y"][:30], "table": ["a", "b"] * 15})
    table.to_csv(tmp_path / "t.csv", index=False)
    arguments = tmp_path / "t.csv", "command hosts", address
    processes = [launch(*arguments, i, stdout=subprocess.PIPE) for i in (0, 1)]
    first, second = (process.communicate(timeout=200)[0] for process in processes)
    assert list(json.loads(first)["groups"]) == ["a", "b"]
    assert not second


def test_a_killed_run_resumes(launch, expected, tmp_path):
    arguments = tmp_path / "a.csv", "resume", tmp_path / "kept"
    process, first = launch(*arguments), tmp_path / "kept" / "fits-0-5.npz"
    while not first.exists() and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    assert process.wait() == -9
    assert not arguments[0].exists()
    written = first.stat().st_mtime_ns
    assert launch(*arguments).wait(200) == 0
    assert first.stat().st_mtime_ns == written
    expected(arguments[0])


def own_model():
    def sweep(key, state, prior, data):
        return {"a": ej.random.gamma(key, prior["shape"], 1 + state["a"])}

    return ej.GibbsModel(sweep, prior={"shape": 2.0}, start={"a": 1.0})


X, Y, Z = LINE["x"][:14], LINE["y"][:14], LINE["x_err"][:14]
MODELS = {
    "errors in variables": lambda: ej.EIVRegression(X, Y, x_err=Z, y_err=0.3, corr=0.2),
    "linear": lambda: ej.LinearRegression(X, Y),
    "Student-t": lambda: ej.StudentTRegression(X, Y),
    "joint": lambda: ej.JointRegression(X, Y, instruments=Z),
    "changepoint": lambda: ej.ChangepointRegression(X, Y),
    "RVM": lambda: ej.RVM(X, Y, kernel_scale=1.0),
    "SPRVM": lambda: ej.SPRVM(X, Y, kernel_scale=1.0, noise_precision=5.0),
    "own": own_model,
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_programs_lower_for_cuda(make, monkeypatch):
    """Each program is lowered when it is first called. Ones stand in for what it would return."""
    lowered = {}

    def lower(self, static, *arguments):
        name = getattr(static, "function", self.traceable.__name__).rpartition("batch.")[2]
        if name not in lowered:
            jitted = jax.jit(lambda *a: self.traceable(static, *a))
            lowered[name] = jax.export.export(jitted, platforms=["cuda"])(*arguments)
            assert "callback" not in lowered[name].mlir_module()
        ones = [np.ones(a.shape, a.dtype) for a in lowered[name].out_avals]
        return jax.tree.unflatten(lowered[name].out_tree, ones)

    model, short = make(), {"draws": 16, "burn_in": 0}
    monkeypatch.setattr(Compiled, "__call__", lower)
    fit = ej.sample(model, sampler="gibbs", **short)
    expected = {"start_chains", "advance_chains", "gibbs.start", "gibbs.advance"}
    ej.sample_batch([model], sampler="gibbs", sensitivity=True, **short)
    if not model.gibbs.discrete_step:
        ej.sensitivity(fit, "pathwise")
        expected.add("advance_tangents")
    if model.likelihood:
        Evaluator(LogJoint(model.priors, model.likelihood.function), model, model.likelihood)(
            run_of(fit).draws
        )
        expected |= {"at_each", "scores.scores_at"}
    if model.space:
        (stack,), _ = Listed([model]).stacks(range(1))
        settings = Settings(0, 4, 16, 0, "collapsed", 0.05, 16, False, False, "float64")
        engine, inputs = CollapsedEngine(model, settings), inputs_for(stack, settings)
        with jax.enable_x64(True):
            engine.advance(engine.start(inputs)[0], inputs, 0)
            mixing(None, 1, np.ones((1, 2, 4, 128)))
        expected |= {f"collapsed.{name}" for name in ("log_density", "attempt", "advance")}
        expected.add("summaries.mixing")
    assert set(lowered) == expected
