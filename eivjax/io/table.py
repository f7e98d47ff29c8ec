"""A file's columns by name, as numbers or as text, with the line on which each row stood."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.errors import InputError, RowError, unknown_name
from eivjax.formatting import listed
from eivjax.inputs.date_text import Times, looks_like_time, parse_times
from eivjax.inputs.groups import Groups, read_groups
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.io.cells import (
    MISSING,
    Cell,
    decimal_marks,
    is_missing,
    is_not_detected,
    is_percentage,
    parse_cell,
    without_percent,
)
from eivjax.io.decimals import doubtful_thousands, marks_of_file
from eivjax.io.labels import how_to_keep, look_alike_warning, missing_words, tidy_label
from eivjax.io.raw import Dialect, folded
from eivjax.io.sources import read_raw
from eivjax.io.units import PERCENT, tidy_unit
from eivjax.numerics.arrays import Flags, Floats, Integers

_ISO = r"\d{4}-\d\d-\d\d([ T][\d:.]+)?"
_SENTINELS = np.array(
    [99, 999, 9999, 99999, 999999, 9.99, 9.999, 99.9, 99.99, 99.999, 999.9, 999.99, 9999.9, 9999.99]
)


def _plain_numbers(column: pa.ChunkedArray) -> Cell | None:
    """By Arrow, if each cell is an ordinary number, perhaps padded, or is missing."""
    with suppress(pa.ArrowInvalid):
        return Cell(pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False))
    column = pc.utf8_trim_whitespace(column)
    column = pc.if_else(pc.is_in(pc.utf8_lower(column), pa.array(sorted(MISSING))), "nan", column)
    with suppress(pa.ArrowInvalid):
        return Cell(pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _limit_advice(word: str) -> str:
    return (
        "If that means not detected, the row is an upper limit, and leaving it out biases the fit: "
        "write the detection limit in the cell, as <0.05, which `eivjax fit` takes in y. If it "
        f"was not measured, give --na {word!r} --missing drop."
    )


class Table:
    """``notes`` say what was inferred, and ``warnings`` what may be wrong. Subsets share both."""

    def __init__(self, source: Any, dialect: Dialect) -> None:
        self.raw, self.dialect = read_raw(source, dialect), dialect
        self.notes: dict[str, None] = dict.fromkeys(self.raw.notes)
        self.warnings: dict[str, None] = dict.fromkeys(self.raw.warnings)
        self.matrices: dict[Path, Floats] = {}
        """Those that go with the whole file, read once for all its subsets."""
        self._remedies: dict[int, dict[str, str]] = {}
        """For each column, the advice on each word in it that was read as missing."""
        self._percent_columns: dict[int, bool] = {}
        self._doubtful_thousands: dict[int, str | None] = {}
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

    def _column(self, at: int, written: bool = False) -> pa.ChunkedArray:
        column = self.raw.columns[at]
        if written and self.raw.as_text and column.type != pa.string():
            column = self.raw.as_text()[at]
        return column if self._rows is None else column.take(self._rows)

    def written(self, at: int) -> list[str]:
        """A column's cells as the file holds them, so with codes and not their labels."""
        cells = self._column(at, written=True).cast(pa.string()).fill_null("").to_pylist()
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
        column = self._column(at)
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
            self._remedies[at] = dict.fromkeys(words, f"{advice} Or drop such rows (--missing).")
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
        if self._has_percentages(at):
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

    def _has_percentages(self, at: int) -> bool:
        """Whether any value of the column, among all the file's rows, is written in per cent."""
        column = self.raw.columns[at]
        if column.type != pa.string():
            return False
        if at not in self._percent_columns:
            signed = column.filter(pc.match_substring(column, "%")).unique().to_pylist()
            self._percent_columns[at] = any(is_percentage(cell.strip()) for cell in signed)
        return self._percent_columns[at]

    @cached_property
    def _marks(self) -> set[str]:
        return marks_of_file(self.raw)

    @property
    def decimal_mark(self) -> str:
        """The decimal mark of the file as a whole."""
        return self.dialect.decimal or ("," if self._marks == {","} else ".")

    def number(self, text: str, decimal: str = ".") -> float | None:
        """The value of some text on the scale of this table's cells, or None if it has none."""
        cell = self._parse(text, decimal)
        return None if cell is None else float(cell.value)

    def _parse(self, text: str, decimal: str) -> Cell | None:
        cell = parse_cell(without_percent(text), decimal)
        if cell is None or not (self.raw.stores_fractions and is_percentage(text)):
            return cell
        # Moving the decimal point gives the workbook's own number back, as a division may not.
        sizes = [float(Decimal(repr(size)).scaleb(-2)) for size in cell[:3]]
        return Cell(sizes[0], sizes[1], sizes[2], cell.limit)

    def _check_thousands(self, at: int) -> None:
        """Refuse a column such as 880, 1.110, 1.320, unless the file shows a decimal point."""
        column = self.raw.columns[at]
        if self.dialect.decimal or column.type != pa.string() or self._marks:
            return
        if at not in self._doubtful_thousands:
            self._doubtful_thousands[at] = doubtful_thousands(column, not self.raw.delimiter)
        text = self._doubtful_thousands[at]
        if text is not None:
            raise InputError(
                f"column {self.names[at]!r} can be read in two ways: beside its whole numbers, "
                f"{text!r} may be {text.replace('.', '')} or {float(text):g}. Give --decimal , for "
                "the first, or --decimal . for the second."
            )

    def _decimal(self, at: int, texts: list[str]) -> str:
        (sure, open_), name = decimal_marks(set(texts)), self.names[at]
        if self.dialect.decimal or not (sure or open_):
            return self.dialect.decimal or "."
        known = sure or self._marks or {"," if self.raw.delimiter == ";" and "," in open_ else "."}
        doubtful_point = "." in open_ and known == {","}
        doubtful_comma = "," in open_ and not self._marks and known != {","}
        unsettled = not sure and (doubtful_point or doubtful_comma)
        if ("," in open_ and len(known) > 1) or unsettled or (len(sure) > 1 and open_):
            row = next(i for i, text in enumerate(texts) if decimal_marks([text])[1])
            after = f": {texts[row]!r}. Give the decimal mark, with --decimal."
            raise RowError(f"column {name!r} can be read in two ways", row, after)
        mark = "," if known == {","} else "."
        comma_guessed = "," in open_ and (mark == "." or not (sure or self._marks))
        if comma_guessed or ("." in open_ and mark == ","):
            meaning = "decimal" if mark == "," and "," in open_ else "thousands"
            self.warnings[
                f"Column {name!r} has numbers like 1,234, read with a {meaning} mark. If that "
                "is wrong, give --decimal."
            ] = None
        if "," in sure or mark == ",":
            self.notes["read with decimal commas (--decimal)"] = None
        return mark

    def _not_a_number(self, at: int, row: int, text: str) -> RowError:
        remedy = "Correct it, or call it missing with --na."
        if is_not_detected(text):
            remedy = _limit_advice(text)
        elif re.fullmatch(r".*\d\s+\(\d+\)", text):
            remedy = "Write its error bar as 3.1 ± 0.2, 3.1 (0.2) or, with no space, 3.1(2)."
        return RowError(
            f"column {self.names[at]!r} is not a number", row, f": {text[:40]!r}. {remedy}"
        )

    def _check_percentages(self, at: int, texts: list[str], cells: Cell) -> None:
        """Say how values in per cent were read, and refuse a column in which only some are."""
        name = self.names[at]
        if self.raw.stores_fractions:
            self.note(f"read the percentages in {name!r} as the sheet holds them: 3% is 0.03")
            return
        self.note(f"read {name!r} in per cent: 3% is 3")
        bare = np.array([not is_percentage(text) for text in texts]) & (np.abs(cells.value) > 0)
        if bare.any():
            row = int(np.argmax(bare))
            after = f": {texts[row]!r}. Give every value the sign, or none."
            raise RowError(f"column {name!r} has percentages, but no %", row, after)

    def _parsed(self, at: int, suffix: str) -> Cell:
        """The cells of a column that has more than plain numbers, each distinct one parsed once."""
        written = self.written(at)
        texts = ["" if t in self.dialect.na else t.removesuffix(suffix).rstrip() for t in written]
        decimal = self._decimal(at, texts)
        parsed = {text: self._parse(text, decimal) for text in set(texts)}
        for row, text in enumerate(texts):
            if parsed[text] is None:
                raise self._not_a_number(at, row, text)
        cells = Cell(*np.array([parsed[text] for text in texts]).reshape(-1, len(Cell._fields)).T)
        if not suffix and self._has_percentages(at):
            self._check_percentages(at, texts, cells)
        return cells

    def _warn_of_non_detections(self, at: int, values: Floats) -> None:
        gaps = np.flatnonzero(np.isnan(values))
        if not len(gaps) or self.raw.columns[at].type != pa.string():
            return
        texts = self.subset(gaps).written(at)
        words = [text for text in set(texts) - {*self.dialect.na} if is_not_detected(text)]
        if words:
            self._remedies[at] = {word: _limit_advice(word) for word in words}
            first = min(map(texts.index, words))
            self.warn(
                f"Column {self.names[at]!r} has {texts[first]!r} at {self.place(gaps[first])}, "
                f"which was read as missing. {_limit_advice(texts[first])}"
            )

    def cells(self, at: int, suffix: str = "") -> Cell:
        """Each field is an array, or a constant where no cell has it."""
        self._check_thousands(at)
        column = self._column(at)
        cells = None
        if column.type != pa.string() or (self.dialect.decimal != "," and "," not in self._marks):
            cells = _plain_numbers(column)
        if cells is None:
            cells = self._parsed(at, suffix)
        self._warn_of_non_detections(at, cells.value)
        marked = [
            cell.value for cell in (parse_cell(text, ".") for text in self.dialect.na) if cell
        ]
        marked += [
            c for c, text in self.raw.value_labels.get(at, {}).items() if text in self.dialect.na
        ]
        if marked:
            cells = cells._replace(
                value=np.where(np.isin(cells.value, marked), np.nan, cells.value)
            )
        self._tell_of_codes(at, cells.value)
        return cells

    def is_categorical(self, at: int) -> bool:
        """Whether most of a column's distinct values are codes with labels."""
        if at not in self.raw.value_labels:
            return False
        codes = {float(cell) for cell in self.written(at) if cell}
        return 2 * len(codes & self.raw.value_labels[at].keys()) > len(codes)

    def _tell_of_codes(self, at: int, values: Floats) -> None:
        """Say so if codes are taken as numbers. A lone one may stand for a missing value."""
        labels = self.raw.value_labels.get(at, {})
        used = [code for code in labels if code in values]
        if not used:
            return
        name = self.names[at]
        meanings = listed([f"{code:g} for {labels[code]!r}" for code in used], 4)
        if self.is_categorical(at):
            self.note(f"took the codes of {name!r} as numbers: {meanings}")
        else:
            self.warn(
                f"Column {name!r} has {meanings}, taken as a number. If such a code means missing, "
                f"give --na={used[-1]:g}."
            )

    def times(self, at: int) -> Times | None:
        """None unless the column holds dates or times."""
        column, order, name = self._column(at), self.dialect.date_order, self.names[at]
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
        _ = self._marks  # Found once, and copied to every group.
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
        for at, remedies in self._remedies.items():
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
