"""Bayesian regression on data with error bars, with prior sensitivities.

Names load on first use, so that ``eivjax --help`` and a refusal of bad input do not wait for JAX.
They are listed once, in ``__init__.pyi``, where type checkers and editors find them too.
"""

import ast
from importlib import import_module
from pkgutil import get_data

__version__ = "0.1.0"

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(get_data(__name__, "__init__.pyi")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "errors" or _HOMES.get(name) == "eivjax":
        return import_module(f"eivjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'eivjax' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
