"""A prior, a bound, a guess or a start that is a quantity is converted, or refused."""

import numpy as np
import pint
import pytest
from astropy import units as u

import eivjax as ej
from eivjax.runs.starts import read_start
from tests.inputs.test_labels import assert_same_model

X = np.linspace(1, 4, 12)
Y = 3 + 2 * X + 0.1 * np.random.default_rng(0).normal(size=12)
PINT = pint.UnitRegistry().Quantity


def line(x_unit=u.m, y_unit=u.Jy, **options):
    return ej.EIVRegression(X * x_unit, Y * y_unit, x_err=0.1, y_err=0.1, **options)


def decay(**options):
    return ej.CurveRegression(X * u.s, Y * u.Jy, "a*exp(x/tau)", y_err=0.1, **options)


@pytest.mark.parametrize(
    ("name", "quantity", "number"),
    [
        ("intercept_mean", 3000 * u.mJy, 3),
        ("slope_mean", 20 * u.mJy / u.cm, 2),
        ("slope_var", 400 * (u.mJy / u.cm) ** 2, 4),
        ("scatter_scale", 500 * u.mJy, 0.5),
        ("true_x_mean_mean", 250 * u.cm, 2.5),
        ("true_x_scale", 50 * u.cm, 0.5),
        ("x_err_scale", 2 * u.one, 2),
    ],
)
def test_a_prior_is_converted(name, quantity, number):
    assert line(prior={name: quantity}).prior[name] == pytest.approx(number)
    assert line().with_prior({name: quantity}).prior[name] == pytest.approx(number)


def test_a_location_moves_with_the_zero_of_its_scale_and_a_spread_does_not():
    prior = {"intercept_mean": 300 * u.K, "scatter_scale": 2 * u.K}
    model = line(y_unit=u.deg_C, prior=prior)
    assert model.prior["intercept_mean"] == pytest.approx(26.85)
    assert model.prior["scatter_scale"] == pytest.approx(2)


def test_a_prior_in_pint():
    model = ej.LinearRegression(PINT(X, "m"), PINT(Y, "s"), prior={"slope_mean": PINT(2, "ms/cm")})
    assert model.prior["slope_mean"] == pytest.approx(0.2)


def test_each_slope_has_the_unit_of_its_own_column():
    x = {"a": X * u.m, "b": np.sin(X) * u.s}
    model = ej.EIVRegression(x, Y * u.Jy, prior={"slope_mean[b]": 60 * u.Jy / u.min})
    assert model.prior["slope_mean"][1] == pytest.approx(1)
    with pytest.raises(ej.InputError, match="under its own label"):
        ej.EIVRegression(x, Y * u.Jy, prior={"slope_mean": 1 * u.Jy / u.m})


def test_the_prior_of_a_spread_between_groups():
    prior = {"group_scale[intercept]": 500 * u.mJy, "group_scale[slope]": 1 * u.mJy / u.cm}
    model = line(groups=np.arange(12) % 3, varying=["intercept", "slope"], prior=prior)
    np.testing.assert_allclose(model.prior["group_scale"], [0.5, 0.1])


@pytest.mark.parametrize("ends", [(10 * u.mJy / u.cm, 3 * u.Jy / u.m), [10, 30] * u.mJy / u.cm])
def test_bounds_are_converted(ends):
    assert line(bounds={"slope": ends}).bounds["slope"] == pytest.approx((1, 3))


def test_a_curves_parameters_are_converted_to_the_units_of_the_table():
    given = decay(guess={"tau": 4000 * u.ms}, bounds={"a": (1000 * u.mJy, None)})
    assert given.bounds["a"] == pytest.approx((1, np.inf))
    assert_same_model(given, decay(guess={"tau": 4.0}, bounds={"a": (1, None)}))
    assert decay(prior={"tau_mean": 1 * u.min}).prior["tau_mean"] == pytest.approx(60)


def test_a_start_is_converted():
    given = read_start(line(), {"slope": 20 * u.mJy / u.cm}, 1)
    np.testing.assert_allclose(given, read_start(line(), {"slope": 2}, 1))


def test_the_value_of_a_breaking_point_is_converted():
    fit = ej.sample(line())
    given = ej.breaking_point(fit, "slope", 19 * u.mJy / u.cm)
    assert given.distance == pytest.approx(ej.breaking_point(fit, "slope", 1.9).distance)


@pytest.mark.parametrize(
    "build",
    [
        lambda: line(prior={"slope_mean": 2 * u.s}),
        lambda: line(prior={"x_err_scale": 2 * u.m}),
        lambda: line(bounds={"slope": (0 * u.s, None)}),
        lambda: ej.EIVRegression(X, Y, prior={"slope_mean": 2 * u.Jy / u.m}),
        lambda: ej.EIVRegression(X, Y, bounds={"slope": [1, 3] * u.m}),
        lambda: read_start(ej.EIVRegression(X, Y), {"slope": 2 * u.m}, 1),
        lambda: decay(guess={"tau": 4 * u.K}),
        lambda: decay(guess=[3 * u.Jy, 4 * u.K]),
    ],
)
def test_a_quantity_that_cannot_be_converted_is_refused(build):
    with pytest.raises(ej.InputError, match="plain numbers"):
        build()
