"""Dates as x, from every library, against days that are counted by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.inputs.columns import as_columns
from eivjax.inputs.date_text import parse_times

DAYS = np.array([0, 20, 45, 70, 100, 140, 170, 200, 240, 290, 330, 364]) + 0.25
STAMPS = [dt.datetime(2023, 1, 5) + dt.timedelta(days=day) for day in DAYS]
MASS = 10 + 0.002 * DAYS + np.random.default_rng(0).normal(0, 0.03, len(DAYS))


def test_every_librarys_dates_are_the_same_days():
    import polars as pl
    from astropy.time import Time

    series = pd.Series(STAMPS)
    forms = [
        STAMPS,
        [stamp.isoformat() for stamp in STAMPS],
        np.array(STAMPS, "M8[ns]"),
        series,
        series.to_frame("t"),
        pd.DatetimeIndex(STAMPS),
        series.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        series.dt.to_period("h"),
        series.astype("timestamp[us][pyarrow]"),
        pl.Series(STAMPS),
        pl.DataFrame({"t": STAMPS}),
        Time(STAMPS),
        Time(59949 + DAYS, format="mjd"),
    ]
    for form in forms:
        found = as_columns(form, "x")
        assert found.origin == "2023-01-05", form
        np.testing.assert_allclose(found.values[:, 0], DAYS, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("2023/3/4", None, "2023-03-04"),
        ("2023-03-04T01:30:00+02:30", None, "2023-03-03T23:00"),
        ("2023-03-04 01:30-0030", None, "2023-03-04T02:00"),
        ("13.03.2023 7:05:09,5", None, "2023-03-13T07:05:09.5"),
        ("3/13/2023 12:10 AM", None, "2023-03-13T00:10"),
        ("03/04/2023", "dmy", "2023-04-03"),
        ("03/04/23", "mdy", "2023-03-04"),
        ("03/04/23", "ymd", "2003-04-23"),
        ("Saturday, March 4th, 2023", None, "2023-03-04"),
        ("04-Mar-23", None, "2023-03-04"),
        ("2023 Mar 4.75", None, "2023-03-04T18:00"),
        ("Sept 2023", None, "2023-09-01"),
        ("20230304", "ymd", "2023-03-04"),
    ],
)
def test_spellings(text, order, expected):
    assert parse_times([text], "t", order)[0] == np.datetime64(expected)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/01/2023", "03/04/2023"], "two ways in row 2.*--date-order dmy or mdy"),
        (["13/04/23", "14/04/23"], "dmy or ymd"),
        (["13/04/2023", "14/04/2023", "04/15/2023"], "does not exist in row 3"),
        (["2023-02-28", "2023-02-30"], "does not exist in row 2"),
        (["2023-02-27", "2023-02-28", "soon"], "not a date in row 3"),
        (["2023-02-28 10:00Z", "2023-02-28 11:00"], "without a zone in row 2"),
        (["2023-02-28", None, "2023-03-01"], "no value in row 2"),
    ],
)
def test_a_doubtful_date_is_refused(texts, message):
    with pytest.raises(ej.InputError, match=message):
        ej.LinearRegression(texts, np.arange(len(texts)))


def test_the_origin_is_told_saved_and_used(tmp_path):
    model = ej.EIVRegression(pd.Series(STAMPS, name="t"), MASS, x_err=pd.Timedelta("12h"))
    ej.save(ej.sample(model), tmp_path / "fit.nc")
    fit, plain = ej.load(tmp_path / "fit.nc"), ej.sample(ej.EIVRegression(DAYS, MASS, x_err=0.5))
    assert fit.notes == ["Column 't' is in days from 2023-01-05."]
    expected = ej.predict(plain, [26.0, 361.0]).to_numpy()
    new = ["2023-01-31", "2024-01-01"]
    frame = pd.DataFrame({"other": "a", "t": pd.to_datetime(new)})
    for form in new, frame, as_columns(new, "x"), [26, 361]:
        np.testing.assert_allclose(ej.predict(fit, form), expected)
    with pytest.raises(ej.InputError, match="holds dates, where the fit had numbers"):
        ej.predict(plain, new)
    with pytest.raises(ej.InputError, match="holds dates"):
        ej.EIVRegression(STAMPS, MASS, x_err=STAMPS)


def test_dates_that_came_as_numbers_are_suspected():
    compact = [int(f"{stamp:%Y%m%d}") for stamp in STAMPS]
    assert "--date-order ymd" in ej.LinearRegression(compact, MASS).findings[0].message
    assert ej.LinearRegression(np.add(compact, 40), MASS).findings == ()
    serial = pd.Series(44931 + DAYS, name="Date")
    assert "1899-12-30" in ej.LinearRegression(serial, MASS).findings[0].message
