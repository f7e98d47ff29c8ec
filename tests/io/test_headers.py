"""Lines that look like rows and are not, and rows that look like something else."""

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.io.test_layouts import TABLES, XY, slope_of
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
X = np.arange(1.0, 9)
Y = [3.1, 4.9, 7.2, 8.8, 11.1, 13.2, 14.8, 17.1]
SLOPE = np.polyfit(X, Y, 1)[0]
ROWS = pd.DataFrame({"x": X, "y": Y}, index=pd.Index(list("ABCDEFGH"), name="id"))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("summary_rows.csv", "summary of the other rows"),
        ("numbered_columns.csv", "as the columns' numbers"),
        ("hash_label.csv", ""),
        ("two_row_header.csv", "joined the names on lines 1, 2"),
    ],
)
def test_the_eight_rows_are_fitted(command, name, note):
    result = command("line", TABLES / name, *XY)
    assert result[0]["rows"] == 8
    assert slope_of(result) == pytest.approx(SLOPE)
    assert note in result[1]
    assert ej.read_table(TABLES / name)[["x", "y"]].to_dict("list") == ROWS.to_dict("list")


@pytest.mark.parametrize(
    "summary",
    [
        ROWS.describe(),
        ROWS.agg(["median"]).round(2),
        ROWS.agg(["sem", "var"]).round(2),
        ROWS.agg(["min", "max", "mean"]).round(2),
    ],
    ids=["describe", "median", "spreads", "with a mean"],
)
def test_any_summary_is_left_out(summary):
    assert list(read(pd.concat([ROWS, summary]).to_csv())["y"]) == Y


@pytest.mark.parametrize("labels", [["N", "SE", "SD"], ["Q1", "Q2", "Q3"], ["25%", "50%", "75%"]])
def test_rows_that_only_have_a_statistic_s_name_stay(labels):
    table = ROWS.set_axis([*"ABCDE", *labels])
    assert list(read(table.to_csv())["y"]) == Y


def test_a_first_row_of_whole_numbers_may_be_a_measurement():
    assert len(read("id,x,y\n1,2,3\n2,4,5\n3,6,8\n")) == 3
    doubtful = read("x,y,e\n1,2,3\n2.5,4.1,0.2\n3.5,6.2,0.2\n")
    assert len(doubtful) == 3
    assert "only numbers the columns" in doubtful.attrs["warnings"][0]


@pytest.mark.parametrize("mark", ["*", "†", "a", " (b)", "[1]"])
def test_a_marked_first_row_is_refused_as_any_other_is(command, mark):
    text = (TABLES / "marked_first_row.csv").read_text().replace("*", mark)
    assert (
        f"not a number in row 1 (line 2 of the file): '1.0{mark}'" in command("line", text, *XY)[1]
    )
    assert list(read(text)) == ["id", "x", "y", "ey"]


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (["#1", "B", "C", "#4a"], ["#1", "B", "C", "#4a"]),
        (["A", "#B", "C", "D"], ["A", "C", "D"]),
        (["1", "#2", "3", "4"], [1, 3, 4]),
        (["A", "# 2", "C", "D"], ["A", "C", "D"]),
    ],
)
def test_a_hash_begins_a_label_or_a_comment(labels, kept):
    assert list(read(ROWS[:4].set_axis(labels).to_csv()).iloc[:, 0]) == kept


def test_every_name_of_a_header_in_two_lines(command):
    path = TABLES / "two_row_header.csv"
    table = ej.read_table(path)
    assert list(table) == ["id", "x sd", "x", "y sd", "y"]
    expected = ej.fit_line(X, Y, y_err=0.2 + 0.01 * np.arange(8)).slope
    for flags in ["--y=y mean", "--y-err=y sd"], ["--y=y", "--y-err=col4", "--header=1"]:
        assert slope_of(command("line", path, "--x=x", *flags)) == pytest.approx(expected)
    unclear = path.read_text().replace("sd", "first").replace("mean", "second")
    assert "Say 'x first' or 'x second'" in command("line", unclear, *XY)[1]


def test_a_title_is_no_first_line_of_a_header():
    assert list(read("Run 4,,,\nx,err,y,err\n1,2,3,5\n2,2,5,5\n")) == ["x", "err", "y", "err.1"]


def test_a_comment_in_prose_is_no_header():
    assert list(ej.read_table(TABLES / "comment_header.txt")) == ["col1", "col2", "col3"]
    assert list(read("# Spectrum of Vega\n1 2 4\n3 4 5\n")) == ["col1", "col2", "col3"]
    assert list(read("# Time flux error\n1 2 4\n3 4 5\n")) == ["Time", "flux", "error"]


@pytest.mark.parametrize("delimiter", [";", "\t", ","])
def test_thousands_that_could_be_decimals(command, delimiter):
    text = (TABLES / "dotted_thousands.csv").read_text().replace(";", delimiter)
    assert "'1.110' may be 1110 or 1.11" in command("line", text, *XY)[1]
    assert slope_of(command("line", text, *XY, "--decimal=,")) == pytest.approx(100 * SLOPE)
    with pytest.raises(ej.InputError, match="two ways"):
        read(text)


@pytest.mark.parametrize("column", ["1 1.125 2 2.375", "100 50 25 3.125", "880 1.110 2.5 300"])
def test_decimals_that_could_not_be_thousands(column):
    table = read("x;y\n" + "\n".join(f"7;{cell}" for cell in column.split()))
    assert list(table["y"]) == list(map(float, column.split()))


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("x,y,e", "{x},{y}%,0.2", ["--y-err=e"]),
        ("x,y,e", "{x},{y} %,0.2%", ["--y-err=e", "--err-kind=absolute"]),
        ("x,y,e", "{x},{y},±0.2", ["--y-err=e"]),
        ("x,y,e", "{x},{y},+/- 0.2", ["--y-err=e"]),
        ("x,y", "{x},{y} (0.2)", []),
        ("x y", "{x} {y} (0.2)", []),
        ("x,y", "{x},{y}% ± 0.2%", []),
        ("x,y", "{x},{y}% (0.2%)", []),
    ],
)
def test_cells_as_papers_print_them(command, header, row, flags):
    lines = [header, *(row.format(x=x, y=y) for x, y in zip(X, Y, strict=True))]
    slope = command("line", "\n".join(lines), "--x=x", "--y=y", *flags)[0]["parameters"]["slope"]
    assert slope == pytest.approx({"estimate": SLOPE, "se": 0.2 / np.sqrt(42)})


@pytest.mark.parametrize(
    ("cell", "message"),
    [("7.2 (2)", "with no space"), ("7.2%", "percentages, but no %"), ("±7.2", "with no value")],
)
def test_cells_that_could_mean_two_things(command, cell, message):
    assert message in command("line", ROWS.to_csv().replace("7.2", cell), *XY)[1]


@pytest.mark.parametrize("word", ["n.d.", "ND", "<LOD", "bdl"])
def test_a_non_detection_is_never_dropped_without_a_word_on_limits(command, word):
    text = ROWS.to_csv().replace("3.1", word)
    for name, flags in ("line", []), ("fit", ["--log-y"]), ("line", ["--missing=drop"]):
        assert "upper limit" in command(name, text, *XY, *flags)[1]
    assert "upper limit" in read(text).attrs["warnings"][0]
    stated = command("line", text, *XY, f"--na={word}", "--missing=drop")
    assert stated[0]["rows"] == 7
    assert "upper limit" not in stated[1]


def test_a_summary_that_is_named_in_the_last_column():
    summary = pd.concat([ROWS, ROWS.agg(["min", "max"])]).assign(e=0.2, run=1)
    assert list(read(summary.assign(name=summary.index).to_csv(index=False))["y"]) == Y


def test_a_last_row_that_is_no_summary_gives_a_warning():
    assert "ends with Median" in read(ROWS.to_csv() + "Median,4.1,9.1\n").attrs["warnings"][0]


def test_thousands_far_above_the_whole_numbers_or_beside_decimals():
    with pytest.raises(ej.InputError, match=r"12300 or 12\.3"):
        read("x;y\n1;950\n2;12.300\n3;45.600\n")
    assert "two ways" in read("x;y\n1.5;950\n2.5;1.300\n3.5;1.600\n").attrs["warnings"][0]
