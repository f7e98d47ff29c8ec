"""What a saved fit says, as plain data. The generator stores it, and the tests compare with it."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

import eivjax as ej
from tests.release.cases import own_model

_DRAWS = 3  # Of each chain, at which the densities are kept.


def plain(value):
    """A table becomes an object for each column, so that a failure names its row and column."""
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column) for name, column in value.items()}
    if isinstance(value, pd.Series | dict):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value


def open_fit(packed: Path, scratch: Path, *, with_sweep=False):
    """The files are kept in gzip, because most of a small one is HDF5's empty space."""
    path = scratch / packed.stem
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    if with_sweep and packed.name.startswith("own-sweep"):
        return ej.load(path, model=own_model())
    return ej.load(path)


def _attributes(value, *names):
    return {name: getattr(value, name) for name in names}


def of_fit(fit):
    """All that needs no compilation, but for the predictions."""
    found = _attributes(
        fit, "sampler", "algorithm", "seed", "burn_in", "shape", "interrupted", "converged"
    )
    found |= {
        "rows": fit.model.rows,
        "prior": fit.model.prior,
        "labels": list(fit.summary().index),
        "summary": fit.summary(),
        "shapes": {name: draws.shape for name, draws in fit.draws.items()},
        "last_draw": {name: draws[-1, -1] for name, draws in fit.draws.items()},
    }
    if fit.tuning:
        names = "burn_in", "tolerance", "distance", "derivative", "warnings", "method"
        found["tuning"] = _attributes(fit.tuning, *names)
    if isinstance(fit.model, ej.RVM | ej.SPRVM) and fit.model.tuning:
        tuning = fit.model.tuning
        found["model_tuning"] = _attributes(tuning, "method", "kernel_scale", "noise_precision")
        found["model_tuning"] |= {"points": len(tuning.surface), "last": tuning.surface.tail(3)}
    if isinstance(fit.model, ej.SPRVM):
        found["geometrically_ergodic"] = fit.model.geometrically_ergodic
    return plain(found)


def remarks(fit):
    return [*fit.warnings, *fit.notes]


def prediction(fit, arguments):
    found = plain(ej.predict(fit, **arguments))
    if isinstance(fit.model, ej.SPRVM):
        found["exact"] = plain(fit.model.exact_prediction(arguments["x_new"]))
    return found


def score(fit, questions, scratch):
    found = ej.sensitivity(fit, method="score", wrt=questions["wrt"])
    # Lists keep the file small. The labels are given once.
    return plain(
        {
            "outputs": list(found.jacobian.index),
            "jacobian": {name: column.to_numpy() for name, column in found.jacobian.items()},
        }
    )


def what_if(fit, questions, scratch):
    return plain(ej.what_if(fit, questions["what_if"]).summary()[["mean", "sd", "shift"]])


def influence(fit, questions, scratch):
    return plain(ej.influence(fit).change)


def log_densities(fit, questions, scratch):
    """The log prior is promised only up to a constant, so its first value is subtracted."""
    ej.save(fit, scratch / "again.nc", log_densities=True)
    with h5py.File(scratch / "again.nc") as file:
        likelihood, prior = (
            file["log_likelihood/y"][:, :_DRAWS],
            file["log_prior/prior"][:, :_DRAWS],
        )
    return plain({"log_likelihood": likelihood, "log_prior": prior - prior[0, 0]})


DENSITIES = {read.__name__: read for read in (score, what_if, influence, log_densities)}
"""Readings that depend on the model's density at the stored draws. Each needs compilation."""
