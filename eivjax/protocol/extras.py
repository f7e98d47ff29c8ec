"""Two abilities that few models have."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from eivjax.numerics.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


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


@dataclass(frozen=True, eq=False)
class Tuning:
    """How a kernel model's settings were chosen.

    Attributes:
        method: "cross-validation" or "marginal-likelihood".
        surface: The grid of ``kernel_scale`` and ``noise_precision``, with the ``score`` that was
            maximised. Cross-validation adds the ``rmse``, in the units of y.
    """

    method: str
    kernel_scale: float
    noise_precision: float
    surface: "pd.DataFrame" = field(repr=False)
    warnings: list[str]
