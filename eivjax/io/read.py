"""``read_table``: any table that the command line reads, as a data frame."""

import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eivjax.errors import ResultWarning, RowError
from eivjax.formatting import listed
from eivjax.inputs.quantities import DIMENSIONLESS
from eivjax.io.cells import looks_numeric
from eivjax.io.error_units import Subject
from eivjax.io.labels import look_alike_warning, missing_words, tidy_label
from eivjax.io.names import described_column
from eivjax.io.raw import Dialect
from eivjax.io.table import Table
from eivjax.io.units import PERCENT, factor_of_errors, suffix_warning
from eivjax.numerics.entry_points import entry_point

_MOST_JUDGED = 200
"""The columns that are searched for error bars, since each is set beside many others."""


@entry_point
def read_table(
    source: Any,
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    na: Sequence[str | float] = (),
    date_order: str | None = None,
    hidden_rows: str | None = None,
) -> pd.DataFrame:
    """Read a table as people save it: text, LaTeX, a workbook, Parquet, Stata, FITS and others.

    Args:
        source: A path, an open file, or "-" for standard input. Its bytes decide the format.
        sheet: A workbook's sheet, a FITS extension, or one of a file's several tables, by name or
            by number from 1.
        delimiter: One character, "tab" or "space". This and the next four are inferred.
        decimal: "." or ",".
        encoding: Such as "cp1250".
        header: The number of the line with the names, from 1, or 0 if there is none.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2023 and 20230403.
        na: Further spellings of a missing value, such as -999.
        hidden_rows: "keep" or "drop" a workbook's hidden rows. By default they are kept, with a
            warning.

    Returns:
        A frame in which numbers are floats, dates are dates and the rest is text. Error bars and
        limit signs inside cells become further columns. What was inferred goes to standard error,
        and to ``attrs["notes"]``. Numbers keep the file's units, which are in ``attrs["units"]``,
        and a column of error bars in another unit than its values' gives a ``ResultWarning``.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways.

    >>> import io
    >>> read_table(io.StringIO("name,mass\\nA,7.80(31)\\n")).to_dict("records")
    [{'name': 'A', 'mass': 7.8, 'mass_err': 0.31}]
    """
    spellings = tuple(map(str, [na] if np.isscalar(na) else na))
    marks = delimiter, decimal, encoding, header, spellings
    table = Table(source, Dialect(sheet, *marks, date_order=date_order, hidden_rows=hidden_rows))
    with table.locating():
        columns = [_parts(table, at) for at in range(len(table.names))]
    units = _tell_of_units(table, [parts[""] for parts in columns])
    frame = {}
    for name, parts in zip(table.names, columns, strict=True):
        for suffix, values in parts.items():
            taken = suffix != "" and table.matches(name + suffix)
            frame[f"{name}{suffix}_" if taken else name + suffix] = values
    for note in table.notes:
        print(f"note: {note}", file=sys.stderr)
    for warning in table.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=3)
    result = pd.DataFrame(frame, copy=False)
    result.attrs = {"notes": list(table.notes), "warnings": list(table.warnings), "units": units}
    return result


def _unit_advice(table: Table, at: int, of: int) -> str | None:
    """How to give the column ``at`` as error bars of the column ``of``, unless it fits as it is."""
    name = table.names[at]
    unit = table.unit(at)
    values = Subject(table.names[of], np.empty(0), table.unit(of))
    if unit in (PERCENT, DIMENSIONLESS) and not values.is_percentage:
        fraction = f"table[{name!r}]" + (" / 100" if unit == PERCENT else "")
        return (
            f"Column {name!r} holds percentages, which a model would take as absolute errors. As "
            f"the errors of {values.title!r}, give Errors(relative={fraction})."
        )
    if not unit:
        return suffix_warning(name, values.title)
    if not values.unit:
        return None
    factor = factor_of_errors(unit, values.unit)
    if factor is not None and math.isclose(factor, 1):
        return None
    remedy = "convert it" if factor is None else f"multiply it by {factor:.10g}"
    return (
        f"Column {name!r} is in {unit}, and {values.title!r} in {values.unit}. A data frame's "
        f"columns carry no units, so {remedy} before giving it as error bars."
    )


def _tell_of_units(table: Table, columns: list[Any]) -> dict[str, str]:
    """Return the units of the columns of numbers, and warn of error bars that need converting."""
    numeric = [at for at, values in enumerate(columns) if not isinstance(values, list)]
    with_units = [at for at in numeric if table.unit(at)]
    suspects = [at for at in numeric if table.unit(at) or not table.names[at].isalnum()]
    for at in suspects[:_MOST_JUDGED]:
        of = described_column(at, table.names[: at + _MOST_JUDGED])
        if of in numeric:
            table.warn(_unit_advice(table, at, of))
    units = {table.names[at]: table.unit(at) for at in with_units}
    if len(set(units.values())) > 1 or PERCENT in units.values():
        stated = listed([f"{name!r} in {unit}" for name, unit in units.items()], 6)
        table.note(f"kept the file's units, which a model will not see: {stated}")
    return units


def _labels(table: Table, at: int, texts: list[str]) -> list[str]:
    """A column of text. If it sorts the rows into groups, its doubtful labels give a warning."""
    distinct = set(texts)
    if 2 * len(distinct) > len(texts):
        return texts
    name = table.names[at]
    labels = {text: "" if text in table.dialect.na else tidy_label(text) for text in distinct}
    table.warn(look_alike_warning(name, labels.values()))
    words = missing_words(distinct - {*table.dialect.na})
    if words:
        table.note(
            f"kept {listed(list(map(repr, words)))} in {name!r} as text. To make such a word a "
            "missing label, give it to na"
        )
    return [labels[text] for text in texts]


def _parts(table: Table, at: int) -> dict[str, object]:
    if table.is_categorical(at):
        codes = [float(code or "nan") for code in table.written(at)]
        return {"": _labels(table, at, table.texts(at)), "_code": np.array(codes)}
    try:
        if (times := table.times(at)) is not None:
            # A time of day may as well be an angle, such as a right ascension.
            return {"": times if times.dtype.kind == "M" else table.texts(at)}
    except RowError as error:
        table.warnings[f"Kept as text, since {error.describe(table.place(error.row))}"] = None
        return {"": table.texts(at)}
    try:
        value, lower, upper, limit, _ = table.cells(at)
    except RowError as error:
        if "two ways" in str(error):
            raise
        texts = table.texts(at)
        if sum(map(looks_numeric, texts[:200])) > 0.8 * len(texts[:200]):
            table.warnings[f"Kept as text, since {error.describe(table.place(error.row))}"] = None
        return {"": _labels(table, at, texts)}
    table.check_sentinels(at, np.asarray(value))
    parts: dict[str, object] = {"": np.require(value, requirements="W")}
    if not np.isnan(lower).all():
        equal = np.array_equal(lower, upper, equal_nan=True)
        parts |= {"_err": lower} if equal else {"_err_lower": lower, "_err_upper": upper}
    signs = {"_upper": np.greater(limit, 0), "_lower": np.less(limit, 0)}
    return parts | {suffix: flags for suffix, flags in signs.items() if flags.any()}
