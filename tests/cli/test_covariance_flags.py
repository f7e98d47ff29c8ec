"""A column of covariances gives the fit that the same correlations give."""

import numpy as np
import pandas as pd
import pytest

X = np.linspace(1, 10, 12)
TABLE = pd.DataFrame({"x": X, "y": 1 + 2 * X + np.cos(7 * X) / 4, "u": np.sin(X), "v": np.cos(X)})
TABLE = TABLE.assign(sx=0.1 + X / 50, sy=0.3, r=0.6 * np.sin(3 * X))
TABLE["cov"] = TABLE["r"] * TABLE["sx"] * TABLE["sy"]
LINE = "--x=x", "--y=y", "--x-err=sx", "--y-err=sy"


@pytest.mark.parametrize("more", [[], ["--log-x", "--log-y"]])
def test_the_covariance_of_x_and_y(command, more):
    expected = command("line", TABLE.to_csv(), *LINE, *more, "--corr=r")[0]
    given = command("line", TABLE.to_csv(), *LINE, *more, "--xy-cov=cov")[0]
    assert given["mswd"] == pytest.approx(expected["mswd"])
    np.testing.assert_allclose(given["cov"], expected["cov"])


def test_a_covariance_in_other_units(command):
    names = {"x": "x (m)", "y": "y (V)", "cov": "cov (mm V)"}
    table = TABLE.assign(cov=1000 * TABLE["cov"]).rename(columns=names).to_csv()
    given = command("line", table, "--x=x (m)", "--y=y (V)", *LINE[2:], "--xy-cov=cov (mm V)")[0]
    expected = command("line", TABLE.to_csv(), *LINE, "--corr=r")[0]
    assert given["mswd"] == pytest.approx(expected["mswd"])


@pytest.mark.parametrize("side", ["x", "y"])
@pytest.mark.parametrize("flag", ["cov=cov", "corr=r"])
def test_the_covariance_of_two_columns_of_one_side(model_of_fit, side, flag):
    errors = f"--{side}-err=sx", f"--{side}-err=sy", f"--{side}-{flag}"
    model, _ = model_of_fit(TABLE.to_csv(), *LINE[:2], f"--{side}=u", *errors)
    expected = np.array([[TABLE["sx"] ** 2, TABLE["cov"]], [TABLE["cov"], TABLE["sy"] ** 2]]).T
    np.testing.assert_allclose(model.description.arguments[f"{side}_cov"], expected)


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("line", ["--corr=cov"], "its name suggests covariances (--xy-cov)"),
        ("line", ["--xy-cov=r"], "larger than the product of its two standard deviations"),
        ("line", ["--xy-cov=cov", "--corr=r"], "not both"),
        ("fit", ["--x-cov=cov"], "use --xy-cov"),
    ],
)
def test_a_covariance_in_the_wrong_place(command, name, flags, words):
    assert words in command(name, TABLE.to_csv(), *LINE, *flags)[1]
