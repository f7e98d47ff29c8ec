"""Read named numeric columns from a comma-separated file with one header line."""

import copy
import csv
import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from eivjax.errors import InputError, RowError, unknown_name
from eivjax.models.columns import Columns, read_columns
from eivjax.protocol.layout import Floats

_MISSING = {"", "na", "n/a", "nan", "null", "none"}


def parse_number(text: str) -> float | None:
    """The number that this text spells, if any. Python would also read ``1_0`` as ten."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def _matching(pattern: str, header: list[str], taken: Sequence[str]) -> list[str]:
    """A column's own name, a range FIRST:LAST, or a pattern with * and ?."""
    if pattern in header:
        return [pattern]
    first, _, last = pattern.partition(":")
    if first in header and last in header:
        found = header[header.index(first) : header.index(last) + 1]
    else:
        found = [name for name in header if fnmatchcase(name, pattern)]
    if not (found := [name for name in found if name not in taken]):
        raise unknown_name("column", pattern, header)
    return found


class Table:
    """The columns that a command asked for, and the line on which each row stood."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        or_numbers: Sequence[str] = (),
        text: str | None = None,
        patterns: Sequence[str] = (),
        lenient: bool = False,
    ) -> None:
        """Each of ``or_numbers`` is a column's name, or one number for every row. The column
        ``text`` is kept as it is written, in ``labels``. ``patterns`` add the columns ``matched``.
        """
        self.path, self._lenient = path, lenient
        self.labels: list[str] = []
        self._lines = array("q")
        with _opened(path) as reader:
            header = self._header(reader)
            self._places: dict[str, list[int]] = {}
            for at, name in enumerate(header):
                self._places.setdefault(name, []).append(at)
            constant = {
                t: v for t in or_numbers if t not in header and (v := parse_number(t)) is not None
            }
            self.matched = [name for p in patterns for name in _matching(p, header, columns)]
            wanted = [*columns, *self.matched, *(t for t in or_numbers if t not in constant)]
            self._text_at = None if text is None else self._position(text, header)
            with self.locating():
                self._values = self._body(
                    reader, {n: self._position(n, header) for n in wanted}, len(header)
                )
        self._values |= {t: np.full(len(self._lines), v) for t, v in constant.items()}

    def _header(self, reader: Any) -> list[str]:
        header = next((row for row in reader if any(map(str.strip, row))), None)
        if header is None:
            raise InputError(f"{self.path} is empty. It needs a header line, then the rows.")
        if len(header) == 1 and any(mark in header[0] for mark in ";\t|"):
            raise InputError(f"{self.path} is not separated by commas. Save it as CSV with commas.")
        return [name.strip() for name in header]

    def _position(self, name: str, header: list[str]) -> int:
        if name not in self._places:
            numeric = all(parse_number(cell) is not None for cell in header)
            raise unknown_name(
                "column", name, header, "The first line must name the columns." * numeric
            )
        if len(self._places[name]) > 1:
            raise InputError(
                f"{self.path} has {header.count(name)} columns named {name!r}. Rename them."
            )
        return self._places[name][0]

    def _body(self, reader: Any, positions: dict[str, int], width: int) -> dict[str, Floats]:
        values = {name: array("d") for name in positions}
        for row in reader:
            if not any(map(str.strip, row)):
                continue
            self._lines.append(reader.line_num)
            if len(row) != width:
                after = f", where the header has {width}. Look for a stray or a missing comma."
                raise RowError(f"there are {len(row)} cells", len(self._lines) - 1, after)
            if self._text_at is not None:
                self.labels.append(row[self._text_at].strip())
            for name, at in positions.items():
                number = parse_number(row[at])
                if (
                    number is None
                    and not self._lenient
                    and row[at].strip().casefold() not in _MISSING
                ):
                    after = f": {row[at][:40]!r}. Correct the value, or drop the row."
                    raise RowError(f"column {name!r} is not a number", len(self._lines) - 1, after)
                values[name].append(math.nan if number is None else number)
        if not self._lines:
            raise InputError(f"{self.path} has a header and no rows.")
        return {name: np.array(column) for name, column in values.items()}

    def columns(self, names: Sequence[str] | None) -> Columns | None:
        """One name gives a one-dimensional input, and none gives None."""
        if not names:
            return None
        values = np.stack([self._values[name] for name in names], axis=1)
        return Columns(values, list(names) if len(names) > 1 else None, tuple(names))

    def __len__(self) -> int:
        return len(self._lines)

    def line(self, row: int) -> int:
        return self._lines[row]

    def groups(self) -> Iterator[tuple[str, "Table"]]:
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            rows.setdefault(label, []).append(row)
        for label, at in rows.items():
            part = copy.copy(self)
            part._values = {name: values[at] for name, values in self._values.items()}
            part._lines = array("q", [self._lines[row] for row in at])
            yield label, part

    def finite(self, names: Sequence[str]) -> Columns:
        return read_columns(self.columns(names), "x")

    def column(self, name: str | None) -> Columns | None:
        return None if name is None else self.columns([name])

    def error_bars(self, names: Sequence[str] | None, flag: str, count: int) -> Columns | None:
        """One column is not shared among several, since a forgotten flag would look the same."""
        if names and len(names) != count:
            raise InputError(
                f"expected {count} of {flag}, and got {len(names)}. Give a column or a number for "
                "each, in order, with 0 for none."
            )
        return self.columns(names)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Make an error about a row say where that row is in the file."""
        try:
            yield
        except RowError as error:
            raise InputError(error.describe(f"line {self._lines[error.row]} of the file")) from None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield csv.reader(file, skipinitialspace=True, strict=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    except csv.Error as error:
        raise InputError(
            f"{path} is not valid CSV ({error}). Look for an unclosed quote."
        ) from None
