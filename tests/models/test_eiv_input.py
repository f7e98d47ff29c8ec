"""What ``EIVRegression`` accepts, how it labels it, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eivjax as ej
from tests.support.cases import LINE

pytestmark = pytest.mark.quick
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(46, 5)), columns=[*"abcde"])


def spoilt(column, value, row=16):
    values = LINE[column].copy()
    values[row] = value
    return {column: pd.Series(values, name="col")}


def covariances(matrix):
    stack = np.tile(np.eye(2), (46, 1, 1))
    stack[16] = matrix
    return {"x": FRAME[["a", "b"]], "x_err": None, "x_cov": stack}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (spoilt("x", np.nan), "'col' has no value in row 17"),
        (spoilt("y", np.inf), "'col' is infinite in row 17"),
        (spoilt("x_err", -0.04), r"'col' is negative in row 17 \(index 16\): -0.04"),
        (spoilt("y_err", np.nan), "'col' has no value in row 17"),
        ({"x": np.ma.masked_greater(np.arange(46.0), 44)}, "no value in row 46"),
        ({"x": ["1.0"] * 45 + ["n/a"]}, "not a number in row 46"),
        ({"x": LINE["x"][:-1]}, "45 rows where y has 46"),
        ({"y_err": [0.1, 0.2]}, "2 rows where y has 46"),
        ({"x": np.full(46, 3)}, "'x' is constant"),
        ({"covariates": pd.Series(np.ones(46), name="one")}, "'one' is constant"),
        ({name: column[:2] for name, column in LINE.items()}, "too few rows: 2"),
        ({name: [] for name in LINE}, "too few rows: 0"),
        (covariances([[1, 2], [2, 1]]), "not positive semi-definite in row 17"),
        (covariances([[1, 0.5], [0, 1]]), "not symmetric in row 17"),
        ({"corr": 1.2}, "outside"),
        ({"x_cov": 0.1}, "not both"),
        ({"scatter": False, "y_err": None}, "needs error bars on y"),
        ({"errors": "berksen"}, "Did you mean 'berkson'"),
        ({"prior": {"slope_men": 1}}, "Did you mean 'slope_mean'"),
        ({"prior": {"slope_var": 0}}, "greater than 0"),
        ({"prior": {"slope_mean": np.nan}}, "must be finite"),
        ({"prior": {"slope_mean": "four"}}, "must be a number"),
        ({"prior": {"slope_mean": [1, 2]}}, "one number"),
        ({"prior": {"true_x_var": 1}}, "population='fixed'"),
        ({"prior": {"wishart_df": 1, "scatter_scale": 1}}, "not both"),
        ({"prior": {"joint_cov": [[1, 2], [2, 1]]}}, "not positive definite"),
        ({"y": FRAME[["c", "d"]], "prior": {"wishart_df": 0.5}}, "greater than 1"),
    ],
)
def test_bad_input_is_refused_before_anything_compiles(change, message, compilations):
    with pytest.raises(ej.InputError, match=message):
        ej.EIVRegression(**LINE | change)
    assert compilations == []


@pytest.mark.parametrize(
    ("x", "y", "label"),
    [
        (FRAME["a"], FRAME["c"], "slope"),
        (FRAME[["a", "b"]], FRAME["c"], "slope[b]"),
        (FRAME[["a", "b"]].to_numpy(), FRAME["c"], "slope[1]"),
        (FRAME[["a", "b"]], FRAME[["c", "d"]], "slope[b,c]"),
        (FRAME["a"], FRAME[["c", "d"]], "scatter[d]"),
    ],
)
def test_labels(x, y, label):
    assert label in ej.EIVRegression(x, y, x_err=0.1).quantities.labels


def test_integers_are_converted_and_the_input_is_copied():
    x = np.arange(6)
    model = ej.EIVRegression(x, [1, 3, 2, 5, 4, 9], x_err=1, y_err=[1, 0, 2, 1, 1, 1])
    x[0] = 100
    np.testing.assert_allclose(model.data.x[0, :6], (np.arange(6) - 2.5) / np.arange(6).std())


def test_a_models_prior_rebuilds_it():
    table = {"x": FRAME[["a", "b"]], "y": FRAME[["c", "d"]], "x_err": 0.1, "covariates": FRAME["e"]}
    model = ej.EIVRegression(**table, prior={"slope_var[a,d]": 2.0, "wishart_scale": [1, 2]})
    again = ej.EIVRegression(**table, prior=model.prior)
    assert model.prior["slope_var"][0, 1] == 2
    np.testing.assert_array_equal(again.hypers.values, model.hypers.values)
    np.testing.assert_array_equal(
        again.data.bases["coef"].to_prior, model.data.bases["coef"].to_prior
    )


@given(st.floats(-1e6, 1e6), st.integers(-40, 40), st.integers(-40, 40))
def test_the_kernel_sees_no_units(shift, x_power, y_power):
    a, b = 10.0**x_power, 10.0**y_power
    plain = ej.EIVRegression(**LINE)
    moved = ej.EIVRegression(
        a * (LINE["x"] + shift), b * LINE["y"], x_err=a * LINE["x_err"], y_err=b * LINE["y_err"]
    )
    np.testing.assert_allclose(moved.hypers.scaled, plain.hypers.scaled, atol=1e-7)
    np.testing.assert_allclose(moved.data.x, plain.data.x, atol=1e-7)
    np.testing.assert_allclose(moved.data.errors.y, plain.data.errors.y, atol=1e-12)
