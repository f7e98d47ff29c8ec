"""A model as plain data: the arguments that build it, and its hyperparameters by label.

A file holds none of a model's inner arrays, so those may change between releases.
"""

from operator import attrgetter
from typing import Any

import eivjax
from eivjax.errors import InputError
from eivjax.inputs.equations import split_equation, transforms_response
from eivjax.priors.entrywise import unstated
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding, messages, warning
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import Gibbs
from eivjax.saving import schema
from eivjax.saving.costs import check_model_size
from eivjax.saving.forms import check_entries


def describe_model(model: Model) -> dict[str, object]:
    described: dict[str, object] = {
        "hypers": dict(zip(model.hypers.layout.labels, model.hypers.values, strict=True)),
        "cautions": tuple(messages(model.findings)),
    }
    makers = {maker.path: name for name, maker in schema.MAKERS.items()}
    maker = makers.get(model.description.name)
    if maker is None or any(map(callable, model.description.arguments.values())):
        return described | {
            "quantities": list(model.quantities.blocks.values()),
            "hyper_blocks": list(model.hypers.layout.blocks.values()),
            "rows": model.rows,
        }
    # A KeyError here means that a new argument is not yet in the schema.
    stored = {field.name: name for name, field in schema.MAKERS[maker].arguments.items()}
    arguments = {stored[name]: value for name, value in model.description.arguments.items()}
    return described | {"maker": maker, "arguments": arguments, "tuning": model.tuning}


def build_model(described: dict[str, Any], own: Model | None, stored_bytes: int) -> Model:
    """``stored_bytes`` is how much the file holds, which bounds the model that it may ask for."""
    forms = schema.BUILT_IN_MODEL if "maker" in described else schema.OWN_MODEL
    check_entries("its model", described, forms, optional=("cautions",))
    if "maker" not in described:
        model = own or LabelsOnly(described)
    elif own is not None:
        raise InputError("this file holds its whole model. Leave out the model argument.")
    else:
        model = _built_in(described, stored_bytes)
    model = model.with_prior(described["hypers"])
    # The table's reader may have added to the model's own.
    own_messages = {finding.message for finding in model.findings}
    added = [warning(text) for text in described.get("cautions", ()) if text not in own_messages]
    model.findings = (*added, *model.findings)
    return model


def _built_in(described: dict[str, Any], stored_bytes: int) -> Model:
    path, fields, implied = schema.MAKERS[described["maker"]]
    stored = {**implied, **described["arguments"]}
    schema.check_stored("its model's arguments", stored, fields)
    check_model_size(described["maker"], stored, stored_bytes)
    for name in schema.WHOLE_NUMBERS:
        if isinstance(value := stored.get(name), float) and value.is_integer():
            stored[name] = int(value)
    arguments = {fields[name].name: value for name, value in stored.items()}
    of_formula = _drop_ignored_left_side(arguments) if "curve" in arguments else []
    model = attrgetter(path)(eivjax)(**arguments)
    model.findings = (*of_formula, *model.findings)
    if described["tuning"]:
        model.tuning = described["tuning"]
    return model


def _drop_ignored_left_side(arguments: dict[str, Any]) -> list[Finding]:
    """Make a formula say what was fitted, and warn if that changes it.

    An earlier release ignored a left side such as ``log(y)``, which a new model refuses.
    """
    title = arguments["y"].titles[0]
    response = f"log10({title})" if arguments.get("log_y") else title
    left_side, right_side = split_equation(arguments["curve"])
    if not transforms_response(left_side, response):
        return []
    arguments["curve"] = right_side
    message = (
        f"The saved formula had {left_side} on its left, which the release that made this fit "
        f"ignored. The fit is of {response} = {right_side}. If that is not what you meant, solve "
        "the formula for y and fit again."
    )
    return [warning(message)]


class LabelsOnly(Model):
    """The labels and the prior of a user's own model. Its functions are code, and are not saved."""

    def __init__(self, described: dict[str, Any]) -> None:
        parameters = [unstated(block) for block in described["quantities"]]
        description, hypers = Description("GibbsModel", "our model"), described["hyper_blocks"]
        super().__init__(description, dict, parameters, None, described["rows"], hypers=hypers)

    @property
    def gibbs(self) -> Gibbs:
        raise InputError("a file cannot hold your own code. Open it with load(path, model=...).")
