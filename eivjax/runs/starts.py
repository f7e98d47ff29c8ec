"""Seeds for the chains, and a user's starting values."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eivjax.errors import InputError
from eivjax.inputs.parameter_units import in_parameter_units
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model

Start: TypeAlias = Mapping[str, object] | Sequence[Mapping[str, object]] | None
Seeds: TypeAlias = NDArray[np.uint32]

FORGOTTEN = 0.01
"""How much of its start a chain may keep after the burn-in."""

# Each use of a seed has a stream of its own.
_STREAMS = (
    "chains",
    "tuning",
    "lag",
    "shadows",
    "directions",
    "proposal",
    "latent",
    "batch",
    "sequel",
    "evidence",
)


def stream(seed: int, use: str, *index: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_STREAMS.index(use), *index))


def chain_seeds(seed: int, chains: int, use: str = "chains", *index: int) -> Seeds:
    """Key data, ``(chains, 2)``. A chain's does not depend on how many others there are."""
    return stream(seed, use, *index).generate_state(2 * chains).astype(np.uint32).reshape(chains, 2)


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model, such as EIVRegression(x, y), not {type(model).__name__}."
        )


def read_start(model: Model, start: Start, chains: int) -> Floats:
    """Scaled values ``(chains, quantities)``, with NaN for those left to the model."""
    layout = model.quantities
    starts = [start or {}] * chains if start is None or isinstance(start, Mapping) else start
    if not isinstance(starts, Sequence) or not all(isinstance(one, Mapping) for one in starts):
        raise InputError("start must be a dictionary such as {'slope': 1.0}, or a list of them.")
    if len(starts) != chains:
        raise InputError(f"start has {len(starts)} entries for {chains} chains. Give one for each.")
    values = np.full((chains, len(layout.labels)), np.nan)
    for row, one in zip(values, starts, strict=True):
        plain = in_parameter_units(one, model.description.arguments, "starting value")
        for name, value in plain.items():
            at = layout.find(name, "starting value")
            row[at] = layout.broadcast(name, value, "starting value")
    return (values - layout.offset) / layout.unit


def check_kept(model: Model, given: Floats, kept: Floats) -> None:
    """A negative standard deviation, say, does not come back from the model's parameters."""
    impossible = ~np.isnan(given) & ~np.isclose(kept, given, rtol=1e-6, atol=1e-6)
    if impossible.any():
        label = model.quantities.labels[np.argwhere(impossible)[0][1]]
        raise InputError(
            f"{label!r} cannot take that starting value. Spreads must be positive, a "
            "changepoint must be a row, and bounds and values that constrain each other must hold."
        )
