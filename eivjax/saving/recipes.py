"""A model as plain data: the arguments that build it, and its hyperparameters by label.

A file holds none of a kernel's inner arrays, so those may change between releases.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

import eivjax
from eivjax.errors import InputError
from eivjax.models.columns import Columns
from eivjax.models.rvm.tuning import Tuning
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Block, Layout
from eivjax.protocol.model import Model
from eivjax.protocol.prior import Hyper, Prior
from eivjax.sampling.burn_in import BurnIn

# All that a file can have built.
_RECORDS: dict[str, Any] = {kind.__name__: kind for kind in (Columns, Tuning, BurnIn, Block, Hyper)}
_MODELS = (
    "EIVRegression",
    "LinearRegression",
    "StudentTRegression",
    "JointRegression",
    "JointRegression.seemingly_unrelated",
    "ChangepointRegression",
    "RVM",
    "SPRVM",
)


def encode(value: Any, arrays: list[Any]) -> Any:
    """As JSON, with each array moved to ``arrays``."""
    if isinstance(value, np.ndarray) and value.ndim:
        arrays.append(value)
        return {"array": len(arrays) - 1, "shape": value.shape}
    if isinstance(value, pd.DataFrame):
        return {"frame": encode({name: c.to_numpy() for name, c in value.items()}, arrays)}
    if type(value).__name__ in _RECORDS:
        named = {f.name: getattr(value, f.name) for f in fields(value)}
        return {"record": type(value).__name__, "fields": encode(named, arrays)}
    if isinstance(value, dict):
        return {"dict": {str(name): encode(entry, arrays) for name, entry in value.items()}}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [encode(entry, arrays) for entry in value]}
    return value.item() if hasattr(value, "item") else value


def decode(value: Any, arrays: list[Any]) -> Any:
    match value:
        case {"array": index, "shape": shape}:
            return arrays[index].reshape(shape)
        case {"frame": columns}:
            return pd.DataFrame(decode(columns, arrays))
        case {"record": name, "fields": named}:
            return _RECORDS[name](**decode(named, arrays))
        case {"dict": entries}:
            return {name: decode(entry, arrays) for name, entry in entries.items()}
        case {"list": entries}:
            return [decode(entry, arrays) for entry in entries]
        case {"tuple": entries}:
            return tuple(decode(entry, arrays) for entry in entries)
    return value


def describe_model(model: Model) -> dict[str, Any]:
    described = {
        "hypers": dict(zip(model.hypers.layout.labels, model.hypers.values, strict=True)),
        "cautions": model.cautions,
    }
    if model.recipe is None:
        layouts: dict[str, Layout] = {
            "quantities": model.quantities,
            "hyper_blocks": model.hypers.layout,
        }
        return (
            described
            | {n: list(v.blocks.values()) for n, v in layouts.items()}
            | {"rows": model.rows}
        )
    return described | model.recipe._asdict() | {"tuning": getattr(model, "tuning", None)}


def build_model(described: dict[str, Any], own: Model | None) -> Model:
    if "maker" not in described:
        model = own or Absent(described)
    elif own is not None:
        raise InputError("this file holds its whole model. Leave out the model argument.")
    else:
        kind, _, method = _MODELS[_MODELS.index(described["maker"])].partition(".")
        maker = getattr(eivjax, kind)
        model = (getattr(maker, method) if method else maker)(**described["arguments"])
        if described["tuning"]:
            model.tuning = described["tuning"]
    model = model.with_prior(described["hypers"])
    # The table's reader may have added to the model's own.
    model.cautions = tuple(dict.fromkeys([*described.get("cautions", ()), *model.cautions]))
    return model


class Absent(Model):
    """The labels and the prior of a ``GibbsModel``. Its functions are code, and are not saved."""

    has_density = collapsible = False
    data, absent = None, True

    def __init__(self, described: dict[str, Any]) -> None:
        self.rows, self.quantities = described["rows"], Layout(described["quantities"])
        self.hypers = Prior(Layout(described["hyper_blocks"]))

    @property
    def kernel(self) -> Kernel:
        raise InputError("a file cannot hold your own sweep. Open it with load(path, model=...).")
