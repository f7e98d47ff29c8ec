"""A long text table by Arrow, if after its header it is nothing but whole rows, one to a line."""

import re
from collections.abc import Callable, Container
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from eivjax.io.raw import Dialect, Raw


def _parse(
    stream: pa.NativeFile, delimiter: str, width: int, floats: Container[int]
) -> list[pa.ChunkedArray] | None:
    types = {str(j): pa.float64() if j in floats else pa.string() for j in range(width)}
    try:
        return pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(column_names=list(types), block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=types, null_values=[""]),
        ).columns
    except (pa.ArrowException, ValueError):
        return None


def _is_floats(column: pa.ChunkedArray) -> bool:
    try:
        pc.cast(column.filter(pc.not_equal(column, "")), pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def _all_rows(first: pa.ChunkedArray, name: str) -> bool:
    """Whether no cell of the first column is blank, a comment's start or the header again."""
    if first.type == pa.float64():
        return not first.null_count
    odd = pc.match_substring_regex(first, rf"^\s*($|[#%/\"`]|[-=]{{4}}|{re.escape(name)}\s*$)")
    return not pc.any(odd).as_py()


def whole_rows(
    data: bytes, offset: int, start: Raw, delimiter: str, dialect: Dialect
) -> Raw | None:
    """``start`` is the table's first rows, which begin at ``offset``. None if the rest differ."""
    quoted = data.find(b'"', offset) >= 0
    # Arrow takes a quote after a space for text.
    if quoted and f'{delimiter} "'.encode() in data:
        return None
    # Parsing straight to floats is much the quicker, where no cell can hold a decimal comma. A
    # column named by a number stays text, or its header could come again as a row.
    direct = delimiter == "," and not quoted and dialect.decimal != ","
    floats = {j for j, column in enumerate(start.columns[:1000]) if direct and _is_floats(column)}
    floats -= {0} if start.names[0] and _is_floats(pa.array(start.names[:1])) else set()

    def parse(floats: Container[int]) -> list[pa.ChunkedArray] | None:
        stream = pa.BufferReader(pa.py_buffer(data)[offset:])
        return _parse(stream, delimiter, len(start.names), floats)

    as_text = cache(partial(parse, ()))
    columns = (parse(floats) if floats else None) or as_text()
    if not columns or not _all_rows(columns[0], start.names[0] or "#"):
        return None
    if len(columns) > 1 and not any(column[-1].as_py() not in (None, "") for column in columns[1:]):
        return None  # The last line may be a remark.
    if quoted and len(columns[0]) != data.count(b"\n", offset):
        return None
    lines = np.arange(start.lines[0], start.lines[0] + len(columns[0]))
    return replace(start, columns=columns, lines=lines, as_text=as_text)


def all_floats(path: Path, head: bytes, start: Raw, as_text: Callable[[], Any]) -> Raw | None:
    """``start`` was read from ``head``. If the rest parses, it needs no other pass or check."""
    if not start.as_text or any(column.type != pa.float64() for column in start.columns):
        return None
    first, width = start.lines[0], len(start.names)
    with pa.OSFile(str(path)) as file:
        file.seek(sum(map(len, head.splitlines(keepends=True)[: first - 1])))
        columns = _parse(file, ",", width, range(width))
    if not columns or columns[0].null_count:
        return None
    lines = np.arange(first, first + len(columns[0]))
    return replace(start, columns=columns, lines=lines, as_text=cache(as_text))
