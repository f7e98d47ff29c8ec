"""Text that labels rows: when two labels are one, when they look alike, and when one is missing."""

import re
import unicodedata
from collections.abc import Iterable

from eivjax.formatting import listed
from eivjax.io.cells import is_missing

_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff\xad]")
_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*)?")
# A mark beside a digit or at the end may matter, as in 1-2, 1.5 and A-.
_MINOR_MARKS = re.compile(r"(?<=[^\W\d])[-_./](?=\w)|[.,;:*?'\"]+$|^['\"]|\s")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&nbsp;|^[*_`]+|[*_`]+$")
_MOST_SHOWN = 4


def tidy_label(text: str) -> str:
    """A label without the differences that nobody can see: kinds of space, and of accent."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def _likeness(label: str) -> str:
    """What two labels share if they differ only in case, accents, punctuation or markup."""
    if _NUMBER.fullmatch(label):
        return repr(float(label))
    letters = unicodedata.normalize("NFKD", _MARKUP.sub("", label.casefold()))
    return _MINOR_MARKS.sub("", re.sub(r"[\u0300-\u036f]", "", letters))


def look_alikes(labels: Iterable[str]) -> list[list[str]]:
    """The sets of distinct labels that may be spellings of one, as Alpha and alpha may be."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels) - {""}):
        spellings.setdefault(_likeness(label), []).append(label)
    return [alike for alike in spellings.values() if len(alike) > 1]


def look_alike_warning(name: str, labels: Iterable[str]) -> str | None:
    sets = [listed(list(map(repr, alike)), _MOST_SHOWN) for alike in look_alikes(labels)]
    if not sets:
        return None
    more = "; and more" if len(sets) > _MOST_SHOWN else ""
    return (
        f"Column {name!r} has labels that look alike, and that count as different: "
        f"{'; '.join(sets[:_MOST_SHOWN])}{more}. If they mean the same, spell them the same."
    )


def missing_words(labels: Iterable[str]) -> list[str]:
    """The labels that read as missing values, and that could be names, as None and NA could."""
    return sorted(label for label in set(labels) if is_missing(label) and label[:1].isalpha())


def how_to_keep(words: list[str]) -> str:
    return (
        f"{listed(list(map(repr, words)))} {'count' if len(words) > 1 else 'counts'} as missing. "
        f"To keep a group of such a name, give --keep-label {','.join(words)}."
    )
