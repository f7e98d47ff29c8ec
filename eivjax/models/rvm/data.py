"""What the two kernels are given."""

from typing import Any, NamedTuple


class Table(NamedTuple):
    pairs: Any
    y: Any


class Rotated(NamedTuple):
    """A ``Spectrum``, padded with zeros. It holds for one kernel scale."""

    s: Any
    z: Any
    turn: Any  # U' dK V, for the derivative in the kernel scale.
    v: Any
    mask: Any
    count: Any
    scale: Any
