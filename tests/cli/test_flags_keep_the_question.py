"""A command answers the question that its flags ask, or refuses it."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import eivjax as ej

XY = "--x=x", "--y=y"
X = np.linspace(1, 10, 12)
TABLE = pd.DataFrame({"x": X, "y": 1 + 2 * X + np.cos(7 * X) / 4})


@pytest.mark.parametrize(
    "left_side", ["log(y)", "ln( y )", "log10(y)", "Logit(y)", "sqrt(y)", "1/y", "y^2"]
)
def test_a_formula_may_not_transform_the_response(left_side):
    with pytest.raises(ej.InputError, match=r"left side.*--log-y"):
        ej.CurveRegression(X, TABLE["y"], f"{left_side} = a*x + b", y_err=0.2)


@pytest.mark.parametrize("left_side", ["sqrt(v)", "log_y"])
def test_a_left_side_that_may_be_a_transform_is_warned_of(left_side):
    model = ej.CurveRegression(X, TABLE["y"], f"{left_side} = a*x + b", y_err=0.2)
    assert any("transforms nothing" in finding.message for finding in model.findings)


@pytest.mark.parametrize(
    ("left_side", "log_y"),
    [("y", False), ("f(x)", False), ("`my y`", False), ("y", True), ("log10(y)", True)],
)
def test_a_formula_may_name_the_response(left_side, log_y):
    formula = f"{left_side} = a*x + b*(x >= 5)"
    model = ej.CurveRegression(X, TABLE["y"], formula, y_err=0.2, log_y=log_y)
    assert model.curve_parameters == ("a", "b")


def test_a_natural_logarithm_is_not_the_one_that_log_y_takes(command):
    formula = "--formula=log(y) = a*x + b"
    assert "left side" in command("curve", TABLE.to_csv(), *XY, "--log-y", formula)[1]


def test_a_line_with_no_intercept(command):
    flags = *XY, "--y-err=0.2", "--no-intercept"
    parameters = command("line", TABLE.to_csv(), *flags)[0]["parameters"]
    assert parameters["intercept"] == {"estimate": 0, "se": 0}
    assert parameters["slope"]["estimate"] == pytest.approx(X @ TABLE["y"] / (X @ X))
    assert parameters["slope"]["se"] == pytest.approx(0.2 / np.linalg.norm(X))
    assert "one of the two" in command("line", TABLE.to_csv(), *flags, "--through=1,1")[1]


@pytest.mark.parametrize("entries", [3_000_000, 20_000_000])
def test_a_covariance_file_is_sized_before_it_is_parsed(command, tmp_path, entries):
    path = tmp_path / "cov.gz"
    path.write_bytes(gzip.compress(b"0 " * entries, 1))
    tracemalloc.start()
    message = command("line", TABLE.to_csv(), *XY, f"--y-row-cov={path}")[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "far too large for the covariance of 12 rows" in message
    assert peak < 80e6
