"""Where a fit came from: the versions that made it, and the command."""

import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_command: ContextVar[str | None] = ContextVar("command", default=None)


@contextmanager
def commanded(command: str) -> Iterator[None]:
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


def current_origin() -> dict[str, Any]:
    versions = {name: sys.modules[name].__version__ for name in ("eivjax", "jax", "numpy")}
    return {"versions": versions | {"Python": platform.python_version()}, "command": _command.get()}
