"""Which lines of a grid of cells are the header and the rows."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError
from eivjax.formatting import plural
from eivjax.io import raw
from eivjax.io.cells import is_missing, looks_numeric
from eivjax.io.raw import Dialect, Raw, folded

SAMPLE = 500
_UNIT = re.compile(
    r"|[-=:\s]+|[(\[].*[)\]]|.*[/^°%].*|dex|mag|deg|[kmcµn]?[msgVAKW]|[kM]?pc|m?Jy|Msun|yr"
)
_TOTAL = re.compile(r"(total|sum|mean|average)s?:?", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]
    comment: bool = False


class Layout(NamedTuple):
    header: Line | None
    first: int
    width: int


def check_width(width: int) -> None:
    if width > raw.MOST_COLUMNS:
        raise InputError(
            f"the table has {width:,} columns, over the limit of {raw.MOST_COLUMNS:,}."
        )


def _fits(line: Line, width: int) -> bool:
    return len(line.cells) >= width and not any(line.cells[width:])


def find_layout(lines: list[Line], dialect: Dialect) -> Layout:
    plain = [line for line in lines if any(line.cells) and not line.comment]
    rows = [line for line in plain if any(map(looks_numeric, line.cells[:50]))] or plain
    if not rows:
        raise InputError("the table has no rows: every line is blank or a comment.")
    width = max(Counter(len(line.cells) for line in rows).items(), key=lambda pair: pair[::-1])[0]
    check_width(width)
    if dialect.header is not None:
        return _stated(lines, dialect.header, width)
    even = [line.cells for line in rows if len(line.cells) == width][-40:]
    numeric = [
        j for j in range(min(width, 50)) if 2 * sum(looks_numeric(c[j]) for c in even) >= len(even)
    ]
    wanted = set(map(folded, dialect.wanted))
    named: list[Line] = []
    for first, line in enumerate(lines):
        cells = [line.cells[j] for j in numeric if j < len(line.cells)]
        numbers, gaps = sum(map(looks_numeric, cells)), sum(map(is_missing, cells))
        headed = any(not one.comment for one in named)
        if any(line.cells) and not line.comment:
            complete = len(cells) == len(numeric) == numbers + gaps
            has_values = numbers > 0 or (headed and (any(cells) or not numeric))
            mostly_numbers = headed and numbers > 0 and 2 * numbers >= len(cells)
            if (complete and has_values) or mostly_numbers or numbers == len(line.cells) > 1:
                return Layout(_best(named, wanted), first, width)
        if _names_columns(line, numeric, width) or wanted & set(map(folded, line.cells)):
            named.append(line)
    return Layout(_best(named, wanted), len(lines), width)


def _names_columns(line: Line, numeric: list[int], width: int) -> bool:
    """An index column, and a few others, may go without a name."""
    names = [line.cells[j] for j in numeric if 0 < j < len(line.cells)] or line.cells
    return (_fits(line, width) or not any(line.cells[-1:])) and 2 * sum(map(bool, names)) > len(
        names
    )


def _best(named: list[Line], wanted: set[str]) -> Line | None:
    """A title stands above the names, and units below them."""

    def merit(line: Line) -> tuple[int, bool, bool, int]:
        units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in line.cells) > len(line.cells)
        return len(wanted & set(map(folded, line.cells))), not units, not line.comment, line.number

    return max(named, key=merit, default=None)


def _stated(lines: list[Line], number: int, width: int) -> Layout:
    at = next((i for i, line in enumerate(lines) if line.number == number), None)
    if number and at is None:
        raise InputError(
            f"--header is {number}. Give the names' line, of the first {SAMPLE}, or 0 for none."
        )
    return Layout(None, 0, width) if at is None else Layout(lines[at], at + 1, width)


def _listed(lines: list[Line]) -> str:
    numbers = ", ".join(str(line.number) for line in lines[:8])
    return f"{plural('line', len(lines))} {numbers}{', ...' if len(lines) > 8 else ''}"


def _is_heading(above: Line, line: Line) -> bool:
    """Words alone on a line, after a blank one. Without the blank it is a row with gaps."""
    words, *rest = line.cells or [""]
    alone = not (any(above.cells) or any(rest) or line.comment)
    return alone and not (is_missing(words) or looks_numeric(words))


def from_lines(lines: list[Line], dialect: Dialect) -> Raw:
    filled = [line for line in lines[:SAMPLE] if any(line.cells)]
    if len(filled) > 2 and all(line.comment for line in filled[1:]) and not filled[0].comment:
        # Every row is marked, so the mark belongs to the rows' names.
        lines = [
            Line(n, [f"#{cells[0]}" if mark else cells[0], *cells[1:]]) if cells else Line(n, cells)
            for n, cells, mark in lines
        ]
    header, first, width = find_layout(lines[:SAMPLE], dialect)
    names = list(header.cells) if header else [""] * width
    while len(names) > width and not names[-1]:
        names.pop()
    headings = {b.number: b for a, b in pairwise(lines[first:]) if width > 2 and _is_heading(a, b)}
    rows = [n for n in lines[first:] if any(n.cells) and not n.comment and n.number not in headings]
    ending: list[Line] = []
    while (
        rows
        and len(names) > 1
        and not any(rows[-1].cells[1:])
        and re.match(r"\D+\s", rows[-1].cells[0])
    ):
        ending.insert(0, rows.pop())
    skipped = {
        "above the rows": [
            n for n in lines[:first] if any(n.cells) and not n.comment and n is not header
        ],
        "as commented out": [n for n in lines[first:] if n.comment and _fits(n, len(names))],
        "as the header again": [line for line in rows if line.cells == names],
        "as headings": list(headings.values()),
        "below the rows": ending,
    }
    rows = [line for line in rows if line.cells != names]
    for count, line in enumerate(rows, 1):
        if not _fits(line, len(names)):
            raise InputError(
                f"found {len(line.cells)} {plural('cell', len(line.cells))} in row {count} "
                f"(line {line.number} of the file), where the header has {len(names)}. Look for a "
                "stray or a missing delimiter, or give --delimiter."
            )
    notes = [f"skipped {_listed(found)}, {why}" for why, found in skipped.items() if found]
    if header is None and dialect.header is None:
        notes.append("found no header, so the columns are col1, col2, ... (--header)")
    elif header and (header.comment or any(map(looks_numeric, header.cells[:50]))):
        notes.append(f"took the names from line {header.number} (--header)")
    if rows and any(_TOTAL.fullmatch(cell) for cell in rows[-1].cells[:3]):
        notes.append(f"line {rows[-1].number} looks like a total, and was kept (--where)")
    columns = [pa.array([line.cells[j] for line in rows], pa.string()) for j in range(len(names))]
    return Raw(names, columns, np.array([line.number for line in rows], int), notes=notes)
