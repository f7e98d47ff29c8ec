"""The errors that eivjax raises on purpose."""

import difflib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The data, the prior or a setting cannot be used. The message says what to change."""


class RowError(InputError):
    """Bad input in one row. ``row`` counts from zero."""

    def __init__(self, before: str, row: int, after: str) -> None:
        super().__init__(before, row, after)
        self.row = row

    def named(self, name: str) -> "RowError":
        """The same, with the row's name, unless it has one."""
        before, row, after = self.args
        if not name or after.startswith(", named "):
            return self
        return RowError(before, row, f", named {name!r}{after}")

    def describe(self, place: str) -> str:
        """The message, with another description of where the row is."""
        return f"{self.args[0]} in row {self.row + 1} ({place}){self.args[2]}"

    def __str__(self) -> str:
        return self.describe(f"index {self.row}")


class SamplingError(RuntimeError):
    """A run cannot support the figure that was asked for."""


class TooShortError(SamplingError):
    """A run has too few draws, or too few chains, for a diagnostic."""


class ResultWarning(UserWarning):
    """A reason to doubt a table that was just returned."""


def unknown_name(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """An error that names the nearest known name, and lists the others."""
    names = list(known)
    folded = {n.casefold(): n for n in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    advice = hint or (f"Did you mean {folded[nearest[0]]!r}?" if nearest else "")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    parts = [f"unknown {kind} {name!r}.", advice, f"Known: {listed or 'none'}."]
    return InputError(" ".join(filter(None, parts)))


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise unknown_name(kind, value, known)


def check_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def check_between(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number between {low:g} and {high:g}, not {value!r}.")
    return float(value)
