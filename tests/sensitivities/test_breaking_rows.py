"""The fewest rows that overturn a conclusion, against an exhaustive search in closed form."""

import itertools

import numpy as np
import pytest

import eivjax as ej

ROWS = 16
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=ROWS)
Y = X + RANDOM.normal(size=ROWS)


def fit_of(y=Y, **options):
    return ej.sample(ej.EIVRegression(X, y, y_err=1.0, scatter=False, **options))


def z_without(rows, value):
    """The slope's distance from ``value`` in standard errors, by least squares."""
    x = np.delete(X, list(rows))
    y = np.delete(Y, list(rows))
    return (np.polyfit(x, y, 1)[0] - value) * np.sqrt(len(x) * x.var())


def fewest(overturns):
    sets = (rows for count in range(8) for rows in itertools.combinations(range(ROWS), count))
    return len(next(rows for rows in sets if overturns(rows)))


def test_an_excluded_value_is_let_in_by_the_fewest_rows():
    assert z_without([], 0.0) > 3
    found = ej.breaking_point(fit_of(), "slope", 0.0, wrt="rows")
    assert found.overturned
    assert z_without(found.rows, 0.0) < 1.96
    # A refit must pass the value by two Monte Carlo errors, which is about 0.1 in z.
    assert len(found.rows) <= fewest(lambda rows: z_without(rows, 0.0) < 1.75)
    assert (found.fit.model.rows, found.distance) == (ROWS - len(found.rows), len(found.rows))
    assert found.interval[0] < 0
    assert str(found.rows[0] + 1) in found.message.partition("rows:")[2]


def test_an_included_value_is_shut_out():
    value = np.polyfit(X, Y, 1)[0] - 0.45
    found = ej.breaking_point(fit_of(), "slope", value, wrt="rows")
    assert found.overturned
    assert abs(z_without(found.rows, value)) > 1.96
    assert len(found.rows) <= fewest(lambda rows: abs(z_without(rows, value)) > 2.15) + 1


def test_rows_are_counted_in_the_users_table_when_some_were_dropped():
    with_gap = ej.EIVRegression(
        np.append(0.0, X), np.append(np.nan, Y), y_err=1.0, scatter=False, missing="drop"
    )
    found = ej.breaking_point(ej.sample(with_gap), "slope", 0.0, wrt="rows")
    assert z_without([row - 1 for row in found.rows], 0.0) < 1.96


def test_a_strong_conclusion_has_no_such_rows():
    found = ej.breaking_point(fit_of(Y + 100 * X), "slope", 0.0, wrt="rows")
    assert (found.overturned, found.rows) == (False, [])
    assert found.message.startswith("No rows were found")


def test_rows_do_not_go_with_hyperparameters():
    with pytest.raises(ej.InputError, match="each in turn"):
        ej.breaking_point(fit_of(), "slope", wrt=["rows", "slope_var"])
