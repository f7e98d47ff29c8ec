"""Format 1: every name that a file stores, and what it stands for in today's code.

The keys of these tables are in users' files, and must never change. When a class, a field, a model
or an argument is renamed, change only what its key maps to. A new entry must be optional, because
older files lack it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from eivjax.gibbs.tuned import BurnIn
from eivjax.inputs.columns import Columns
from eivjax.inputs.dates import is_origin
from eivjax.inputs.error_parts import Errors
from eivjax.inputs.groups import Groups
from eivjax.protocol.hyperparameters import Hyper
from eivjax.protocol.layout import Block
from eivjax.protocol.tuning import Tuning
from eivjax.saving.forms import (
    Form,
    array_of,
    check_entries,
    dict_of,
    instance_of,
    is_count,
    is_flag,
    is_frame,
    is_number,
    is_seed,
    is_text,
    list_of,
    one_of,
    or_none,
)


class Field(NamedTuple):
    """``name`` is today's attribute or argument. ``form`` tests what a file holds for it."""

    name: str
    form: Form
    optional: bool = False


Fields = Mapping[str, Field]


class Record(NamedTuple):
    """Today's class, which is built from its fields by keyword."""

    kind: type
    fields: Fields


class Maker(NamedTuple):
    """Today's path from ``eivjax`` to the call that builds a model, and its arguments."""

    path: str
    arguments: Fields
    implied: Mapping[str, object] = {}
    """What a file that lacks an argument means by that, where it is not today's default."""


def check_stored(owner: str, stored: object, fields: Fields) -> None:
    forms = {name: field.form for name, field in fields.items()}
    optional = tuple(name for name, field in fields.items() if field.optional)
    check_entries(owner, stored, forms, optional)


def stored_attributes(value: object, fields: Fields) -> dict[str, object]:
    return {name: getattr(value, field.name) for name, field in fields.items()}


_TEXTS = list_of(is_text)

_BLOCK = {
    "name": Field("name", is_text),
    "shape": Field("shape", list_of(is_count)),
    "labels": Field("labels", _TEXTS),
    "unit": Field("unit", array_of(1)),
    "offset": Field("offset", array_of(1)),
}

_ERROR_PARTS = "sd", "relative", "lower", "upper", "shared", "shared_relative", "cov"

RECORDS = {
    "Errors": Record(
        Errors, {name: Field(name, lambda part: _is_values(part)) for name in _ERROR_PARTS}
    ),
    "Groups": Record(
        Groups,
        {
            "codes": Field("codes", array_of(1)),
            "names": Field("names", _TEXTS),
            "title": Field("title", is_text),
        },
    ),
    "Columns": Record(
        Columns,
        {
            "values": Field("values", array_of(2)),
            "axis": Field("axis", or_none(_TEXTS)),
            "titles": Field("titles", _TEXTS),
            "units": Field("units", _TEXTS, optional=True),
            "origins": Field("origins", list_of(is_origin), optional=True),
            "row_names": Field("row_names", _TEXTS, optional=True),
        },
    ),
    "Tuning": Record(
        Tuning,
        {
            "method": Field("method", is_text),
            "kernel_scale": Field("kernel_scale", is_number),
            "noise_precision": Field("noise_precision", is_number),
            "surface": Field("surface", is_frame),
            "warnings": Field("warnings", _TEXTS),
        },
    ),
    "BurnIn": Record(
        BurnIn,
        {
            "burn_in": Field("burn_in", or_none(is_count)),
            "tolerance": Field("tolerance", is_number),
            "distance": Field("distance", array_of(1)),
            "derivative": Field("derivative", array_of(1)),
            "warnings": Field("warnings", _TEXTS),
            "method": Field("method", is_text, optional=True),
        },
    ),
    # Only a fit that needs the user's own code stores these two. Any other makes its own.
    "Block": Record(Block, _BLOCK),
    "Hyper": Record(
        Hyper,
        {
            **_BLOCK,
            "kind": Field("kind", one_of("mean", "variance", "positive", "matrix", "error_scale")),
            "default": Field("default", array_of(1)),
            "variances": Field("variances", _TEXTS),
            "above": Field("above", is_number),
        },
    ),
}


def _record(name: str) -> Form:
    return instance_of(RECORDS[name].kind)


def _is_setting(value: object) -> bool:
    return value is None or isinstance(value, str | int | float)


def _is_values(value: object) -> bool:
    return _is_setting(value) or isinstance(value, np.ndarray) or _record("Columns")(value)


def _is_errors(value: object) -> bool:
    return _is_values(value) or _record("Errors")(value)


def _is_replicates(value: object) -> bool:
    return _is_values(value) or list_of(_is_values)(value)


def _table(name: str) -> Field:
    return Field(name, _record("Columns"))


def _option(name: str, form: Form = _is_setting) -> Field:
    """The model checks the value itself, and has a default for a file that lacks it."""
    return Field(name, form, optional=True)


def _is_settled(prior: object) -> bool:
    """An RVM's prior holds its tuned settings, so that loading does not tune again."""
    return isinstance(prior, dict) and "kernel_scale" in prior and dict_of(is_number)(prior)


def _is_settled_with_noise(prior: object) -> bool:
    return isinstance(prior, dict) and "noise_precision" in prior and _is_settled(prior)


_ANY_MODEL = {
    "x": _table("x"),
    "y": _table("y"),
    "prior": _option("prior", or_none(dict_of(_is_values))),
}
_REGRESSION = {
    **_ANY_MODEL,
    "covariates": _option("covariates", or_none(_record("Columns"))),
    "intercept": _option("intercept"),
}
_WITH_ERRORS = {
    "x_err": _option("x_err", _is_errors),
    "y_err": _option("y_err", _is_errors),
    "log_x": _option("log_x"),
    "log_y": _option("log_y"),
    "groups": _option("groups", or_none(_record("Groups"))),
    "varying": _option("varying", or_none(_TEXTS)),
    "same_x": _option("same_x", or_none(_record("Groups"))),
    "corr": _option("corr", _is_values),
    "errors": _option("errors"),
    "population": _option("population"),
    "components": _option("components"),
    "scatter": _option("scatter"),
    "scatter_df": _option("scatter_df"),
    "y_upper": _option("y_upper", _is_values),
    "y_lower": _option("y_lower", _is_values),
    "missing": _option("missing"),
    "x_replicates": _option("x_replicates", _is_replicates),
    "bounds": _option("bounds", or_none(dict_of(array_of(1)))),
}
_MACHINE = {
    **_ANY_MODEL,
    "kernel": _option("kernel"),
    "degree": _option("degree"),
    "scale_columns": _option("scale_columns"),
}

MAKERS = {
    "EIVRegression": Maker(
        "EIVRegression",
        {
            **_REGRESSION,
            **_WITH_ERRORS,
            "x_cov": _option("x_cov", _is_values),
            "y_cov": _option("y_cov", _is_values),
            "group_means": _option("group_means"),
        },
    ),
    "CurveRegression": Maker(
        "CurveRegression",
        {
            **_ANY_MODEL,
            **_WITH_ERRORS,
            "covariates": _REGRESSION["covariates"],
            "curve": Field("curve", is_text),
            "guess": _option("guess", or_none(dict_of(is_number))),
        },
    ),
    "LinearRegression": Maker("LinearRegression", _REGRESSION),
    # Its degrees of freedom are among the hyperparameters.
    "StudentTRegression": Maker("StudentTRegression", _REGRESSION),
    "JointRegression": Maker(
        "JointRegression", {**_REGRESSION, "instruments": _table("instruments")}
    ),
    "JointRegression.seemingly_unrelated": Maker(
        "JointRegression.seemingly_unrelated",
        {
            **_ANY_MODEL,
            "second_x": _table("second_x"),
            "second_y": _table("second_y"),
            "intercept": _option("intercept"),
        },
    ),
    "ChangepointRegression": Maker(
        "ChangepointRegression",
        {
            **_ANY_MODEL,
            "x_err": _option("x_err", _is_values),
            "y_err": _option("y_err", _is_values),
            "ratio": _option("ratio"),
            "labels": _option("labels", or_none(_TEXTS)),
            "order_by": Field("order_by", or_none(array_of(1)), optional=True),
            "population": Field("population", is_text, optional=True),
        },
        implied={"population": "segments"},
    ),
    "RVM": Maker("RVM", {**_MACHINE, "prior": Field("prior", _is_settled)}),
    "SPRVM": Maker("SPRVM", {**_MACHINE, "prior": Field("prior", _is_settled_with_noise)}),
}

WHOLE_NUMBERS = "components", "degree"
"""Arguments that a file holds as floats if they were given as NumPy integers."""


def _is_origin(value: object) -> bool:
    if not isinstance(value, dict) or not or_none(is_text)(value.get("command", False)):
        return False
    return dict_of(is_text)(value.get("versions")) and "eivjax" in value["versions"]


RUN = {
    "seed": Field("seed", is_seed),
    "burn_in": Field("burn_in", is_count),
    "tuning": Field("tuning", or_none(_record("BurnIn"))),
    "automatic": Field("automatic", is_flag),
    "shortfall": Field("shortfall", or_none(is_text)),
    "interrupted": Field("interrupted", is_flag),
    "origin": Field("origin", _is_origin),
}
"""The attributes of a ``Run``."""

# These entries are read and written one by one, under their stored names.
FIT: Mapping[str, Form] = {
    "model": instance_of(dict),
    "run": instance_of(dict),
    "sampler": one_of("gibbs", "collapsed"),
    "algorithm": one_of("gibbs", "independence", "nuts"),
    "faults": _TEXTS,
    "doubts": _TEXTS,
    "labels": _TEXTS,
    "unit": array_of(1),
    "offset": array_of(1),
    "draws": array_of(3),
}
BUILT_IN_MODEL: Mapping[str, Form] = {
    "hypers": dict_of(is_number),
    "cautions": _TEXTS,
    "maker": one_of(*MAKERS),
    "arguments": instance_of(dict),
    "tuning": or_none(_record("Tuning")),
}
OWN_MODEL: Mapping[str, Form] = {
    "hypers": dict_of(is_number),
    "cautions": _TEXTS,
    "quantities": list_of(_record("Block")),
    "hyper_blocks": list_of(_record("Hyper")),
    "rows": is_count,
}
