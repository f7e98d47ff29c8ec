"""How a sheet shows its cells, which the library that reads their values does not tell.

The XML of an .xlsx or .ods file is streamed, so that a long sheet takes no more memory.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_REFERENCE = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d+)")
_HIDES_OR_MERGES = re.compile(rb"""hidden=["'][1t]|mergeCell|\bht=["']0["']""")

Attributes = dict[str, str]


class Area(NamedTuple):
    """A rectangle of cells, whose rows and columns count from zero."""

    rows: range
    columns: range

    @classmethod
    def between(cls, first: tuple[int, int], last: tuple[int, int]) -> "Area":
        return cls(range(first[0], last[0] + 1), range(first[1], last[1] + 1))


@dataclass
class SheetFormat:
    """The cells that are shown as percentages or merged, and the hidden rows and columns."""

    percentages: list[Area] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)


def _walk(xml: bytes, visit: Callable[[str, Attributes], None]) -> None:
    """Call ``visit`` with each element's tag and attributes, both without their namespaces."""

    def opened(tag: str, attributes: Attributes) -> None:
        plain = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        visit(tag.rpartition(":")[2], plain)

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    parser.Parse(xml, True)


def _elements(xml: bytes) -> list[tuple[str, Attributes]]:
    elements: list[tuple[str, Attributes]] = []
    if xml:
        _walk(xml, lambda tag, attributes: elements.append((tag, attributes)))
    return elements


def _place(reference: str) -> tuple[int, int]:
    """The row and the column, from zero, of a cell such as B7."""
    parts = _REFERENCE.fullmatch(reference)
    if parts is None:
        raise ValueError(f"{reference!r} is no cell")
    column = 0
    for letter in parts[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(parts[2]) - 1, column - 1


def _percent_styles(styles: bytes) -> set[str]:
    """The numbers of the cell styles that show 0.03 as 3%. A quoted % sign scales nothing."""
    formats = set(_BUILT_IN_PERCENT_FORMATS)
    cell_formats = []
    section = ""
    for tag, attributes in _elements(styles):
        if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            section = tag
        elif tag == "numFmt" and section == "numFmts":
            if "%" in _LITERAL.sub("", attributes.get("formatCode", "")):
                formats.add(attributes["numFmtId"])
        elif tag == "xf" and section == "cellXfs":
            cell_formats.append(attributes.get("numFmtId"))
    return {str(style) for style, number in enumerate(cell_formats) if number in formats}


class _ExcelSheet:
    """Gathers the format of one sheet of an .xlsx file, element by element."""

    def __init__(self, percent_styles: set[str]) -> None:
        self.shown = SheetFormat()
        self._percent_styles = percent_styles
        self._row = -1
        self._column = -1

    def visit(self, tag: str, attributes: Attributes) -> None:
        hidden = attributes.get("hidden") in ("1", "true")
        if tag == "c":
            # A cell or a row that does not give its place follows the one before.
            self._column = _place(attributes["r"])[1] if "r" in attributes else self._column + 1
            if attributes.get("s", "0") in self._percent_styles:
                cell = self._row, self._column
                self.shown.percentages.append(Area.between(cell, cell))
        elif tag == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
            if hidden or attributes.get("ht") == "0":
                self.shown.hidden_rows.append(range(self._row, self._row + 1))
        elif tag == "col" and hidden:
            columns = range(int(attributes["min"]) - 1, int(attributes["max"]))
            self.shown.hidden_columns.append(columns)
        elif tag == "mergeCell":
            corners = attributes["ref"].split(":")
            self.shown.merged.append(Area.between(_place(corners[0]), _place(corners[-1])))


class _OpenDocumentSheet:
    """Gathers the format of the named sheet of an .ods file, whose like rows are stored once."""

    def __init__(self, name: str) -> None:
        self.shown = SheetFormat()
        self._name = name
        self._is_inside = False
        self._rows = range(0)
        self._columns = range(0)

    def visit(self, tag: str, attributes: Attributes) -> None:
        if tag == "table":
            self._is_inside = attributes.get("name") == self._name
        if not self._is_inside:
            return
        hidden = attributes.get("visibility") in ("collapse", "filter")
        if tag == "table-row":
            count = int(attributes.get("number-rows-repeated", 1))
            self._rows = range(self._rows.stop, self._rows.stop + count)
            self._columns = range(0)
            if hidden:
                self.shown.hidden_rows.append(self._rows)
        elif tag in ("table-column", "table-cell", "covered-table-cell"):
            count = int(attributes.get("number-columns-repeated", 1))
            self._columns = range(self._columns.stop, self._columns.stop + count)
            if hidden:
                self.shown.hidden_columns.append(self._columns)
            if attributes.get("value-type") == "percentage":
                self.shown.percentages.append(Area(self._rows, self._columns))
            height = int(attributes.get("number-rows-spanned", 1))
            if height > 1:
                rows = range(self._rows.start, self._rows.start + height)
                self.shown.merged.append(Area(rows, self._columns))


def _of_excel(member: Callable[[str], bytes], name: str) -> SheetFormat:
    sheets = [one for tag, one in _elements(member("xl/workbook.xml")) if tag == "sheet"]
    links = [one for _, one in _elements(member("xl/_rels/workbook.xml.rels"))]
    link_id = next(sheet["id"] for sheet in sheets if sheet["name"] == name)
    target = next(link["Target"] for link in links if link.get("Id") == link_id)
    xml = member(posixpath.normpath(posixpath.join("/xl", target))) or member(target)
    percent_styles = _percent_styles(member("xl/styles.xml"))
    sheet = _ExcelSheet(percent_styles)
    # Most sheets have none of these, and need no second pass.
    if percent_styles or _HIDES_OR_MERGES.search(xml):
        _walk(xml, sheet.visit)
    return sheet.shown


def read_sheet_format(data: bytes, name: str) -> SheetFormat | None:
    """The format of a workbook's sheet, or None for the binary .xls and .xlsb."""
    if not data.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    paths = {path.replace("\\", "/").lower(): path for path in archive.namelist()}

    def member(path: str) -> bytes:
        stored = paths.get(path.lstrip("/").lower())
        return archive.read(stored) if stored else b""

    if "xl/workbook.xml" in paths:
        return _of_excel(member, name)
    if "content.xml" not in paths:
        return None
    sheet = _OpenDocumentSheet(name)
    _walk(member("content.xml"), sheet.visit)
    return sheet.shown
