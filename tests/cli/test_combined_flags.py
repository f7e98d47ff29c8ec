"""The command line accepts the combinations that Python does, and refuses with the same words."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.inputs.test_labels import assert_same_model

ROWS = 24
NOISE = np.random.default_rng(0).normal(size=(4, ROWS))
A = 5 + NOISE[0]
B = 4 + NOISE[1]
LAB = np.repeat(list("PQRSTU"), 4)
Y = 1 + 2 * A - B + 0.3 * NOISE[2]
V = A + B + 0.3 * NOISE[3]
CONTENT = pd.DataFrame({"a": A, "b": B, "y": Y, "v": V, "lab": LAB}).to_csv(index=False)
DRIFT = 0.04 * 0.5 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
PLANE = "--x=a --x=b --y=y --x-err=0.1 --x-err=0.2"


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--y-err=3%", {"y_err": ej.Errors(relative=0.03)}),
        ("--y-err=3% --scatter-df=4", {"y_err": ej.Errors(relative=0.03), "scatter_df": 4}),
        ("--y-shared-err=2%", {"y_err": ej.Errors(shared_relative=0.02)}),
        ("--y-row-cov={matrix}", {"y_err": ej.Errors(cov=DRIFT)}),
        ("--y-err=0.2 --log-y --linear-errors", {"y_err": 0.2, "log_y": True}),
        ("--group=lab --scatter-df=4", {"groups": LAB, "scatter_df": 4}),
        ("--group=lab --varying=only-slope", {"groups": LAB, "varying": "slope"}),
        (
            "--x-shared-err=0.1 --x-shared-err=0.3",
            {"x_err": ej.Errors([0.1, 0.2], shared=[0.1, 0.3])},
        ),
        (
            "--x-corr=0.5 --x-shared-err=0.1 --x-shared-err=0.3",
            {"x_err": ej.Errors(shared=[0.1, 0.3]), "x_cov": [[0.01, 0.01], [0.01, 0.04]]},
        ),
    ],
)
def test_several_x_give_the_model_that_python_builds(model_of_fit, tmp_path, flags, arguments):
    np.save(tmp_path / "drift.npy", DRIFT)
    flags = f"{PLANE} {flags}".format(matrix=tmp_path / "drift.npy")
    model, told = model_of_fit(CONTENT, *flags.split())
    assert model is not None, told
    expected = ej.EIVRegression({"a": A, "b": B}, Y, **{"x_err": [0.1, 0.2], **arguments})
    assert model.quantities.labels == expected.quantities.labels
    assert_same_model(model, expected, tolerance=1e-9)


def test_each_response_has_a_shared_error_of_its_own(model_of_fit):
    flags = "--x=a --y=y --y=v --y-shared-err=0.1 --y-shared-err=0.3"
    model, _ = model_of_fit(CONTENT, *flags.split())
    np.testing.assert_allclose(model.description.arguments["y_err"].shared[0], [0.1, 0.3])
    assert "--y-shared-err" in model_of_fit(CONTENT, *flags.split()[:-1])[1]


def test_a_refusal_is_the_models_own(model_of_fit):
    with pytest.raises(ej.InputError) as refusal:
        ej.EIVRegression(A, Y, y_err=0.1, scatter=False, scatter_df=4)
    flags = "--x=a --y=y --y-err=0.1 --no-scatter --scatter-df=4"
    assert str(refusal.value) in " ".join(model_of_fit(CONTENT, *flags.split())[1].split())


def test_a_robust_curve_in_groups_gives_its_weights_and_its_groups(command):
    flags = "--x=a --y=y --formula=p+q*x^2 --scatter-df=4 --group=lab --method=none --draws=200"
    result, told = command("curve", CONTENT, *flags.split())
    assert result is not None, told
    assert len(result["weights"]) == ROWS
    assert len(result["group_values"]) == 6
