"""Exactly known predictors from a table: columns of numbers, and indicators of text."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns
from eivjax.io.bars import plain
from eivjax.io.cells import is_missing, is_not_detected, looks_numeric
from eivjax.io.labels import tidy_label
from eivjax.io.measured import in_unit, stacked
from eivjax.io.table import Table
from eivjax.numerics.arrays import Floats

_MOST_LEVELS = 50


def _indicators(table: Table, at: int, level: str) -> list[tuple[str, Floats]]:
    """An indicator of one ``level`` of a column or, without one, of each level but the first."""
    name = table.names[at]
    labels = table.known_labels(at)
    levels = sorted(set(labels) - {""})
    if not level:
        if not 1 < len(levels) <= _MOST_LEVELS:
            raise InputError(
                f"column {name!r} is text with {len(levels):,} values. A covariate needs 2 to "
                f"{_MOST_LEVELS}."
            )
        table.note(f"made indicators of {name!r}, against {levels[0]!r}")
    known = np.where(np.equal(labels, ""), np.nan, 1)
    if not level:
        return [(f"{name}={one}", known * np.equal(labels, one)) for one in levels[1:]]
    # A level may also go by its code, in a column that has value labels.
    is_level = np.equal(labels, tidy_label(level)) | np.equal(table.written(at), level)
    return [(f"{name}={level}", known * is_level)]


def _is_text(table: Table, at: int) -> bool:
    """Whether most of a column's distinct cells are words, leaving aside the missing ones."""
    texts = set(table.texts(at)) - {*table.dialect.na}
    known = {text for text in texts if text in table.dialect.keep_labels or not is_missing(text)}
    numbers = sum(looks_numeric(text) or is_not_detected(text) for text in known)
    return 2 * numbers < len(known)


def covariates(
    table: Table, names: Sequence[str] | None, fitted: Columns | None = None
) -> Columns | None:
    """A column of text becomes an indicator NAME=VALUE for each value but its first.

    For new rows, ``fitted`` are the fit's covariates, to whose units these are converted.
    """
    parts: list[tuple[str, Floats]] = []
    units: list[str] = []
    for name in names or ():
        column = name
        level = ""
        if "=" in name and not table.matches(name):
            column, _, level = name.partition("=")
        at = table.find(column)
        # A fit that took a column of codes as numbers needs new ones as numbers too.
        is_fitted_number = fitted is not None and table.names[at] in fitted.titles
        if level or (_is_text(table, at) and not is_fitted_number):
            parts += _indicators(table, at, level)
            units += [""] * (len(parts) - len(units))
            continue
        target = "".join(fitted.units[len(parts) : len(parts) + 1]) if fitted else ""
        values, _ = in_unit(table, at, plain(table, at), None, target)
        parts.append((table.names[at], values))
        units.append(target or table.unit(at))
    return replace(stacked(parts), units=tuple(units) if any(units) else ()) if parts else None
