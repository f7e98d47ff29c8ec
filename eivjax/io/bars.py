"""Numbers and error bars as a flag names them: a column, two columns, a number, a percentage."""

import math
import re
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import named_column
from eivjax.io.cells import Cell, is_missing, looks_numeric, parse_cell
from eivjax.io.error_units import (
    ErrorStyle,
    Subject,
    check_percentage_of,
    factor_to_values,
    percentage_points,
)
from eivjax.io.table import Table
from eivjax.io.units import PERCENT
from eivjax.numerics.arrays import Flags, Floats

_HINTS = {
    r"(?<![\d.])2\s*(s|se|sd|sig|sigma|\u03c3)(?![a-z])": "two standard deviations (--sigmas 2)",
    r"%|percent|pct": "percentages (--err-kind percent)",
    r"^w(_|$)|weight|ivar": "weights (--err-kind weight)",
    r"(^|_)var(iance)?(_|$)": "variances (--err-kind variance)",
}
_WITH_SHARE = re.compile(r"(.+?)\s*(?<![\d.][eE])\+\s*([\d.]+)\s*%")


class Bars(NamedTuple):
    """Standard deviations for each row. The variances of the two kinds add."""

    title: str
    lower: Floats
    upper: Floats
    share: Floats

    @property
    def unequal(self) -> bool:
        return bool((np.abs(self.lower - self.upper) > 0).any())

    def over(self, sigmas: float) -> "Bars":
        return Bars(self.title, self.lower / sigmas, self.upper / sigmas, self.share / sigmas)

    def at(self, values: Floats) -> "Bars":
        """With the share taken of these values."""
        if not self.share.any():
            return self
        lower, upper = (np.hypot(end, self.share * values) for end in (self.lower, self.upper))
        return Bars(self.title, lower, upper, np.zeros(len(values)))

    def in_logarithm(self, values: Floats) -> "Bars":
        """Unequal bars mark an interval, whose ends carry over. Equal ones go to first order."""
        _, lower, upper, none = self.at(values)
        lower, upper = lower / values, upper / values
        ends = (lower != upper) & (lower < 1)
        lower = np.where(ends, -np.log1p(-lower * ends), lower)
        upper = np.where(ends, np.log1p(upper), upper)
        return Bars(self.title, lower / math.log(10), upper / math.log(10), none)


def refuse_rows(bad: Flags, title: str, fault: str, remedy: str) -> None:
    if np.any(bad):
        raise RowError(f"column {title!r} {fault}", int(np.argmax(bad)), f". {remedy}")


def refuse_limits(signs: Floats, title: str) -> None:
    remedy = "Only y can be one, in `eivjax fit`: drop the row."
    refuse_rows(signs != 0, title, "is a limit", remedy)


def plain(table: Table, at: int, suffix: str = "") -> Floats:
    cells, title = table.cells(at, suffix), table.names[at]
    refuse_limits(cells.limit, title)
    refuse_rows(~np.isnan(cells.lower), title, "has an error bar", "None is taken here: remove it.")
    table.check_sentinels(at, np.asarray(cells.value))
    return np.asarray(cells.value)


def column_or_number(
    table: Table, text: str, after: int | None = None, suffix: str = ""
) -> tuple[str, Floats]:
    cell = None if table.matches(text) or is_missing(text) else parse_cell(text, ".")
    if cell is None:
        at = table.find(text, after)
        return table.names[at], plain(table, at, suffix)
    if not any(table.raw.names) and table.matches(f"col{text}"):
        raise InputError(f"{text!r} could be a column or a number. Say col{text}, or {text}.0.")
    return text, np.full(len(table), cell.value)


def bars_in_cells(cells: Cell, title: str) -> Bars | None:
    _, lower, upper, _, share = np.broadcast_arrays(*cells)
    if np.isnan(lower).all():
        return None
    lower, upper = (np.where(share > 0, 0, end) for end in (lower, upper))
    return Bars(f"error of {title}", lower, upper, share)


def _warn_of_name(table: Table, title: str, in_percent: bool) -> None:
    for hint, meaning in _HINTS.items():
        is_expected = in_percent and meaning.startswith("percentages")
        if re.search(hint, title.casefold()) and not is_expected:
            table.warn(
                f"Column {title!r} was read as standard deviations, but its name suggests "
                f"{meaning}."
            )


def _percent_rows(table: Table, at: int | None, kind: str | None) -> Flags:
    """The rows of an error column that are in per cent, by their cells or by its unit."""
    if at is None:
        return np.full(len(table), False)
    signed = table.matches_pattern(at, r"%\s*$")
    # A flag that says what the column holds outweighs a unit that was inferred from its name.
    by_unit = table.unit(at) == PERCENT and (
        kind is None or kind == "percent" or table.declares_unit(at)
    )
    return signed if signed.any() else np.full(len(table), by_unit)


def _read_column(
    table: Table, name: str, of: Subject, style: ErrorStyle
) -> tuple[str, Floats, Flags]:
    """An error column's title, its numbers in the values' unit, and its rows that are relative."""
    title, numbers = column_or_number(table, name, of.neighbour, "%")
    at = table.find(name, of.neighbour) if table.matches(name) else None
    marked = _percent_rows(table, at, style.kind)
    if at is None or style.kind in ("percent", "relative"):
        return title, numbers, marked
    if marked.any() and of.is_percentage:
        factor = percentage_points(table, at, of, style.kind)
        return title, np.where(marked, factor * numbers, numbers), np.zeros_like(marked)
    if marked.any():
        check_percentage_of(table, at, of)
    else:
        numbers = numbers * factor_to_values(table, at, of, style)
    return title, numbers, marked


def _of_columns(table: Table, names: list[str], of: Subject, style: ErrorStyle) -> Bars:
    titles, numbers, percent_rows = zip(
        *(_read_column(table, name, of, style) for name in names), strict=True
    )
    title = titles[-1]
    kind = style.kind
    bars = np.stack([np.abs(numbers[0]) if len(names) > 1 else numbers[0], numbers[-1]])
    remedy = "Error bars are zero or more."
    named_column(title, bars[1]).refuse(bars[1:].T < 0, "is negative", remedy)
    marked = np.stack([percent_rows[0], percent_rows[-1]])
    # Whoever gave --sigmas has read the column's name.
    if kind is None and style.sigmas is None:
        _warn_of_name(table, title, in_percent=bool(marked.any()) or of.is_percentage)
    if kind in ("variance", "weight"):
        refuse_rows(marked[0] | marked[1], title, "is a percentage", f"A {kind} cannot be one.")
        weightless = (bars == 0).any(axis=0) & (kind == "weight")
        refuse_rows(weightless, title, "has a weight of zero", "Leave the row out, with --where.")
        bars = bars ** (0.5 if kind == "variance" else -0.5)
    is_share = marked | (kind in ("percent", "relative"))
    bare = np.flatnonzero((~is_share & (bars > 0)).any(axis=0))
    if is_share.any() and len(bare):
        table.warn(
            f"Column {title!r} has percentages, but no % at {table.place(bare[0])}, which was read "
            "as a standard deviation. If all are percentages, give --err-kind percent."
        )
    bars = bars / np.where(marked | (kind == "percent"), 100, 1)
    # Two shares that differ mark an interval about the reading, as two plain bars do.
    alike = is_share.all(axis=0) & (bars[0] == bars[1])
    lower, upper = np.where(alike, 0, np.where(is_share, bars * np.abs(of.values), bars))
    return Bars(title, lower, upper, np.where(alike, bars[0], 0))


def read_bars(table: Table, text: str, of: Subject, style: ErrorStyle) -> Bars:
    """The error bars that a flag's ``text`` names, in the unit of the values that they are of."""
    if table.matches(text):
        return _of_columns(table, [text], of, style)
    both = _WITH_SHARE.fullmatch(text)
    if both and looks_numeric(both[2]):
        floor = read_bars(table, both[1], of, style)
        share = read_bars(table, f"{both[2]}%", of, style).share
        table.note(f"added the two parts of {text!r} in quadrature")
        return floor._replace(share=np.hypot(floor.share, share))
    pair = text.split(",")
    if len(pair) == 2 and all(map(table.matches, pair)):
        return _of_columns(table, pair, of, style)
    if "," in text and looks_numeric(text):
        raise InputError(f"write the error bar {text!r} with a decimal point.")
    if text.endswith("%") and looks_numeric(text):
        percent = parse_cell(text[:-1].strip(), ".")
        if not percent or percent.value < 0 or percent.limit or not math.isnan(percent.lower):
            raise InputError(f"{text!r} is no error bar. Give a percentage such as 5%, or 0.1+5%.")
        if of.is_percentage:
            table.note(f"took {text} as a fraction of each {of.title!r}, not as percentage points")
        none = np.zeros(len(table))
        return Bars(text, none, none, none + percent.value / 100)
    return _of_columns(table, [text], of, style)
