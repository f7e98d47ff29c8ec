"""A model's inputs from a table: values, error bars as people give them, limits and indicators."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import Columns, named_column
from eivjax.inputs.dates import MIDNIGHT, days_from, origin_of
from eivjax.io.cells import Cell, is_missing, looks_numeric, parse_cell
from eivjax.io.table import Table
from eivjax.numerics.arrays import Flags, Floats

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n", "="}
_UNEQUAL, _LARGE = 2.0, 0.3
_MOST_LEVELS = 50
_HINTS = {
    r"(?<![\d.])2\s*(s|se|sd|sig|sigma|\u03c3)(?![a-z])": "two standard deviations (--sigmas 2)",
    r"%|percent|pct": "percentages (--err-kind percent)",
    r"^w(_|$)|weight|ivar": "weights (--err-kind weight)",
    r"(^|_)var(iance)?(_|$)": "variances (--err-kind variance)",
}


class Style(NamedTuple):
    """How one side's values and error bars are to be read."""

    kind: str | None = None
    sigmas: float | None = None
    log: bool = False
    dates: bool = False
    """Whether the values may be dates."""


class Measured(NamedTuple):
    values: Columns
    errors: Columns | None
    limits: Floats


def _stacked(parts: Sequence[tuple[str, Floats]]) -> Columns:
    titles = tuple(title for title, _ in parts)
    return Columns(
        np.stack([v for _, v in parts], axis=1), list(titles) if len(parts) > 1 else None, titles
    )


def _refuse(bad: Flags, title: str, fault: str, remedy: str) -> None:
    if np.any(bad):
        raise RowError(f"column {title!r} {fault}", int(np.argmax(bad)), f". {remedy}")


def _refuse_limits(signs: Floats, title: str) -> None:
    _refuse(signs != 0, title, "is a limit", "Only y can be one, in `eivjax fit`: drop the row.")


def plain(table: Table, at: int, suffix: str = "") -> Floats:
    cells, title = table.cells(at, suffix), table.names[at]
    _refuse_limits(cells.limit, title)
    _refuse(~np.isnan(cells.lower), title, "has an error bar", "None is taken here: remove it.")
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


def _bars(
    table: Table, text: str, at: int, values: Floats, style: Style
) -> tuple[str, Floats, Floats]:
    """A title, and the lower and upper bars in the values' units."""
    kind, parts = style.kind or "absolute", [text]
    if not table.matches(text):
        if text.endswith("%") and looks_numeric(text):
            kind, parts = "percent", [text[:-1]]
        elif len(pair := text.split(",")) == 2 and all(map(table.matches, pair)):
            parts = pair
        elif "," in text and looks_numeric(text):
            raise InputError(f"write the error bar {text!r} with a decimal point.")
    read = [column_or_number(table, part, at, "%" if kind == "percent" else "") for part in parts]
    title = read[-1][0]
    bars = np.stack([np.abs(read[0][1]) if len(read) > 1 else read[0][1], read[-1][1]])
    if style.kind is None and style.sigmas is None and kind == "absolute":
        for meaning in (m for hint, m in _HINTS.items() if re.search(hint, title.casefold())):
            table.warnings[
                f"Column {title!r} was read as standard deviations, but its name "
                f"suggests {meaning}."
            ] = None
    named_column(title, bars[1]).refuse(
        bars[1:].T < 0, "is negative", "Error bars are zero or more."
    )
    if kind == "weight":
        weightless = (bars == 0).any(axis=0)
        _refuse(weightless, title, "has a weight of zero", "Leave the row out, with --where.")
    if kind in ("variance", "weight"):
        bars = bars ** (0.5 if kind == "variance" else -0.5)
    elif kind != "absolute":
        bars = bars * np.abs(values) / (100 if kind == "percent" else 1)
    return title, bars[0], bars[1]


def _logarithms(
    table: Table, title: str, values: Floats, lower: Floats, upper: Floats, limits: Floats
) -> tuple[Floats, ...]:
    remedy = "Its logarithm does not exist: leave such rows out with --where."
    named_column(title, values).refuse(values[:, None] <= 0, "is not positive", remedy)
    lower, upper = lower / values, upper / values
    if large := np.count_nonzero(((lower + upper) / 2 > _LARGE) & (limits == 0)):
        table.warnings[
            f"In {large:,} rows the error bar of {title!r} is over {_LARGE:.0%} of its value, so "
            "its error is not near normal in the logarithm."
        ] = None
    # Unequal bars mark an interval, whose ends carry over. An equal one is taken to first order.
    ends = (lower != upper) & (lower < 1)
    lower = np.where(ends, -np.log1p(-lower * ends), lower)
    upper = np.where(ends, np.log1p(upper), upper)
    return np.log10(values), lower / math.log(10), upper / math.log(10)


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


def _one(
    table: Table, name: str, bar: str | None, style: Style
) -> tuple[str, Floats, tuple[str, Floats] | None, str, Any]:
    logged = None if table.matches(name) else re.fullmatch(r"log10\((.+)\)", name)
    at = table.find(logged[1] if logged else name)
    style = style._replace(log=style.log or bool(logged))
    (cells, origin), title = _values(table, at, style), table.names[at]
    values, lower, upper, limits = np.broadcast_arrays(*cells)
    if not origin:
        table.check_sentinels(at, values)
    bar_title = None if np.isnan(lower).all() else f"error of {title}"
    if bar is not None:
        if bar_title:
            raise InputError(f"column {title!r} has error bars in its cells. Leave out {bar!r}.")
        bar_title, lower, upper = _bars(table, bar, at, values, style)
    elif bar_title:
        table.notes[f"took the error bars of {title!r} from its cells"] = None
    lower, upper = lower / (style.sigmas or 1), upper / (style.sigmas or 1)
    if style.log:
        values, lower, upper = _logarithms(table, title, values, lower, upper, limits)
    if (np.abs(lower - upper) > 0).any():
        table.notes[f"averaged the lower and upper error bars of {title!r}"] = None
    if uneven := np.count_nonzero(np.maximum(lower, upper) > _UNEQUAL * np.minimum(lower, upper)):
        table.warnings[
            f"In {uneven:,} rows the two error bars of {title!r} differ by over a factor of 2, "
            "so their mean is a poor stand-in."
        ] = None
    errors = (bar_title, (lower + upper) / 2) if bar_title else None
    return f"log10({title})" if style.log else title, values, errors, origin, limits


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
    if not limits:
        for title, *_, signs in read:
            _refuse_limits(signs, title)
    errors = [one[2] or ("0", np.zeros(len(table))) for one in read]
    stated = _stacked(errors) if any(one[2] for one in read) else None
    values = replace(_stacked([one[:2] for one in read]), row_names=table.row_names)
    if any(origins := tuple(one[3] for one in read)):
        values = replace(values, origins=origins)
    return Measured(values, stated, np.stack([one[4] for one in read], axis=1))


def correlated(table: Table, x: Measured, given: Sequence[str] | None) -> dict[str, Any]:
    """The errors of x as a model's argument. ``given`` is for the pairs (1, 2), (1, 3), ..."""
    if not given:
        return {"x_err": x.errors}
    if x.errors is None or (width := x.values.width) < 2:
        raise InputError(
            "--x-corr correlates the errors of two x, so it needs two --x with their --x-err. For "
            "those of x and y, use --corr."
        )
    pairs = one_each(table, given, "--x-corr", width * (width - 1) // 2)
    assert pairs is not None
    pairs.refuse(np.abs(pairs.values) > 1, "is outside [-1, 1]", "Give a correlation.")
    matrices, (i, j) = np.tile(np.eye(width), (len(table), 1, 1)), np.triu_indices(width, 1)
    matrices[:, i, j] = matrices[:, j, i] = pairs.values
    return {"x_cov": matrices * x.errors.values[:, :, None] * x.errors.values[:, None]}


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
            _refuse(np.isin(cells, others), name, "is neither true nor false", remedy)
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
