"""A model's inputs from a table: values, error bars as people give them, limits and indicators."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, named_column
from eivjax.inputs.conversion import logarithmic_unit
from eivjax.inputs.dates import MIDNIGHT, days_from, origin_of
from eivjax.io.bars import (
    Bars,
    bars_in_cells,
    column_or_number,
    read_bars,
    refuse_limits,
    refuse_rows,
)
from eivjax.io.cells import PLUS_MINUS, Cell, is_missing, looks_numeric
from eivjax.io.error_units import ErrorStyle, Subject, unconverted
from eivjax.io.matching import matched_to_columns
from eivjax.io.table import Table
from eivjax.io.units import converted_values, factor_of_errors
from eivjax.numerics.arrays import Floats

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n", "="}
LOGARITHM = re.compile(r"log10\((.+)\)")
_UNEQUAL = 2.0


class Style(NamedTuple):
    """How one side's values and error bars are to be read."""

    kind: str | None = None
    sigmas: float | None = None
    log: bool = False
    dates: bool = False
    """Whether the values may be dates."""
    linear: bool = False
    """Whether a logarithm is left for the model to take."""
    unequal: bool = False
    """Whether lower and upper bars are kept apart."""


class Column(NamedTuple):
    title: str
    values: Floats
    bars: Bars | None
    limits: Floats
    origin: str
    log: bool
    converted: bool
    """Whether its values and bars are already those of the logarithm."""
    linear: Subject
    """Its values and their unit, before any logarithm."""
    linear_bars: Bars | None

    @property
    def unit(self) -> str:
        """The unit of its values. By dex, a saved fit records that the reader took a logarithm."""
        if self.converted:
            return logarithmic_unit(self.linear.unit) or "dex"
        is_named_as_logarithm = LOGARITHM.fullmatch(self.title) is not None
        return "" if self.origin or is_named_as_logarithm else self.linear.unit


class Measured(NamedTuple):
    """The columns of x, or of y."""

    columns: list[Column]
    row_names: tuple[str, ...]
    unequal: bool

    @property
    def values(self) -> Columns:
        origins = tuple(column.origin for column in self.columns)
        columns = stacked([(column.title, column.values) for column in self.columns])
        units = tuple(column.unit for column in self.columns)
        return replace(
            columns,
            units=units if any(units) else (),
            origins=origins if any(origins) else (),
            row_names=self.row_names,
        )

    @property
    def source_titles(self) -> list[str]:
        """The columns' titles in the table, before any logarithm."""
        return [column.linear.title for column in self.columns]

    @property
    def limits(self) -> Floats:
        return np.stack([column.limits for column in self.columns], axis=1)

    @property
    def has_shares(self) -> bool:
        return any(column.bars and column.bars.share.any() for column in self.columns)

    @property
    def errors(self) -> Columns | None:
        """As plain bars: averaged, and with any share taken of the measured values."""
        return self._replace(unequal=False).parts(of_true=False).get("sd")

    def parts(self, of_true: bool) -> dict[str, Columns]:
        """The bars as parts of ``Errors``. A share not of the true value is a plain bar."""
        if not any(column.bars for column in self.columns):
            return {}
        none = Bars("0", *np.zeros((3, len(self.columns[0].values))))
        each = [
            (c.bars or none) if of_true else (c.bars or none).at(c.values) for c in self.columns
        ]
        sizes = {"sd": [(bars.lower + bars.upper) / 2 for bars in each]}
        if self.unequal and any(bars.unequal for bars in each):
            sizes = {"lower": [bars.lower for bars in each], "upper": [bars.upper for bars in each]}
        if any(bars.share.any() for bars in each):
            sizes = {name: size for name, size in sizes.items() if np.any(size)}
            sizes["relative"] = [bars.share for bars in each]
        titles = [bars.title for bars in each]
        return {n: stacked(list(zip(titles, size, strict=True))) for n, size in sizes.items()}


def stacked(parts: Sequence[tuple[str, Floats]]) -> Columns:
    titles = tuple(title for title, _ in parts)
    return Columns(
        np.stack([v for _, v in parts], axis=1), list(titles) if len(parts) > 1 else None, titles
    )


def one_each(table: Table, given: Sequence[str] | None, flag: str, count: int) -> Columns | None:
    _check_count(given, flag, count)
    return stacked([column_or_number(table, text) for text in given]) if given else None


def for_each_column(
    table: Table, given: Sequence[str] | None, flag: str, titles: Sequence[str]
) -> list[str]:
    """Return a repeated flag's entries, one for each column, or none if it was not given."""
    _check_count(given, flag, len(titles))
    return matched_to_columns(table, given or (), titles, flag)


def _title_of(table: Table, name: str) -> str:
    """Return the title of the table's column that ``name`` asks for, perhaps as log10(COLUMN)."""
    logged = None if table.matches(name) else LOGARITHM.fullmatch(name)
    return table.names[table.find(logged[1] if logged else name)]


def _check_count(given: Sequence[str] | None, flag: str, count: int) -> None:
    """One column is not shared among several, since a forgotten flag would look the same."""
    if given and len(given) != count:
        raise InputError(
            f"expected {count} of {flag}, and got {len(given)}. Give a column or a number for "
            "each, in order, with 0 for none."
        )


def _values(table: Table, at: int, style: Style) -> tuple[Cell, str]:
    """A column's cells and, if they are dates, the origin from which they count days."""
    if (times := table.times(at)) is None:
        return table.cells(at), ""
    title, origin = table.names[at], origin_of(times)
    if not style.dates or style.log:
        use = "have no logarithm" if style.dates else "can only be x"
        raise InputError(f"column {title!r} holds dates or times, which {use}.")
    days = days_from(origin, times, title)
    if origin == MIDNIGHT and len(back := np.flatnonzero(np.diff(days) < -0.5)):
        table.warnings[
            f"The time in {title!r} falls back by over 12 hours at {table.place(back[0] + 1)}. If "
            "the rows run past midnight, the fit is wrong: give each its date."
        ] = None
    return Cell(days), origin


def _tell_of_averaging(table: Table, title: str, bars: Bars) -> None:
    table.notes[f"averaged the lower and upper error bars of {title!r}"] = None
    small, large = np.sort([bars.lower, bars.upper], axis=0)
    if uneven := np.count_nonzero(large > _UNEQUAL * small):
        table.warnings[
            f"In {uneven:,} rows the two error bars of {title!r} differ by over a factor of 2, so "
            "their mean is a poor stand-in. With --unequal-errors, `eivjax fit` keeps them apart."
        ] = None


def _error_bars(
    table: Table, cells: Cell, bar: str | None, of: Subject, style: Style
) -> Bars | None:
    """One standard deviation for each value, from the cells or from what the flag ``bar`` names."""
    bars = bars_in_cells(cells, of.title)
    if bar is not None:
        if bars:
            raise InputError(f"column {of.title!r} has error bars in its cells. Leave out {bar!r}.")
        bars = read_bars(table, bar, of, ErrorStyle(style.kind, style.sigmas))
    elif bars:
        table.note(f"took the error bars of {of.title!r} from its cells")
    return bars and bars.over(style.sigmas or 1)


def in_unit(
    table: Table, at: int, values: Floats, bars: Bars | None, target: str
) -> tuple[Floats, Bars | None]:
    """A column and its error bars in the unit of a fitted column, or of another measurement."""
    unit = table.unit(at)
    if not unit or not target or unit == target:
        return values, bars
    converted = converted_values(values, unit, target)
    factor = factor_of_errors(unit, target) if bars else 1.0
    if converted is None or factor is None:
        unconverted(table, at, target, "the fit")
        return values, bars
    table.note(f"converted {table.names[at]!r} from {unit} to the {target} of the fit (--unit)")
    return converted, bars and bars.at(values).over(1 / factor)


def _one(table: Table, name: str, bar: str | None, style: Style, target_unit: str) -> Column:
    logged = None if table.matches(name) else LOGARITHM.fullmatch(name)
    at = table.find(logged[1] if logged else name)
    style = style._replace(log=style.log or bool(logged))
    title = table.names[at]
    cells, origin = _values(table, at, style)
    values, limits = np.broadcast_arrays(cells.value, cells.limit)
    if not origin:
        table.check_sentinels(at, values)
        signed = table.matches_pattern(at, rf"^\s*{PLUS_MINUS}")
        refuse_rows(signed, title, "has an error bar with no value", "Is it the right column?")
    subject = Subject(title, values, "d" if origin else table.unit(at), at)
    bars = _error_bars(table, cells, bar, subject, style)
    if origin and bars and bars.share.any():
        raise InputError(
            f"column {title!r} holds dates, so its error is in days, not a percentage."
        )
    values, bars = in_unit(table, at, values, bars, "" if origin else target_unit)
    subject = Subject(title, values, target_unit or subject.unit)
    linear_bars = bars
    converted = style.log and not style.linear
    if converted:
        remedy = "Its logarithm does not exist: leave such rows out with --where."
        remedy += " Or keep them, with --linear-errors in `eivjax fit`." if bars else ""
        named_column(title, values).refuse(values[:, None] <= 0, "is not positive", remedy)
        bars = bars and bars.in_logarithm(values)
        values = np.log10(values)
        title = f"log10({title})"
    if bars and bars.unequal and not style.unequal:
        _tell_of_averaging(table, subject.title, bars)
    return Column(title, values, bars, limits, origin, style.log, converted, subject, linear_bars)


def measured(
    table: Table,
    names: Sequence[str],
    bars: Sequence[str] | None,
    flag: str,
    style: Style,
    *,
    limits: bool = False,
    units: Sequence[str] = (),
) -> Measured:
    """Read some columns with their error bars, converted to ``units`` where both are known."""
    if bars and len(names) > 1:
        bars = for_each_column(table, bars, flag, [_title_of(table, name) for name in names])
    _check_count(bars, flag, len(names))
    read = [
        _one(table, name, bar, style, unit or "")
        for name, bar, unit in zip_longest(names, bars or (), units[: len(names)])
    ]
    for column in () if limits else read:
        refuse_limits(column.limits, column.title)
    return Measured(read, table.row_names, style.unequal)


def exact(
    table: Table,
    names: Sequence[str],
    log: bool = False,
    dates: bool = False,
    units: Sequence[str] = (),
) -> Columns:
    read = measured(table, names, None, "", Style(log=log, dates=dates), units=units)
    if read.errors:
        raise InputError(
            f"the cells of {', '.join(names[:5])} have error bars. Use `eivjax fit` for those."
        )
    return read.values


def row_priors(table: Table, given: Sequence[str], name: str, x: Measured, power: int) -> Columns:
    """Read each row's prior for the true x, in the unit in which x is fitted.

    ``power`` is 1 for the prior's mean, and 2 for its variance.
    """
    entries = for_each_column(table, given, f"--prior {name}", x.source_titles)
    parts = []
    for entry, column in zip(entries, x.columns, strict=True):
        title, values = column_or_number(table, entry)
        target = logarithmic_unit(column.linear.unit) if column.log else column.linear.unit
        if table.matches(entry) and power == 1:
            values = in_unit(table, table.find(entry), values, None, target)[0]
        elif table.matches(entry):
            values = values * _factor_of_variances(table, table.find(entry), target)
        parts.append((title, values))
    return stacked(parts)


def _factor_of_variances(table: Table, at: int, target: str) -> float:
    """Return the factor from the unit of a column of variances to the square of ``target``."""
    unit = table.unit(at)
    if not unit or not target:
        return 1.0
    factor = factor_of_errors(unit, target, 2)
    if factor is None:
        unconverted(table, at, f"square of {target}", "the fit")
        return 1.0
    if not np.isclose(factor, 1):
        table.note(f"converted {table.names[at]!r} from {unit} to the square of {target} (--unit)")
    return factor


def linear_units(columns: Columns) -> list[str]:
    """The unit of each column before any logarithm that the reader took of it."""
    units = []
    for title, unit in zip(columns.titles, columns.units, strict=False):
        is_logarithm = LOGARITHM.fullmatch(title) and unit.startswith("dex")
        units.append(unit[len("dex(") : -1] if is_logarithm else unit)
    return units


def limit_flags(
    table: Table, given: Sequence[str] | None, flag: str, titles: Sequence[str], side: int
) -> Floats:
    """``side`` where a row is marked. A < or a > says its own side."""
    entries = for_each_column(table, given, flag, titles)
    signs = np.zeros((len(table), len(titles)))
    for column, text in zip(signs.T, entries, strict=False):
        name, _, word = (
            (text, "", "") if table.matches(text) or "=" not in text else text.rpartition("=")
        )
        if text == "0":
            continue
        at = table.find(name)
        # Codes of 0 and 1 say which rows are limits, whatever their labels.
        by_label = word and not (at in table.raw.value_labels and looks_numeric(word))
        cells = [cell.casefold() for cell in (table.texts(at) if by_label else table.written(at))]
        meanings = (
            {word.casefold(): side} if word else dict.fromkeys(_TRUE, side) | {"<": 1, ">": -1}
        )
        others = sorted(
            {c for c in cells if c not in meanings and c not in _FALSE and not is_missing(c)}
        )
        if others and not word:
            remedy = f"If {others[0]!r} marks a limit, give {flag} '{name}={others[0]}'."
            refuse_rows(np.isin(cells, others), name, "is neither true nor false", remedy)
        column[:] = [meanings.get(cell, 0) for cell in cells]
        if others:
            table.warnings[
                f"Rows where {name!r} is {', '.join(others[:5])} were read as measurements."
            ] = None
        table.notes[f"found {np.count_nonzero(column):,} limits in {name!r}"] = None
    return signs
