"""Rows that sum up the others, and so are not measurements."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.io.cells import decimal_marks, parse_cell, without_percent
from eivjax.io.lines import MOST_LOOKED_AT
from eivjax.io.raw import Raw
from eivjax.numerics.arrays import Floats

_TOTAL = r"(grand |sub-? ?)?totals?|sum|summe|gesamt|somme|suma|totale|totaal"
_MEAN = r"means?|averages?|avg|mittelwert|moyenne"
_SD = r"s\.?d|st(andard|d)?\.? ?dev(iation)?|std"


def _relative_sd(rows: Floats) -> Floats:
    return np.asarray(np.nanstd(rows, axis=0, ddof=1) / np.abs(np.nanmean(rows, axis=0)))


_STATISTICS: dict[str, list[Callable[[Floats], Floats]]] = {
    r"median|50%": [partial(np.nanmedian, axis=0)],
    r"25%|q1": [partial(np.nanquantile, q=0.25, axis=0)],
    r"75%|q3": [partial(np.nanquantile, q=0.75, axis=0)],
    _SD: [partial(np.nanstd, axis=0, ddof=1), partial(np.nanstd, axis=0)],
    r"var(iance)?": [partial(np.nanvar, axis=0, ddof=1), partial(np.nanvar, axis=0)],
    r"sem?|st(andard|d)?\.? ?err(or)?": [
        lambda rows: np.nanstd(rows, axis=0, ddof=1) / np.sqrt(np.isfinite(rows).sum(axis=0))
    ],
    r"min(imum)?": [partial(np.nanmin, axis=0)],
    r"max(imum)?": [partial(np.nanmax, axis=0)],
    r"(% ?)?(cv|rsd)( ?\(?%\)?)?": [_relative_sd, lambda rows: 100 * _relative_sd(rows)],
    r"range": [lambda rows: np.nanmax(rows, axis=0) - np.nanmin(rows, axis=0)],
    r"count|n": [lambda rows: np.isfinite(rows).sum(axis=0)],
}
"""For each name of a summary, the ways in which it may have been computed."""
_STATISTIC = rf"^\s*({'|'.join(_STATISTICS)})[\s.:]*$"
_QUARTILE = re.compile(r"\d\d%|q\d", re.IGNORECASE)
_NAMED = rf"^[\s*]*(.*\s)?({_TOTAL}|{_MEAN})\b[\s.:*]*(\(.*\)|of .*)?$"
_LABEL_COLUMNS = 3
_SEARCHED, _ENDS = 20_000, 8
"""A longer table is searched only near its end."""
_MOST_FOUND = 200


def _labels(table: Raw, pattern: str, first: int) -> dict[int, str]:
    found: dict[int, str] = {}
    for column in [*table.columns[:_LABEL_COLUMNS], *table.columns[_LABEL_COLUMNS:][-1:]]:
        if column.type == pa.string():
            matches = pc.match_substring_regex(column[first:], pattern, ignore_case=True)
            rows = first + np.flatnonzero(matches.fill_null(False).to_numpy(zero_copy_only=False))
            found |= {row: column[row].as_py().strip() for row in rows[: _MOST_FOUND + 1].tolist()}
    return found


def _named_statistics(table: Raw, first: int) -> dict[int, str]:
    """The rows named as a statistic. 25% and Q1 count only under a minimum, as in a summary."""
    named = _labels(table, _STATISTIC, first)
    minima = [row for row, label in named.items() if label.casefold().startswith("min")]
    return {
        row: label
        for row, label in named.items()
        if not _QUARTILE.match(label) or any(0 < row - minimum < 5 for minimum in minima)
    }


def _numbers(column: pa.ChunkedArray) -> Floats:
    """NaN for whatever is not a number."""
    if column.type == pa.float64():
        return column.to_numpy(zero_copy_only=False)
    texts = [without_percent((text or "").strip()) for text in column.to_pylist()]
    mark = "," if decimal_marks(texts[:200])[0] == {","} else "."
    cells = {text: parse_cell(text, mark) for text in set(texts)}
    return np.array([cell.value if (cell := cells[text]) else np.nan for text in texts])


def _last_place(values: Floats) -> Floats:
    """The size of each value's last digit, but no more than 1."""
    digits = [np.format_float_positional(value, trim="-").partition(".")[2] for value in values]
    return 10.0 ** -np.array([len(part) for part in digits], float)


def _sums_up(row: Floats, others: Floats, mean: bool) -> bool:
    """In most of its columns. The error bar of a total may be theirs in quadrature."""
    filled = np.isfinite(row) & (np.isfinite(others).sum(axis=0) > 1)
    if not filled.any():
        return False
    row, others = row[filled], others[:, filled]
    counts = np.isfinite(others).sum(axis=0)
    sums = np.stack([np.nansum(others, axis=0), np.sqrt(np.nansum(others**2, axis=0))])
    expected = sums / (counts if mean else 1)
    # Each term may have been rounded after the sum was taken.
    rounding = _last_place(row) * (1.0 if mean else np.sqrt(counts))
    slack = np.minimum(rounding, 0.02 * np.nanmean(np.abs(others), axis=0) * counts**0.5)
    agree = np.abs(row - expected) <= slack + 1e-9 * np.abs(expected)
    return bool(agree[0].any() and 2 * agree.any(axis=0).sum() > len(row))


def _without(table: Raw, gone: list[int]) -> Raw:
    if not gone:
        return table
    places = ", ".join(table.place.format(table.lines[row]) for row in sorted(gone)[:8])
    table.notes.append(f"left out {places}, as a total or a summary of the other rows")
    return table.without_rows(gone)


def _warn_of_unnamed_total(table: Raw) -> None:
    if not 4 < len(table.lines) <= _SEARCHED or table.columns[0][-1].as_py() not in ("", None):
        return
    values = np.column_stack([_numbers(column) for column in table.columns[:MOST_LOOKED_AT]])
    with np.errstate(all="ignore"):
        if _sums_up(values[-1], values[:-1], mean=False):
            table.warnings.append(
                f"The last row, at {table.place.format(table.lines[-1])}, is the sum of the "
                "others, and was kept. If it is a total, name it Total or delete it."
            )


def _without_sums(table: Raw) -> Raw:
    """Leave out each row that is named as a total or a mean, and is one."""
    rows = len(table.lines)
    first = 0 if rows <= _SEARCHED else rows - _ENDS
    if not 0 < len(named := _labels(table, _NAMED, first)) <= _MOST_FOUND:
        _warn_of_unnamed_total(table)
        return table
    spreads = _named_statistics(table, max(rows - _ENDS, 0))
    end = max(set(range(max(rows - 2 * _ENDS, 0), rows)) - {*named, *spreads}, default=rows)
    trailing = [row for row in spreads if row > end]
    values = np.column_stack([_numbers(column) for column in table.columns[:MOST_LOOKED_AT]])
    measured = ~np.isin(np.arange(rows), [*named, *trailing])
    gone, since = [], 0
    for row in sorted(named):
        mean = re.search(rf"\b({_MEAN})\b", named[row], re.IGNORECASE) is not None
        parts = values[measured], values[since:row][measured[since:row]]
        with np.errstate(all="ignore"):
            gone += [row] if any(_sums_up(values[row], part, mean) for part in parts) else []
        since = row + 1 if row + 1 not in named else since
    # A name that any measurement has too is a category, as in "total cholesterol".
    categories = {label for row, label in named.items() if row not in gone}
    gone = [row for row in gone if named[row] not in categories]
    if any(row > end for row in gone):
        gone += trailing
    labels = list(named.values())
    for row in [row for row in named if row not in gone and labels.count(named[row]) == 1][:3]:
        table.warnings.append(
            f"The row at {table.place.format(table.lines[row])} is named {named[row]!r}, but does "
            "not sum up the others, so it was kept. To leave it out, use --where."
        )
    return _without(table, gone)


def _is_statistic(label: str, row: Floats, others: Floats) -> bool:
    """Whether most of a row's numbers are the statistic that its label names, of the others."""
    filled = np.isfinite(row) & (np.isfinite(others).sum(axis=0) > 1)
    if not filled.any():
        return False
    row = row[filled]
    others = others[:, filled]
    name = label.strip(" .:")
    ways = [
        way
        for pattern, ways in _STATISTICS.items()
        if re.fullmatch(pattern, name, re.IGNORECASE)
        for way in ways
    ]
    slack = np.minimum(_last_place(row) / 2, 0.05 * np.abs(row)) + 1e-9 * np.abs(row)
    with np.errstate(all="ignore"):
        return any(2 * np.sum(np.abs(row - way(others)) <= slack) > len(row) for way in ways)


def _runs(rows: list[int]) -> list[list[int]]:
    """Sorted rows, in stretches of neighbours."""
    runs: list[list[int]] = []
    for row in rows:
        if runs and runs[-1][-1] == row - 1:
            runs[-1].append(row)
        else:
            runs.append([row])
    return runs


def _warn_of_kept_statistics(table: Raw, labels: dict[int, str]) -> None:
    """Warn of last rows with a statistic's name, unless there is only one, as short as Max or N."""
    if len(labels) > 1 or any(len(label) > len("Max") for label in labels.values()):
        table.warnings.append(
            f"The table ends with {', '.join(labels.values())}, from "
            f"{table.place.format(table.lines[min(labels)])}. That is no summary of the other "
            "rows, so it was kept. To leave it out, use --where."
        )


def _without_statistics(table: Raw) -> Raw:
    """Leave out each stretch of rows named Min, Median, SD and so on, if it summarises the rest."""
    rows = len(table.lines)
    first = 0 if rows <= _SEARCHED else rows - _ENDS
    named = _named_statistics(table, first)
    if not 0 < len(named) <= _MOST_FOUND:
        return table
    sums = _labels(table, _NAMED, first)
    values = np.column_stack([_numbers(column) for column in table.columns[:MOST_LOOKED_AT]])
    measured = ~np.isin(np.arange(rows), [*named, *sums])
    gone: list[int] = []
    since = 0
    for run in _runs(sorted({*named, *sums})):
        labels = {row: named[row] for row in run if row in named}
        parts = values[measured], values[since : run[0]]
        since = run[-1] + 1
        confirmed = [
            row
            for row, label in labels.items()
            if any(len(part) > 1 and _is_statistic(label, values[row], part) for part in parts)
        ]
        # One row alone may match by chance, and Max may be a person who is the tallest of a few.
        is_sure = len(confirmed) > 1 or (len(parts[0]) > 3 and (since == rows or len(run) > 1))
        if confirmed and is_sure and 2 * len(confirmed) >= len(labels):
            gone += [row for row in labels if row >= confirmed[0] or row - 1 in sums]
        elif since == rows and len(set(named.values())) == len(named):
            _warn_of_kept_statistics(table, labels)
    return _without(table, gone)


def without_totals(table: Raw) -> Raw:
    """Leave out each row that is named as a total or another summary of the rows, and is one."""
    return _without_sums(_without_statistics(table))
