"""Tests of the form of a stored value. A file is anyone's work, so none is taken on trust."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

Form = Callable[[object], bool]

_LARGEST_COUNT = 10**12


class Unsound(Exception):
    """A file breaks the format. The text says how, and ``load`` adds the file's name."""


def is_flag(value: object) -> bool:
    return isinstance(value, bool)


def is_text(value: object) -> bool:
    return isinstance(value, str)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_seed(value: object) -> bool:
    return type(value) is int and value >= 0


def is_count(value: object) -> bool:
    return type(value) is int and 0 <= value <= _LARGEST_COUNT


def is_frame(value: object) -> bool:
    return isinstance(value, pd.DataFrame)


def instance_of(kind: type) -> Form:
    return lambda value: type(value) is kind


def array_of(dimensions: int) -> Form:
    return lambda value: isinstance(value, np.ndarray) and value.ndim == dimensions


def one_of(*choices: str) -> Form:
    return lambda value: isinstance(value, str) and value in choices


def or_none(form: Form) -> Form:
    return lambda value: value is None or form(value)


def list_of(form: Form) -> Form:
    return lambda value: isinstance(value, list | tuple) and all(map(form, value))


def dict_of(form: Form) -> Form:
    return lambda value: isinstance(value, dict) and all(map(form, value.values()))


def check_entries(
    owner: str, entries: object, forms: Mapping[str, Form], optional: tuple[str, ...] = ()
) -> None:
    """Raise ``Unsound`` unless ``entries`` has just these names, each with its form."""
    if not isinstance(entries, dict):
        raise Unsound(f"{owner} is not a set of named entries")
    for name, value in entries.items():
        if name not in forms:
            raise Unsound(f"{owner} has an entry {name[:40]!r} that this version does not know")
        if not forms[name](value):
            raise Unsound(f"{name!r} in {owner} has the wrong type or shape")
    for name in forms:
        if name not in entries and name not in optional:
            raise Unsound(f"{owner} lacks {name!r}")
