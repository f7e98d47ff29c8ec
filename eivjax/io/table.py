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
from eivjax.io.cells import MISSING, Cell, decimal_marks, is_missing, parse_cell
from eivjax.io.raw import Dialect, folded
from eivjax.io.sources import read_raw
from eivjax.numerics.arrays import Flags, Floats, Integers

_CONDITION = re.compile(r"(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*)")
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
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


class Table:
    """``notes`` say what was inferred, and ``warnings`` what may be wrong. Subsets share both."""

    def __init__(self, source: Any, dialect: Dialect) -> None:
        self.raw, self.dialect = read_raw(source, dialect), dialect
        self.notes: dict[str, None] = dict.fromkeys(self.raw.notes)
        self.warnings: dict[str, None] = dict.fromkeys(self.raw.warnings)
        self.matrices: dict[Path, Floats] = {}
        """Those that go with the whole file, read once for all its subsets."""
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

    def matches(self, name: str) -> list[int]:
        """By its name, by that in any case, or by its position as in col3."""
        if name.strip() and name.strip() in self._places:
            return self._places[name.strip()]
        loose = [at for at, own in enumerate(self.names) if folded(own) == folded(name)]
        position = re.fullmatch(r"col([1-9]\d{0,6})", name)
        return loose or [int(p[1]) - 1 for p in [position] if p and int(p[1]) <= len(self.names)]

    def find(self, name: str, after: int | None = None) -> int:
        """An error column whose name repeats is the one that stands just ``after`` its values."""
        found = self.matches(name) or self.matches(f"col{name}")
        if len(found) > 1 and after is not None and after + 1 in found:
            self.notes[f"took column {after + 2} as the {name!r} of {self.names[after]!r}"] = None
            return after + 1
        if len(found) > 1:
            choices = " or ".join(f"col{at + 1}" for at in found[:6])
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

    def texts(self, at: int) -> list[str]:
        cells = self._column(at, written=True).cast(pa.string()).fill_null("").to_pylist()
        return [cell.strip() for cell in cells]

    def ends_with(self, at: int, suffix: str) -> Flags:
        if (column := self._column(at)).type != pa.string():
            return np.full(len(self), False)
        found = pc.ends_with(pc.utf8_trim_whitespace(column), suffix)
        return found.to_numpy(zero_copy_only=False)

    def labels(self, name: str) -> Groups:
        """A missing cell is no label."""
        texts = self.texts(at := self.find(name))
        known = ["" if is_missing(text) or text in self.dialect.na else text for text in texts]
        return replace(read_groups(known, name, len(self)), title=self.names[at])

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file as a whole shows."""
        columns = [c[:200].to_pylist() for c in self.raw.columns[:100] if c.type == pa.string()]
        return decimal_marks(cell.strip() for column in columns for cell in column)[0]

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

    def cells(self, at: int, suffix: str = "") -> Cell:
        """Each field is an array, or a constant where no cell has it."""
        column, na = self._column(at), self.dialect.na
        values = None
        if column.type != pa.string() or (self.dialect.decimal != "," and "," not in self._marks):
            values = _plain_numbers(column)
        if values is None:
            texts = ["" if t in na else t.removesuffix(suffix).rstrip() for t in self.texts(at)]
            decimal = self._decimal(at, texts)
            parsed = {text: parse_cell(text, decimal) for text in set(texts)}
            for row, text in enumerate(texts):
                if parsed[text] is None:
                    after = f": {text[:40]!r}. Correct it, or call it missing with --na."
                    raise RowError(f"column {self.names[at]!r} is not a number", row, after)
            values = Cell(
                *np.array([parsed[text] for text in texts]).reshape(-1, len(Cell._fields)).T
            )
        if marked := [cell.value for cell in (parse_cell(text, ".") for text in na) if cell]:
            return values._replace(
                value=np.where(np.isin(values.value, marked), np.nan, values.value)
            )
        return values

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
        texts = ["" if is_missing(t) or t in self.dialect.na else t for t in self.texts(at)]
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

    def _equal(self, at: int, value: str) -> Flags:
        """``value`` is one, or several between commas. A cell that has the commas comes first."""
        texts = self.texts(at)
        mark = self.dialect.decimal or ("," if self._marks == {","} else ".")
        numbers = {t: cell.value for t in set(texts) if (cell := parse_cell(t, mark))}

        def like(one: str) -> set[str]:
            bound = parse_cell(one, ".")
            return {one} | {t for t, number in numbers.items() if bound and number == bound.value}

        listed = [value] if value in texts else [one.strip() for one in value.split(",")]
        matches = {one: like(one) & set(texts) for one in listed}
        if len(listed) > 1 and (absent := [repr(one) for one in listed if not matches[one]]):
            self.warnings[f"No row has {' or '.join(absent)} in column {self.names[at]!r}."] = None
        equal = set().union(*matches.values())
        return np.array([text in equal for text in texts])

    def _compared(self, at: int, sign: str, value: str) -> Flags:
        if (times := self.times(at)) is not None:
            date = parse_times([value], "--where", self.dialect.date_order)
            if date is not None and date.dtype.kind == times.dtype.kind:
                return _TESTS[sign](times, date[0])
        elif bound := parse_cell(value, "."):
            return _TESTS[sign](self.cells(at).value, bound.value)
        kind = "a number" if times is None else "a date or a time like the column's"
        raise InputError(
            f"--where compares {self.names[at]!r} with {value!r}, which is not {kind}."
        )

    def where(self, condition: str) -> Self:
        """COLUMN, a comparison and a value. Nothing is evaluated."""
        if not (found := _CONDITION.fullmatch(condition)):
            raise InputError(f"--where takes a test such as 'z<0.1', not {condition!r}.")
        at, sign, value = self.find(found[1]), found[2], found[3]
        with self.locating():
            if sign in _TESTS:
                keep = self._compared(at, sign, value)
            else:
                keep = self._equal(at, value) != (sign == "!=")
        if not keep.any():
            raise InputError(f"no row passes --where {condition!r}.")
        self.notes[f"kept {keep.sum():,} of {len(self):,} rows, where {condition}"] = None
        return self.subset(np.flatnonzero(keep))

    def groups(self, name: str) -> Iterator[tuple[str, Self]]:
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.texts(self.find(name))):
            rows.setdefault(label, []).append(row)
        _ = self._marks  # Found once, and copied to every group.
        return ((label, self.subset(np.array(at))) for label, at in rows.items())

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

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Make an error about a row say where that row is in the file."""
        try:
            yield
        except RowError as error:
            line = self.raw.place.format(self.lines[error.row])
            raise InputError(error.named(self._name(error.row)).describe(line)) from None
