"""A data frame's index names the rows."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.support.cases import LINE

NAMED = pd.DataFrame(LINE, index=[f"NGC {i}" for i in range(100, 146)])


def model_of(table, **options):
    return ej.EIVRegression(table.x, table.y, x_err=table.x_err, y_err=table.y_err, **options)


def test_names_follow_their_rows_past_a_dropped_one_and_through_a_file(tmp_path):
    table = NAMED.copy()
    table.loc["NGC 102", "x"], table.loc["NGC 130", "y"] = np.nan, 90.0
    with pytest.raises(ej.InputError, match=r"row 3 \(index 2\), named 'NGC 102'"):
        model_of(table)
    ej.save(ej.sample(model_of(table, missing="drop")), tmp_path / "fit.nc")
    fit, kept = ej.load(tmp_path / "fit.nc"), list(table.dropna().index)
    assert fit.model.row_names == list(ej.true_points(fit).index) == kept
    assert any(warning.startswith("Row 31 (NGC 130) lies far") for warning in fit.warnings)
    assert ej.influence(fit).shifts["scatter"].abs().idxmax() == "NGC 130"
    assert fit.model.without([0]).row_names == kept[1:]


def test_the_places_that_a_selection_leaves_are_not_names():
    assert model_of(pd.DataFrame(LINE).iloc[::2]).row_names is None
    years = pd.DataFrame(LINE, index=pd.RangeIndex(1950, 1996, name="year"))
    model = ej.ChangepointRegression(years.x, years.y, x_err=0.1, order_by=-np.arange(46))
    assert model.row_names == model.segments.labels == [str(y) for y in range(1995, 1949, -1)]
