"""The errors that eivjax raises on purpose."""

import difflib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The data, the prior or a setting cannot be used. The message says what to change.

    >>> import eivjax as ej
    >>> ej.fit_line([1, 2], [3, 4], y_err=0.1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    eivjax.errors.InputError: too few rows: 2. A fit with 2 coefficients ...
    """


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
    """A run cannot support the figure that was asked for.

    It is no ``InputError``, since the same call may work on a longer run.

    >>> issubclass(SamplingError, InputError)
    False
    """


class TooShortError(SamplingError):
    """A run has too few draws, or too few chains, for a diagnostic.

    >>> import eivjax as ej
    >>> model = ej.LinearRegression([1, 2, 3, 4, 5], [2.1, 3.9, 6.2, 7.9, 10.2])
    >>> ej.influence(ej.sample(model, draws=50, sampler="collapsed"))
    Traceback (most recent call last):
    eivjax.errors.TooShortError: influence needs 320 or more draws.
    """


class ResultWarning(UserWarning):
    """A reason to doubt a table that was just returned. Its ``attrs["warnings"]`` has it too.

    >>> import warnings
    >>> import eivjax as ej
    >>> line = ej.fit_line([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], y_err=0.2)
    >>> with warnings.catch_warnings(action="ignore", category=ResultWarning):
    ...     ej.predict(line, 100).attrs["warnings"][0][:40]
    'The x lies far outside the fitted table '
    """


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
