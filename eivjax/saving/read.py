"""``load``."""

from pathlib import Path
from typing import Any

from eivjax.errors import InputError
from eivjax.numerics.entry_points import entry_point
from eivjax.protocol.findings import fault, warning
from eivjax.protocol.model import Model
from eivjax.sampling.fit import Fit
from eivjax.sampling.run import Run
from eivjax.sampling.stored import StoredTape
from eivjax.saving import schema
from eivjax.saving.agreement import check_changepoints, check_draws
from eivjax.saving.container import read_contents
from eivjax.saving.costs import most_burn_in
from eivjax.saving.encoding import from_text
from eivjax.saving.forms import Unsound, check_entries
from eivjax.saving.recipes import build_model

# What HDF5, the JSON parser and the models raise on bytes that are not what they should be.
_FAILURES = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
)


@entry_point
def load(path: str | Path, *, model: Model | None = None) -> Fit:
    """Open a saved fit. Nothing in the file is run as code, and no other file is read.

    Args:
        path: A file that ``save`` or --save wrote.
        model: For the fit of a ``GibbsModel``, or of a curve that was given as a function, that
            model. Without it there are only the draws.

    Returns:
        The fit, with its table, its prior and its draws.

    Raises:
        InputError: If the file cannot be read, is damaged, or is not that of ``model``.

    >>> import eivjax as ej
    >>> fit = ej.sample(ej.LinearRegression([1, 2, 3, 4, 5], [2.1, 3.9, 6.2, 7.9, 10.2]))
    >>> ej.save(fit, "fit.nc")
    >>> load("fit.nc").summary().equals(fit.summary())
    True
    """
    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    damaged = f"{path} is damaged, or is not a fit that eivjax saved"
    remedy = "Ask for the file as it was saved, or fit the table again."
    try:
        contents = read_contents(Path(path))
        return _fit(from_text(*contents), model, contents.size)
    except InputError:
        raise
    except Unsound as breach:
        raise InputError(f"{damaged}: {breach}. {remedy}") from None
    except _FAILURES as error:
        raise InputError(f"{damaged}. {remedy}") from error


def _fit(record: dict[str, Any], own: Model | None, stored_bytes: int) -> Fit:
    check_entries("its record", record, schema.FIT)
    run, draws = record["run"], record["draws"]
    schema.check_stored("its run", run, schema.RUN)
    check_draws(record)
    if record["sampler"] == "gibbs" and run["burn_in"] > most_burn_in(draws):
        raise InputError(
            f"the file states a burn-in of {run['burn_in']:,} sweeps, which a report would repeat. "
            f"For its draws the limit is {most_burn_in(draws):,}. Fit again with a shorter "
            "burn-in or more draws, or read the file's posterior group with ArviZ."
        )
    model = build_model(record["model"], own, stored_bytes)
    layout = model.quantities
    if layout.labels != record["labels"]:
        raise InputError(
            "the file's parameters are not this model's. Give the model that was fitted."
        )
    if (record["unit"] != layout.unit).any() or (record["offset"] != layout.offset).any():
        draws = ((record["offset"] - layout.offset) + record["unit"] * draws) / layout.unit
    if model.segments is not None:
        check_changepoints(layout.split(draws)["changepoint"], model.rows)
    model = model.refined(draws) or model
    seen = [*map(fault, record["faults"]), *map(warning, record["doubts"])]
    how = record["sampler"], record["algorithm"]
    tape = StoredTape(model, draws, run["seed"], run["burn_in"], how, seen)
    settings = {schema.RUN[name].name: value for name, value in run.items()}
    return Fit(Run(tape, length=draws.shape[1], **settings))
