"""What the readers of formats with typed columns share."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError
from eivjax.formatting import listed, plural
from eivjax.io.raw import Raw
from eivjax.io.units import tidy_unit, units_in_header


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file in any way, and a Rust panic is no ``Exception``."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"the file is not readable as {kind}: {str(error)[:200]}") from None


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"


def _column(values: pa.Array) -> pa.Array:
    """Whole numbers stay text, since they may be identifiers too long for a float."""
    if values.type == pa.float64():
        return values
    if isinstance(values.type, pa.BaseExtensionType):
        raise TypeError(values.type)
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))  # In UTC, if it had a zone.
    if pa.types.is_duration(values.type):
        seconds = values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return pa.array(["" if np.isnan(one) else clock_text(one) for one in seconds])
    return values.cast(pa.string()).fill_null("")


def from_columns(
    columns: Iterable[tuple[str, Callable[[], pa.Array]]],
    rows: int,
    units: Mapping[str, str] | None = None,
) -> Raw:
    """Build a table from each column's name and the way to its values, and from their units.

    A column that fails does not stop the others.
    """
    table = Raw([], [], np.arange(rows) + 1, "row {} of the table")
    for name, values in columns:
        try:
            table.columns.append(_column(values()))
        except (pa.ArrowException, TypeError, ValueError):
            table.left_out.append(name)
        else:
            table.names.append(name)
    declared = {
        at: tidy_unit(units[name])
        for at, name in enumerate(table.names)
        if units and units.get(name)
    }
    table.units = units_in_header(table.names, (), ()) | declared
    table.declares_units = bool(declared)
    if names := list(map(repr, table.left_out)):
        table.notes.append(
            f"left out the {plural('column', len(names))} {listed(names)}, whose cells are not "
            "single numbers, dates or text"
        )
    return table
