"""What a model with a changepoint says about its segments."""

from collections.abc import Callable
from typing import NamedTuple

from eivjax.numerics.arrays import Floats


class Event(NamedTuple):
    """That the quantity at this position takes this value."""

    label: str
    position: int
    value: int


class Segments(NamedTuple):
    """The first quantity is a changepoint: the last row of the first of two segments."""

    labels: list[str] | None
    """A name for each row."""
    events: Callable[[Floats], list[Event]]
    """Given the draws, the changepoints whose probabilities can be differentiated."""
