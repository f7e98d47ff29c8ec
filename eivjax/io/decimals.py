"""Which mark is a column's decimal one, and whether a number such as 1.110 reads two ways."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.io.cells import decimal_marks
from eivjax.io.raw import Raw

_UNDER_A_THOUSAND = r"^[+-]?\d{1,3}$"
_DOTTED = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"
_NEVER_GROUPED = r"\d{4}|\.\d{1,2}$|^[+-]?0\."
_FIRST_ROWS = 200


class Dotted(NamedTuple):
    """A column's numbers such as 1.110."""

    example: str
    suit_thousands: bool
    """Whether they fit the column's whole numbers better as thousands than as decimals."""


def marks_of_file(table: Raw) -> set[str]:
    """The decimal marks that the first rows of the file show beyond doubt."""
    texts = [column for column in table.columns[:100] if column.type == pa.string()]
    cells = (cell.strip() for column in texts for cell in column[:_FIRST_ROWS].to_pylist())
    return decimal_marks(cells)[0]


def _matching(column: pa.ChunkedArray, pattern: str) -> list[str]:
    return column.filter(pc.match_substring_regex(column, pattern)).to_pylist()


def dotted_numbers(column: pa.ChunkedArray, is_typed: bool) -> Dotted | None:
    """Judge a column whose every point could be a thousands mark. Any other column gives None.

    ``is_typed`` is whether the format stores numbers as such, so that 1.125 is not in doubt.
    """
    start = (cell.strip() for cell in column[:_FIRST_ROWS].to_pylist())
    if any(re.search(_NEVER_GROUPED, cell) for cell in start):
        return None
    column = pc.utf8_trim_whitespace(column)
    dotted = _matching(column, _DOTTED)
    if not dotted or _matching(column, _NEVER_GROUPED):
        return None
    is_padded = any(cell.endswith("0") for cell in dotted)
    if is_typed and not is_padded:
        return None
    whole = np.abs(np.array(_matching(column, _UNDER_A_THOUSAND), float))
    if not whole.any():
        return Dotted(dotted[0], suit_thousands=False)
    sizes = np.abs(np.array(dotted, float))
    is_smoother = np.median(whole[whole > 0]) > np.sqrt(1000) * np.median(sizes)
    crosses_a_thousand = whole.max() >= 500 and sizes.min() < 2
    # Whoever pads 1.110 to three places would have written 880.000.
    is_padded_unevenly = is_padded and whole.max() >= 100
    return Dotted(dotted[0], bool(is_smoother or crosses_a_thousand or is_padded_unevenly))
