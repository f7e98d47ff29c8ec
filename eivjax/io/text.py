"""Text tables: their encoding, their delimiter, and their lines as cells."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.date_text import looks_like_time
from eivjax.io.blocks import choose_block, could_name
from eivjax.io.bulk import whole_rows
from eivjax.io.cells import looks_numeric
from eivjax.io.layout import SAMPLE, check_width, find_layout, footer_start, from_lines
from eivjax.io.lines import MOST_LOOKED_AT, Line
from eivjax.io.raw import Dialect, Raw

_NAMES = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|VALUE!|NUM!|REF!)|%+(?= )|//)")
_HASH_LABEL = re.compile(r"\s*#\w")
_BRACKETED = re.compile(r"\([\d.,]+%?\)")
_MARKDOWN = re.compile(r"^(\*\*?|__|`)(.+)\1$")
_JOINED = re.compile(r"\s*(±|\+/?-|\+or-|\$?\\pm\$?)\s*|(?<=[<>])\s+")
_FEW_LINES, _FIRST_LOOK = 5, 60
_SPECIAL = re.compile(r'["±<>\\]|\+[-/o]')
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def decode(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """As UTF-8, with plain line endings."""
    guess = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    notes: list[str] = []
    if guess == "utf-8-sig" and data[:400].count(0) > len(data[:400]) / 4:
        guess = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding or guess != "utf-8-sig" or not data.isascii():
        try:
            try:
                text = data.decode(encoding or guess)
            except UnicodeError:
                if encoding or guess != "utf-8-sig":
                    raise
                text = data.decode(guess := "cp1252")
            data = text.lstrip("\ufeff").encode()
        except (UnicodeError, LookupError):
            raise InputError(
                f"the file is not text in {encoding or guess}. Name its encoding with --encoding."
            ) from None
        if not encoding and guess != "utf-8-sig":
            notes.append(f"read as {guess.replace('cp', 'Windows-')} (--encoding)")
    if b"\0" in data:
        raise InputError("the file is not a table that can be read: it holds binary data.")
    if b"\r" in data:
        data = re.sub(rb"\r+\n", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    tidy = data.endswith(b"\n") and data[-2:-1] not in b"\n\x1a"
    return data if tidy else data.rstrip(b"\n\x1a") + b"\n", notes


def _words(line: str) -> list[str]:
    if not _SPECIAL.search(line):
        return line.split()
    return [
        quoted or bare for quoted, bare in _WORD.findall(_JOINED.sub(lambda m: m[1] or "", line))
    ]


def _split(lines: list[str], delimiter: str, strict: bool = True) -> Iterator[Line]:
    """A quoted cell may run over several lines. A comment is one line, whatever it holds."""
    at = 0

    def rest() -> Iterator[str]:
        nonlocal at
        while at < len(lines):
            at += 1
            yield lines[at - 1] + "\n"

    reader = csv.reader(rest(), delimiter=delimiter, skipinitialspace=True)
    while at < len(lines):
        line, number = lines[at], at + 1
        mark = _COMMENT.match(line)
        body = line[mark.end() :].lstrip("# ") if mark else line
        if delimiter == " ":
            at, cells = number, _words(body)
        elif (
            delimiter == "|" and len(framed := body.strip()) > 1 and framed[0] == "|" == framed[-1]
        ):
            at, cells = number, [_MARKDOWN.sub(r"\2", c.strip()) for c in framed[1:-1].split("|")]
        elif mark or '"' not in line:
            at = number
            cells = [cell.strip('" ') if mark else cell for cell in body.split(delimiter)]
        else:
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(
                    f"line {number} is not valid CSV ({error}). Look for an unclosed quote."
                ) from None
            # A quote that swallows whole rows was left open by mistake.
            if strict and any(
                row.count(delimiter) >= max(len(cells) - 1, 1)
                for cell in cells
                for row in cell.split("\n")[1:]
            ):
                raise InputError(
                    f"line {number} runs on into the next rows. Look for an unclosed quote."
                )
        hashed = bool(mark) and _HASH_LABEL.match(line) is not None
        yield Line(number, [cell.strip() for cell in cells], bool(mark), hashed)


class _Found(NamedTuple):
    """The block of rows that one delimiter finds."""

    merit: float
    share: float
    lines: set[int]


def _values_in(line: Line) -> int:
    """Its numbers and dates."""
    cells = () if line.comment else line.cells[:MOST_LOOKED_AT]
    return sum(looks_numeric(cell) or looks_like_time(cell) for cell in cells)


def _block_by(lines: list[str], delimiter: str) -> _Found | None:
    """The run of rows of one width that holds the most numbers. Prose has only short ones."""
    split = _split(lines, delimiter, False)
    filled = (line for line in split if any(line.cells) and not line.is_rule)
    found = []
    for width, group in groupby(filled, lambda line: len(line.cells)):
        run = list(group)
        counts = [_values_in(line) for line in run] if width > 1 else []
        if not (numbers := sum(counts)):
            continue
        rows = list(compress(run, counts))
        share = numbers / len(rows) / min(width, MOST_LOOKED_AT)
        # Words in the rows count against a table, and a header counts for it.
        merit = numbers * share**0.5 * (3 if could_name(run[0], rows[0]) else 1)
        lone = len(run) == 1 and len(lines) > _FEW_LINES
        found.append(_Found(merit / 10 if lone else merit, share, {row.number for row in rows}))
    return max(found, key=lambda block: block[:2], default=None)


def _delimiter(head: list[str]) -> str:
    plain = [line for line in head if not _COMMENT.match(line)] or head
    first, *rest = [line.strip() for line in plain[:_FIRST_LOOK] if line.strip()] or [""]
    if rest and all(map(looks_like_time, rest)) and not re.search(r"[,;\s]", first):
        return "\t"  # One column of dates, which hold spaces and commas of their own.
    for lines in plain[:_FIRST_LOOK], plain[:SAMPLE]:
        text = "".join(lines)
        blocks = {m: found for m in _NAMES if m in text and (found := _block_by(lines, m))}
        longest = max((len(block.lines) for block in blocks.values()), default=0)
        if len(plain) <= _FIRST_LOOK or 3 * longest > 2 * _FIRST_LOOK:
            break
    if not blocks:
        return max(",\t;", key="".join(lines[len(lines) // 2 :]).count)
    # Spaces also stand inside names. So they count only where no other mark cuts the same rows,
    # or that mark is a decimal comma.
    if spaced := blocks.get(" "):
        for mark, block in list(blocks.items()):
            both = [lines[number - 1] for number in block.lines & spaced.lines]
            decimal = mark == "," and not re.search(r"\D,|,\D", "\n".join(both))
            if mark != " " and 2 * len(both) > len(spaced.lines) and not decimal:
                blocks.pop(" ", None)
    return max(blocks, key=lambda mark: blocks[mark][:2])


def _unfenced(lines: list[str]) -> list[str]:
    """Of Markdown with fenced blocks, only what is inside them."""
    fences = [at for at, line in enumerate(lines) if line.startswith(("```", "~~~"))]
    if not fences or not all(re.fullmatch(r"(`{3,4}|~{3,4})\w*\W*", lines[at]) for at in fences):
        return lines
    kept = [""] * len(lines)
    for start, end in zip(fences[::2], [*fences[1::2], len(lines)], strict=False):
        kept[start + 1 : end] = lines[start + 1 : end]
    has_table = any(line.lstrip().startswith("|") for line in lines)
    return lines if has_table and not any("|" in line for line in kept) else kept


def _aligned(lines: list[str], rows: list[Line], dialect: Dialect) -> list[Line]:
    """Cut at the places that are blank in every row, for names with spaces and for empty cells."""
    layout = find_layout(rows, dialect)
    first = layout.first
    # Among ragged rows, the first whole one may stand some way under the header.
    while not layout.header and first and rows[first - 1].is_row:
        first -= 1
    above = [row for row in rows[:first] if row.is_plain and not row.is_rule][-1:]
    top = layout.header or next(iter(above or rows[first:]), rows[0])
    end = first + footer_start(rows[first:], layout)
    below = [row for row in rows[first:end] if row.is_plain and not row.is_rule]
    body = [top, *(row for row in below if row.number != top.number)]
    if len({len(row.cells) for row in body}) == 1:
        return rows
    texts = {row.number: lines[row.number - 1].replace("#", " ", row.comment) for row in body}
    if not any("  " in text.strip() for text in texts.values()):
        return rows
    used = np.zeros(max(map(len, texts.values())), np.uint8)
    for text in texts.values():
        used[: len(text)] |= np.frombuffer(text.encode("ascii", "replace"), np.uint8) != 32
    spans = [list(m.span()) for m in re.finditer(b"\x01+", used.tobytes())]
    head, *rest = texts.values()
    for i in range(len(spans) - 1, 0, -1):
        # One space joins the words of a name, unless each side has both a heading and values.
        sides = [
            bool(head[a:b].strip()) and any(t[a:b].strip() for t in rest)
            for a, b in spans[i - 1 : i + 1]
        ]
        if spans[i][0] - spans[i - 1][1] == 1 and not all(sides):
            spans[i - 1][1] = spans.pop(i)[1]
    cut = {n: [text[a:b].strip() for a, b in spans] for n, text in texts.items()}
    each_cell = (_words(cell) for cells in cut.values() for cell in cells)
    if any(len(words) > 1 and all(map(looks_numeric, words)) for words in each_cell):
        return rows
    return [row._replace(cells=cut.get(row.number, row.cells)) for row in rows]


def _joined_to_brackets(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if joined and _BRACKETED.fullmatch(cell) and looks_numeric(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _with_brackets_joined(rows: list[Line]) -> list[Line]:
    """Keep 3.1 (0.2) as one cell among spaces, if the header has only one name for the two."""
    first = next((at for at, row in enumerate(rows) if row.is_row), 0)
    cells = rows[first].cells
    joined_width = len(_joined_to_brackets(cells))
    widths_above = {len(row.cells) for row in rows[:first]}
    if joined_width not in widths_above or len(cells) in widths_above:
        return rows
    return [row._replace(cells=_joined_to_brackets(row.cells)) for row in rows]


def _quickly(data: bytes, head: list[str], delimiter: str, dialect: Dialect) -> Raw | None:
    rows = list(_split(head, delimiter, False))
    if not rows[-2].is_row and not rows[-2].is_plain:
        return None
    try:
        start = from_lines(choose_block(rows[:-1], dialect), dialect)
    except InputError:
        return None  # The whole file may read otherwise, and will name any fault.
    if not len(start.lines) or len(start.lines) != len(rows) - start.lines[0]:
        return None
    offset = sum(len(line.encode()) + 1 for line in head[: start.lines[0] - 1])
    return whole_rows(data, offset, start, delimiter, dialect)


def _stated_delimiter(first_line: str, dialect: Dialect) -> str | None:
    stated = re.fullmatch(r'"?sep=(.)"?', first_line)
    given = _SPELT.get(dialect.delimiter or "", dialect.delimiter) or (stated and stated[1])
    if given and (len(given) != 1 or given in '"\n\r'):
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {given!r}.")
    return given or None


def read_text(data: bytes, dialect: Dialect) -> Raw:
    head = [line.decode() for line in data[: 2**22].split(b"\n", SAMPLE)[:-1]] or [data.decode()]
    if not any(line.strip() for line in head) and not data.strip():
        raise InputError("the file is empty. It needs a header line, then the rows.")
    check_width(max(map(head[0].count, ",\t;")) + 1)
    given, table = _stated_delimiter(head[0], dialect), None
    if len(head) == SAMPLE and _unfenced(head) is head:
        delimiter = given or _delimiter(head)
        table = None if delimiter == " " else _quickly(data, head, delimiter, dialect)
    if table is None:
        lines = _unfenced(data.decode().split("\n"))
        delimiter = given or _delimiter(lines[: 20 * SAMPLE])
        rows = list(_split(lines, delimiter))
        if delimiter == " ":
            rows = _with_brackets_joined(rows)
        block = choose_block(rows, dialect)
        if delimiter == " ":
            block = block._replace(lines=_aligned(lines, block.lines, dialect))
        table = from_lines(block, dialect)
    table.delimiter = delimiter
    if not given and delimiter != "," and len(table.names) > 1:
        table.notes.insert(0, f"read as separated by {_NAMES[delimiter]} (--delimiter)")
    return table
