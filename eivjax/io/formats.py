"""Workbooks, Parquet and the astronomical formats, each through its library."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError, unknown_name
from eivjax.io.layout import Line, check_width, from_lines
from eivjax.io.raw import Dialect, Raw, folded


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file in any way, and a Rust panic is no ``Exception``."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"the file is not readable as {kind}: {str(error)[:200]}") from None


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell)


def workbook(data: bytes, dialect: Dialect) -> Raw:
    from python_calamine import CalamineWorkbook

    with _reading("a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names, asked = book.sheet_names, dialect.sheet
        if asked is not None:
            numbered = {str(i): name for i, name in enumerate(names, 1)}
            known = numbered | {folded(name): name for name in names}
            if (name := known.get(folded(str(asked)))) is None:
                raise unknown_name("sheet", asked, names)
            names = [name]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    if not (sheets := {name: rows for name, rows in sheets.items() if rows}):
        raise InputError("the workbook has no cells.")
    wanted = set(map(folded, dialect.wanted))
    found = {
        n: len(wanted & {folded(str(c)) for row in rows[:50] for c in row})
        for n, rows in sheets.items()
    }
    best = [name for name in sheets if found[name] == max(found.values())]
    if wanted and len(best) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, best))} would all do. Choose one with --sheet."
        )
    rows = [
        Line(i, [_text(cell).strip() for cell in row]) for i, row in enumerate(sheets[best[0]], 1)
    ]
    table = from_lines(rows, dialect)
    table.place = "row {} of the sheet"
    if len(sheets) > 1:
        every = ", ".join(map(repr, sheets))
        table.notes.append(f"read the sheet {best[0]!r}, of {every} (--sheet)")
    return table


def _column(values: pa.Array) -> pa.Array:
    """Whole numbers stay text, since they may be identifiers too long for a float."""
    if values.type == pa.float64():
        return values
    return values.cast(pa.string()).fill_null("")


def parquet(data: bytes, check_size: Callable[[int, str], None]) -> Raw:
    from pyarrow import parquet

    with _reading("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_width(about.num_columns)
        check_size(8 * about.num_rows * about.num_columns, "the decompressed table")
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(stated, "the decompressed table")
        table = file.read()
        flat = table.select(
            [j for j, c in enumerate(table.columns) if not pa.types.is_nested(c.type)]
        )
        columns, lines = list(map(_column, flat.columns)), np.arange(len(table)) + 1
        return Raw(flat.column_names, columns, lines, "row {} of the file")


def astronomical(data: bytes, kind: str, extension: str | int | None) -> Raw:
    title = kind.removeprefix("ascii.").upper()
    try:
        from astropy.table import Table
    except ImportError:
        raise InputError(
            f"this is a {title} file, which needs astropy: install eivjax's 'astro' extra."
        ) from None
    with _reading(title):
        if kind == "fits":
            hdu = (
                int(extension) if str(extension).isdigit() and extension is not None else extension
            )
            table = Table.read(io.BytesIO(data), format=kind, hdu=hdu, character_as_bytes=False)
            lines, place = np.arange(len(table)) + 1, "row {} of the table"
        else:
            text = data.decode().splitlines()
            table = Table.read(text, format=kind, guess=False)
            filled = [
                i for i, line in enumerate(text, 1) if line.strip() and not line.startswith("#")
            ]
            lines, place = np.array(filled[len(filled) - len(table) :], int), "line {} of the file"
        names = [name for name in table.colnames if table[name].ndim == 1]
        columns = []
        for name in names:
            values, mask = np.asarray(table[name]), np.ma.getmaskarray(table[name])
            columns.append(
                _column(pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask))
            )
    which = ", from its first table (--sheet)" if kind == "fits" and extension is None else ""
    return Raw(names, columns, lines, place, notes=[f"read as {title}{which}"])
