"""Shield a public call from the state of the program that makes it."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from eivjax.formatting import encodable
from eivjax.numerics.interrupts import safe_interrupts

P = ParamSpec("P")
T = TypeVar("T")

_CALLED_BY_PYTHON = "__init__", "__repr__", "_repr_html_"


def _tolerating_float_errors() -> np.errstate:
    """Return NumPy's default handling, but for what the user has chosen to ignore.

    A density's far tail is meant to underflow to zero, which ``np.seterr(all="raise")`` forbids.
    """
    settings = np.geterr()
    return np.errstate(
        under="ignore",
        divide="ignore" if settings["divide"] == "ignore" else "warn",
        over="ignore" if settings["over"] == "ignore" else "warn",
        invalid="ignore" if settings["invalid"] == "ignore" else "warn",
    )


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function, so that ``np.seterr`` cannot break it and Ctrl-C is safe in it.

    This adds a frame to the stack, which a warning's ``stacklevel`` must count.
    """

    @functools.wraps(function)
    def shielded(*args: P.args, **kwargs: P.kwargs) -> T:
        with safe_interrupts(sys._getframe()), _tolerating_float_errors():
            return function(*args, **kwargs)

    return shielded


def _printable_repr(method: Callable[[T], str]) -> Callable[[T], str]:
    @functools.wraps(method)
    def encodable_repr(self: T) -> str:
        return encodable(method(self), sys.stdout)

    return encodable_repr


def entry_points(cls: type[T]) -> type[T]:
    """Decorate a public class, so that each public method and property is an ``entry_point``.

    Its ``repr`` then also keeps to the characters that standard output can encode.
    """
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name not in _CALLED_BY_PYTHON:
            continue
        if name == "__repr__":
            setattr(cls, name, entry_point(_printable_repr(member)))
        elif inspect.isfunction(member):
            setattr(cls, name, entry_point(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(entry_point(member.fget)))
        elif isinstance(member, functools.cached_property):
            member.func = entry_point(member.func)
    return cls
