"""The lines about a header: a second line of names, numbers for the columns, and prose."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from eivjax.io.cells import is_missing, looks_numeric
from eivjax.io.lines import Line, place_of
from eivjax.io.names import is_error_name
from eivjax.io.units import known_unit

_VALUE_NAME = re.compile(r"mean|average|avg|value|estimate", re.IGNORECASE)
_PROSE_WORDS = {"the", "of", "from", "by", "and", "with", "for", "is", "are", "was", "were", "its"}
_SENTENCE = re.compile(r"[A-Z][a-z-]+(?: [a-z]{2,}[,.]?)+")
_COLUMN_REMARK = re.compile(r"col(?:umn)?\.? ?\d+\b ?[=:]", re.IGNORECASE)
_ROWS_JUDGED = 200


class Joined(NamedTuple):
    """The names that a header of two lines gives."""

    names: list[str]
    aliases: dict[str, list[int]]
    lines: tuple[Line, Line]


def is_prose(line: Line, above_rows: Sequence[Line]) -> bool:
    """Whether a comment is a remark, although it may have one word for each column."""
    text = " ".join(line.cells)
    if _PROSE_WORDS & set(line.cells) or _COLUMN_REMARK.match(text):
        return True
    if any(cell.endswith(",") for cell in line.cells[:-1]) and not line.cells[0].endswith(","):
        return True
    later = [one for one in above_rows if one.number > line.number and not one.is_rule]
    has_remarks_below = any(one.comment and one.unit_share <= 0.5 for one in later)
    return has_remarks_below and _SENTENCE.fullmatch(text) is not None


def _spans(upper: Sequence[str], lower: Sequence[str]) -> list[list[int]]:
    """The runs of columns that stand under one name, which is written once or repeated."""
    spans: list[list[int]] = []
    for at, name in enumerate(upper):
        heading = upper[spans[-1][0]] if spans else ""
        if heading and name in ("", heading) and lower[at]:
            spans[-1].append(at)
        else:
            spans.append([at])
    return spans


def _value_column(span: list[int], lower: Sequence[str]) -> int | None:
    """The column under a shared name that holds the values, and not their error bars."""
    named = [at for at in span if _VALUE_NAME.fullmatch(lower[at])]
    others = [at for at in span if not is_error_name(lower[at])]
    candidates = named or others
    return candidates[0] if len(candidates) == 1 else None


def _joined(upper: Line, lower: Line, needs_repeats: bool) -> Joined | None:
    """With ``needs_repeats``, only if the lower line's names alone cannot tell columns apart."""
    width = len(lower.cells)
    upper_names = (upper.cells + [""] * width)[:width]
    spans = _spans(upper_names, lower.cells)
    shared = [span for span in spans if len(span) > 1]
    sub_names = [[lower.cells[at] for at in span] for span in shared]
    if not shared or any(len(set(names)) < len(names) for names in sub_names):
        return None
    if all(known_unit(names[0]) for names in sub_names):
        return None  # The lower line holds units, and the upper one has left a column unnamed.
    counts = Counter(name for names in sub_names for name in names)
    if needs_repeats and max(counts.values()) < 2:
        return None
    header, other = (lower.cells, upper_names) if needs_repeats else (upper_names, lower.cells)
    names = [name or fallback for name, fallback in zip(header, other, strict=True)]
    aliases: dict[str, list[int]] = {}
    for span in shared:
        heading = upper_names[span[0]]
        for at in span:
            names[at] = f"{heading} {lower.cells[at]}".strip()
            aliases.setdefault(lower.cells[at], []).append(at)
        values = _value_column(span, lower.cells)
        if values is None:
            aliases[heading] = span
        else:
            aliases[names[values]] = [values]
            names[values] = heading
    return Joined(names, aliases, (upper, lower))


def two_line_header(header: Line, above_rows: Sequence[Line], stated: bool) -> Joined | None:
    """Join a header to its neighbour, where one name stands over several, as x over mean and sd.

    ``stated`` is whether the user gave the header's line. No line above it then counts.
    """
    place = place_of(header, above_rows)
    neighbours = {
        at - place: line
        for at, line in enumerate(above_rows)
        if line.is_plain and not line.is_rule and len(line.cells) == len(header.cells)
    }
    if 1 in neighbours:
        return _joined(header, neighbours[1], needs_repeats=False)
    if -1 in neighbours and not stated:
        return _joined(neighbours[-1], header, needs_repeats=True)
    return None


def counts_columns(line: Line) -> bool:
    """Whether a line's cells are 1, 2, 3 and so on, or count likewise from 0."""
    cells = [cell for cell in line.cells if cell]
    counts = ([str(first + at) for at in range(len(cells))] for first in (0, 1))
    return len(cells) > 2 and cells in counts


def columns_unlike(line: Line, rows: Sequence[Line]) -> tuple[int, int]:
    """Of a line's whole numbers, how many stand over text, and how many over decimal fractions."""
    over_text = 0
    over_fractions = 0
    for at, cell in enumerate(line.cells):
        column = [row.cells[at] for row in rows[:_ROWS_JUDGED] if at < len(row.cells)]
        column = [text for text in column if not is_missing(text)]
        if not cell or len(column) < 2:
            continue
        if not any(map(looks_numeric, column)):
            over_text += 1
        elif 2 * sum("." in text or "," in text for text in column) > len(column):
            over_fractions += 1
    return over_text, over_fractions
