"""A repeated flag's columns go to those that they name, and a row's prior is in x's unit."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.test_labels import assert_same_model

A, B, NOISE = np.random.default_rng(0).normal(size=(3, 12))
TABLE = pd.DataFrame({"a": A, "b": B, "y": 1 + 2 * A - B + 0.3 * NOISE})
TABLE = TABLE.assign(a_err=0.05, b_err=0.4, other=0.2, a_2=A + NOISE / 9, b_2=B - NOISE[::-1] / 9)
TABLE = TABLE.assign(a_r=0.1, b_r=-0.3, a_limit=A > 1, b_limit=B > 9)
PLANE = "--x=a --x=b --y=y"


@pytest.mark.parametrize(
    ("columns", "flag", "suffix"),
    [
        (PLANE, "--x-err", "err"),
        (PLANE, "--x-replicate", "2"),
        (PLANE, "--x-shared-err", "err"),
        (f"{PLANE} --x-err=0.1 --x-err=0.1 --y-err=0.1", "--corr", "r"),
        ("--x=y --y=a --y=b", "--y-err", "err"),
        ("--x=y --y=a --y=b", "--y-upper", "limit"),
    ],
)
def test_columns_are_matched_by_name(model_of_fit, columns, flag, suffix):
    flags = [f"{flag}=a_{suffix}", f"{flag}=b_{suffix}"]
    expected, in_order = model_of_fit(TABLE.to_csv(), *columns.split(), *flags)
    model, told = model_of_fit(TABLE.to_csv(), *columns.split(), *flags[::-1])
    assert_same_model(model, expected)
    assert f"matched {flag} by name" in told
    assert "matched" not in in_order


def test_a_name_in_the_wrong_place_among_others_is_warned_of(model_of_fit):
    model, told = model_of_fit(TABLE.to_csv(), *PLANE.split(), "--x-err=b_err", "--x-err=other")
    np.testing.assert_allclose(model.description.arguments["x_err"].values[0], [0.4, 0.2])
    assert "its name suggests 'b'" in told


def test_each_rows_prior_is_converted_to_the_unit_of_x(model_of_fit):
    columns = {"x (m)": A, "y": TABLE["y"], "guess (cm)": 100 * B, "var (cm2)": 2e4}
    flags = "--x=x (m)", "--y=y", "--x-err=0.1", "--population=fixed"
    priors = "--prior=true_x_mean=guess (cm)", "--prior=true_x_var=var (cm2)"
    model, told = model_of_fit(pd.DataFrame(columns).to_csv(), *flags, *priors)
    prior = model.description.arguments["prior"]
    np.testing.assert_allclose(prior["true_x_mean"].values[:, 0], B)
    np.testing.assert_allclose(prior["true_x_var"].values, 2)
    assert "converted" in told
