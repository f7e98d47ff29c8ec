"""Dates and times from any library, as days from an origin. The origin is ISO text."""

import datetime as dt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eivjax.errors import InputError, RowError
from eivjax.inputs.date_text import Times, parse_times
from eivjax.inputs.quantities import holds_quantities, unit_of
from eivjax.numerics.arrays import Floats

MIDNIGHT = "00:00:00"
"""The origin of durations, and of times of day that have no date."""
_DAY = np.timedelta64(1, "D")
_MICROSECONDS_A_DAY = 86_400e6
_JULIAN_1970 = 2_440_587.5
_ABSENT = "", "None", "nan", "NaT", "<NA>"


def _span(days: Floats) -> NDArray[np.timedelta64]:
    return np.asarray(np.round(days * _MICROSECONDS_A_DAY)).astype("m8[us]")


def _of_astropy(time: Any) -> Times:
    """On its own scale, since a change of scale may need tables from the network."""
    is_date = "isot" in time.FORMATS
    whole, part = np.asarray(time.jd1) - _JULIAN_1970 * is_date, np.asarray(time.jd2)
    span = np.where(time.mask, np.timedelta64("NaT", "us"), _span(whole) + _span(part))
    return np.datetime64(0, "us") + span if is_date else span


def _of_object(cell: Any) -> np.datetime64 | np.timedelta64 | None:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell
    if hasattr(cell, "jd1"):
        return np.asarray(_of_astropy(cell))[()]  # type: ignore[return-value]
    cell = getattr(cell, "start_time", cell)  # A period of pandas.
    if isinstance(cell, dt.datetime) and cell.tzinfo:
        cell = cell.astimezone(dt.UTC).replace(tzinfo=None)
    if isinstance(cell, dt.date):
        return np.datetime64(cell, "us")
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell, None) - dt.datetime.min
    return np.timedelta64(cell, "us") if isinstance(cell, dt.timedelta) else None


def _of_objects(cells: list[Any], title: str) -> Times | None:
    first = next((cell for cell in cells if str(cell) not in _ABSENT), None)
    if isinstance(first, str):
        return parse_times(["" if str(c) in _ABSENT else str(c).strip() for c in cells], title)
    if (model := _of_object(first)) is None:
        return None
    times = np.full(len(cells), "NaT", f"{model.dtype.kind}8[us]")
    for row, cell in enumerate(cells):
        if str(cell) in _ABSENT:
            continue
        if (time := _of_object(cell)) is None or time.dtype.kind != model.dtype.kind:
            after = f": {str(cell)!r}. Correct it, or drop the row."
            raise RowError(f"column {title!r} is not a date or a time like the others", row, after)
        times[row] = time
    return times


def as_times(value: Any, title: str) -> Times | None:
    """None if it holds no dates, times or durations. A time with a zone is taken in UTC."""
    if hasattr(value, "jd1"):
        return _of_astropy(value)
    if unit_of(value) or holds_quantities(value):
        return None
    if getattr(getattr(value, "dtype", None), "tz", None):
        value = getattr(value, "dt", value).tz_convert(None)
    if getattr(getattr(value, "dtype", None), "kind", "O") in "fiub":
        return None
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, int | float) and first == first:
        return None
    try:
        array = np.asanyarray(value)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind in "mM":
        return np.ma.filled(array, array.dtype.type("NaT"))
    if array.dtype.kind not in "OU" or array.ndim > 1:
        return None
    times = _of_objects(array.ravel().tolist(), title)
    return None if times is None else times.reshape(array.shape)


def origin_of(times: Times) -> str:
    """The midnight that begins the earliest day."""
    if times.dtype.kind == "m":
        return MIDNIGHT
    known = times[~np.isnat(times)]
    return str(known.min().astype("M8[D]")) if known.size else "1970-01-01"


def _start(origin: str) -> Any:
    return np.timedelta64(0, "us") if origin == MIDNIGHT else np.datetime64(origin, "us")


def days_from(origin: str, times: Times, title: str) -> Floats:
    if not origin or (origin == MIDNIGHT) != (times.dtype.kind == "m"):
        given = "times with no date" if times.dtype.kind == "m" else "dates"
        fitted = f"counts days from {origin}" if origin else "had numbers"
        raise InputError(f"{title} holds {given}, where the fit {fitted}. Give it in that form.")
    return np.asarray((times - _start(origin)) / _DAY, float)


def times_at(origin: str, days: Floats) -> Times:
    """The way back, for figures and tables. A day beyond any calendar is NaT."""
    usable = np.abs(days) < 1e7
    span = np.where(usable, _span(np.where(usable, days, 0)), np.timedelta64("NaT", "us"))
    return _start(origin) + span


def is_origin(text: object) -> bool:
    """Whether a file may hold this for a column, which has none if it is of numbers."""
    try:
        return isinstance(text, str) and (text in ("", MIDNIGHT) or not np.isnat(_start(text)))
    except ValueError:
        return False


def time_texts(times: Times) -> list[str]:
    """To the second, or to the day where every one is a midnight. NaT is empty."""
    if times.dtype.kind == "m":
        seconds = np.round(times.astype("m8[us]") / np.timedelta64(1, "s"))
        return ["" if np.isnan(s) else str(dt.timedelta(seconds=s)) for s in seconds]
    midnights = (np.isnat(times) | (times == times.astype("M8[D]"))).all()
    rounded = (times + np.timedelta64(500, "ms")).astype("M8[D]" if midnights else "M8[s]")
    return ["" if text == "NaT" else text for text in rounded.astype(str).tolist()]
