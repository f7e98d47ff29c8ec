"""Dates and times of day as people write them."""

import calendar
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eivjax.errors import RowError

Times: TypeAlias = NDArray[np.datetime64] | NDArray[np.timedelta64]
"""Dates, or else durations, as times of day are. A missing one is NaT."""
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:^|[T\s,_]+)(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC?|GMT|(?P<ahead>[+-]\d\d):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.IGNORECASE)
_FIGURES = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?(?:\.\d+)?)", re.ASCII)
_YEAR_FIRST = re.compile(r"([12]\d{3})(?:-(\d\d)|(\d\d)(\d\d))", re.ASCII)
_PART = re.compile(r"[a-z]+|\d+(?:\.\d+$)?", re.ASCII)
_LONGEST = 60


class _Written(NamedTuple):
    """``fields`` are in the ``order`` that the text shows, if it does. A bare time has none."""

    fields: tuple[str, ...]
    order: str | None
    time: timedelta
    zoned: bool


def _with_month_name(text: str) -> tuple[tuple[str, ...], str] | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    parts = _PART.findall(text)
    words = [part for part in parts if part.isalpha()]
    if len(words) != 1 or len(words[0]) < 3 or _PART.sub("", text).strip(" ,./-"):
        return None
    months = [str(i) for i, name in enumerate(_MONTHS, 1) if name.startswith(words[0])]
    numbers = [part for part in parts if not part.isalpha()]
    if not months or len(numbers) not in (1, 2):
        return None
    if len(numbers[0]) == 4:
        return (numbers[0], months[0], numbers[1] if numbers[1:] else "1"), "ymd"
    return ((numbers[1], months[0], numbers[0]), "ymd") if numbers[1:] else None


def _time_of(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
    seconds = float((clock["second"] or "0").replace(",", "."))
    time = timedelta(hours=hour, minutes=int(clock["minute"]), seconds=seconds)
    if ahead := clock["ahead"]:
        time -= timedelta(hours=int(ahead), minutes=int(ahead[0] + (clock["minutes"] or "0")))
    return time


def _written(text: str, order: str | None) -> _Written | None:
    if len(text) > _LONGEST:
        return None
    time, zoned = timedelta(), False
    if clock := _CLOCK.search(text):
        text, time, zoned = text[: clock.start()], _time_of(clock), bool(clock["zone"])
        if not text:
            return _Written((), "", time, zoned)
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if found := _FIGURES.fullmatch(text):
        shown = "ymd" if len(found[1]) == 4 else None
        return _Written((found[1], found[3], found[4]), shown, time, zoned)
    # Eight digits may be a plain number, so they are a date only beside a time, or on request.
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or clock or order == "ymd"):
        return _Written((found[1], found[2] or found[3], found[4] or "1"), "ymd", time, zoned)
    named = _with_month_name(text)
    return named and _Written(*named, time, zoned)


def looks_like_time(text: str, order: str | None = None) -> bool:
    return _written(text, order) is not None


def _moment(written: _Written, order: str) -> datetime | None:
    """None if there is no such day."""
    fields = dict(zip(written.order or order, written.fields, strict=True))
    try:
        year, day = int(fields["y"]), float(fields["d"])
        if len(fields["y"]) not in (2, 4):
            return None
        if len(fields["y"]) == 2:
            year += 1900 if year > 68 else 2000  # The POSIX rule.
        midnight = datetime(year, int(fields["m"]), int(day))
        return midnight + timedelta(days=day % 1) + written.time
    except (ValueError, OverflowError):
        return None


def _order_of(read: dict[str, _Written], texts: Sequence[str], title: str) -> str:
    """The one order in which every date exists."""
    undecided = {text: one for text, one in read.items() if one.order is None}
    readings = {
        order: [_moment(one, order) for one in undecided.values()]
        for order in ("dmy", "mdy", "ymd")
    }
    possible = [order for order, moments in readings.items() if None not in moments]
    if not possible:
        # The caller then names a date that is wrong in the likelier order.
        return min(readings, key=lambda order: readings[order].count(None))
    for text, *moments in zip(undecided, *(readings[order] for order in possible), strict=True):
        if len(set(moments)) > 1:
            after = (
                f": {text!r}. Give the order of day, month and year, with --date-order "
                f"{' or '.join(possible)} (date_order in read_table)."
            )
            fault = f"column {title!r} has a date that can be read in two ways"
            raise RowError(fault, texts.index(text), after)
    return possible[0]


def parse_times(texts: Sequence[str], title: str, order: str | None = None) -> Times | None:
    """None unless the column holds dates or times. An empty text is a missing one."""
    first = [text for text in texts[:200] if text] or [text for text in texts if text][:200]
    if not first or 2 * sum(looks_like_time(text, order) for text in first) <= len(first):
        return None

    def refusal(text: str, fault: str, remedy: str) -> RowError:
        return RowError(
            f"column {title!r} {fault}", texts.index(text), f": {text[:40]!r}. {remedy}"
        )

    read: dict[str, _Written] = {}
    for text in filter(None, dict.fromkeys(texts)):
        if (one := _written(text, order)) is None:
            raise refusal(text, "is not a date", "Correct it, or call it missing with --na.")
        model = next(iter(read.values()), one)
        if bool(one.fields) != bool(model.fields):
            raise refusal(text, "mixes dates with times of day", "Give every row a date.")
        if one.zoned != model.zoned:
            raise refusal(text, "mixes times with and without a zone", "Give every row its zone.")
        read[text] = one
    if not model.fields:
        return np.array([read[text].time if text else None for text in texts], "m8[us]")
    settled = order or _order_of(read, texts, title)
    moments = {text: _moment(one, settled) for text, one in read.items()}
    for text, moment in moments.items():
        if moment is None:
            remedy = f"It was read in the order {read[text].order or settled}: correct it."
            raise refusal(text, "has a date that does not exist", remedy)
    return np.array([moments.get(text) for text in texts], "M8[us]")


def are_compact_dates(values: NDArray[np.float64]) -> bool:
    """Whether every number reads as a date of our era, as 20230105 does."""
    if not len(values) or not (np.isnan(values[0]) or 1.8e7 < values[0] < 2.2e7):
        return False
    known = np.unique(values[~np.isnan(values)])
    if not len(known) or known[0] < 1.8e7 or known[-1] > 2.2e7 or (known % 1).any():
        return False
    dates = ((int(v // 10_000), int(v // 100 % 100), int(v % 100)) for v in known)
    return all(1 <= m <= 12 and 1 <= d <= calendar.monthrange(y, m)[1] for y, m, d in dates)


def are_serial_dates(values: NDArray[np.float64], title: str) -> bool:
    """Whether a column that is named as dates holds a spreadsheet's numbers for 1970 to 2036."""
    named = re.search(r"(?<![a-z])(date|datum|fecha)(time)?(?![a-z])", title.casefold())
    return bool(named) and not ((values < 25_569) | (values > 50_000)).any()
