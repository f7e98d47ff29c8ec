"""LaTeX tables: ``tabular`` and its kin, ``deluxetable``, and bare rows."""

import re
from bisect import bisect
from collections.abc import Iterator
from itertools import zip_longest
from statistics import mode

from eivjax.errors import InputError
from eivjax.io.blocks import Block, choose_table
from eivjax.io.cells import looks_numeric
from eivjax.io.layout import check_width, from_lines
from eivjax.io.lines import Line
from eivjax.io.raw import Dialect, Raw
from eivjax.io.tex import plain_text

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_OPTION = r"(?:\s*\[[^\]\n]*\])?"
_BEGIN = re.compile(
    rf"\\begin\{{((?:tabular[xy]?|longtable|supertabular|(?:split)?deluxetable)\*?)\}}"
    rf"{_OPTION}(?:\s*\{{[^{{}}]*(?:width|\d[cm]m|\din|\dpt)\}})?{_OPTION}\s*({_GROUP})"
)
_NOT_CELLS = re.compile(
    rf"\\(?:hline|tableline|(?:top|mid|bottom)rule{_OPTION}|addlinespace{_OPTION}|endfirsthead"
    rf"|endhead|endfoot|endlastfoot|(?:small|med|big)skip|newpage|tablebreak)(?![a-zA-Z])"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|noalign|caption{_OPTION}|label|vspace\*?|sidehead|cutinhead"
    rf"|rule{_OPTION}{_GROUP})\s*{_GROUP}"
)
_TOKEN = re.compile(r"\\\\\*?(?:\[[-\d. ]+[a-z]{2}\])?|\\(?:tabularnewline|cr|nl)\b|\\.|[&{}]")
_SPANNING = re.compile(rf"\\multicolumn\s*\{{(\d{{1,3}})\}}\s*{_GROUP}")
_TALL = re.compile(rf"\\multirow\s*{_GROUP}\s*(?:{_GROUP}|\*)")
_BARE_ROW = re.compile(rb"&.*\\\\[^&\n]{0,20}$", re.MULTILINE)


def is_latex(head: bytes) -> bool:
    begins = re.search(rb"^[^#\"\n]*\\(begin\{\w*(tabular|table)|startdata)", head, re.MULTILINE)
    return bool(begins) if b"\\begin" in head else len(_BARE_ROW.findall(head[:20_000])) > 2


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    """Every character keeps its place, by which its line is known."""
    return pattern.sub(lambda found: " " * len(found[0]), text)


def _joints(columns: str) -> dict[int, str]:
    r"""Where a column specification such as ``r@{$\pm$}l`` prints one number from two cells."""
    joints, count = {}, 0
    for part in re.finditer(rf"([@<>!*])?\s*({_GROUP})|[a-zA-Z]", columns[1:-1]):
        if part[1] == "*":
            break
        if part[1] == "@" and (mark := plain_text(part[2])) in (".", "±"):
            joints[count] = mark
        count += part[2] is None
    return joints


def _laid_out(cells: list[str], joints: dict[int, str], width: int) -> list[str]:
    """A row may stop short of the last columns."""
    cells = cells + [""] * (width - len(cells))
    for at in sorted((at for at in joints if 0 < at < len(cells)), reverse=True):
        cells[at - 1 : at + 1] = [joints[at].join(filter(None, cells[at - 1 : at + 1]))]
    return cells


def _cells(texts: list[str]) -> Iterator[str]:
    for text in texts:
        text = re.sub(r"^--(?=\d)", "-", " ".join(_TALL.sub("", text).split()))
        spanning = _SPANNING.search(text)
        text = _SPANNING.sub("", text)
        yield text if looks_numeric(text) else plain_text(text)
        yield from [""] * (int(spanning[1]) - 1 if spanning else 0)


def _rows(text: str, start: int, end: int) -> Iterator[tuple[int, list[str]]]:
    """Where each row begins, and its cells. A row runs to its own end, over any lines."""
    depth, begun, cut, cells = 0, start, start, []
    for token in [*_TOKEN.finditer(text, start, end), None]:
        mark, (before, after) = (token[0], token.span()) if token else ("\\\\", (end, end))
        depth += (mark == "{") - (mark == "}")
        ends_row = mark.startswith("\\\\") or len(mark) > 2
        if token is None and depth:
            raise InputError("the LaTeX table has a brace that is not closed. Correct it.")
        if depth or not (ends_row or mark == "&"):
            continue
        cells.append(text[cut:before])
        cut = after
        if ends_row:
            row = text[begun:before]
            # One cell across the whole table is a heading.
            if row.strip() and (len(cells) > 1 or not _SPANNING.search(row)):
                yield begun + len(row) - len(row.lstrip()), list(_cells(cells))
            begun, cells = after, []


def _stretches(text: str) -> Iterator[tuple[str, list[tuple[int, int]]]]:
    """For each table, its column specification and the parts of the text that hold its rows."""
    tables = list(_BEGIN.finditer(text))
    for begin, following in zip_longest(tables, tables[1:]) if tables else [(None, None)]:
        start, end = (begin.end() if begin else 0), (following.start() if following else len(text))
        if begin and (closing := text.find(f"\\end{{{begin[1]}}}", start, end)) >= 0:
            end = closing
        columns = begin[2] if begin else ""
        if (data := text.find("\\startdata", start, end)) < 0:
            yield columns, [(start, end)]
            continue
        head = re.compile(rf"\\tablehead\s*({_GROUP})").search(text, start, data)
        last = text.find("\\enddata", data, end)
        body = data + len("\\startdata"), end if last < 0 else last
        yield columns, [(head.start(1) + 1, head.end(1) - 1), body] if head else [body]


def read_latex(text: str, dialect: Dialect) -> Raw:
    breaks = [found.start() for found in re.finditer("\n", text)]
    text = re.sub(r"\\.|%.*", lambda m: m[0] if m[0][0] == "\\" else " " * len(m[0]), text)
    text = _blanked(_NOT_CELLS, text)
    tables = []
    for columns, stretches in _stretches(text):
        rows = [row for start, end in stretches for row in _rows(text, start, end)]
        check_width(max((len(cells) for _, cells in rows), default=0))
        # The usual width, so that a row with a cell too many is still refused.
        width, joints = mode([len(cells) for _, cells in rows] or [0]), _joints(columns)
        lines = [Line(bisect(breaks, at) + 1, _laid_out(row, joints, width)) for at, row in rows]
        tables += [Block(lines)] if any(line.is_row for line in lines) else []
    if not tables:
        raise InputError("the LaTeX file has no table with numbers in it.")
    table = from_lines(choose_table(tables, dialect), dialect)
    table.notes.insert(0, "read as LaTeX")
    return table
