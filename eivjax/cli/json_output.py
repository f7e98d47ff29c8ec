"""A fit as strict JSON. A figure that the run cannot support is null."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eivjax import Fit, Sensitivity

FORMAT = 1


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _sensitivity(found: Sensitivity) -> dict[str, Any]:
    tables = {"value": found.jacobian, "mcse": found.mcse, "shift": found.shifts()}
    arrays = {name: table.to_numpy() for name, table in tables.items()}
    entries = {
        row: {
            column: {name: _number(array[i, j]) for name, array in arrays.items()}
            for j, column in enumerate(found.jacobian.columns)
        }
        for i, row in enumerate(found.jacobian.index)
    }
    return {"method": found.method, "reason": found.reason, found.statistic: entries}


def as_json(fit: Fit, found: Sensitivity | None, warnings: list[str]) -> str:
    rows = fit.summary().to_dict("index")
    result = {
        "format": FORMAT,
        "rows": fit.model.rows,
        "sampler": fit.sampler,
        "algorithm": fit.algorithm,
        "seed": fit.seed,
        "chains": fit.shape[0],
        "draws": fit.shape[1],
        "burn_in": fit.burn_in,
        "converged": fit.converged,
        "warnings": warnings,
        "parameters": {
            label: {k: _number(v) for k, v in row.items()} for label, row in rows.items()
        },
        "sensitivity": found and _sensitivity(found),
    }
    return json.dumps(result, indent=1, allow_nan=False)
