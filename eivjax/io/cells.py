"""The number in a cell, with any error bar or limit sign that it carries."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from eivjax.io.tex import plain_number

MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"),
    *("?", ".", "-", "--", "---", "...", "…", "\N{EN DASH}", "\N{EM DASH}"),
    *("nd", "n.d.", "indef", r"\n", r"\nodata"),
}
_SIGNS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "≤": "<",
        "≥": ">",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
    }
)
_DIGITS = r"(?:[1-9]\d{0,2}(?:[ ']\d{3})+(?=[.,]|$)(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)"
_POWER = r"(?:[eEdD][+-]?\d{1,3})?"
_SIZE = _DIGITS + _POWER
PLUS_MINUS = r"(?:±|\+/?-|\+or-)"
_CELL = re.compile(
    rf"(?:(?P<limit>[<>])=?\s*)?(?P<sign>{PLUS_MINUS}\s*|[+-]?)(?P<digits>{_DIGITS})"
    rf"(?:(?P<gap>\s*)\((?P<last>\d+(?:[.,]\d+)?|[.,]\d+)\))?(?P<power>{_POWER})"
    rf"(?:\s*{PLUS_MINUS}\s*(?P<bar>{_SIZE})\s*(?P<percent>%)?|\s*\+(?P<up>{_SIZE})\s*/?\s*-(?P<down>{_SIZE}))?",
    re.ASCII,
)
_SHARED_POWER = re.compile(r"\((.+)\)[eE]([+-]?\d{1,2})|(.+\+.+-[\d.]+)e([+-]?\d{1,2})")
_ORDINARY = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_LONGEST = 200
_PERCENT_VALUE = re.compile(rf"(?:[<>]=?\s*|{PLUS_MINUS}\s*)?[+-]?{_SIZE}\s*%")
_FOOTNOTE_MARK = re.compile(r"\s*(?:[*†‡§¶#?!ªº¹²³⁰-ⁿᵃ-ᵿ]+|:|[(\[]\s*[a-z*]\s*[)\]]|\[\d\]|[a-e])$")
_NOT_DETECTED = re.compile(
    r"n[./]?d\.?|b\.?d\.?l?\.?|blq|(?:<|below)?\s*(?:l?lo[dq]|m?dl)|(?:not |un|non-?)detect(?:ed)?",
    re.IGNORECASE,
)


class Cell(NamedTuple):
    """Of one cell, or as arrays of a whole column."""

    value: Any
    lower: Any = math.nan
    upper: Any = math.nan
    limit: Any = 0.0  # 1 for "<", and -1 for ">".
    share: Any = 0.0  # If the bars were given as a percentage, that as a share of the value.


def is_missing(text: str) -> bool:
    marked = "$" in text or "\\" in text
    return text.casefold() in MISSING or (marked and plain_number(text[:_LONGEST]) in MISSING)


def is_not_detected(text: str) -> bool:
    """Whether a cell may say that the value lay below a detection limit, as n.d. and <LOD do."""
    return _NOT_DETECTED.fullmatch(text) is not None


def is_percentage(text: str) -> bool:
    """Whether a cell's value is in per cent, as in 3.1% or 3.1% ± 0.2%, but not in 200 ± 5%."""
    return "%" in text and _PERCENT_VALUE.match(text.translate(_SIGNS)) is not None


def without_percent(text: str) -> str:
    """A cell whose value is in per cent, without its signs. Any other cell is left as it is."""
    return re.sub(r"\s*%", "", text) if is_percentage(text) else text


def is_marked_number(text: str) -> bool:
    """Whether a cell is a number with a footnote's mark after it, such as 3.1* or 3.1a."""
    bare = _FOOTNOTE_MARK.sub("", text[:_LONGEST])
    return bare != text and looks_numeric(bare)


def _unwrapped(text: str) -> tuple[str, str]:
    """Without markup, and apart from any power of ten that the value and its bars share."""
    plain = plain_number(text := text if text.isascii() else text.translate(_SIGNS))
    if plain is text and not text.startswith("("):
        return text, "0"
    # Only in LaTeX is a power after unequal bars known to belong to the value as well.
    if (found := _SHARED_POWER.fullmatch(plain)) and (found[1] or plain != text):
        return (found[1] or found[3]).strip(), found[2] or found[4]
    return plain, "0"


def _match(text: str) -> re.Match[str] | None:
    return _CELL.fullmatch(_unwrapped(text)[0]) if len(text) < _LONGEST else None


def looks_numeric(text: str) -> bool:
    if _ORDINARY.fullmatch(text):
        return True
    if text.isalpha():
        return False
    found = _match(without_percent(text).removesuffix("%").rstrip())
    return bool(found and any(_plain(found["digits"], mark) for mark in ".,"))


def _plain(digits: str, decimal: str) -> str | None:
    """With a decimal point and no grouping, or None if that mark cannot be the decimal one."""
    digits, other = re.sub("[ ']", "", digits), ".,"[decimal == "."]
    if other in digits and not _GROUPED[decimal].fullmatch(digits):
        return None
    return digits.replace(other, "").replace(",", ".") if digits.count(decimal) < 2 else None


def decimal_marks(texts: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that some cell shows to be decimal, and those in cells such as 1,234."""
    sure: set[str] = set()
    open_: set[str] = set()
    for found in filter(None, map(_match, (text.replace("%", "").rstrip() for text in texts))):
        if either := _EITHER.fullmatch(found["digits"]):
            (sure if found["power"] else open_).add(either[1])
        elif len(marks := [mark for mark in ".," if _plain(found["digits"], mark)]) == 1:
            sure.add(marks[0])
    return sure, open_


def parse_cell(text: str, decimal: str) -> Cell | None:
    """None if it is not a number."""
    if is_missing(text):
        return Cell(math.nan)
    if text.casefold().lstrip("+-") in ("inf", "infinity") and text[1:2] not in "+-":
        return Cell(float(text))
    if not (found := _match(text)):
        return None

    shared_power = int(_unwrapped(text)[1])

    def number(part: str) -> float:
        digits, _, power = re.sub("[dDE]", "e", part).partition("e")
        plain = _plain(digits, decimal) or _plain(digits, ".,"[decimal == "."])
        return float(f"{plain}e{int(power or 0) + shared_power}")

    try:
        value = number(found["digits"] + found["power"]) * (-1 if found["sign"] == "-" else 1)
        bars, share = [math.nan] * 2, 0.0
        if last := found["last"]:
            places = len(re.split("[.,]", found["digits"] + ".")[1]) * last.isdigit()
            if found["gap"] and places:
                return None  # The bracket of 3.1 (2) may hold 0.2, 2, or a count.
            bars = [number(f"{last}e{int(found['power'][1:] or 0) - places}")] * 2
        elif found["bar"]:
            # In 1.2 ± 0.3e5 the power could belong to both numbers.
            doubtful = r"[eEdD]\+?\d|\b0[.,]\d+[eEdD]" if found["bar"] in text else "e"
            if not found["power"] and re.search(doubtful, found["bar"]):
                return None
            share = number(found["bar"]) / 100 / 10.0**shared_power if found["percent"] else 0.0
            bars = [share * abs(value) if share else number(found["bar"])] * 2
        elif found["up"]:
            bars = [number(found["down"]), number(found["up"])]
    except ValueError:
        return None
    return Cell(value, bars[0], bars[1], {"<": 1.0, ">": -1.0}.get(found["limit"], 0.0), share)
