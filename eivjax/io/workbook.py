"""A workbook's table, as its sheet shows it: with percentages, merged cells and hidden rows."""

import io
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError, unknown_name
from eivjax.formatting import listed, plural
from eivjax.io.blocks import choose_block
from eivjax.io.layout import from_lines
from eivjax.io.lines import Line
from eivjax.io.raw import Dialect, Raw, folded
from eivjax.io.sheet_format import Area, SheetFormat, read_sheet_format
from eivjax.io.typed import clock_text, reading


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return clock_text(cell.total_seconds()) if isinstance(cell, timedelta) else str(cell).strip()


def _sheet_named(asked: str, names: list[str]) -> str:
    numbered = {str(i): name for i, name in enumerate(names, 1)}
    if (name := (numbered | {folded(name): name for name in names}).get(folded(asked))) is None:
        raise unknown_name("sheet", asked, names)
    return name


def _lines(cells: list[list[Any]], shown: SheetFormat) -> list[Line]:
    """A sheet's rows as text, in which a number that is shown as a percentage is written as one."""
    lines = [Line(number, list(map(_text, row))) for number, row in enumerate(cells, 1)]
    for area in shown.percentages:
        for row in area.rows[: max(len(cells) - area.rows.start, 0)]:
            for column in area.columns[: max(len(cells[row]) - area.columns.start, 0)]:
                if type(cells[row][column]) in (int, float):
                    percent = Decimal(repr(cells[row][column])).scaleb(2).normalize()
                    lines[row].cells[column] = f"{percent:f}%"
    return lines


def _fill_merged(table: Raw, merged: list[Area]) -> None:
    """Give every row of a merged cell its content, which the file holds in the top row alone."""
    places = {line - 1: place for place, line in enumerate(table.lines.tolist())}
    columns: dict[int, list[str]] = {}
    for area in merged:
        at = area.columns.start
        if len(area.rows) < 2 or area.rows.start not in places or at >= len(table.columns):
            continue
        if at not in columns:
            columns[at] = table.columns[at].to_pylist()
        content = columns[at][places[area.rows.start]]
        for row in range(area.rows.start, min(area.rows.stop, table.lines[-1])):
            if row in places:
                columns[at][places[row]] = content
    for at, cells in columns.items():
        table.columns[at] = pa.array(cells, pa.string())
        name = table.names[at] or f"col{at + 1}"
        table.notes.append(f"gave each merged cell of {name!r} to all the rows that it spans")


def _with_hidden_rows_settled(table: Raw, hidden: list[range], choice: str | None) -> Raw:
    """Keep or drop the hidden rows. Either may be meant, so without a choice there is a warning."""
    is_hidden = np.zeros(table.lines.max(initial=0), bool)
    for rows in hidden:
        is_hidden[rows.start : rows.stop] = True
    places = np.flatnonzero(is_hidden[table.lines - 1]).tolist()
    if not places or choice == "keep":
        return table
    which = f"{plural('row', len(places))} {listed(table.lines[places].tolist())}"
    if choice == "drop":
        table.notes.append(f"left out the hidden {which} of the sheet")
        return table.without_rows(places)
    table.warnings.append(
        f"The sheet has the hidden {which}, kept here with the others. Say which you mean, with "
        "--hidden-rows drop or keep."
    )
    return table


def _note_hidden_columns(table: Raw, hidden: list[range]) -> None:
    names = [
        repr(name)
        for at, name in enumerate(table.names)
        if name and any(at in columns for columns in hidden)
    ]
    if names:
        table.notes.append(
            f"the sheet has the hidden {plural('column', len(names))} {listed(names)}"
        )


def workbook(data: bytes, dialect: Dialect) -> Raw:
    """``dialect.sheet`` may end in :2, for the second table on that sheet."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading("a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
        names, part = [name for name in book.sheet_names if name not in hidden], ""
        if dialect.sheet is not None:
            asked, _, part = str(dialect.sheet).partition(":")
            names, hidden = [_sheet_named(asked, book.sheet_names)], []
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    passed_over = f"the hidden sheet {', '.join(map(repr, hidden))} (--sheet)"
    if not (sheets := {name: rows for name, rows in sheets.items() if rows}):
        raise InputError(f"the workbook has no cells{f' outside {passed_over}' if hidden else ''}.")
    wanted = set(map(folded, dialect.wanted))
    found = {
        n: len(wanted & {folded(str(c)) for row in rows[:50] for c in row})
        for n, rows in sheets.items()
    }
    best = [name for name in sheets if found[name] == max(found.values())]
    if wanted and len(best) > 1 and found[best[0]]:
        raise InputError(
            f"the sheets {', '.join(map(repr, best))} would all do. Choose one with --sheet."
        )
    # A cover sheet has words alone.
    name = next((n for n in best if any(float in map(type, r) for r in sheets[n])), best[0])
    with reading("a workbook"):
        shown = read_sheet_format(data, name)
        merged = book.get_sheet_by_name(name).merged_cell_ranges if shown is None else None
    format_is_known = shown is not None
    if shown is None:
        shown = SheetFormat(merged=[Area.between(*corners) for corners in merged or ()])
    rows = _lines(sheets[name], shown)
    number = book.sheet_names.index(name) + 1
    block = choose_block(rows, replace(dialect, sheet=part or None), f"{number}:")
    table = from_lines(block, dialect)
    table.place = "row {} of the sheet"
    table.stores_fractions = True
    _fill_merged(table, shown.merged)
    _note_hidden_columns(table, shown.hidden_columns)
    table = _with_hidden_rows_settled(table, shown.hidden_rows, dialect.hidden_rows)
    if not format_is_known:
        table.warnings.append(
            "Percent formats and hidden rows cannot be seen in an .xls or .xlsb workbook: a cell "
            "shown as 2% is read as 0.02, and every row is kept. To be sure, save it as .xlsx."
        )
    if len(sheets) > 1:
        table.notes.append(f"read the sheet {name!r}, of {', '.join(map(repr, sheets))} (--sheet)")
    if hidden:
        table.notes.append(f"passed over {passed_over}")
    return table
