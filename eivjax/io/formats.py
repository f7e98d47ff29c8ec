"""Workbooks, Parquet and Stata, each through its library."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial

import pyarrow as pa

from eivjax.errors import InputError, unknown_name
from eivjax.io.blocks import choose_block
from eivjax.io.layout import check_width, from_lines
from eivjax.io.lines import Line
from eivjax.io.raw import Dialect, Raw, folded
from eivjax.io.typed import clock_text, from_columns, reading


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return clock_text(cell.total_seconds()) if isinstance(cell, timedelta) else str(cell).strip()


def _sheet_named(asked: str, names: list[str]) -> str:
    numbered = {str(i): name for i, name in enumerate(names, 1)}
    if (name := (numbered | {folded(name): name for name in names}).get(folded(asked))) is None:
        raise unknown_name("sheet", asked, names)
    return name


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
    rows = [Line(i, list(map(_text, row))) for i, row in enumerate(sheets[name], 1)]
    number = book.sheet_names.index(name) + 1
    block = choose_block(rows, replace(dialect, sheet=part or None), f"{number}:")
    table = from_lines(block, dialect)
    table.place = "row {} of the sheet"
    if len(sheets) > 1:
        table.notes.append(f"read the sheet {name!r}, of {', '.join(map(repr, sheets))} (--sheet)")
    if hidden:
        table.notes.append(f"passed over {passed_over}")
    return table


def parquet(data: bytes, check_size: Callable[[int, str], None]) -> Raw:
    from pyarrow import parquet

    with reading("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_width(about.num_columns)
        check_size(8 * about.num_rows * about.num_columns, "the decompressed table")
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(stated, "the decompressed table")
        table = file.read()
        columns = ((n, partial(table.column, j)) for j, n in enumerate(table.column_names))
        return replace(from_columns(columns, len(table)), place="row {} of the file")


def is_stata(data: bytes) -> bool:
    return re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", data) is not None


def stata(data: bytes) -> Raw:
    """A column with value labels keeps its numbers."""
    import pandas as pd

    with reading("Stata"):
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        columns = ((str(name), partial(pa.array, column)) for name, column in frame.items())
        table = from_columns(columns, len(frame))
    table.notes.insert(0, "read as Stata")
    return table
