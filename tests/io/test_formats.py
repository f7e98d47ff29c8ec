"""LaTeX, Stata, VOTable, dates in each format, and the formats that are only named."""

import io
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.io.test_layouts import TABLES, XY, slope_of
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")


def test_latex_values_have_their_bars():
    table = ej.read_table(TABLES / "latex_table.tex")
    assert table.iloc[0].tolist() == ["G1", -22.1, 0.2, 1.4, 0.3, 0.4, False]
    assert (table["mass"][4], table["mass_upper"][4]) == (0.9, True)
    cells = ej.read_table(TABLES / "latex_cells.tsv")
    assert cells.iloc[1].tolist() == ["Q2", 31.0, 4.0, 3.5, 7.95, 0.31]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (r"$-$1.5$\pm$0.2", [-1.5, 0.2]),
        (r"$1.5^{+0.3}_{-0.2}$\tablenotemark{a}", [1.5, 0.2, 0.3]),
        (r"\phn1.5$^{\rm b}$", [1.5]),
        (r"$(1.5 \pm 0.2) \times 10^{-3}$", [1.5e-3, 2e-4]),
        (r"$1.5_{-0.2}^{+0.3} \times 10^8$", [1.5e8, 2e7, 3e7]),
        ("1.5 \N{MULTIPLICATION SIGN} 10⁻³", [1.5e-3]),
        (r"$\gtrsim 10^{4}$", [1e4, True]),
        (r"\textbf{1.5}", [1.5]),
        # The power may belong to the bar alone, and a raised figure may be a footnote.
        (r"$15 \pm 2 \times 10^{-3}$", None),
        (r"$1.5^2$", None),
        (r"$1.5^{\rm d}20$", None),
    ],
)
def test_latex_cells(cell, expected):
    assert read(f"n\ta\n1\t{cell}\n").iloc[0, 1:].tolist() == (expected or [cell])


DELUXE = r"""\begin{deluxetable*}{lcc}[t]
\tablecaption{Masses of 3 galaxies \& their speeds}
\tablehead{\colhead{} & \multicolumn{2}{c}{Measured} \\ \cline{2-3}
  \colhead{Galaxy} & \colhead{$M_{\rm BH}$} & \colhead{$\sigma$} \\
  & \colhead{($M_\odot$)} & \colhead{(km s$^{-1}$)} \\ (1) & (2) & (3)}
\startdata
\cutinhead{Ellipticals}
NGC~221 & 2.5 & % 9 & 9 \\
   $77 \pm 3$ \\[2pt]
%M 31 & 1.0 & 2 \\
A \& B & \nodata & $90 \pm 4$ \\
\multicolumn{3}{c}{Spirals} \\
M 81 & --6.5 & oops
\enddata
\tablecomments{From 2 nights.}
\end{deluxetable*}
"""


def test_a_deluxetable_whose_rows_wrap(command):
    table = read(DELUXE.replace("oops", r"$143 \pm 7$"))
    assert list(table) == ["Galaxy", "M_BH", "sigma", "sigma_err"]
    assert list(table["Galaxy"]) == ["NGC 221", "A & B", "M 81"]
    np.testing.assert_array_equal(
        table.iloc[:, 1:], [[2.5, 77, 3], [np.nan, 90, 4], [-6.5, 143, 7]]
    )
    assert "line 13 of the file" in command("line", DELUXE, "--x=sigma", "--y=M_BH")[1]


def test_numbers_that_latex_prints_from_two_cells():
    table = read(r"""\begin{tabular}{lr@{$\pm$}lr@{.}l}
        N & \multicolumn{2}{c}{m} & \multicolumn{2}{c}{z} \\
        A & 1.0 & 0.1 & 3 & 25 \\ B & 2.0 & 0.2 & --4 & 05 \\ C & 3.0 & 0.3
        \end{tabular}""")
    expected = {"m": [1, 2, 3], "m_err": [0.1, 0.2, 0.3], "z": [3.25, -4.05, np.nan]}
    np.testing.assert_equal(table.iloc[:, 1:].to_dict("list"), expected)


def test_stata(command):
    assert slope_of(command("line", TABLES / "small.dta", *XY)) == pytest.approx(2, abs=0.03)
    table = ej.read_table(TABLES / "small.dta")
    np.testing.assert_allclose(table, pd.read_stata(TABLES / "small.dta"))


@pytest.mark.parametrize(
    ("name", "left_out"),
    [("sky.ecsv", "c"), ("time.ecsv", ""), ("vla.fits", "v"), ("uuid.parquet", "u")],
)
def test_a_column_that_is_not_used_stops_nothing(command, name, left_out):
    found, err = command("line", TABLES / name, *XY)
    assert found["rows"] == 6
    if left_out:
        assert f"left out the column {left_out!r}" in err
        assert "not single numbers" in command("line", TABLES / name, f"--x={left_out}", *XY[1:])[1]


@pytest.mark.parametrize("form", ["tabledata", "binary2"])
def test_votable(form):
    from astropy.table import MaskedColumn, Table

    table = Table({"B-V": MaskedColumn([0.5, 1.5], mask=[False, True]), "name": ["a", "b"]})
    table.write(buffer := io.BytesIO(), format="votable", tabledata_format=form)
    np.testing.assert_equal(
        read(buffer.getvalue()).to_dict("list"), {"B-V": [0.5, np.nan], "name": ["a", "b"]}
    )
    if form == "binary2":
        with pytest.raises(ej.InputError, match="only links"):
            read(buffer.getvalue().replace(b"<STREAM", b'<STREAM href="rows.bin"'))


def test_dates_in_every_format(command):
    from astropy.table import Table
    from astropy.time import Time

    table = pd.read_csv(TABLES / "dates_iso.csv", parse_dates=["date"])
    flags = "--x=date", "--y=mass", "--y-err=u"
    table.to_excel(excel := io.BytesIO(), index=False)
    table.to_stata(stata := io.BytesIO(), write_index=False)
    timed = Table({"date": Time(table["date"].to_numpy()), "mass": table["mass"], "u": table["u"]})
    timed.write(ecsv := io.StringIO(), format="ascii.ecsv")
    zoned = table.assign(date=table["date"].dt.tz_localize("UTC"))
    forms = [TABLES / "dates_iso.csv", excel.getvalue(), stata.getvalue(), ecsv.getvalue()]
    forms += [table.to_parquet(), zoned.to_parquet(), table.to_csv(date_format="%d.%m.%Y")]
    for form in forms:
        found, err = command("line", form, *flags)
        assert round(found["parameters"]["slope"]["estimate"], 6) == 0.002006, err
        assert found["origin"] == "2023-01-05"
    compact = TABLES / "dates_compact.csv"
    assert "--date-order ymd" in command("line", compact, *flags)[0]["warnings"][0]
    assert round(slope_of(command("line", compact, *flags, "--date-order=ymd")), 6) == 0.002006


def test_day_or_month_first(command):
    text = "x,y\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n"
    assert "--date-order dmy or mdy" in command("line", text, *XY)[1]
    assert slope_of(command("line", text, *XY, "--date-order=mdy")) == pytest.approx(1)
    assert slope_of(command("line", text, *XY, "--date-order=dmy")) == pytest.approx(1 / 30, 1e-3)
    assert read(text)["x"][0] == "01/02/2024"
    assert read(text, date_order="dmy")["x"][0] == pd.Timestamp("2024-02-01")
    night = command("line", "x,y\n22:00,1\n23:00,2\n00:00,3\n", *XY)[0]
    assert "past midnight" in night["warnings"][0]


def test_a_known_format_is_named():
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("table.csv", "x,y\n1,2\n")
    np.save(array := io.BytesIO(), np.eye(2))
    contents = {
        r"R data file.*write\.csv": (TABLES / "small.rda").read_bytes(),
        "R data": lzma.compress(b"RDX3\nX\n"),
        "zip archive": archive.getvalue(),
        "NumPy": array.getvalue(),
        "pickle": pickle.dumps({"x": [1, 2, 3]}),
        "JSON": '[{"x": 1, "y": 2}]',
        "web page": "<table><tr><td>1</td></tr></table>",
    }
    for name, content in contents.items():
        with pytest.raises(ej.InputError, match=name):
            read(content)
