"""What a column's name says of it: whether it holds error bars, and of which column."""

import re
from collections.abc import Sequence

_ERROR_WORD = (
    r"[12]?(?:err(?:ors?)?|unc(?:ert(?:aint(?:y|ies))?)?|sig(?:ma)?|\u03c3|sd|se|sem|std(?:ev)?"
    r"|stderr|rms|noise|rsd|cv|tol(?:erance)?|precision|accuracy)|[12]s|±|\+/-"
)
_NAMED_AS_ERROR = re.compile(rf"(?<![^\W_])(?:{_ERROR_WORD})(?![^\W_])|err(?:or)?$|^err|^[eu]_")
_PREFIX = re.compile(r"(?:[edsuδ∆]|delta|sig)_?(.*)")
_BRACKETS = re.compile(r"\s*[(\[].*")


def _stem(name: str) -> str:
    """A name in lower case, without any unit in brackets."""
    return _BRACKETS.sub("", name).casefold()


def is_error_name(name: str) -> bool:
    """Whether a name alone marks a column of error bars, as ``y_err``, ``e_S`` and ``SD`` do."""
    return _NAMED_AS_ERROR.search(_stem(name) or name.casefold()) is not None


def described_column(at: int, names: Sequence[str]) -> int | None:
    """The place of the values whose error bars column ``at`` seems to hold, or else None."""
    stems = [_stem(name) for name in names]
    prefixed = _PREFIX.fullmatch(stems[at])
    if prefixed and prefixed[1] and prefixed[1] in stems:
        return stems.index(prefixed[1])
    if not is_error_name(names[at]) and stems[at] not in ("e", "u"):
        return None
    rest = _NAMED_AS_ERROR.sub("", stems[at]).strip("_ -.")
    if rest and rest in stems:
        return stems.index(rest)
    before = [place for place in range(at) if not is_error_name(names[place])]
    return before[-1] if before else None
