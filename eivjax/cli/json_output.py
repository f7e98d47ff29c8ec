"""A fit as strict JSON. A figure that the run cannot support is null."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eivjax import Fit, Sensitivity

FORMAT = 1


def _strict(value: object) -> object:
    if hasattr(value, "to_dict"):
        return _strict(value.to_dict("index"))
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(result: dict[str, object]) -> str:
    """A data frame becomes an object for each of its rows."""
    return json.dumps(_strict({"format": FORMAT} | result), indent=1, allow_nan=False)


def _sensitivity(found: Sensitivity) -> dict[str, object]:
    tables = {"value": found.jacobian, "mcse": found.mcse, "shift": found.shifts()}
    arrays = {name: table.to_numpy() for name, table in tables.items()}
    entries = {
        row: {
            column: {name: array[i, j] for name, array in arrays.items()}
            for j, column in enumerate(found.jacobian.columns)
        }
        for i, row in enumerate(found.jacobian.index)
    }
    return {"method": found.method, "reason": found.reason, found.statistic: entries}


def as_json(
    fit: Fit, found: Sensitivity | None, warnings: list[str], extra: dict[str, object]
) -> str:
    result = {
        "rows": fit.model.rows,
        "sampler": fit.sampler,
        "algorithm": fit.algorithm,
        "seed": fit.seed,
        "chains": fit.shape[0],
        "draws": fit.shape[1],
        "burn_in": fit.burn_in,
        "converged": fit.converged,
        "warnings": warnings,
        "notes": fit.notes,
        "parameters": fit.summary(),
        "sensitivity": _sensitivity(found) if found else None,
    }
    return dumps(result | extra)
