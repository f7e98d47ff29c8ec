"""``load``."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from eivjax.errors import InputError
from eivjax.protocol.model import Model
from eivjax.sampling.fit import Fit, Run
from eivjax.sampling.stored import StoredTape
from eivjax.sampling.summary import Verdict
from eivjax.saving import FORMAT
from eivjax.saving.recipes import build_model, decode


def load(path: str | Path, *, model: Model | None = None) -> Fit:
    """Open a saved fit. Nothing in the file is run as code.

    Args:
        model: For the fit of a ``GibbsModel``, that model. Without it there are only the draws.
    """
    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    try:
        return _fit(_record(path), model)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not a fit that eivjax saved.") from error


def _record(path: str | Path) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as file:
        if (version := np.ravel(file.attrs["eivjax_format"])[0]) > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this version reads {FORMAT}. Upgrade eivjax."
            )
        group = file["eivjax"]
        arrays: list[Any] = []
        while (name := f"array_{len(arrays)}") in group:
            arrays.append(group[name][:-1])
        return dict(decode(json.loads(group["record"][:].tobytes()), arrays))


def _fit(record: dict[str, Any], own: Model | None) -> Fit:
    model = build_model(record["model"], own)
    layout, draws = model.quantities, record["draws"]
    if layout.labels != record["labels"]:
        raise InputError(
            "the file's parameters are not this model's. Give the model that was fitted."
        )
    if (record["unit"] != layout.unit).any() or (record["offset"] != layout.offset).any():
        draws = ((record["offset"] - layout.offset) + record["unit"] * draws) / layout.unit
    run, seen = record["run"], Verdict(record["faults"], record["doubts"])
    how = record["sampler"], record["algorithm"]
    tape = StoredTape(model, draws, run["seed"], run["burn_in"], how, seen)
    return Fit(Run(tape, length=draws.shape[1], **run))
