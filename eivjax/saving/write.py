"""``save``."""

import io
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import ResultWarning
from eivjax.evaluator import log_densities as log_joint
from eivjax.evaluator import terms_of
from eivjax.files import check_writable, replacing
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point
from eivjax.numerics.interrupts import holding_interrupts
from eivjax.protocol.findings import Severity, messages
from eivjax.protocol.model import Model
from eivjax.runs.limits import check_size
from eivjax.sampling.fit import Fit, run_of
from eivjax.saving import FORMAT, schema
from eivjax.saving.costs import most_burn_in
from eivjax.saving.encoding import to_text
from eivjax.saving.recipes import describe_model

if TYPE_CHECKING:
    import xarray as xr

_MOST_TERMS = 25_000_000


@entry_point
def save(fit: Fit, path: str | Path, *, log_densities: bool | None = None) -> None:
    """Write a fit, with its table and prior, to one netCDF file: whole, or not at all.

    Args:
        fit: What ``sample`` returned.
        path: The file, usually ending in .nc. One that exists is replaced.
        log_densities: Whether to add the groups that ArviZ's LOO and power-scaling need. By
            default they are left out, with a warning, if they would take over 200 MB.

    Returns:
        Nothing. ``load`` and ArviZ open the file.

    Raises:
        InputError: If the file cannot be written.

    >>> import eivjax as ej
    >>> fit = ej.sample(ej.LinearRegression([1, 2, 3, 4, 5], [2.1, 3.9, 6.2, 7.9, 10.2]))
    >>> save(fit, "fit.nc")
    >>> ej.load("fit.nc").model.rows
    5
    """
    run, path = run_of(fit), Path(path)
    check_writable(path)
    import xarray as xr

    if fit.sampler == "gibbs" and fit.burn_in > most_burn_in(run.draws):
        message = (
            f"load will refuse this file, because its burn-in is over {most_burn_in(run.draws):,} "
            "sweeps. ArviZ still opens it. Extend the fit, or use a shorter burn-in."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    axes = dict(zip(("chain", "draw"), map(np.arange, fit.shape), strict=True))
    groups = {"posterior": xr.Dataset(*_posterior(fit, axes))}
    passes = fit.model.likelihood.passes if fit.model.likelihood else 1
    terms = fit.model.rows * math.prod(fit.shape)
    if log_densities is None and not (log_densities := terms * passes <= _MOST_TERMS):
        message = "The file has no log_likelihood or log_prior group, which would be too costly."
        warnings.warn(message, ResultWarning, stacklevel=3)
    if log_densities:
        check_size({"chains": fit.shape[0], "draws": fit.shape[1]}, terms)
        names = ("log_prior", "prior"), ("log_likelihood", "y")
        for (group, name), values in zip(names, _densities(fit.model, run.draws), strict=True):
            if values is not None:
                groups[group] = xr.Dataset({name: ([*axes, "row"][: values.ndim], values)}, axes)
    groups["eivjax"] = xr.Dataset({name: (f"{name}_index", a) for name, a in _record(fit).items()})
    for dataset in groups.values():
        for variable in dataset.data_vars.values():
            variable.encoding["fletcher32"] = True
    content = _as_netcdf(groups)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _as_netcdf(groups: Mapping[str, "xr.Dataset"]) -> memoryview:
    """Build the file in memory, since HDF5 crashes the process if a disk fills under it."""
    import h5netcdf
    import xarray as xr

    buffer = io.BytesIO()
    # HDF5 calls back into Python to write, and cannot recover from an exception there.
    with holding_interrupts(), h5netcdf.File(buffer, "w") as file:
        file.attrs["eivjax_format"] = FORMAT
        file.attrs["inference_library"] = "eivjax"
        for name, dataset in groups.items():
            store = xr.backends.H5NetCDFStore(file, group=name, mode="w")
            dataset.dump_to_store(store)
    return buffer.getbuffer()


def _densities(model: Model, draws: Floats) -> tuple[Floats | None, Floats | None]:
    """The log prior, and the log likelihood in the user's units: by row, if it has rows."""
    whole, by_row, prior, terms = model.likelihood, model.row_likelihood, None, None
    if likelihood := by_row or (None if whole is None or whole.includes_prior else whole):
        (terms,) = terms_of(model, likelihood, draws[..., 0].size)(draws)
        terms = (terms[..., : model.rows] if by_row else terms.sum(axis=2)) - likelihood.log_units
    if whole and whole.includes_prior:
        prior = None if terms is None else log_joint(model, draws) - terms.sum(axis=2)
    elif whole:
        # Power-scaling depends on the coordinates, so it gets those in which each prior is stated.
        params = model.priors.restore(np.moveaxis(draws, 2, 0), model.data)
        prior = np.asarray(model.priors.log_density(params, model.hyper, model.data))
        prior += sum(law.log_stated_volume(value) for law, value in model.priors.values(params))
    return prior, terms


def _posterior(
    fit: Fit, axes: Mapping[str, ArrayLike]
) -> tuple[dict[str, object], dict[str, ArrayLike]]:
    variables: dict[str, object] = {}
    coordinates = dict(axes)
    for name, values in fit.draws.items():
        labels = fit.model.quantities.blocks[name].labels
        safe = f"{name}_" if name in axes else name.replace("/", "_")
        dimensions = [f"{safe}_dim_{i}" for i in range(values.ndim - 2)]
        variables[safe] = [*axes, *dimensions], values
        if len(dimensions) == 1:
            coordinates[dimensions[0]] = [
                label[len(name) + 1 : -1].replace("\0", "") for label in labels
            ]
    return variables, coordinates


def _record(fit: Fit) -> dict[str, np.ndarray]:
    """All that ``load`` reads: a JSON text, and the flat arrays to which it points."""
    run, layout = run_of(fit), fit.model.quantities
    own = run.tape.findings(run.burn_in, run.burn_in + run.length)
    record = {
        "model": describe_model(fit.model),
        "run": schema.stored_attributes(run, schema.RUN),
        "sampler": fit.sampler,
        "algorithm": fit.algorithm,
        "faults": messages(own, Severity.FAULT),
        "doubts": messages(own, Severity.WARNING),
        "labels": layout.labels,
        "unit": layout.unit,
        "offset": layout.offset,
        "draws": run.draws,
    }
    text, arrays = to_text(record)
    # HDF5 cannot checksum an empty array.
    return {"record": np.frombuffer(text, np.uint8)} | {
        f"array_{i}": np.append(a.astype(float), 0) for i, a in enumerate(arrays)
    }
