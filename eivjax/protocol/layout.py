"""Labels and units for a dictionary of arrays, and its flat form."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.columns import Axis
from eivjax.inputs.quantities import has_unit, is_pure_number, unit_of
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace


@dataclass(frozen=True)
class Block:
    """One named array. A user sees ``offset + unit * value`` where a density sees ``value``."""

    name: str
    shape: tuple[int, ...]
    labels: tuple[str, ...]
    unit: Floats
    offset: Floats

    @property
    def size(self) -> int:
        return len(self.labels)


def block(name: str, *axes: Axis, unit: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> Block:
    """A block over these axes. ``unit`` and ``offset`` broadcast against all of them."""
    kept = [axis for axis in axes if axis is not None]
    full = tuple(1 if axis is None else len(axis) for axis in axes) or (1,)
    labels = tuple(f"{name}[{','.join(at)}]" if at else name for at in itertools.product(*kept))
    unit, offset = (np.broadcast_to(np.asarray(v, float), full).ravel() for v in (unit, offset))
    return Block(name, tuple(map(len, kept)), labels, unit, offset)


def triangle(name: str, axis: Axis, scale: ArrayLike = 1.0, *, strict: bool = False) -> Block:
    """The lower triangle of a symmetric matrix whose rows have the units ``scale``."""
    if axis is None:
        return block(name, None, unit=np.square(scale))
    scales = np.broadcast_to(np.asarray(scale, float), len(axis))
    rows, columns = np.tril_indices(len(axis), -int(strict))
    pairs = [f"{axis[i]},{axis[j]}" for i, j in zip(rows.tolist(), columns.tolist(), strict=True)]
    return block(name, pairs, unit=scales[rows] * scales[columns])


def finite_array(kind: str, name: str, value: object) -> Floats:
    """Return a user's value as floats. A quantity must have been converted before this."""
    if has_unit(value) and not is_pure_number(unit_of(value)):
        raise InputError(
            f"{kind} {name!r} is a quantity, and this model does not know which unit it is fitted "
            "in. Give it as plain numbers, in the units of the data."
        )
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{kind} {name!r} must be a number or an array, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{kind} {name!r} must be finite, not {value!r}.")
    return array


B = TypeVar("B", bound=Block)


class Layout(Generic[B]):
    """Blocks laid end to end, one label for each number."""

    def __init__(self, blocks: Sequence[B]) -> None:
        self.blocks = {b.name: b for b in blocks if b.size}
        self.labels = [label for b in self.blocks.values() for label in b.labels]
        self.unit = np.concatenate([[], *(b.unit for b in self.blocks.values())])
        self.offset = np.concatenate([[], *(b.offset for b in self.blocks.values())])

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = itertools.accumulate(b.size for b in self.blocks.values())
        return {
            b.name: slice(e - b.size, e) for b, e in zip(self.blocks.values(), ends, strict=True)
        }

    @cached_property
    def shapes(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        """The structure alone, which is all that compiled code may depend on."""
        return tuple((b.name, b.shape) for b in self.blocks.values())

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.labels)}

    def split(self, flat: Array) -> dict[str, Any]:
        """Cut the last axis into named arrays."""
        return split(self.shapes, flat)

    def find(self, name: str, kind: str) -> list[int]:
        """The positions of a whole block, or of one labelled entry."""
        if name in self.blocks:
            return list(range(len(self.labels))[self.slices[name]])
        if name in self.positions:
            return [self.positions[name]]
        indexed = "[" in str(name)
        raise unknown_name(kind, name, self.labels if indexed else self.blocks)

    def broadcast(self, name: str, value: object, kind: str) -> Floats:
        """A user's value for a block or an entry, checked and flattened."""
        shape = self.blocks[name].shape if name in self.blocks else ()
        array = finite_array(kind, name, value)
        # A vector against a matrix could mean either axis, so only a scalar broadcasts.
        if array.size != 1 and array.squeeze().shape != tuple(s for s in shape if s != 1):
            wanted = f"one number or an array of shape {shape}" if shape else "one number"
            raise InputError(f"{kind} {name!r} has shape {array.shape}. Give {wanted}.")
        return np.broadcast_to(array.ravel(), math.prod(shape))


Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def split(shapes: Shapes, flat: Array) -> dict[str, Any]:
    named, at = {}, 0
    for name, shape in shapes:
        size = math.prod(shape)
        named[name] = flat[..., at : at + size].reshape(flat.shape[:-1] + shape)
        at += size
    return named


def join(shapes: Shapes, named: Named) -> Array:
    """The inverse of ``split``, for one set of NumPy or JAX values."""
    parts = [named[name].reshape(-1) for name, _ in shapes]
    return array_namespace(parts).concatenate(parts)
