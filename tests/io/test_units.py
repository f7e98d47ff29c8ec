"""The units and the nulls that a file states reach the fit."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from astropy.io import fits
from astropy.table import Table

import eivjax as ej
from tests.io.test_layouts import TABLES
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
FLUXES = "--x=x", "--y=S", "--y-err=e_S"
X = np.arange(1.0, 9)
Y = np.array([3.1, 4.9, 7.2, 8.8, 11.1, 13.2, 14.8, 17.1])
SE = 0.2 / np.sqrt(42)  # That of the slope, for errors of 0.2.


def slope_error(result):
    assert result[0] is not None, result[1]
    return result[0]["parameters"]["slope"]["se"]


def fluxes(units, error):
    return Table({"x": X, "S": Y, "e_S": np.full(8, error)}, units=[None, *units])


def saved(units, error):
    buffer = io.StringIO()
    fluxes(units, error).write(buffer, format="ascii.ecsv")
    return buffer.getvalue()


def rows(error, delimiter=","):
    return "".join(f"{x}{delimiter}{y}{delimiter}{error}\n" for x, y in zip(X, Y, strict=True))


def test_errors_in_another_unit(command):
    mixed = command("line", TABLES / "mixed_units.ecsv", *FLUXES, "--x-err=0.01")
    same = command("line", TABLES / "same_units.ecsv", *FLUXES, "--x-err=0.01")
    assert mixed[0]["parameters"]["slope"] == pytest.approx(same[0]["parameters"]["slope"])
    assert "converted 'e_S' from mJy to the Jy" in mixed[1]


def test_errors_in_per_cent_are_relative(command):
    path = TABLES / "percent_unit.ecsv"
    expected = slope_error(command("line", path, *FLUXES[:2], "--y-err=3%"))
    for flags in [], ["--err-kind=percent"], ["--sigmas=1"]:
        assert slope_error(command("line", path, *FLUXES, *flags)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "form", ["ascii.ecsv", "ascii.ipac", "ascii.mrt", "fits", "votable", "parquet"]
)
def test_every_format_with_units(command, tmp_path, form):
    fluxes(["Jy", "mJy"], 200.0).write(tmp_path / "fluxes", format=form)
    assert slope_error(command("line", tmp_path / "fluxes", *FLUXES)) == pytest.approx(SE)


def test_the_units_of_parquet_s_fields(command):
    fields = [("x", ""), ("S", "V"), ("e_S", "mV")]
    schema = pa.schema([pa.field(n, pa.float64(), metadata={"unit": unit}) for n, unit in fields])
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pa.table([X, Y, np.full(8, 200.0)], schema=schema), buffer)
    assert slope_error(command("line", buffer.getvalue(), *FLUXES)) == pytest.approx(SE)


@pytest.mark.parametrize(
    ("units", "error", "flags"),
    [
        (["deg", "arcmin"], 12.0, []),
        (["mag(AB)", "mmag"], 200.0, []),
        (["deg_C", "mK"], 200.0, []),
        (["Jy", "mJy2"], 200.0**2, ["--err-kind=variance"]),
        (["Jy", "mJy-2"], 200.0**-2, ["--err-kind=weight"]),
        (["Jy", "mJy"], 400.0, ["--sigmas=2"]),
        (["Jy", "s"], 200.0, ["--unit=e_S=mJy"]),
    ],
)
def test_every_kind_of_error_column_is_converted(command, units, error, flags):
    assert slope_error(command("line", saved(units, error), *FLUXES, *flags)) == pytest.approx(SE)


@pytest.mark.parametrize(("units", "words"), [(["Jy", "s"], "--unit"), (["mag", "%"], "logarithm")])
def test_units_that_do_not_convert_are_refused(command, units, words):
    result, message = command("line", saved(units, 2.0), *FLUXES)
    assert result is None
    assert words in message


@pytest.mark.parametrize("has_astropy", [True, False])
@pytest.mark.parametrize(
    ("header", "error"),
    [
        ("x,S (V),e (mV)", 200),
        ("x,S [mmol/L],e [µmol/L]", 200),
        ("x,S / mM,e / µM", 200),
        ("x,S,e\ns,V,mV", 200),
        ("x,S,e\n,(kg),(g)", 200),
        ("x,S,\ns,V,mV", 200),
        ('x,S (V),"e (1s, mV)"', 200),
        ("x,V (mV),u(V)", 0.2),
        ("x,S (s),e (1s)", 0.2),
        ("x,S (%),e (%)", 0.2),
    ],
)
def test_units_in_a_plain_header(command, monkeypatch, header, error, has_astropy):
    monkeypatch.setattr("eivjax.io.units.find_spec", lambda name: has_astropy or None)
    result = command("line", f"{header}\n{rows(error)}", "--x=x", "--y=col2", "--y-err=col3")
    assert slope_error(result) == pytest.approx(SE)


@pytest.mark.parametrize("flags", [[], ["--y-sigmas=1000"], ["--unit=col2=kV", "--unit=col3=V"]])
def test_units_in_comments(command, flags):
    columns = "--x=col1", "--y=col2", "--y-err=col3"
    result = command("line", TABLES / "comment_header.txt", *columns, *flags)
    x, y, error = np.loadtxt(TABLES / "comment_header.txt").T
    assert slope_error(result) == pytest.approx(
        ej.fit_line(x, y, y_err=error / 1000).cov[1, 1] ** 0.5
    )


def test_a_shared_error_and_the_error_of_a_date_are_converted(command):
    content = saved(["Jy", "mJy"], 200.0)
    flags = *FLUXES[:2], "--y-err=0.2"
    shared = command("line", content, *flags, "--y-shared-err=e_S")[0]["cov"]
    np.testing.assert_allclose(
        shared, command("line", content, *flags, "--y-shared-err=0.2")[0]["cov"]
    )
    dated = pd.DataFrame(
        {"x": pd.date_range("2024-01-01", periods=8), "S": Y, "dt (h)": 6}
    ).to_csv()
    in_hours = slope_error(command("line", dated, *flags, "--x-err=dt (h)"))
    assert in_hours == pytest.approx(slope_error(command("line", dated, *flags, "--x-err=0.25")))


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("mixed_units.ecsv", "multiply it by 0.001"),
        ("percent_unit.ecsv", r"Errors\(relative=table\['e_S'\] / 100\)"),
        ("percent_cells.xlsx", r"Errors\(relative=table\['ey'\]\)"),
    ],
)
def test_a_data_frame_warns_of_errors_that_need_converting(name, advice):
    with pytest.warns(ej.ResultWarning, match=advice):
        ej.read_table(TABLES / name)


def test_a_data_frame_keeps_its_units():
    table = ej.read_table(TABLES / "same_units.ecsv")
    assert table.attrs["units"] == {"S": "Jy", "e_S": "Jy"}
    assert not table.attrs["warnings"]
    assert not read("length (m),width (cm)\n1,2\n3,4\n").attrs["warnings"]


def test_a_null_in_a_scaled_column():
    path = TABLES / "scaled_null.fits"
    stored = np.frombuffer(path.read_bytes()[5760:5784], ">f4,>i2")["f1"]
    expected = np.where(stored == -32768, np.nan, stored / 100)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(ej.read_table(path)["mag"], expected)


def test_nulls_in_a_fits_ascii_table():
    columns = [fits.Column("n", "I4", null="-1", array=[7, -1, 88, 0])]
    buffer = io.BytesIO()
    fits.TableHDU.from_columns(columns).writeto(buffer)
    blanked = buffer.getvalue().replace(b"  88", b"    ")
    np.testing.assert_array_equal(read(blanked)["n"], [7, np.nan, np.nan, 0])


def test_an_extension_that_is_not_there():
    with pytest.raises(ej.InputError, match="Choose one with --sheet"):
        ej.read_table(TABLES / "scaled_null.fits", sheet="other")


@pytest.mark.parametrize("version", ['version="1.2"', 'version="1.1"', 'version="1.4"', ""])
def test_a_blank_integer_and_a_query_that_was_cut_short(version):
    text = (TABLES / "blank_integer.vot").read_text().replace('version="1.2"', version)
    table = read(text)
    np.testing.assert_array_equal(table["i"], [1, np.nan, 3])
    assert "cut short" in table.attrs["warnings"][0]
    assert not read(text.replace("OVERFLOW", "OK")).attrs["warnings"]


def test_a_text_table_that_was_cut_short():
    text = f"x\ty\te\n{rows(1, chr(9))}#INFO\tQUERY_STATUS=OVERFLOW\n"
    assert "cut short" in read(text).attrs["warnings"][0]


@pytest.mark.parametrize(
    ("header", "words"),
    [("x,y_V,err_mV", "may be in mV"), ("x,y,err 2s (%)", "two standard"), ("x,m_V,e_mV", None)],
)
def test_what_a_name_only_suggests_gives_a_warning(command, header, words):
    told = command("line", f"{header}\n{rows(0.2)}", "--x=x", "--y=col2", "--y-err=col3")[1]
    assert words in told if words else "unit" not in told
