"""Which lines of a block are the header and the rows."""

import re
from collections import Counter
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError
from eivjax.formatting import plural
from eivjax.inputs.date_text import looks_like_time
from eivjax.io import headers, raw
from eivjax.io.blocks import Chosen
from eivjax.io.cells import is_marked_number, is_missing, looks_numeric
from eivjax.io.lines import MOST_LOOKED_AT, Line, listed_lines
from eivjax.io.raw import Dialect, Raw, folded
from eivjax.io.units import units_in_header

SAMPLE = 500
_FIGURE = re.compile(r"\d")
_NAME = re.compile(r"name|id|no\.?|number", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(notes?|sources?|references?)[.:]", re.IGNORECASE)


class Layout(NamedTuple):
    header: Line | None
    first: int
    width: int
    numeric: list[int]
    """The columns that hold numbers."""


def check_width(width: int) -> None:
    if width > raw.MOST_COLUMNS:
        raise InputError(
            f"the table has {width:,} columns, over the limit of {raw.MOST_COLUMNS:,}."
        )


def _sample(lines: list[Line]) -> list[Line]:
    """Comments do not count, since a catalogue may have one for each of many columns."""
    plain = (at for at, line in enumerate(lines) if line.is_plain)
    return lines[: next(islice(plain, SAMPLE, None), len(lines))]


def find_layout(lines: list[Line], dialect: Dialect) -> Layout:
    lines = _sample(lines)
    rows = [line for line in lines if line.is_row] or [line for line in lines if line.is_plain]
    if not rows:
        raise InputError("the table has no rows: every line is blank or a comment.")
    width = max(Counter(len(line.cells) for line in rows).items(), key=lambda pair: pair[::-1])[0]
    check_width(width)
    even = [line.cells for line in rows if len(line.cells) == width][-40:]
    numeric = [
        j
        for j in range(min(width, MOST_LOOKED_AT))
        if 2 * sum(looks_numeric(c[j]) for c in even) >= len(even)
    ]
    if dialect.header is not None:
        return Layout(*_stated(lines, dialect.header, width, numeric), width, numeric)
    wanted = set(map(folded, dialect.wanted))
    named: list[Line] = []
    first = len(lines)
    for at, line in enumerate(lines):
        if _begins_rows(line, numeric, headed=any(not one.comment for one in named)):
            first = at
            break
        line = line.as_names(width)
        if _names_columns(line, numeric, width) or wanted & set(map(folded, line.cells)):
            named.append(line)
    above = [line.as_names(width) for line in lines[:first] if any(line.cells)]
    remarks = [
        line
        for line in above
        if line.comment
        and not wanted & set(map(folded, line.cells))
        and headers.is_prose(line, above)
    ]
    named = [line for line in named if line not in remarks]
    header = _best(named, above, wanted, width) or _nearly_fitting(above, width)
    if header in remarks:
        header = None
    return Layout(header, first, width, numeric)


def _begins_rows(line: Line, numeric: list[int], headed: bool) -> bool:
    if not line.is_plain or line.is_rule:
        return False
    cells = [line.cells[j] for j in numeric if j < len(line.cells)]
    numbers = sum(looks_numeric(cell) or is_marked_number(cell) for cell in cells)
    gaps = sum(map(is_missing, cells))
    complete = len(cells) == len(numeric) == numbers + gaps
    has_values = numbers > 0 or (headed and (any(cells) or not numeric))
    mostly_numbers = headed and numbers > 0 and 2 * numbers >= len(cells)
    return (complete and has_values) or mostly_numbers or numbers == len(line.cells) > 1


def _names_columns(line: Line, numeric: list[int], width: int) -> bool:
    """An index column, and a few others, may go without a name."""
    names = [line.cells[j] for j in numeric if 0 < j < len(line.cells)] or line.cells
    whole = line.fits(width) or not any(line.cells[-1:])
    return whole and not line.is_rule and 2 * sum(map(bool, names)) > len(names)


def _best(named: list[Line], above: list[Line], wanted: set[str], width: int) -> Line | None:
    """A title stands above the names, and units below them."""
    # Catalogues have names, units and a dash under each column. Few of their units need be known.
    stack = above[-3:]
    ruled = len(stack) == 3 and stack[2].is_rule and all(line.fits(width) for line in stack)
    under = stack[1] if ruled and stack[0].is_plain and stack[1].unit_share > 0 else None

    # The second line of a header in two has nothing over the rows' names.
    if len(above) > 1 and above[-2].is_plain and above[-2].fits(width) and all(above[-2].cells):
        close = above[-1].number == above[-2].number + 1
        under = above[-1] if close and not above[-1].cells[0] and width > 2 else under

    def merit(line: Line) -> tuple[int, bool, bool, int]:
        units = line.unit_share > 0.5 or line == under
        return len(wanted & set(map(folded, line.cells))), not units, not line.comment, line.number

    best = max(named, key=merit, default=None)
    # A remark may fit by chance, where the true header is a name too long or too short.
    if best and best.comment and not merit(best)[0]:
        near = _nearly_fitting(above, width)
        return near if near and not near.comment else best
    return best


def _nearly_fitting(above: list[Line], width: int) -> Line | None:
    """The line over the rows, if it has one name too many or too few."""
    for line in [line for line in above if not line.is_rule][-1:]:
        if abs(len(line.cells) - width) == 1 and len(line.cells) > 1 and not line.numeric:
            return line
    return None


def _stated(
    lines: list[Line], number: int, width: int, numeric: list[int]
) -> tuple[Line | None, int]:
    """The header, and the place of the first row under any units."""
    at = next((i for i, line in enumerate(lines) if line.number == number), None)
    if number and at is None:
        raise InputError(
            f"--header is {number}. Give the names' line, of the first {SAMPLE}, or 0 for none."
        )
    if at is None:
        return None, 0
    rows = (
        i for i, line in enumerate(lines[at + 1 :], at + 1)
        if line.is_row or _begins_rows(line, numeric, headed=True)
    )  # fmt: skip
    return lines[at].as_names(width), next(rows, len(lines))


def _is_heading(above: Line, line: Line) -> bool:
    """Words alone on a line, after a blank one. Without the blank it is a row with gaps."""
    if any(above.cells) or line.comment:
        return False
    words, *rest = line.cells or [""]
    return not (any(rest) or is_missing(words) or looks_numeric(words))


def _is_drawn(line: Line, width: int) -> bool:
    """A rule. Short dashes in every column are a row of missing values."""
    return line.is_rule and not (line.fits(width) and all(map(is_missing, line.cells)))


def footer_start(body: list[Line], layout: Layout) -> int:
    """Where the remarks under the rows begin. A line with most of its numbers is no remark."""
    start = len(body)
    for at in range(len(body) - 1, 0, -1):
        line = body[at]
        if not line.is_plain or _is_drawn(line, layout.width):
            start = at if line.is_rule or not any(line.cells) else start
            continue
        words = next(filter(None, line.cells))
        cells = [line.cells[j] for j in layout.numeric if j < len(line.cells)]
        values = sum(looks_numeric(cell) or (is_missing(cell) and cell != "") for cell in cells)
        many = 2 * values > len(layout.numeric) or not layout.numeric
        alone = layout.width > 1 and not any(line.cells[1:]) and re.match(r"\D+\s", line.cells[0])
        if alone or (_FOOTNOTE.match(words) and not many):
            start = at if start == at + 1 or not alone else start
        elif many or words[0].isdigit() or looks_numeric(words) or looks_like_time(words):
            break
        elif (
            line.fits(layout.width) and 0 not in layout.numeric and any(map(_FIGURE.search, cells))
        ):
            break  # It has a name and a value where the rows have theirs.
    return start


def _with_date_and_time_joined(rows: list[Line]) -> list[Line] | None:
    cells = rows[0].cells
    for j, (date, time) in enumerate(pairwise(cells)):
        if ":" in time and ":" not in date and looks_like_time(f"{date} {time}"):
            return [
                row._replace(cells=[*c[:j], " ".join(c[j : j + 2]), *c[j + 2 :]])
                for row in rows
                for c in [row.cells]
            ]
    return None


def _matched(names: list[str], rows: list[Line]) -> tuple[list[str], list[Line], list[str]]:
    """Names and rows of one width, where every row has one cell more or one fewer. And a note."""
    width = len(rows[0].cells) if rows else 0
    if len(rows) < 2 or abs(len(names) - width) != 1 or any(len(r.cells) != width for r in rows):
        return names, rows, []
    if len(names) > width > 1 and _NAME.fullmatch(names[1]) and 0 not in rows[0].numeric:
        joined_names = [" ".join(names[:2]), *names[2:]]
        return joined_names, rows, [f"took {joined_names[0]!r} as one name"]
    if len(names) > width > 1:
        pairs = ", ".join(f"{n} = {c}" for n, c in zip(names[:6], rows[0].cells, strict=False))
        note = f"the header has a spare name, so its last, {names[-1]!r}, was left out: {pairs}"
        return names[:-1], rows, [note]
    if len(names) > width or all(row.fits(len(names)) for row in rows):
        return names, rows, []
    if joined := _with_date_and_time_joined(rows):
        return names, joined, []
    first = [row.cells[0] for row in rows]
    counted = any(first == list(map(str, range(i, i + len(rows)))) for i in (0, 1))
    if counted or not any(map(looks_numeric, first)):
        return ["", *names], rows, ["the header is one name short, so the first column is col1"]
    return names, rows, []


def _check_rows(rows: list[Line], width: int) -> None:
    for count, line in enumerate(rows, 1):
        if not line.fits(width):
            raise InputError(
                f"found {len(line.cells)} {plural('cell', len(line.cells))} in row {count} "
                f"(line {line.number} of the file), where the header has {width}. Look for a "
                "stray or a missing delimiter, or give --delimiter."
            )


def _unmarked(lines: list[Line]) -> list[Line]:
    """Where every row is marked as a comment, the mark belongs to the rows' names."""
    filled = (line for line in lines if any(line.cells))
    start = list(islice(filled, 3))
    if len(start) < 3 or start[0].comment or not all(n.comment for n in [*start[1:], *filled]):
        return lines
    return [
        Line(n, [f"#{cells[0]}" if mark else cells[0], *cells[1:]]) if cells else Line(n, cells)
        for n, cells, mark, _ in lines
    ]


def _with_hash_labels(lines: list[Line]) -> list[Line]:
    """Restore a row such as #4 among rows labelled with words. Among numbers it is a comment."""
    if not any(line.hashed and line.cells[0][:1].isdigit() for line in lines):
        return lines
    rows = [line for line in _sample(lines) if line.is_row]
    if not rows or 2 * sum(row.cells[0][:1].isdigit() for row in rows) >= len(rows):
        return lines
    if any(0 in row.numeric for row in rows):
        return lines
    shapes = {(len(row.cells), row.numeric) for row in rows}
    restored = []
    for line in lines:
        row = Line(line.number, [f"#{line.cells[0]}", *line.cells[1:]]) if line.hashed else line
        is_label = line.hashed and line.cells[0][:1].isdigit()
        restored.append(row if is_label and (len(row.cells), row.numeric) in shapes else line)
    return restored


def _numbering(rows: list[Line]) -> tuple[list[Line], list[str]]:
    """The first row, if it only numbers the columns. If that is in doubt, a warning instead."""
    if not rows or not headers.counts_columns(rows[0]):
        return [], []
    over_text, over_fractions = headers.columns_unlike(rows[0], rows[1:])
    if over_text or over_fractions > 3:
        return rows[:1], []
    if over_fractions < 2:
        return [], []
    warning = (
        f"The first row, at line {rows[0].number}, is {', '.join(rows[0].cells[:6])}, and was "
        "kept. If it only numbers the columns, delete it."
    )
    return [], [warning]


def from_lines(block: Chosen, dialect: Dialect) -> Raw:
    lines = _with_hash_labels(_unmarked(block.lines))
    header, first, width, _ = layout = find_layout(lines, dialect)
    names = list(header.cells) if header else [""] * width
    while len(names) > width and not names[-1]:
        names.pop()
    end = first + footer_start(lines[first:], layout)
    body = lines[first:end]
    headings = {b.number: b for a, b in pairwise(body) if width > 2 and _is_heading(a, b)}
    rows = [n for n in body if n.is_plain and n.number not in headings and not _is_drawn(n, width)]
    numbering, doubts = _numbering(rows) if header else ([], [])
    rows = rows[len(numbering) :]
    joined = header and headers.two_line_header(header, lines[:first], dialect.header is not None)
    header_lines = joined.lines if joined else [header] if header else []
    words = [n for n in [*lines[:first], *lines[end:]] if n.is_plain and not n.is_rule]
    others = [line for line in words if all(line.number != one.number for one in header_lines)]
    start = body[0].number if body else 0
    skipped = {
        "above the rows": [line for line in others if line.number < start],
        "as commented out": [n for n in lines[first:] if n.comment and n.fits(len(names))],
        "as the header again": [line for line in rows if line.cells == names],
        "as the columns' numbers": numbering,
        "as headings": list(headings.values()),
        "below the rows": [line for line in others if line.number > start],
    }
    rows = [line for line in rows if line.cells != names]
    if joined:
        names = joined.names[: len(names)]
    names, rows, mended = _matched(names, rows)
    _check_rows(rows, len(names))
    notes = [f"skipped {listed_lines(found)}, {why}" for why, found in skipped.items() if found]
    if header is None and dialect.header is None:
        notes.append("found no header, so the columns are col1, col2, ... (--header)")
    elif joined:
        shown = ", ".join(map(repr, filter(None, names[:8])))
        notes.append(f"joined the names on {listed_lines(list(joined.lines))}: {shown} (--header)")
    elif header and (header.comment or header.numeric):
        notes.append(f"took the names from line {header.number} (--header)")
    columns = [pa.array([line.cells[j] for line in rows], pa.string()) for j in range(len(names))]
    table = Raw(names, columns, np.array([line.number for line in rows], int))
    table.notes = [*block.notes, *notes, *mended]
    table.warnings = [*block.warnings, *doubts]
    table.aliases = joined.aliases if joined else {}
    table.units = units_in_header(names, header_lines, lines[:first])
    if doubtful := [n for n in skipped["below the rows"] if {*n.numeric} & {*layout.numeric}]:
        table.warnings.append(
            f"The remarks under the rows hold numbers, at {listed_lines(doubtful)}. If those are "
            "measurements, correct them: they were left out."
        )
    return table
