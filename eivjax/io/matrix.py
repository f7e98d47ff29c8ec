"""A covariance matrix between a table's rows, from a file of its own."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.row_covariance import as_square
from eivjax.io import raw
from eivjax.io.cells import parse_cell
from eivjax.io.sources import TooLargeError, read_bytes
from eivjax.io.table import Table
from eivjax.io.text import decode
from eivjax.io.typed import reading
from eivjax.numerics.arrays import Floats

_BYTES_PER_ENTRY = 64
_SPARE_BYTES = 2**23
"""The room for comments, and for a matrix that was made for a somewhat longer table."""
_PIECE = 2**20


def _too_large(path: Path, rows: int) -> InputError:
    return InputError(
        f"{path} is far too large for the covariance of {rows:,} rows. Give a matrix with a row "
        "and a column for each of the table's rows."
    )


def _words_in_pieces(text: str) -> Iterator[list[str]]:
    """The entries of a matrix, a piece at a time, since words take far more memory than floats."""
    # Beside semicolons or tabs, a comma between digits is a decimal mark.
    has_decimal_commas = ";" in text or "\t" in text
    separator = re.compile(r"[\s;]" if has_decimal_commas else r"[\s,]")
    start = 0
    while start < len(text):
        cut = separator.search(text, start + _PIECE)
        end = cut.end() if cut else len(text)
        piece = text[start:end]
        if has_decimal_commas:
            piece = re.sub(r"(?<=\d),(?=\d)", ".", piece)
        yield piece.replace(",", " ").replace(";", " ").split()
        start = end


def _as_floats(words: list[str], path: Path) -> Floats:
    try:
        return np.array(words, float)
    except ValueError:
        cells = {word: parse_cell(word, ".") for word in dict.fromkeys(words)}
    values = {}
    for word, cell in cells.items():
        if cell is None:
            raise InputError(
                f"{path} holds {word[:40]!r}. Give the matrix as numbers, with no names."
            )
        values[word] = cell.value
    return np.array([values[word] for word in words])


def _in_text(data: bytes, path: Path, rows: int) -> Floats:
    text = re.sub(r"#.*", "", decode(data, None)[0].decode())
    parts = [np.empty(0)]
    count = 0
    for words in _words_in_pieces(text):
        count += len(words)
        if count > rows**2 + _PIECE:
            raise _too_large(path, rows)
        parts.append(_as_floats(words, path))
    return np.concatenate(parts)


def _numbers(path: Path, rows: int) -> Floats:
    """The file's numbers. The table's length bounds how much of the file is read."""
    most = _BYTES_PER_ENTRY * rows**2 + _SPARE_BYTES
    try:
        data = read_bytes(path, most)
    except TooLargeError:
        if most >= raw.MOST_BYTES:
            raise
        raise _too_large(path, rows) from None
    if not data.startswith(b"\x93NUMPY"):
        return _in_text(data, path, rows)
    with reading("a NumPy array"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.size > rows**2 + _PIECE:
        raise _too_large(path, rows)
    return array


def row_matrix(table: Table, path: Path) -> Floats:
    """The file is for every row of the table's own. This is its part for the rows that are kept."""
    if path not in table.matrices:
        rows = len(table.raw.lines)
        table.matrices[path] = as_square(_numbers(path, rows), str(path), rows)
    return table.matrices[path][np.ix_(table.places, table.places)]
