"""Where a fit came from: the versions that made it, and the command."""

import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_command: ContextVar[str | None] = ContextVar("command", default=None)


@contextmanager
def commanded(command: str) -> Iterator[None]:
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


@cache
def _version(name: str) -> str:
    """A quick fit has not imported JAX, and should not for this."""
    if name in sys.modules:
        return str(sys.modules[name].__version__)
    from importlib.metadata import version

    return version(name)


def current_origin() -> dict[str, Any]:
    versions = {name: _version(name) for name in ("eivjax", "jax", "numpy")}
    return {"versions": versions | {"Python": platform.python_version()}, "command": _command.get()}
