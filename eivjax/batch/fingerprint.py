"""Hash all that a batch's models were built from, so that a checkpoint knows its own batch."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eivjax.numerics.snapshot import Snapshot
from eivjax.protocol.model import Model

_NUMBERS_AT_ONCE = 2**20


def fingerprint(values: Iterable[object]) -> str:
    """Return a hash of the values' contents, which is the same in any process."""
    digest = hashlib.sha256()
    for value in values:
        for part in _parts(value):
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
            digest.update(b";")
    return digest.hexdigest()


def _recipe(model: Model) -> list[object]:
    """Return the constructor's arguments, and the prior, which ``with_prior`` may have changed."""
    description = model.description
    prior = dict(zip(model.hypers.layout.labels, model.hypers.values.tolist(), strict=True))
    recipe = [type(model), description.name, description.arguments, prior]
    if description.arguments:
        return recipe
    # A user's own model records no arguments, so its arrays and functions stand for them.
    abilities = [model.priors, model.gibbs, model.likelihood, model.row_likelihood]
    return [*recipe, model.quantities.labels, model.data, *abilities]


def _parts(value: Any) -> Iterator[object]:
    if value is None or isinstance(value, str | int | float | range | Exception):
        yield value
    elif isinstance(value, Model):
        yield from _parts(_recipe(value))
    elif isinstance(value, Snapshot):
        yield value.digest
    elif hasattr(value, "__qualname__"):
        yield value.__module__, value.__qualname__
    elif is_dataclass(value):
        yield from _parts({field.name: getattr(value, field.name) for field in fields(value)})
    elif isinstance(value, Mapping):
        yield from _parts([(str(key), value[key]) for key in sorted(value, key=str)])
    elif isinstance(value, list | tuple):
        yield len(value)
        for entry in value:
            yield from _parts(entry)
    elif hasattr(value, "__array__"):
        yield from _parts_of_array(np.asarray(value))
    elif type(value).__repr__ is object.__repr__:  # That text would hold only an address.
        yield from _parts([type(value), getattr(value, "__dict__", None)])
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _parts_of_array(array: np.ndarray) -> Iterator[object]:
    yield array.shape, array.dtype.str
    if array.dtype.hasobject:
        yield from _parts(array.tolist())
        return
    # A stack's errors are often one number broadcast, which a whole copy would spell out.
    array = np.atleast_1d(array)
    step = max(_NUMBERS_AT_ONCE * len(array) // max(array.size, 1), 1)
    for first in range(0, len(array), step):
        yield array[first : first + step].tobytes()
