"""``read_table``: any table that the command line reads, as a data frame."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eivjax.errors import ResultWarning, RowError
from eivjax.io.cells import looks_numeric
from eivjax.io.raw import Dialect
from eivjax.io.table import Table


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

    Returns:
        A frame in which numbers are floats, dates are dates and the rest is text. Error bars and
        limit signs inside cells become further columns. What was inferred goes to standard error,
        and to ``attrs["notes"]``.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways.

    >>> import io
    >>> read_table(io.StringIO("name,mass\\nA,7.80(31)\\n")).to_dict("records")
    [{'name': 'A', 'mass': 7.8, 'mass_err': 0.31}]
    """
    spellings = tuple(map(str, [na] if np.isscalar(na) else na))
    marks = delimiter, decimal, encoding, header, spellings
    table = Table(source, Dialect(sheet, *marks, date_order=date_order))
    with table.locating():
        columns = [_parts(table, at) for at in range(len(table.names))]
    frame = {}
    for name, parts in zip(table.names, columns, strict=True):
        for suffix, values in parts.items():
            taken = suffix != "" and table.matches(name + suffix)
            frame[f"{name}{suffix}_" if taken else name + suffix] = values
    for note in table.notes:
        print(f"note: {note}", file=sys.stderr)
    for warning in table.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=2)
    result = pd.DataFrame(frame, copy=False)
    result.attrs = {"notes": list(table.notes), "warnings": list(table.warnings)}
    return result


def _parts(table: Table, at: int) -> dict[str, object]:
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
        return {"": texts}
    table.check_sentinels(at, np.asarray(value))
    parts: dict[str, object] = {"": np.require(value, requirements="W")}
    if not np.isnan(lower).all():
        equal = np.array_equal(lower, upper, equal_nan=True)
        parts |= {"_err": lower} if equal else {"_err_lower": lower, "_err_upper": upper}
    signs = {"_upper": np.greater(limit, 0), "_lower": np.less(limit, 0)}
    return parts | {suffix: flags for suffix, flags in signs.items() if flags.any()}
