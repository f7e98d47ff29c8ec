"""A file's columns by name, as numbers or as text, with the line on which each row stood."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.errors import InputError, RowError, unknown_name
from eivjax.inputs.date_text import Times, looks_like_time, parse_times
from eivjax.inputs.groups import Groups, read_groups
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.io.cells import (
    Cell,
    is_missing,
    is_percentage,
)
from eivjax.io.decimals import marks_of_file
from eivjax.io.labels import how_to_keep, look_alike_warning, missing_words, tidy_label
from eivjax.io.numbers import read_cells
from eivjax.io.raw import Dialect, folded
from eivjax.io.sources import read_raw
from eivjax.io.units import PERCENT, tidy_unit
from eivjax.numerics.arrays import Flags, Floats, Integers

_ISO = r"\d{4}-\d\d-\d\d([ T][\d:.]+)?"
_SENTINELS = np.array(
    [99, 999, 9999, 99999, 999999, 9.99, 9.999, 99.9, 99.99, 99.999, 999.9, 999.99, 9999.9, 9999.99]
)


class Table:
    """``notes`` say what was inferred, and ``warnings`` what may be wrong. Subsets share both."""

    def __init__(self, source: Any, dialect: Dialect) -> None:
        self.raw, self.dialect = read_raw(source, dialect), dialect
        self.notes: dict[str, None] = dict.fromkeys(self.raw.notes)
        self.warnings: dict[str, None] = dict.fromkeys(self.raw.warnings)
        self.matrices: dict[Path, Floats] = {}
        """Those that go with the whole file, read once for all its subsets."""
        self.remedies: dict[int, dict[str, str]] = {}
        """For each column, the advice on each word in it that was read as missing."""
        self._percent_columns: dict[int, bool] = {}
        self.checked_thousands: set[int] = set()
        """The columns that were searched for thousands marks, once for all subsets."""
        self._label: int | None = None
        self.lines = self.raw.lines
        self._rows: Integers | None = None
        self._places: dict[str, list[int]] = {}
        for at, name in enumerate(self.raw.names):
            self._places.setdefault(name, []).append(at)
        self.names = [self._unique(at, name) for at, name in enumerate(self.raw.names)]

    def _unique(self, at: int, name: str) -> str:
        if name and self._places[name][0] == at:
            return name
        other = f"{name}.{self._places[name].index(at)}" if name else f"col{at + 1}"
        while other in self._places:
            other += "_"
        return other

    def __len__(self) -> int:
        return len(self.lines)

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def warn(self, sentence: str | None) -> None:
        if sentence is not None:
            self.warnings[sentence] = None

    def matches(self, name: str) -> list[int]:
        """By its name, by that in any case, or by its position as in col3."""
        if name.strip() and name.strip() in self._places:
            return self._places[name.strip()]
        loose = [at for at, own in enumerate(self.names) if folded(own) == folded(name)]
        for alias, places in self.raw.aliases.items():
            if not loose and folded(alias) == folded(name):
                return places
        position = re.fullmatch(r"col([1-9]\d{0,6})", name)
        return loose or [int(p[1]) - 1 for p in [position] if p and int(p[1]) <= len(self.names)]

    def find(self, name: str, after: int | None = None) -> int:
        """An error column whose name repeats is the one that stands just ``after`` its values."""
        found = self.matches(name) or self.matches(f"col{name}")
        if len(found) > 1 and after is not None and after + 1 in found:
            self.notes[f"took column {after + 2} as the {name!r} of {self.names[after]!r}"] = None
            return after + 1
        if len(found) > 1:
            choices = " or ".join(
                f"col{at + 1}"
                if folded(self.raw.names[at]) == folded(name)
                else repr(self.names[at])
                for at in found[:6]
            )
            raise InputError(f"the table has {len(found)} columns named {name!r}. Say {choices}.")
        if not found and name in self.raw.left_out:
            raise InputError(
                f"the cells of column {name!r} are not single numbers. Save the part that you "
                "need as a column of its own."
            )
        if not found:
            hint = (
                "" if any(self.raw.names) else "No header was found: give its line with --header."
            )
            raise unknown_name("column", name, self.names, hint)
        return found[0]

    def matching(self, pattern: str, taken: Sequence[int]) -> list[int]:
        """One column, a range FIRST:LAST, or a pattern with * and ?."""
        first, _, last = pattern.partition(":")
        if self.matches(pattern):
            return [self.find(pattern)]
        if self.matches(first) and self.matches(last):
            found = list(range(self.find(first), self.find(last) + 1))
        else:
            found = [at for at, name in enumerate(self.names) if fnmatchcase(name, pattern)]
        return [at for at in found if at not in taken] or [self.find(pattern)]

    def column(self, at: int, written: bool = False) -> pa.ChunkedArray:
        column = self.raw.columns[at]
        if written and self.raw.as_text and column.type != pa.string():
            column = self.raw.as_text()[at]
        return column if self._rows is None else column.take(self._rows)

    def written(self, at: int) -> list[str]:
        """A column's cells as the file holds them, so with codes and not their labels."""
        cells = self.column(at, written=True).cast(pa.string()).fill_null("").to_pylist()
        return [cell.strip() for cell in cells]

    def texts(self, at: int) -> list[str]:
        """A column's cells as text, with each code replaced by any label that it has."""
        cells = self.written(at)
        labels = self.raw.value_labels.get(at)
        if not labels:
            return cells
        known = [cell for cell in set(cells) if cell not in ("", *self.dialect.na)]
        shown = {cell: labels.get(float(cell), cell) for cell in known}
        return [shown.get(cell, cell) for cell in cells]

    def matches_pattern(self, at: int, pattern: str) -> Flags:
        """Which cells of a column hold a regular expression. Those stored as floats hold none."""
        column = self.column(at)
        if column.type != pa.string():
            return np.full(len(self), False)
        return pc.match_substring_regex(column, pattern).to_numpy(zero_copy_only=False)

    def label_texts(self, at: int) -> list[str]:
        texts = self.texts(at)
        tidy = {text: tidy_label(text) for text in set(texts)}
        return [tidy[text] for text in texts]

    def known_labels(self, at: int) -> list[str]:
        """Each row's label, which is empty if it is missing. Doubtful ones give a warning."""
        texts = self.label_texts(at)
        stated = {*self.dialect.keep_labels, *self.dialect.na}
        inferred = {text for text in set(texts) - stated if is_missing(text)}
        words = missing_words(inferred)
        if words:
            advice = how_to_keep(words)
            self.warn(f"In column {self.names[at]!r}, {advice}")
            self.remedies[at] = dict.fromkeys(words, f"{advice} Or drop such rows (--missing).")
        missing = inferred | {*self.dialect.na}
        labels = ["" if text in missing else text for text in texts]
        self.warn(look_alike_warning(self.names[at], labels))
        return labels

    def labels(self, name: str) -> Groups:
        at = self.find(name)
        return replace(read_groups(self.known_labels(at), name, len(self)), title=self.names[at])

    def unit(self, at: int) -> str:
        """A column's unit, by the user's word, its cells' per cent signs, or the file's header."""
        if at in self._stated_units:
            return self._stated_units[at]
        if self.has_percentages(at):
            return DIMENSIONLESS if self.raw.stores_fractions else PERCENT
        return self.raw.units.get(at, "")

    def declares_unit(self, at: int) -> bool:
        """Whether a column's unit was stated as one, and not inferred from words in a header."""
        return at in self._stated_units or self.raw.declares_units

    @cached_property
    def _stated_units(self) -> dict[int, str]:
        units = {}
        for entry in self.dialect.units:
            name, equals, unit = entry.rpartition("=")
            if not equals:
                raise InputError(f"--unit takes COLUMN=UNIT, such as err=mV, not {entry!r}.")
            units[self.find(name)] = tidy_unit(unit)
        return units

    def has_percentages(self, at: int) -> bool:
        """Whether any value of the column, among all the file's rows, is written in per cent."""
        column = self.raw.columns[at]
        if column.type != pa.string():
            return False
        if at not in self._percent_columns:
            signed = column.filter(pc.match_substring(column, "%")).unique().to_pylist()
            self._percent_columns[at] = any(is_percentage(cell.strip()) for cell in signed)
        return self._percent_columns[at]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the file as a whole shows."""
        return marks_of_file(self.raw)

    @property
    def decimal_mark(self) -> str:
        """The decimal mark of the file as a whole."""
        return self.dialect.decimal or ("," if self.marks == {","} else ".")

    def cells(self, at: int, suffix: str = "") -> Cell:
        """A column as numbers. Each field is an array, or a constant where no cell has it."""
        return read_cells(self, at, suffix)

    def is_categorical(self, at: int) -> bool:
        """Whether most of a column's distinct values are codes with labels."""
        if at not in self.raw.value_labels:
            return False
        codes = {float(cell) for cell in self.written(at) if cell}
        return 2 * len(codes & self.raw.value_labels[at].keys()) > len(codes)

    def times(self, at: int) -> Times | None:
        """None unless the column holds dates or times."""
        column, order, name = self.column(at), self.dialect.date_order, self.names[at]
        with suppress(pa.ArrowInvalid):
            if order != "ymd" and pc.cast(column[:200], pa.float64()).null_count < len(
                column[:200]
            ):
                return None
        start = [str(cell or "").strip() for cell in column[:200].to_pylist()]
        known = [text.removesuffix(".0") for text in start if not is_missing(text)]
        if known and not any(looks_like_time(text, order) for text in known):
            return None
        with suppress(pa.ArrowInvalid):
            if column.type == pa.string() and known and re.fullmatch(_ISO, known[0]):
                return column.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
        texts = ["" if is_missing(t) or t in self.dialect.na else t for t in self.written(at)]
        return parse_times(texts, name, order)

    def check_sentinels(self, at: int, values: Floats) -> None:
        large = values[(values >= _SENTINELS.min()) | (values <= -_SENTINELS.min())]
        if not np.isin(np.abs(large), _SENTINELS).any():
            return
        odd = np.isin(np.abs(values), _SENTINELS)
        rest = values[~odd & np.isfinite(values)]
        if len(rest) > 1 and len(
            far := np.flatnonzero(odd & (np.abs(values - np.median(rest)) > 2 * np.ptp(rest)))
        ):
            value = f"{values[far[0]]:g}"
            self.warnings[
                f"Column {self.names[at]!r} has {value} at {self.place(far[0])}, far from its "
                f"other values. If that means missing, give --na={value}."
            ] = None

    def subset(self, rows: Integers) -> Self:
        part = copy.copy(self)
        part.lines, part._rows = self.lines[rows], rows if self._rows is None else self._rows[rows]
        return part

    def groups(self, name: str) -> Iterator[tuple[str, Self]]:
        at = self.find(name)
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.label_texts(at)):
            rows.setdefault(label, []).append(row)
        self.warn(look_alike_warning(self.names[at], rows))
        if "" in rows:
            self.warn(
                f"Column {self.names[at]!r} is empty at {self.place(rows[''][0])}. The rows that "
                "have no label make one group."
            )
        _ = self.marks  # Found once, and copied to every group.
        return ((label, self.subset(np.array(places))) for label, places in rows.items())

    def name_rows(self, column: str) -> None:
        self._label = self.find(column)

    @property
    def row_names(self) -> tuple[str, ...]:
        return () if self._label is None else tuple(self.texts(self._label))

    @property
    def places(self) -> Integers:
        """Each row's place among all those of the file."""
        return np.arange(len(self)) if self._rows is None else self._rows

    def _name(self, row: int) -> str:
        return "".join(self.subset(np.array([row])).row_names)

    def place(self, row: int) -> str:
        line = self.raw.place.format(self.lines[row])
        return f"{line} ({name})" if (name := self._name(row)) else line

    def _with_remedy(self, error: RowError) -> RowError:
        """An error about a missing cell, with the advice that suits the word in that cell."""
        fault = error.args[0]
        for at, remedies in self.remedies.items():
            # The model's title for a column may be log10(NAME) or NAME=LEVEL.
            if re.search(rf"['(]{re.escape(self.names[at])}['=)].* has no (value|label)$", fault):
                word = self.subset(np.array([error.row])).label_texts(at)[0]
                if word in remedies:
                    return RowError(fault, error.row, f": {word!r}. {remedies[word]}")
        return error

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Make an error about a row say where that row is in the file."""
        try:
            yield
        except RowError as error:
            line = self.raw.place.format(self.lines[error.row])
            named = self._with_remedy(error).named(self._name(error.row))
            raise InputError(named.describe(line)) from None
