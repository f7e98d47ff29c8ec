"""A model's inputs from a table: values, error bars as people give them, limits and indicators."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, named_column
from eivjax.inputs.dates import MIDNIGHT, days_from, origin_of
from eivjax.inputs.error_parts import Errors
from eivjax.io.bars import (
    Bars,
    bars_in_cells,
    column_or_number,
    plain,
    read_bars,
    refuse_limits,
    refuse_rows,
)
from eivjax.io.cells import Cell, is_missing, looks_numeric
from eivjax.io.table import Table
from eivjax.numerics.arrays import Floats

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n", "="}
_UNEQUAL = 2.0
_MOST_LEVELS = 50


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


class Measured(NamedTuple):
    """The columns of x, or of y."""

    columns: list[Column]
    row_names: tuple[str, ...]
    unequal: bool

    @property
    def values(self) -> Columns:
        origins = tuple(column.origin for column in self.columns)
        stacked = _stacked([(column.title, column.values) for column in self.columns])
        return replace(stacked, origins=origins if any(origins) else (), row_names=self.row_names)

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
        return {n: _stacked(list(zip(titles, size, strict=True))) for n, size in sizes.items()}


def _stacked(parts: Sequence[tuple[str, Floats]]) -> Columns:
    titles = tuple(title for title, _ in parts)
    return Columns(
        np.stack([v for _, v in parts], axis=1), list(titles) if len(parts) > 1 else None, titles
    )


def one_each(table: Table, given: Sequence[str] | None, flag: str, count: int) -> Columns | None:
    _check_count(given, flag, count)
    return _stacked([column_or_number(table, text) for text in given]) if given else None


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


def _one(table: Table, name: str, bar: str | None, style: Style) -> Column:
    logged = None if table.matches(name) else re.fullmatch(r"log10\((.+)\)", name)
    at = table.find(logged[1] if logged else name)
    style = style._replace(log=style.log or bool(logged))
    (cells, origin), title = _values(table, at, style), table.names[at]
    values, limits = np.broadcast_arrays(cells.value, cells.limit)
    if not origin:
        table.check_sentinels(at, values)
    bars = bars_in_cells(cells, title)
    if bar is not None:
        if bars:
            raise InputError(f"column {title!r} has error bars in its cells. Leave out {bar!r}.")
        # Whoever gave --sigmas has read the column's name.
        bars = read_bars(
            table, bar, at, values, style.kind or ("absolute" if style.sigmas else None)
        )
    elif bars:
        table.notes[f"took the error bars of {title!r} from its cells"] = None
    bars = bars and bars.over(style.sigmas or 1)
    if origin and bars and bars.share.any():
        raise InputError(
            f"column {title!r} holds dates, so its error is in days, not a percentage."
        )
    if converted := style.log and not style.linear:
        remedy = "Its logarithm does not exist: leave such rows out with --where."
        remedy += " Or keep them, with --linear-errors in `eivjax fit`." if bars else ""
        named_column(title, values).refuse(values[:, None] <= 0, "is not positive", remedy)
        bars, values = bars and bars.in_logarithm(values), np.log10(values)
    if bars and bars.unequal and not style.unequal:
        _tell_of_averaging(table, title, bars)
    title = f"log10({title})" if converted else title
    return Column(title, values, bars, limits, origin, style.log, converted)


def measured(
    table: Table,
    names: Sequence[str],
    bars: Sequence[str] | None,
    flag: str,
    style: Style,
    *,
    limits: bool = False,
) -> Measured:
    _check_count(bars, flag, len(names))
    read = [_one(table, n, bar, style) for n, bar in zip_longest(names, bars or ())]
    for column in () if limits else read:
        refuse_limits(column.limits, column.title)
    return Measured(read, table.row_names, style.unequal)


def correlated(table: Table, x_err: Any, given: Sequence[str] | None) -> dict[str, Any]:
    """The errors of x as a model's argument. ``given`` is for the pairs (1, 2), (1, 3), ..."""
    if not given:
        return {"x_err": x_err}
    if isinstance(x_err, Errors):
        raise InputError("--x-corr goes only with plain error bars on x.")
    if x_err is None or (width := x_err.width) < 2:
        raise InputError(
            "--x-corr correlates the errors of two x, so it needs two --x with their --x-err. For "
            "those of x and y, use --corr."
        )
    pairs = one_each(table, given, "--x-corr", width * (width - 1) // 2)
    assert pairs is not None
    pairs.refuse(np.abs(pairs.values) > 1, "is outside [-1, 1]", "Give a correlation.")
    matrices, (i, j) = np.tile(np.eye(width), (len(table), 1, 1)), np.triu_indices(width, 1)
    matrices[:, i, j] = matrices[:, j, i] = pairs.values
    return {"x_cov": matrices * x_err.values[:, :, None] * x_err.values[:, None]}


def exact(table: Table, names: Sequence[str], log: bool = False, dates: bool = False) -> Columns:
    found = measured(table, names, None, "", Style(log=log, dates=dates))
    if found.errors:
        raise InputError(
            f"the cells of {', '.join(names[:5])} have error bars. Use `eivjax fit` for those."
        )
    return found.values


def limit_flags(
    table: Table, given: Sequence[str] | None, flag: str, count: int, side: int
) -> Floats:
    """``side`` where a row is marked. A < or a > says its own side."""
    _check_count(given, flag, count)
    signs = np.zeros((len(table), count))
    for column, text in zip(signs.T, given or (), strict=False):
        name, _, word = (
            (text, "", "") if table.matches(text) or "=" not in text else text.rpartition("=")
        )
        if text == "0":
            continue
        cells = [cell.casefold() for cell in table.texts(table.find(name))]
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


def covariates(table: Table, names: Sequence[str] | None) -> Columns | None:
    """A column of text becomes an indicator NAME=VALUE for each value but its first."""
    parts = []
    for name in names or ():
        column, _, level = (
            (name, "", "") if table.matches(name) or "=" not in name else name.partition("=")
        )
        texts = table.texts(at := table.find(column))
        levels = sorted({t for t in texts if not is_missing(t) and t not in table.dialect.na})
        if not level and (not levels or 2 * sum(map(looks_numeric, levels)) >= len(levels)):
            parts.append((table.names[at], plain(table, at)))
            continue
        if not level and not 1 < len(levels) <= _MOST_LEVELS:
            raise InputError(
                f"column {name!r} is text with {len(levels):,} values. A covariate needs 2 to "
                f"{_MOST_LEVELS}."
            )
        if not level:
            table.notes[f"made indicators of {name!r}, against {levels[0]!r}"] = None
        known = np.where(np.isin(texts, levels), 1, np.nan)
        parts += [
            (f"{table.names[at]}={v}", known * np.equal(texts, v))
            for v in ([level] if level else levels[1:])
        ]
    return _stacked(parts) if parts else None
