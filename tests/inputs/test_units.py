"""A quantity gives the result of the same numbers converted by hand."""

import numpy as np
import pandas as pd
import pint
import pytest
from astropy import units as u
from astropy.table import QTable
from uncertainties import unumpy

import eivjax as ej
from tests.inputs.test_labels import assert_same_model

X = np.linspace(1, 4, 12)
Y = 3 + 2 * X + 0.1 * np.random.default_rng(0).normal(size=12)
ACCELERATION = u.m / u.s**2
PINT = pint.UnitRegistry().Quantity


def assert_close(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("y", "y_err", "expected"),
    [
        (Y * u.ABmag, 0.1 * u.mag, 0.1),
        (Y * u.ABmag, 100 * u.mmag, 0.1),
        (Y * u.mag, 0.04 * u.dex, 0.1),
        (Y * u.dex(u.Msun), 0.1 * u.dex, 0.1),
        (Y * u.dex(ACCELERATION), 0.1 * u.dex(u.cm / u.s**2), 0.1),
        (Y * u.dex(u.Msun), 0.1 * u.one, 0.1),
        (Y * u.one, 0.1 * u.dex, 0.1),
        (Y * u.one, 100 * u.mmag, 0.1),
        (Y * u.deg_C, 0.1 * u.K, 0.1),
        (Y * u.K, 0.1 * u.deg_C, 0.1),
        (Y * u.deg_C, 0.18 * u.imperial.deg_F, 0.1),
        (Y * u.one, 10 * u.percent, 0.1),
        (Y * u.percent, 0.1 * u.percent, 0.1),
        (Y * u.percent, 0.001 * u.one, 0.1),
        (Y * u.Jy, 2 * u.percent, ej.Errors(relative=0.02)),
        (Y * u.Jy, QTable({"e": np.full(12, 2) * u.percent}), ej.Errors(relative=0.02)),
        (Y, ej.Errors(relative=2 * u.percent), ej.Errors(relative=0.02)),
        (Y * u.ABmag, ej.Errors(cov=0.01 * np.eye(12) * u.mag**2), ej.Errors(cov=np.eye(12) / 100)),
        (Y * u.deg_C, ej.Errors(cov=0.01 * np.eye(12) * u.K**2), ej.Errors(cov=np.eye(12) / 100)),
        (PINT(Y, "m"), PINT(10, "cm"), 0.1),
        (PINT(Y, "degC"), PINT(0.18, "delta_degF"), 0.1),
        (PINT(Y, "degC"), PINT(0.1, "K"), 0.1),
        (PINT(Y, "K"), PINT(0.1, "degC"), 0.1),
        (PINT(Y, "dBm"), PINT(0.1, "dB"), 0.1),
        (PINT(Y, ""), PINT(10, "percent"), 0.1),
        (PINT(Y, "V"), PINT(2, "percent"), ej.Errors(relative=0.02)),
        (Y, ej.Errors(relative=PINT(2, "percent")), ej.Errors(relative=0.02)),
    ],
)
def test_an_error_converts_as_a_difference(y, y_err, expected):
    line = ej.fit_line(X, y, y_err=y_err)
    assert_close(line.summary(), ej.fit_line(X, Y, y_err=expected).summary())


@pytest.mark.parametrize(
    "build",
    [
        ej.EIVRegression,
        ej.ChangepointRegression,
        lambda x, y, y_err: ej.CurveRegression(x, y, "a + b*x", y_err=y_err),
        lambda x, y, y_err: ej.EIVStack(x[None], y[None], y_err=y_err)[0],
    ],
)
def test_every_model_converts_its_errors(build):
    expected = build(X, Y, y_err=0.25)
    assert_same_model(build(X, Y * u.ABmag, y_err=0.25 * u.mag), expected)
    assert_same_model(build(X, Y * u.one, y_err=25 * u.percent), expected)
    assert_same_model(build(X, PINT(Y, "m"), y_err=PINT(25, "cm")), expected)


def test_a_correlation_and_a_prior_for_each_row_are_converted():
    options = {"x_err": 0.1, "y_err": 0.1, "population": "fixed"}
    prior = {"true_x_mean": (X * u.km).to(u.m) / 8, "true_x_var": np.full(12, 4e6) * u.m**2}
    model = ej.EIVRegression(X * u.km, Y, corr=0.5 * u.percent, prior=prior, **options)
    prior = {"true_x_mean": X / 8, "true_x_var": np.full(12, 4.0)}
    expected = ej.EIVRegression(X, Y, corr=0.005, prior=prior, **options)
    np.testing.assert_allclose(model.data.errors.xy, expected.data.errors.xy)
    for array, expected_array in zip(model.data.priors[:2], expected.data.priors[:2], strict=True):
        np.testing.assert_allclose(array, expected_array)


@pytest.mark.parametrize(
    ("x", "new"),
    [
        (X * u.dex(ACCELERATION), 4 * u.dex(u.cm / u.s**2)),
        (X * u.dex(ACCELERATION), 100 * ACCELERATION),
        (X * u.dex(ACCELERATION), 2 * u.dex),
        (X * ACCELERATION, np.log10(200) * u.dex(u.cm / u.s**2)),
        (X * u.ABmag, (2 * u.ABmag).to(u.Jy)),
        (X * u.deg_C, 275.15 * u.K),
        (X * u.one, 200 * u.percent),
        (X * u.km, [2000 * u.m]),
        (PINT(X, "degC"), PINT(275.15, "K")),
        (PINT(X, "km"), PINT([2000], "m")),
    ],
)
def test_a_new_value_converts_as_a_value(x, new):
    forward = ej.fit_line(x, Y, y_err=0.1)
    assert_close(ej.predict(forward, new), ej.predict(forward, 2.0))
    backward = ej.fit_line(Y, x, y_err=0.05)
    assert_close(ej.calibrate(backward, new), ej.calibrate(backward, 2.0))


def test_a_saved_fit_converts_new_rows_and_covariates(tmp_path):
    covariates = {"heat": PINT(np.cos(5 * X), "degC")}
    model = ej.LinearRegression({"g": X * u.dex(ACCELERATION)}, Y, covariates=covariates)
    ej.save(ej.sample(model), tmp_path / "fit.nc")
    fit = ej.load(tmp_path / "fit.nc")
    new = {"g": 4 * u.dex(u.cm / u.s**2), "name": "Vega"}
    predicted = ej.predict(fit, new, covariates={"heat": PINT(273.65, "K")})
    assert_close(predicted, ej.predict(fit, 2.0, covariates=0.5))


def test_a_fit_in_logarithms_takes_the_logarithm_of_a_new_quantity():
    fit = ej.sample(ej.EIVRegression(X * u.km, Y, log_x=True))
    assert_close(ej.predict(fit, 2000 * u.m), ej.predict(fit, np.log10(2)))


def test_an_exact_prediction_converts_its_rows():
    model = ej.SPRVM(X * u.km, Y, kernel_scale=1.0, noise_precision=100.0)
    np.testing.assert_allclose(model.exact_prediction(2000 * u.m), model.exact_prediction(2.0))


@pytest.mark.parametrize(
    ("y", "y_err", "message"),
    [
        (Y, 2 * u.percent, r"per cent.*Errors\(relative"),
        (Y * u.ABmag, 2 * u.percent, "per cent"),
        (Y * u.Jy, ej.Errors(shared=2 * u.percent), "shared_relative"),
        (Y * u.ABmag, 0.1 * u.Jy, "does not convert"),
        (Y * u.Msun, 0.1 * u.dex(u.Msun), "does not convert"),
        (Y * u.m, 0.1 * u.one, "does not convert"),
        (Y * u.m, ej.Errors(relative=0.1 * u.dex), "logarithmic"),
        (Y * u.m, PINT(1, "cm"), "pint's centimeter"),
        (PINT(Y, "m"), PINT(1, "s"), "does not convert to meter"),
        (PINT(Y, "mW"), PINT(1, "dBm"), "does not convert"),
        (unumpy.uarray(Y, 0.1), 0.1, "uncertainties package.*nominal_values"),
        (PINT(unumpy.uarray(Y, 0.1), "m"), 0.1, "uncertainties package"),
        (list(PINT(Y, "m")), 0.1, "list of quantities"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(y, y_err, message):
    for build in ej.fit_line, ej.EIVRegression:
        with pytest.raises(ej.InputError, match=message):
            build(X, y, y_err=y_err)


def test_a_model_without_relative_errors_refuses_percentages():
    with pytest.raises(ej.InputError, match="no percentages"):
        ej.ChangepointRegression(X, Y * u.Jy, y_err=2 * u.percent)


def test_a_date_has_no_percentage():
    with pytest.raises(ej.InputError, match="x_err is in per cent"):
        ej.EIVRegression(pd.date_range("2020", periods=12), Y, x_err=2 * u.percent)


def test_a_value_with_no_logarithm_is_refused_by_its_row():
    line = ej.fit_line(X * u.dex(u.m), Y, y_err=0.1)
    with pytest.raises(ej.InputError, match=r"row 2 .*-5 m"):
        ej.predict(line, [100, -5] * u.m)
