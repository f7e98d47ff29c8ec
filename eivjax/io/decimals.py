"""Which mark is a column's decimal one, and whether a number such as 1.110 reads two ways."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.io.cells import decimal_marks
from eivjax.io.raw import Raw

_UNDER_A_THOUSAND = r"^[+-]?\d{1,3}$"
_DOTTED = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"
_FIRST_ROWS = 200


def marks_of_file(table: Raw) -> set[str]:
    """The decimal marks that the first rows of the file show beyond doubt."""
    texts = [column for column in table.columns[:100] if column.type == pa.string()]
    cells = (cell.strip() for column in texts for cell in column[:_FIRST_ROWS].to_pylist())
    return decimal_marks(cells)[0]


def _matching(column: pa.ChunkedArray, pattern: str) -> list[str]:
    return column.filter(pc.match_substring_regex(column, pattern)).to_pylist()


def doubtful_thousands(column: pa.ChunkedArray, is_typed: bool) -> str | None:
    """A cell such as 1.110 that fits the column's whole numbers better as 1110, if there is one.

    ``is_typed`` is whether the format stores numbers as such, so that 1.125 is not in doubt.
    """
    start = [cell.strip() for cell in column[:_FIRST_ROWS].to_pylist()]
    if any(re.search(r"\d{4}", cell) for cell in start):
        return None
    column = pc.utf8_trim_whitespace(column)
    dotted = _matching(column, _DOTTED)
    if not dotted or len(dotted) < len(_matching(column, r"\d\.\d")):
        return None
    whole = np.abs(np.array(_matching(column, _UNDER_A_THOUSAND), float))
    if not whole.any() or (is_typed and not any(cell.endswith("0") for cell in dotted)):
        return None
    ratio = np.median(whole[whole > 0]) / np.median(np.abs(np.array(dotted, float)))
    # Thousands give a smoother column if the whole numbers are nearer to them, in ratio.
    jumps_at_a_thousand = whole.max() >= 500 and np.abs(np.array(dotted, float)).min() < 2
    return dotted[0] if ratio > np.sqrt(1000) or jumps_at_a_thousand else None
