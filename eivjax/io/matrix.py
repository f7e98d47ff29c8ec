"""A covariance matrix between a table's rows, from a file of its own."""

import io
import re
from pathlib import Path

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.row_covariance import as_square
from eivjax.io.cells import parse_cell
from eivjax.io.sources import read_bytes
from eivjax.io.table import Table
from eivjax.io.text import decode
from eivjax.io.typed import reading
from eivjax.numerics.arrays import Floats


def _in_text(data: bytes, path: Path) -> Floats:
    text = re.sub(r"#.*", "", decode(data, None)[0].decode())
    # Beside semicolons or tabs, a comma between digits is a decimal mark.
    text = re.sub(r"(?<=\d),(?=\d)", ".", text) if re.search(r"[;\t]", text) else text
    words = re.sub(r"[,;]", " ", text).split()
    try:
        return np.array(words, float)
    except ValueError:
        cells = {word: parse_cell(word, ".") for word in dict.fromkeys(words)}
    for word in (word for word, cell in cells.items() if cell is None):
        raise InputError(f"{path} holds {word[:40]!r}. Give the matrix as numbers, with no names.")
    return np.array([cell.value for word in words if (cell := cells[word])])


def _numbers(path: Path) -> Floats:
    if not (data := read_bytes(path)).startswith(b"\x93NUMPY"):
        return _in_text(data, path)
    with reading("a NumPy array"):
        return np.load(io.BytesIO(data), allow_pickle=False)


def row_matrix(table: Table, path: Path) -> Floats:
    """The file is for every row of the table's own. This is its part for the rows that are kept."""
    if path not in table.matrices:
        table.matrices[path] = as_square(_numbers(path), str(path), len(table.raw.lines))
    return table.matrices[path][np.ix_(table.places, table.places)]
