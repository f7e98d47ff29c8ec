"""Refuse a small file that would ask for much: a huge model to build, or a huge run to repeat.

Both allowances grow with what the file really holds. Everything here goes by stored names.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eivjax.numerics.arrays import Floats
from eivjax.saving import schema
from eivjax.saving.forms import Unsound, is_text

_FREE_BYTES, _BYTES_PER_STORED_BYTE = 64 * 10**6, 64
_LABEL_BYTES = 60  # What a label takes beside the names in it.
_FREE_SWEEPS, _FREE_NUMBERS, _SWEEPS_PER_DRAW = 10**6, 10**8, 100


class _Table(NamedTuple):
    rows: int = 0
    width: int = 0
    label_bytes: int = 0
    """Of one label for each column."""


def _table(value: object) -> _Table:
    kind, fields = schema.RECORDS["Columns"]
    if type(value) is not kind:
        return _Table()
    stored: dict[str, Any] = schema.stored_attributes(value, fields)
    rows, width = stored["values"].shape
    names = [*stored["titles"], *(stored["axis"] or ())]
    return _Table(rows, width, _LABEL_BYTES * width + sum(map(len, names)))


def _correlates_coefficients(prior: Mapping[str, Any]) -> bool:
    if any(name.startswith("joint_cov") for name in prior):
        return True
    return any(name.endswith("_var") and np.ndim(value) == 2 for name, value in prior.items())


def _bytes_to_build(maker: str, arguments: Mapping[str, Any]) -> int:
    """The parts of a model that grow faster than its table, to within a small factor."""
    need = 0
    for value in arguments.values():
        if isinstance(value, list | tuple):
            # NumPy pads every text of a list to the longest.
            need += 4 * len(value) * max(map(len, filter(is_text, value)), default=0)
    if maker in ("RVM", "SPRVM"):
        return need  # They label no column, and limit their own rows.
    tables = {name: _table(value) for name, value in arguments.items()}
    x, y, covariates = tables["x"], tables["y"], tables.get("covariates", _Table())
    names = "x", "y", "covariates", "instruments", "second_x", "second_y"
    labelled = [tables[name] for name in names if name in tables]
    # Any pair of columns may have a label: a coefficient, or a covariance.
    need += sum(t.width for t in labelled) * sum(t.label_bytes for t in labelled)
    if maker == "EIVRegression":
        need += 8 * y.rows * (x.width + y.width) ** 2  # Each row's covariance of errors.
        if _correlates_coefficients(arguments.get("prior") or {}):
            predictors = x.width + covariates.width + 1
            of_all = y.width * (x.label_bytes + covariates.label_bytes) + predictors * y.label_bytes
            need += predictors * y.width * of_all
        if "slope" in (arguments.get("varying") or ()):
            # Each pair of the groups' intercepts and slopes has a labelled correlation.
            of_all = y.width * x.label_bytes + (x.width + 1) * y.label_bytes
            need += (x.width + 1) * y.width * of_all
    return need


def check_model_size(maker: str, arguments: Mapping[str, Any], stored_bytes: int) -> None:
    need = _bytes_to_build(maker, arguments)
    if need > _FREE_BYTES + _BYTES_PER_STORED_BYTE * stored_bytes:
        raise Unsound(
            f"its model would take {need // 10**6:,} MB to build, which is out of all proportion "
            "to the file"
        )


def most_burn_in(draws: Floats) -> int:
    """A report on a loaded Gibbs fit runs the burn-in again, and holds every sweep of it."""
    chains, length, quantities = draws.shape
    return min(_FREE_SWEEPS, _FREE_NUMBERS // (chains * quantities)) + _SWEEPS_PER_DRAW * length
