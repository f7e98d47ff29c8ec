"""The public names, signatures and flags of the eivjax that is imported, as plain data."""

import functools
import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import eivjax as ej
import eivjax.sklearn
from eivjax.cli import main

# Every other member of a model is internal.
MODEL_METHODS = "with_prior", "seemingly_unrelated", "exact_prediction"
MODEL_ATTRIBUTES = "rows", "prior", "tuning", "geometrically_ergodic"
# Besides the models. The other classes are results, which only the library builds.
_BUILT_BY_USERS = "EIVStack", "Errors", "Prediction", "SPRVMRegressor"
_OPERATORS = "__len__", "__getitem__", "_repr_html_"


def signature(function):
    """A line for each parameter: its name, its kind, and its default if it has one."""
    lines = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name != "self":
            line = [parameter.name, parameter.kind.name.lower()]
            if parameter.default is not parameter.empty:
                line.append(repr(parameter.default))
            lines.append(line)
    return {"signature": lines}


def _is_model(kind):
    return hasattr(kind, "with_prior")


def public_names(kind):
    """Those that the package defines on a class, fields included."""
    if _is_model(kind):
        return [name for name in MODEL_METHODS if hasattr(kind, name)]
    names = set()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] == "eivjax":
            names |= {*vars(base), *inspect.get_annotations(base)}
    if kind is ej.EIVStack:
        names &= set(_OPERATORS)
    if kind is eivjax.sklearn.SPRVMRegressor:
        names &= {"fit", "predict"}  # scikit-learn adds the rest.
    return sorted(name for name in names if not name.startswith("_") or name in _OPERATORS)


def _of_class(kind):
    found = {}
    if _is_model(kind) or kind.__name__ in _BUILT_BY_USERS:
        found |= signature(kind)
    if issubclass(kind, Exception):
        found["caught as"] = {base.__name__: {} for base in kind.__mro__[1:-2]}
    if issubclass(kind, tuple):
        found["unpacks as"] = list(kind._fields)
    for name in public_names(kind):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        # A field and a property read alike, so one may become the other.
        found[f".{name}"] = signature(member) if is_method and name not in _OPERATORS else {}
    return found


def _of_module(module):
    found = {}
    for name in module.__all__:
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            found |= _of_module(value)
        elif inspect.isclass(value):
            found[full_name] = _of_class(value)
        else:
            found[full_name] = signature(value) if callable(value) else {}
    return found


def python_names():
    found = _of_module(ej) | _of_module(eivjax.sklearn) | {"eivjax.cli.main": signature(main)}
    if hasattr(ej, "__version__"):
        found["eivjax.__version__"] = {}
    return found


@functools.cache
def _help(*command):
    """The usage line, and the rows of the help's boxes, on a screen too wide for any to wrap."""
    # In this process, an earlier command may have fixed the screen's width.
    home = Path(importlib.import_module("eivjax").__file__).parents[1]
    call = [sys.executable, "-m", "eivjax", *command, "--help"]
    shown = subprocess.check_output(call, cwd=home, env=os.environ | {"COLUMNS": "2000"}, text=True)
    usage, *lines = re.sub(r"\x1b\[[\d;]*m", "", shown).strip().splitlines()
    return usage, [line.strip("│|* ") for line in lines if line.startswith(("│", "|"))]


def _flags(rows):
    found = {}
    for row in rows:
        if not (names := re.match(r"(\(?--?[a-z][\w-]*\)?\s+)+", row + " ")):
            continue
        flag = {"required": "[required]" in row}
        if default := re.search(r"\[default: (.*?)\]", row):
            flag["default"] = default[1]
        else:
            flag["default"] = None
        if choices := re.search(r"\[choices: (.*?)\]", row):
            flag["choices"] = {choice: {} for choice in choices[1].split(", ")}
        found |= {name.strip("()"): flag for name in names[0].split()}
    return found


def commands():
    """What ``--help`` shows of each command."""
    _, rows = _help()
    found = {"eivjax": _flags(rows)}
    for name in (row.split()[0] for row in rows if not row.startswith("-")):
        _, own = _help(name)
        flags = _flags(own)
        arguments = [row.split()[0] for row in own if re.match(r"[A-Z]{2,}\b.*\[required\]", row)]
        # These two must stay as they are: one more of either would break a script.
        required = [flag for flag, about in flags.items() if about["required"]]
        found[f"eivjax {name}"] = {"arguments": arguments, "required": sorted(required)} | flags
    return found


def describe():
    return {"python": python_names(), "commands": commands()}
