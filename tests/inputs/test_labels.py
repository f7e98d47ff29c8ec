"""Named columns are matched by name, and rows that are labelled in another order are refused."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.numerics.arrays import leaves

ROWS = 12
A, B, C, NOISE = np.random.default_rng(0).normal(size=(4, ROWS))
Y = 1 + 2 * A - B + 0.3 * NOISE
X = {"a": A, "b": B}
SMALL = np.full(ROWS, 0.05)
LARGE = np.full(ROWS, 0.4)
IN_ORDER = np.column_stack([SMALL, LARGE])
FLAGS = np.arange(ROWS) < 2


def assert_same_model(model, expected, tolerance=0.0):
    for array, expected_array in zip(leaves(model.data), leaves(expected.data), strict=True):
        np.testing.assert_allclose(array, expected_array, tolerance, tolerance)
    np.testing.assert_allclose(model.hypers.values, expected.hypers.values, tolerance, tolerance)


def series(values):
    return pd.Series(values, [f"row {number}" for number in range(len(values))])


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
@pytest.mark.parametrize(
    "names", [("b", "a"), ("b_err", "a_err"), ("db", "da"), ("e_b", "a error")]
)
def test_error_columns_go_to_the_columns_that_they_name(table, names):
    x_err = table(dict(zip(names, [LARGE, SMALL], strict=True)))
    model = ej.EIVRegression(table(X), Y, x_err=x_err)
    assert_same_model(model, ej.EIVRegression(X, Y, x_err=IN_ORDER))


def test_polars_and_astropy_tables_are_matched_too():
    import polars
    from astropy.table import Table

    for table in polars.DataFrame, Table:
        model = ej.EIVRegression(table(X), Y, x_err=table({"b": LARGE, "a": SMALL}))
        assert_same_model(model, ej.EIVRegression(X, Y, x_err=IN_ORDER))


def test_a_name_that_is_part_of_another_is_not_confused_with_it():
    x = {"m": A, "m_gas": B}
    model = ej.EIVRegression(x, Y, x_err={"e_m_gas": LARGE, "m_err": SMALL})
    assert_same_model(model, ej.EIVRegression(x, Y, x_err=IN_ORDER))


@pytest.mark.parametrize("x_err", [{"first": SMALL, "second": LARGE}, {"a": SMALL, "sb": LARGE}])
def test_unrelated_names_keep_their_order(x_err):
    assert_same_model(ej.EIVRegression(X, Y, x_err=x_err), ej.EIVRegression(X, Y, x_err=IN_ORDER))


@pytest.mark.parametrize("x_err", [{"b": LARGE, "other": SMALL}, {"a": SMALL}])
def test_names_that_match_in_part_are_refused(x_err):
    with pytest.raises(ej.InputError, match="match only some of a, b"):
        ej.EIVRegression(X, Y, x_err=x_err)


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ({"x_err": pd.Series({"b": 0.4, "a": 0.05})}, {"x_err": [0.05, 0.4]}),
        (
            {"x_cov": pd.DataFrame([[0.2, 0.01], [0.01, 0.1]], ["b", "a"], ["b", "a"])},
            {"x_cov": [[0.1, 0.01], [0.01, 0.2]]},
        ),
        (
            {"x_err": 0.1, "y_err": 0.1, "corr": {"b": LARGE, "a": SMALL}},
            {"x_err": 0.1, "y_err": 0.1, "corr": IN_ORDER},
        ),
        (
            {"x_replicates": [{"b": B + C, "a": A + NOISE}]},
            {"x_replicates": [np.column_stack([A + NOISE, B + C])]},
        ),
        (
            {"x_err": 0.1, "population": "fixed", "prior": {"true_x_mean": {"b": B, "a": C}}},
            {"x_err": 0.1, "population": "fixed", "prior": {"true_x_mean": np.c_[C, B]}},
        ),
        (
            {"prior": {"slope_mean": pd.Series({"b": -1.0, "a": 2.0})}},
            {"prior": {"slope_mean": [2.0, -1.0]}},
        ),
    ],
)
def test_every_argument_about_the_columns_of_x_is_matched(named, plain):
    assert_same_model(ej.EIVRegression(X, Y, **named), ej.EIVRegression(X, Y, **plain))


@pytest.mark.parametrize(
    ("argument", "first", "second"),
    [("y_err", SMALL, LARGE), ("y_upper", FLAGS, 0 * FLAGS), ("y_lower", FLAGS, 0 * FLAGS)],
)
def test_every_argument_about_the_columns_of_y_is_matched(argument, first, second):
    y = {"u": Y, "v": B}
    model = ej.EIVRegression(A, y, **{argument: {"v": second, "u": first}})
    assert_same_model(model, ej.EIVRegression(A, y, **{argument: np.c_[first, second]}))


@pytest.fixture(scope="module")
def two_column_fit():
    return ej.sample(ej.EIVRegression(X, Y, x_err=0.1, y_err=0.1))


def test_the_errors_of_new_rows_are_matched(two_column_fit):
    new = {"b": [0.5], "a": [0.1]}
    expected = ej.predict(two_column_fit, new, x_err=[[0.05, 0.4]])
    for x_err in {"b": [0.4], "a": [0.05]}, pd.Series({"b": 0.4, "a": 0.05}):
        pd.testing.assert_frame_equal(ej.predict(two_column_fit, new, x_err=x_err), expected)
    one_row = pd.Series({"b": 0.5, "a": 0.1})
    predicted = ej.predict(two_column_fit, one_row, x_err=pd.Series({"a": 0.05, "b": 0.4}))
    pd.testing.assert_frame_equal(predicted, expected)


def curve(x, y, **options):
    return ej.CurveRegression(x, y, "p + q*x", **options)


@pytest.mark.parametrize(
    "build",
    [
        ej.EIVRegression,
        ej.LinearRegression,
        ej.StudentTRegression,
        ej.ChangepointRegression,
        ej.RVM,
        ej.SPRVM,
        curve,
        lambda x, y: ej.fit_line(x, y, y_err=0.1),
        lambda x, y: ej.JointRegression(x, Y, instruments=y),
        lambda x, y: ej.JointRegression.seemingly_unrelated(x, Y, B, y),
        lambda x, y: ej.LinearRegression({"a": x, "b": y}, Y),
        lambda x, y: ej.ChangepointRegression(x, Y, order_by=y),
        lambda x, y: ej.EIVStack(x.to_frame().T, y.to_frame().T),
        lambda x, y: ej.LinearRegression(x.to_xarray(), y.to_xarray()),
        lambda x, y: ej.GibbsModel(lambda *a: a[1], prior={}, start={"m": 0.0}, data=[x, y]),
    ],
)
def test_every_model_refuses_rows_in_another_order(build):
    with pytest.raises(ej.InputError, match=r"different orders: place 1 is 'row 0'.*'row 11'"):
        build(series(A), series(Y)[::-1])


BACKWARDS = series(SMALL)[::-1]


@pytest.mark.parametrize(
    "options",
    [
        *({name: BACKWARDS} for name in ("x_err", "y_err", "x_cov", "corr", "covariates")),
        *({name: BACKWARDS} for name in ("y_upper", "y_lower", "groups", "same_x")),
        {"x_replicates": [BACKWARDS]},
        {"y_err": ej.Errors(relative=BACKWARDS)},
        {"y_err": ej.Errors(cov=pd.DataFrame(np.eye(ROWS), series(A).index, BACKWARDS.index))},
        {"prior": {"true_x_var": BACKWARDS}},
    ],
)
def test_every_argument_by_row_is_checked_for_its_order(options):
    with pytest.raises(ej.InputError, match="same labels in different orders"):
        ej.EIVRegression(A, series(Y), **options)


def test_new_rows_are_checked_for_their_order():
    for fit in ej.fit_line(A, Y, y_err=1.0), ej.sample(ej.EIVRegression(A, Y, y_err=0.1)):
        for ask in ej.predict, ej.calibrate:
            with pytest.raises(ej.InputError, match="same labels in different orders"):
                ask(fit, series(A), y_err=BACKWARDS)


@pytest.mark.parametrize(
    ("x_index", "y_index"),
    [
        (range(ROWS), range(1, ROWS + 1)),
        ([1] * 6 + [2] * 6, [1] * 5 + [2] * 7),
        (range(ROWS), np.arange(ROWS, dtype=float)),
        (pd.MultiIndex.from_product([range(3), range(4)]), range(ROWS)),
    ],
)
def test_other_labels_are_paired_by_position(x_index, y_index):
    model = ej.LinearRegression(pd.Series(A, x_index), pd.Series(Y, y_index))
    assert_same_model(model, ej.LinearRegression(A, Y))
