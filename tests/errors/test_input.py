"""Errors and groups that cannot be used are refused, and bars that would mislead are named."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax import Errors
from eivjax.inputs.columns import named_column
from eivjax.models.regression.bar_bias import Barred, of_logarithms
from tests.errors.tables import DRIFT, FIRST, LABELS, ROWS, SETS, X, Y, fitted


def changed(array, at, value):
    copy = np.array(array, object if value is None else None)
    copy[at] = value
    return copy


IMPOSSIBLE = np.eye(ROWS)
IMPOSSIBLE[3:6, 3:6] = 1.8 * np.eye(3) - 0.8


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y_err": Errors(relative=5)}, "500% of the value. Give a share"),
        ({"y_err": Errors(relative=-0.1)}, "'y_err.relative' is negative"),
        ({"y_err": Errors(shared=[0.1, 0.2])}, "y_err.shared has 2 rows"),
        ({"y": changed(Y, 4, 0), "y_err": Errors(relative=0.1)}, "is zero in row 5 .* floor"),
        ({"y": changed(Y, 4, -1), "log_y": True}, "not positive in row 5 .* error bar"),
        ({"y_err": Errors(lower=changed(0 * Y + 1, 2, 0), upper=1)}, "one side only in row 3"),
        ({"y_err": Errors(cov=DRIFT[1:, 1:])}, "is for 17 rows, and the table has 18"),
        ({"y_err": Errors(cov=np.diag(DRIFT))}, "y_err.cov .* the table has 18"),
        ({"y_err": Errors(cov=np.tril(DRIFT))}, "not symmetric: row .* not a triangle"),
        ({"y_err": Errors(cov=changed(DRIFT, (2, 2), -1))}, "row 3, column 3 is -1"),
        ({"y_err": Errors(cov=changed(DRIFT, (2, 5), np.nan))}, "not finite: row 3, column 6"),
        ({"y_err": Errors(cov=DRIFT - 0.08 * np.eye(ROWS))}, "a correlation beyond 1"),
        ({"y_err": Errors(cov=IMPOSSIBLE)}, "eigenvalue of -0.6, chiefly from rows 4, 5, 6"),
        ({"y_err": Errors(cov=np.ones((ROWS, ROWS))), "scatter": False}, "singular"),
        ({"x_err": Errors(cov=DRIFT), "groups": LABELS}, "rows of x with groups is not supported"),
        ({"y_err": Errors(cov=DRIFT), "scatter_df": 4}, "with Student-t scatter .*: the rows are"),
        ({"x": np.c_[X, X**2], "x_err": Errors(relative=0.1)}, "errors on x with several columns"),
        ({"groups": LABELS[1:]}, "17 labels for 18 rows"),
        ({"groups": "lab"}, "a label for each row"),
        ({"groups": changed(LABELS, 6, None)}, "has no label in row 7"),
        ({"groups": ["a"] * ROWS}, "one group only"),
        ({"groups": LABELS, "varying": "slopes"}, "Did you mean 'slope'"),
        ({"varying": "slope"}, "Give groups too"),
        (
            {"x": X[FIRST], "x_err": 0.2, "same_x": SETS, "groups": LABELS},
            "'groups' differs from the first row of its set in row 2 .* must lie in one group",
        ),
        ({"same_x": SETS}, "Give x_err too"),
        ({"same_x": SETS, "x_err": 0.2}, "'x' differs from the first row of its set in row 2"),
    ],
)
def test_a_refusal_names_the_cause(arguments, words):
    with pytest.raises(ej.InputError, match=words):
        ej.EIVRegression(**{"x": X, "y": Y} | arguments)


def test_a_matrix_has_a_stated_limit_of_size():
    x = np.linspace(1, 2, 1001)
    with pytest.raises(ej.InputError, match="1,000 at most"):
        ej.EIVRegression(x, x**2, x_err=x / 10, y_err=Errors(cov=np.eye(1001)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"groups": LABELS, "varying": "slope"}, "slope that varies"),
        ({"x_err": 0.1, "y_err": Errors(cov=DRIFT)}, "a curve with errors on x"),
    ],
)
def test_a_curve_refuses_by_name(arguments, words):
    with pytest.raises(ej.InputError, match=words):
        ej.CurveRegression(X, Y, "a*x^b", **arguments)


def test_a_prediction_names_the_groups_that_it_knows():
    with pytest.raises(ej.InputError, match=r"unknown group 'f'.*For a new group, give None"):
        ej.predict(fitted("groups"), 1.0, groups="f")
    with pytest.raises(ej.InputError, match="take no groups"):
        ej.predict(fitted("same x"), 1.0, groups="a")


def test_errors_with_only_sd_are_plain_bars():
    plain, wrapped = (ej.EIVRegression(X, Y, y_err=bar) for bar in (0.3, Errors(0.3)))
    assert wrapped.gibbs == plain.gibbs
    np.testing.assert_array_equal(wrapped.data.errors.y, plain.data.errors.y)


@pytest.mark.parametrize("cov", [DRIFT.ravel(), np.r_[ROWS, DRIFT.ravel()], pd.DataFrame(DRIFT)])
def test_a_dropped_row_leaves_a_matrix_of_any_form(cov):
    dropped = ej.EIVRegression(X, changed(Y, 3, np.nan), y_err=Errors(cov=cov), missing="drop")
    never = ej.EIVRegression(X, Y, y_err=Errors(cov=DRIFT)).without([3])
    np.testing.assert_allclose(dropped.likelihood.data.y, never.likelihood.data.y)


def test_a_row_without_a_label_is_dropped_on_request():
    model = ej.EIVRegression(
        X, Y, groups=changed(np.arange(ROWS) // 17 + SETS % 2 * 2.0, 17, np.nan), missing="drop"
    )
    assert (model.rows, model.grouped.labels.names) == (17, ("0", "2"))


def stated_bias(findings):
    (message,) = (one.message for one in findings if "biases the fit" in one.message)
    return float(message.split("about ")[1].split()[0])


def measured_bias(x, ys, bars, truth):
    """In standard errors, for weighted least squares on many tables."""
    design = np.column_stack([np.ones_like(x), x])
    shifts = [
        np.linalg.qr(design / s[:, None]).Q.T @ ((y - truth) / s)
        for y, s in zip(ys, bars, strict=True)
    ]
    return np.linalg.norm(np.mean(shifts, axis=0))


def test_bars_from_the_readings_are_named_with_the_size_of_their_bias():
    x, noise = np.linspace(1, 10, 400), np.random.default_rng(0).normal(size=(400, 400))
    ys = 2 * x * (1 + 0.05 * noise)
    stated = stated_bias(ej.EIVRegression(x, ys[0], y_err=0.05 * ys[0]).findings)
    assert stated == pytest.approx(measured_bias(x, ys, 0.05 * ys, 2 * x), abs=4 / 400**0.5)
    assert not ej.EIVRegression(x, ys[0], y_err=0.1 * x).findings
    assert not ej.EIVRegression(x[::20], ys[0, ::20], y_err=0.05 * ys[0, ::20]).findings


def test_a_conversion_to_logarithms_is_named_with_the_size_of_its_bias():
    x, noise = np.linspace(0, 1.5, 400), np.random.default_rng(0).normal(size=(400, 400))
    readings = 10**x + 0.2 * noise
    ys, bars = np.log10(readings), 0.2 / readings / np.log(10)
    sides = (
        Barred(named_column("x", x), 0 * x[:, None]),
        Barred(named_column("y", ys[0]), bars[0, :, None]),
    )
    stated = stated_bias(of_logarithms(*sides, "y", 0, is_share=False))
    assert stated == pytest.approx(measured_bias(x, ys, bars, x), abs=4 / 400**0.5)
