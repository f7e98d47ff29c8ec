"""A public call survives NumPy's error settings, Ctrl-C at an awkward moment, and a fork."""

import gc
import inspect
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import eivjax as ej
from tests.support.cases import LINE, ROOT
from tests.support.commands import read

X = LINE["x"][:30]
Y = LINE["y"][:30]


def everything_about(model):
    fit = ej.sample(model)
    return repr(fit), fit.warnings, ej.predict(fit, 1.0).to_csv(), repr(ej.sensitivity(fit))


@pytest.mark.parametrize(
    "compute",
    [
        lambda: everything_about(ej.EIVRegression(X, Y, x_err=0.3, y_err=0.2)),
        lambda: everything_about(ej.CurveRegression(X, Y, "a + b*x", y_err=0.2)),
        lambda: ej.SPRVM(X, Y).with_prior({"kernel_scale": 0.01}).exact_prediction(0.5)[0].tolist(),
    ],
)
def test_numpys_strictest_setting_changes_nothing(compute):
    with np.errstate(all="raise"):
        result = compute()
        assert set(np.geterr().values()) == {"raise"}
    assert result == compute()


def test_a_table_is_read_under_numpys_strictest_setting():
    content = "x,y,y_err\n" + "".join(f"{row},{row}e-200,1e-320\n" for row in range(1, 9))
    with np.errstate(all="raise"):
        table = read(content)
    assert table.equals(read(content))


def test_every_public_function_is_an_entry_point():
    public = [
        getattr(home, name) for home in (ej, ej.plot, ej.diagnostics) for name in home.__all__
    ]
    functions = filter(inspect.isfunction, public)
    unshielded = [one.__name__ for one in functions if one.__code__.co_name != "shielded"]
    assert unshielded == []


def test_a_warning_points_to_the_users_own_line():
    with pytest.warns(ej.ResultWarning) as raised:
        ej.predict(ej.fit_line(X, Y, y_err=0.5), 1e6)
    assert {warning.filename for warning in raised} == {__file__}


@pytest.fixture
def press_ctrl_c():
    """A test that runs in the background may have inherited another handler."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def sample_while(action):
    """Do the action inside a call to ``sample``, which then goes on as a long run would."""

    class Busy(ej.LinearRegression):
        @property
        def space(self):
            action()
            for _ in range(2000):
                time.sleep(0.005)
            pytest.fail("The interrupt was lost.")

    ej.sample(Busy(X, Y))


@pytest.mark.parametrize(("presses", "finishes"), [(1, True), (2, False)])
def test_ctrl_c_waits_for_a_compilation_unless_it_is_repeated(press_ctrl_c, presses, finishes):
    from eivjax.numerics.compiler import Compiled

    traced = []

    @Compiled
    def program(static, value):
        for _ in range(presses):
            press_ctrl_c()
        traced.append(True)
        return value + 1

    with pytest.raises(KeyboardInterrupt):
        sample_while(lambda: program(None, 1.0))
    assert bool(traced) == finishes


def test_ctrl_c_in_a_callback_of_the_garbage_collector_is_not_lost(press_ctrl_c):
    def callback(phase, details):
        gc.callbacks.remove(callback)
        press_ctrl_c()

    def collect():
        gc.callbacks.append(callback)
        gc.collect()

    with pytest.raises(KeyboardInterrupt):
        sample_while(collect)


def test_ctrl_c_waits_for_an_import(press_ctrl_c, tmp_path, monkeypatch):
    (tmp_path / "interrupted.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        sample_while(lambda: __import__("interrupted"))
    assert sys.modules.pop("interrupted", None)


FORKING = """
import multiprocessing, signal, sys
import eivjax as ej

model = ej.EIVRegression(**ej.datasets.thermometry())
jobs = {
    "quick": lambda: ej.sample(model),
    "gibbs": lambda: ej.sample(model, sampler="gibbs", draws=16, burn_in=0),
    "batch": lambda: ej.sample_batch([model]),
    "own": lambda: ej.GibbsModel(lambda *a: a[1], prior={"p": 1.0}, start={"m": 0.0}),
    "curve": lambda: ej.CurveRegression([1, 2, 3, 4], [2, 4, 7, 8], lambda x, a: a * x),
}

def work(name):
    signal.alarm(60)
    try:
        jobs[name]()
    except RuntimeError as error:
        sys.exit(7 if "get_context('spawn')" in str(error) else 1)

def in_a_fork(name):
    worker = multiprocessing.get_context("fork").Process(target=work, args=[name])
    worker.start()
    worker.join()
    return worker.exitcode

assert in_a_fork("gibbs") == 0
jobs["gibbs"]()
assert in_a_fork("quick") == 0
for name in "gibbs", "batch", "own", "curve":
    assert in_a_fork(name) == 7, name
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="Nothing forks here.")
def test_a_forked_worker_is_refused_only_where_it_would_hang():
    subprocess.run([sys.executable, "-c", FORKING], cwd=ROOT, check=True)
