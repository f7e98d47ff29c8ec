"""Formulas and functions: what they may hold, and what a user hears otherwise."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erf

import eivjax as ej
from eivjax.models.curve.formula import read_formula

X = np.linspace(0.5, 4, 12)
Y = 3 * np.exp(-X / 2) + np.cos(7 * X) / 50


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y = a*x^2 - 1e-3*x**-2", 2 * X**2 - 1e-3 / X**2),
        ("-x^a + pi", -(X**2) + np.pi),
        (
            "max(x, a) + min(x, 1) + where(x >= a, 1, 3)",
            np.maximum(X, 2) + X.clip(max=1) + 3 - 2 * (X >= 2),
        ),
        ("log10(x) * ln(x) / erf(x)", np.log10(X) * np.log(X) / erf(X)),
        ("lambda * `a b`", 5 * X),
    ],
)
def test_a_formula_means_what_it_says(text, expected):
    values = {"x": X, "a": np.array(2.0), "lambda": np.array(5.0), "a b": X}
    np.testing.assert_allclose(read_formula(text)(values), expected)


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        ("__import__('os').getcwd()", {}, "has the character"),
        ("a*x.real", {}, "no dots"),
        ("a*np.exp(x)", {}, "Write exp"),
        ("a*eval(x)", {}, "function 'eval'"),
        ("2a x", {}, "star"),
        ("a*x if x else 1", {}, "cannot read"),
        ("a*max(x)", {}, "max takes 2"),
        ("a*x" + "+1" * 600, {}, "may have 1,000"),
        ("a*" + "sin(" * 60 + "x" + ")" * 60, {}, "nests more than 50"),
        ("a*t", {}, "Call that x"),
        ("2*x", {}, "has 0 parameters"),
        ("scatter*x", {}, "Rename it"),
        ("a*log(x - 1)", {}, "no finite value in row 1"),
        ("a*x", {"guess": {"b": 1}}, "parameter to guess 'b'"),
        ("a*x", {"guess": {"a": -1}, "bounds": {"a": (0, None)}}, "outside its bounds"),
        ("a*x", {"prior": {"slope_mean": 1}}, "slope_mean"),
        ("a*x", {"covariates": {"z": X**2}}, "does not use the covariate 'z'"),
        ("a*x", {"scatter_df": 4, "scatter": False}, "not supported"),
        (3, {}, "must be a formula"),
        (lambda x, a: a * np.exp(x), {}, "Use jax.numpy"),
        (lambda x, a: a if x > 1 else x, {}, "jax.numpy.where"),
        (lambda x, *p: p[0] * x, {}, "must name x and each"),
        (lambda x, a, b: b + a * x * (x - jnp.mean(x) + 1), {}, "mixes the rows"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_remedy(curve, options, message):
    with pytest.raises(ej.InputError, match=message):
        ej.CurveRegression(X, Y, curve, **options)


def test_a_function_and_its_formula_are_one_model():
    def decay(x, a, tau):
        return a * jnp.exp(-x / tau)

    ours, theirs = (
        ej.sample(ej.CurveRegression(X, Y, curve, x_err=0.02), draws=100).summary()
        for curve in (decay, "a*exp(-x/tau)")
    )
    assert np.abs((ours["mean"] - theirs["mean"]) / theirs["mcse"]).max() < 4 * 2**0.5
