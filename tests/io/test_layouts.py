"""Where the table stands in its file, and which rows belong to it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eivjax as ej
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
TABLES = Path(__file__).parent / "tables"
XY = "--x=x", "--y=y", "--y-err=1"


def slope_of(result):
    return result[0]["parameters"]["slope"]["estimate"]


def test_units_under_the_names(command):
    path, flags = TABLES / "units_as_header.tsv", ["--x=Colour", "--y=Mass", "--y-err=1"]
    for header in None, 5:
        table = ej.read_table(path, header=header)
        assert (list(table), len(table)) == (["Colour", "Period", "Mass"], 5)
        found = command("line", path, *flags, *([f"--header={header}"] if header else []))
        assert slope_of(found) == pytest.approx(np.polyfit(table.Colour, table.Mass, 1)[0])


def test_two_tables(command):
    path, flags = TABLES / "two_tables.tsv", ["--x=Per", "--y=mag", "--y-err=1"]
    assert "there are 2 tables" in command("line", path, *flags)[1]
    with pytest.raises(ej.InputError, match=r"2 tables.*--sheet"):
        ej.read_table(path)
    firsts = [ej.read_table(path, **how)["mag"][0] for how in ({"sheet": 1}, {"header": 22})]
    assert firsts == [15.956, 16.570]
    assert [command("line", path, *flags, f"--sheet={s}")[0]["rows"] for s in (2, "all")] == [6, 12]


def test_two_tables_whose_headers_are_comments(command):
    text = "# x y\n1 2\n2 4\n3 6\n\n# x z\n1 5\n2 9\n3 14\n"
    assert slope_of(command("line", text, *XY)) == pytest.approx(2)
    assert list(read(text, sheet=2)["z"]) == [5, 9, 14]


def test_a_spare_name():
    table = ej.read_table(TABLES / "spare_name.txt")
    assert table.iloc[0].to_dict() == {
        "name": "A1",
        "z": 0.02,
        "mag": 15.31,
        "dmag": 0.05,
        "flag": 0,
    }
    assert "'spare'" in table.attrs["notes"][-1]


@pytest.mark.parametrize(("name", "rows"), [("preamble.dat", 5), ("preamble_long.dat", 14)])
def test_prose_above(command, name, rows):
    table = ej.read_table(TABLES / name)
    assert (list(table), len(table)) == (["y", "x"], rows)
    assert slope_of(command("line", TABLES / name, *XY)) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("name", ["total_row.csv", "units_row.csv", "markdown_fence.csv"])
def test_rows_that_are_no_measurements(command, name):
    found = command("line", TABLES / name, "--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err")
    assert (found[0]["rows"], f"{slope_of(found):.5e}") == (14, "1.93661e-03")


def test_a_hidden_sheet():
    import openpyxl

    book, path = openpyxl.load_workbook(TABLES / "hidden.xlsx"), TABLES / "hidden.xlsx"
    assert [sheet.sheet_state for sheet in book] == ["hidden", "visible"]
    for sheet, asked in zip(book, (1, None), strict=True):
        np.testing.assert_array_equal(ej.read_table(path, sheet=asked), list(sheet.values)[1:])


def test_two_tables_on_a_sheet():
    first, second = pd.DataFrame({"a": [1, 2, 3], "b": 4}), pd.DataFrame({"c": [5, 6, 7], "d": 8})
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        first.to_excel(book, index=False)
        second.to_excel(book, index=False, startrow=6)
    with pytest.raises(ej.InputError, match="--sheet 1:1"):
        read(buffer.getvalue())
    assert read(buffer.getvalue(), sheet="1:2").to_dict("list") == second.to_dict("list")


@pytest.mark.parametrize(
    ("rows", "kept", "warned"),
    [
        ("Total,6,12.5", "abc", False),
        ("Mean,2,4.17\nSD,1,2.3", "abc", False),
        ("Subtotal,6,12.5\nd,4,8\ne,5,9\nSubtotal,9,17\nGrand total,15,29.5", "abcde", False),
        ("Total,7,15", [*"abc", "Total"], True),
        ("Total,6,15", [*"abc", "Total"], True),
        ("d,4,8\n,10,20.5", [*"abcd", ""], True),
        ("Max,3,6.5", [*"abc", "Max"], False),
    ],
)
def test_a_total_must_be_one(rows, kept, warned):
    table = read(f"name,x,y\na,1,2\nb,2,4\nc,3,6.5\n{rows}\n")
    assert (list(table["name"]), bool(table.attrs["warnings"])) == (list(kept), warned)


@pytest.mark.parametrize("gap", ["", "\n", "\n# a remark\n"])
@pytest.mark.parametrize("row", ["d,4,oops", "d,4,8,9", "d,lost,lost", "d,NA,NA", "d;4;8", "d,4"])
def test_a_faulty_row_never_cuts_the_table_short(command, gap, row):
    text = f"name,x,y\na,1,2\nb,2,4\nc,3,6\n{gap}{row}\ne,5,9\nf,6,12\ng,7,14\nh,8,15\n"
    found, err = command("line", text, *XY)
    line = 5 + gap.count("\n")
    assert f"line {line}" in err
    assert found is None or (found["rows"], row) == (7, "d;4;8")


@pytest.mark.parametrize("last", ["d,4,", "d,4,8o", "d,4o,8o", "d,4"])
def test_a_faulty_last_row_is_no_remark(command, last):
    found, err = command("line", f"name,x,y\na,1,2\nb,2,4\nc,3,5\n\n{last}\n", *XY)
    assert "line 6" in (found["warnings"][0] if found else err.splitlines()[-1])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("mass err\nVega 2.1 0.1\nSirius 2.0 0.2\n", ["col1", "mass", "err"]),
        ("time y\n2024-01-01 10:00 2\n2024-01-02 11:00 3\n", ["time", "y"]),
        ("t (s) v (m/s)\n1 2\n3 4\n", ["t (s)", "v (m/s)"]),
        ("# Columns: t v\n1 2\n3 4\n", ["t", "v"]),
        ("My results\nx y\n-- --\n1 2\n3 4\n", ["x", "y"]),
        ("Operator,Smith\nRun,4\nTemp,25\nLoad,3\n\nx,y\n1,2\n3,4\n", ["x", "y"]),
        ("Taken on 5 May\nby 2 of us\n\n1 2\n3 4\n", ["col1", "col2"]),
        ("name,day\nA,5 May 2024\nB,6 May 2024\n", ["name", "day"]),
        ("# made by\nT V\n1 2\n3 4\n", ["T", "V"]),
        ("Galaxy name x y\nA 1 2\nB 3 4\n", ["Galaxy name", "x", "y"]),
        (
            "Galaxy name   mass   err\nM31           2.0\nNGC 4 b       3.0    0.3\n",
            ["Galaxy name", "mass", "err"],
        ),
        ("Star,Mass,Speed\n,guessed,seen\nA,1,2\nB,3,4\n", ["Star", "Mass", "Speed"]),
        ("#c\n" * 700 + "x\ty\n1\t2\n3\t4\n", ["x", "y"]),
    ],
    ids=range(13),
)
def test_headers(text, names):
    table = read(text)
    assert (list(table), len(table)) == (names, 2)


PROSE = [
    "Measured at the bench, by two of us; see the notebook.",
    "Source:   Smith, 2004, page 12",
    "Data:     1 response (y)",
    "          36 observations",
    "Model: y = b1*(1-exp[-b2*x]) + e",
    "  b1 =   500    250    2.3894E+02",
    "Results",
    "",
]


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_mixtures_of_layouts_read_back(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def prose():
        return [pick(*PROSE) for _ in range(pick(1, 3, 12, 80))]

    width, style = pick(2, 3, 5), pick(",", ";", "\t", " ", "aligned", "markdown", "latex")
    names, named = ["name", "Colour", "Period", "Mass", "dist", "lag"][: width + 1], pick(0, 1)

    def table(values):
        rows = [[f"S{i}", *map(str, row)] for i, row in enumerate(values.tolist())]
        if named and pick(0, 1):
            rows.append(["Total", *(f"{total:.3f}" for total in values.sum(axis=0))])
        units = ["-", "mag", "d", "solMass", "(pc)", "km/s"][: width + 1]
        under = pick([], [units], [["-----"] * len(names)], [units, ["-----"] * len(names)])
        if style == "markdown":
            under = [[pick("---", ":--:", "---:")] * len(names), *pick([], [units])]
        grid = [row[1 - named :] for row in [names, *under, *rows]]
        if style == "markdown":
            return [f"| {' | '.join(row)} |" for row in grid]
        if style == "latex":
            body = [pick(" & ", "&", " &\n   ").join(row) + r" \\" for row in grid]
            return [r"\begin{tabular}{l|p{2cm}}", r"\hline", *body, r"\hline", r"\end{tabular}"]
        lines = [
            "".join(c.rjust(13) for c in row) if style == "aligned" else style.join(row)
            for row in grid
        ]
        if style == " " and not under:
            lines[0] = pick("{}", "Data: {}", "#{} spare", "# {}").format(lines[0])
        return lines

    values = random.normal(5, 20, (pick(4, 9, 9, 40, 520), width)).round(3)
    lines, sheet = table(values), None
    if style not in ("markdown", "latex") and pick(0, 0, 1):
        lines = [pick("```", "```csv"), *lines, "```"]
    elif pick(0, 0, 1) and not lines[0].startswith("#"):
        other = table(random.normal(size=(5, width)).round(3))
        between = ["", pick("# Table 2", "The second run")]
        if not other[0].startswith("#"):
            sheet = pick(1, 2)
            lines = [*lines, *between, *other] if sheet == 1 else [*other, *between, *lines]
    lines = [*pick([], [*prose(), ""]), *lines, *pick([], ["", "Notes: all taken in one week."])]
    found = read(text := "\n".join(lines), sheet=sheet)
    assert list(found) == names[1 - named :], text
    np.testing.assert_array_equal(found.iloc[:, named:], values, text)
