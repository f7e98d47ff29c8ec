"""A model as plain data: the arguments that build it, and its hyperparameters by label.

A file holds none of a kernel's inner arrays, so those may change between releases.
"""

from operator import attrgetter
from typing import Any

import eivjax
from eivjax.errors import InputError
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.observed import Recipe
from eivjax.protocol.prior import Prior
from eivjax.saving import schema
from eivjax.saving.costs import check_model_size
from eivjax.saving.forms import check_entries


def describe_model(model: Model) -> dict[str, object]:
    described: dict[str, object] = {
        "hypers": dict(zip(model.hypers.layout.labels, model.hypers.values, strict=True)),
        "cautions": model.cautions,
    }
    if model.recipe is None:
        return described | {
            "quantities": list(model.quantities.blocks.values()),
            "hyper_blocks": list(model.hypers.layout.blocks.values()),
            "rows": model.rows,
        }
    return described | _stored_recipe(model.recipe) | {"tuning": getattr(model, "tuning", None)}


def _stored_recipe(recipe: Recipe) -> dict[str, object]:
    """A ``KeyError`` here means that a new model or argument is not yet in ``schema.MAKERS``."""
    maker = {maker.path: name for name, maker in schema.MAKERS.items()}[recipe.maker]
    stored = {field.name: name for name, field in schema.MAKERS[maker].arguments.items()}
    arguments = {stored[name]: value for name, value in recipe.arguments.items()}
    return {"maker": maker, "arguments": arguments}


def build_model(described: dict[str, Any], own: Model | None, stored_bytes: int) -> Model:
    """``stored_bytes`` is how much the file holds, which bounds the model that it may ask for."""
    forms = schema.BUILT_IN_MODEL if "maker" in described else schema.OWN_MODEL
    check_entries("its model", described, forms, optional=("cautions",))
    if "maker" not in described:
        model = own or Absent(described)
    elif own is not None:
        raise InputError("this file holds its whole model. Leave out the model argument.")
    else:
        model = _built_in(described, stored_bytes)
    model = model.with_prior(described["hypers"])
    # The table's reader may have added to the model's own.
    model.cautions = tuple(dict.fromkeys([*described.get("cautions", ()), *model.cautions]))
    return model


def _built_in(described: dict[str, Any], stored_bytes: int) -> Model:
    (path, fields), stored = schema.MAKERS[described["maker"]], described["arguments"]
    schema.check_stored("its model's arguments", stored, fields)
    check_model_size(described["maker"], stored, stored_bytes)
    for name in schema.WHOLE_NUMBERS:
        if isinstance(value := stored.get(name), float) and value.is_integer():
            stored[name] = int(value)
    model = attrgetter(path)(eivjax)(**{fields[name].name: v for name, v in stored.items()})
    if described["tuning"]:
        model.tuning = described["tuning"]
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
