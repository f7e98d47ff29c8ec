"""A workbook is read as its sheet shows it."""

import io

import numpy as np
import openpyxl
import pytest
from odf import opendocument, table, text

import eivjax as ej
from tests.io.test_layouts import TABLES, XY, slope_of
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
WITH_ERRORS = "--x=x", "--y=y", "--y-err=ey"


def reformatted(**formats):
    """The workbook of percentages, with other number formats for some columns."""
    book = openpyxl.load_workbook(TABLES / "percent_cells.xlsx")
    for letter, number_format in formats.items():
        for cell in book.active[letter][1:]:
            cell.number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("number_format", "error"),
    [("0%", "2%"), ("0.0%", "2%"), ('0.00"%"', "0.02"), (r"0\%", "0.02")],
)
def test_errors_that_are_shown_as_percentages(command, number_format, error):
    book = reformatted(D=number_format)
    expected = command("line", book, *XY[:2], f"--y-err={error}")[0]["parameters"]
    assert command("line", book, *WITH_ERRORS)[0]["parameters"] == expected


def test_values_that_are_shown_as_percentages_keep_their_numbers(command):
    expected = command("line", reformatted(D="General"), *WITH_ERRORS)[0]["parameters"]["slope"]
    result, told = command("line", reformatted(B="0%", C="0%"), *WITH_ERRORS)
    assert result["parameters"]["slope"] == pytest.approx(expected)
    assert "percentage points" in told


def test_a_merged_label_holds_for_all_its_rows(command):
    path = TABLES / "merged_labels.xlsx"
    assert command("line", path, *XY, "--where=g!=A")[0]["rows"] == 20
    assert list(ej.read_table(path)["g"]) == list(np.repeat(list("ABCDE"), 5))


def test_a_hidden_row_is_named(command):
    path = TABLES / "hidden_row.xlsx"
    sheet = openpyxl.load_workbook(path).active
    (hidden,) = (number for number, row in sheet.row_dimensions.items() if row.hidden)
    assert f"hidden row {hidden}," in command("line", path, *XY)[0]["warnings"][0]
    assert "hidden row" not in command("line", path, *XY, "--hidden-rows=keep")[1]
    shown = np.array([row[1:3] for row in np.delete(list(sheet.values), [0, hidden - 1], 0)], float)
    dropped = command("line", path, *XY, "--hidden-rows=drop")
    assert slope_of(dropped) == pytest.approx(np.polyfit(*shown.T, 1)[0])
    np.testing.assert_allclose(ej.read_table(path, hidden_rows="drop")[["x", "y"]], shown)


def test_an_open_document_sheet(command):
    def word(content, **attributes):
        cell = table.TableCell(valuetype="string", **attributes)
        cell.addElement(text.P(text=content))
        return cell

    sheet = table.Table(name="data")
    rows = [[word(name) for name in ("g", "x", "y", "ey")]]
    for x, y in enumerate([3.1, 4.9, 7.2, 8.8, 11.1, 13.2]):
        label = table.CoveredTableCell() if x % 3 else word("AB"[x // 3], numberrowsspanned=3)
        numbers = [table.TableCell(valuetype="float", value=value) for value in (x, y)]
        rows.append([label, *numbers, table.TableCell(valuetype="percentage", value=0.02)])
    for number, cells in enumerate(rows, 1):
        row = table.TableRow(visibility="filter" if number == 3 else "visible")
        for cell in cells:
            row.addElement(cell)
        sheet.addElement(row)
    document = opendocument.OpenDocumentSpreadsheet()
    document.spreadsheet.addElement(sheet)
    buffer = io.BytesIO()
    document.write(buffer)
    content = buffer.getvalue()
    assert list(read(content, hidden_rows="drop")["g"]) == list("AABBB")
    expected = command("line", content, *XY[:2], "--y-err=2%")[0]["parameters"]
    assert command("line", content, *WITH_ERRORS)[0]["parameters"] == expected
