"""Text tables: their encoding, their delimiter, and their lines as cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from eivjax.errors import InputError
from eivjax.io.bulk import whole_rows
from eivjax.io.cells import looks_numeric
from eivjax.io.layout import SAMPLE, Line, check_width, find_layout, from_lines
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
_JOINED = re.compile(r"\s*(±|\+/?-|\+or-)\s*|(?<=[<>])\s+")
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
        yield Line(number, [cell.strip() for cell in cells], bool(mark))


def _merit(lines: list[str], delimiter: str) -> tuple[int, float] | None:
    """The numbers that this delimiter finds, and their share of the cells. None if uneven."""
    rows = [line.cells for line in _split(lines, delimiter, False) if any(line.cells)]
    rows = [row for row in rows if any(map(looks_numeric, row[:50]))] or rows
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    if width < 2 or 2 * count < len(rows):
        return None
    numeric = [looks_numeric(cell) for row in rows if len(row) == width for cell in row[:50]]
    return sum(numeric), sum(numeric) / len(numeric)


def _delimiter(head: list[str]) -> str:
    lines = [line for line in head if not _COMMENT.match(line)][:60] or head
    merits = {mark: merit for mark in _NAMES if (merit := _merit(lines, mark)) and merit[0]}
    # Spaces also stand inside names, so they count only where every other mark is a decimal comma.
    body = "\n".join(lines[len(lines) // 2 :])
    if len(merits) > 1 and (merits.keys() - {",", " "} or re.search(r"\D,|,\D", body)):
        merits.pop(" ", None)
    return max(merits, key=merits.__getitem__, default=max(",\t;", key=body.count))


def _aligned(lines: list[str], rows: list[Line], dialect: Dialect) -> list[Line]:
    """Cut at the places that are blank in every row, for names with spaces and for empty cells."""
    layout = find_layout(rows[:SAMPLE], dialect)
    above = [row for row in rows[: layout.first] if any(row.cells) and not row.comment][-1:]
    first = rows.index(layout.header) if layout.header else layout.first - len(above)
    body = [
        row for row in rows[first:] if any(row.cells) and (not row.comment or row is layout.header)
    ]
    texts = {row.number: lines[row.number - 1].replace("#", " ", row.comment) for row in body}
    ragged = len({len(row.cells) for row in body}) > 1
    if not ragged or not any("  " in text.strip() for text in texts.values()):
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


def _quickly(data: bytes, head: list[str], delimiter: str, dialect: Dialect) -> Raw | None:
    rows = list(_split(head, delimiter, False))
    start = from_lines(rows[:-1], dialect)
    if not len(start.lines) or len(start.lines) != len(rows) - start.lines[0]:
        return None
    offset = sum(len(line.encode()) + 1 for line in head[: start.lines[0] - 1])
    return whole_rows(data, offset, start, delimiter, dialect)


def read_text(data: bytes, dialect: Dialect) -> Raw:
    head = [line.decode() for line in data[: 2**22].split(b"\n", SAMPLE)[:-1]] or [data.decode()]
    if not any(line.strip() for line in head) and not data.strip():
        raise InputError("the file is empty. It needs a header line, then the rows.")
    check_width(max(map(head[0].count, ",\t;")) + 1)
    stated = re.fullmatch(r'"?sep=(.)"?', head[0])
    given = _SPELT.get(dialect.delimiter or "", dialect.delimiter)
    if stated and not given:
        given = stated[1]
    if given and (len(given) != 1 or given in '"\n\r'):
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {given!r}.")
    delimiter = given or _delimiter(head)
    suits_arrow = len(head) == SAMPLE and delimiter != " "
    table = _quickly(data, head, delimiter, dialect) if suits_arrow else None
    if table is None:
        lines = data.decode().split("\n")
        rows = list(_split(lines, delimiter))
        table = from_lines(_aligned(lines, rows, dialect) if delimiter == " " else rows, dialect)
    table.delimiter = delimiter
    if not given and delimiter != ",":
        table.notes.insert(0, f"read as separated by {_NAMES[delimiter]} (--delimiter)")
    return table
