"""A checkpoint resumes for the batch that wrote it, and for no other."""

import inspect
import subprocess
import sys

import jax
import numpy as np
import pytest

import eivjax as ej
from eivjax.batch.checkpoint import Checkpoint
from eivjax.batch.engine import Settings
from eivjax.batch.stack import Listed
from tests.support.cases import ROOT

SETTINGS = Settings(0, 4, 16, 0, "auto", 0.05, 16, False, False, "float64")
X = np.linspace(1, 4, 12)
Y = 2 * X + 0.3 * np.cos(7 * X)


def with_covariance(correlation):
    cov = 0.04 * (correlation + (1 - correlation) * np.eye(12))
    return ej.EIVRegression(X, Y, y_err=ej.Errors(cov=cov))


def own_sweep(rate):
    def sweep(key, state, prior, data):
        return {"a": ej.random.gamma(key, prior["shape"], rate) + jax.random.normal(key)}

    return ej.GibbsModel(sweep, prior={"shape": 2.0}, start={"a": 1.0})


def own_density(weight):
    return ej.GibbsModel(
        lambda key, state, prior, data: state,
        prior={"shape": 2.0},
        start={"a": 1.0},
        log_density=lambda state, prior, data: weight * state["a"],
    )


BUILDERS = {
    "row covariance": with_covariance,
    "sweep": own_sweep,
    "density": own_density,
    "curve's function": lambda v: ej.CurveRegression(X, Y, lambda x, a: a * x + v * (x > 9)),
    "bound": lambda v: ej.EIVRegression(X, Y, bounds={"slope": (v, None)}),
    "changed prior": lambda v: ej.LinearRegression(X, Y).with_prior({"slope_mean": v}),
    "kernel": lambda v: ej.SPRVM(X, Y, kernel_scale=v, noise_precision=5.0),
    "stack": lambda v: ej.EIVStack(X[None], Y[None], x_err=0.1, prior={"slope_mean": v}),
}


def open_checkpoint(folder, model):
    Checkpoint(folder, model if isinstance(model, ej.EIVStack) else Listed([model]), SETTINGS)


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_the_key_changes_with_an_argument_and_only_so(build, tmp_path):
    open_checkpoint(tmp_path, build(0.25))
    open_checkpoint(tmp_path, build(0.25))
    with pytest.raises(ej.InputError, match="differs from this run in its tables or priors"):
        open_checkpoint(tmp_path, build(0.5))


@pytest.mark.parametrize(
    ("maker", "arguments"),
    [
        (ej.EIVRegression, {}),
        (ej.CurveRegression, {"curve": "a*x"}),
        (ej.LinearRegression, {}),
        (ej.StudentTRegression, {}),
        (ej.ChangepointRegression, {}),
        (ej.JointRegression, {"instruments": X**2}),
        (ej.RVM, {"kernel_scale": 1.0}),
        (ej.SPRVM, {"kernel_scale": 1.0, "noise_precision": 5.0}),
    ],
)
def test_a_model_records_every_argument(maker, arguments):
    """The key is made of the recorded arguments and the prior, so none may be left out."""
    model = maker(X, Y, **arguments)
    recorded = {*model.description.arguments, *model.prior}
    recorded_if_given = {"log_x", "log_y", "groups", "varying", "group_means", "same_x"}
    only_choose_the_prior = {"tuning", "folds"}
    missing = set(inspect.signature(maker).parameters) - recorded
    assert missing <= recorded_if_given | only_choose_the_prior


@pytest.mark.slow
def test_another_process_finds_the_same_key(tmp_path):
    script = (
        "import sys; from tests.batch.test_checkpoint_key import BUILDERS, open_checkpoint\n"
        "for n, build in enumerate(BUILDERS.values()):\n"
        "    open_checkpoint(f'{sys.argv[1]}/{n}', build(0.25))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT, check=True)
    for number, build in enumerate(BUILDERS.values()):
        open_checkpoint(tmp_path / str(number), build(0.25))
