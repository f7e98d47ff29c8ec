"""What is being differentiated: some of a model's quantities, or a function of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Array, Floats
from eivjax.prediction.predicted import Predicted, Prediction
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.segments import Event

Function: TypeAlias = Callable[[dict[str, Array]], Any]
Of: TypeAlias = str | Sequence[str] | Function | Prediction | None


class Target(Protocol):
    """Outputs of the scaled draws. A user sees ``offset + unit * output``."""

    labels: list[str]
    unit: Floats
    offset: Floats
    discrete_step: str | None
    """An operation that makes the outputs jump, which forward mode cannot see."""

    def values(self, draws: Floats) -> Floats:
        """``(chains, draws, quantities) -> (chains, draws, outputs)``."""

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        """The same map for tangents, which have a first axis of directions."""


def positions(layout: Layout, names: str | Sequence[str] | None, kind: str) -> list[int]:
    """Where these blocks or labels are, in the order given and without repeats."""
    if names is None:
        return list(range(len(layout.labels)))
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError(f"name at least one {kind}. Known: {', '.join(layout.blocks)}.")
    return list(dict.fromkeys(at for name in listed for at in layout.find(name, kind)))


class Selection:
    discrete_step: str | None = None

    def __init__(self, layout: Layout, names: str | Sequence[str] | None) -> None:
        at = positions(layout, names, "parameter")
        self.labels = [layout.labels[i] for i in at]
        self.unit, self.offset = layout.unit[at], layout.offset[at]
        self._at = slice(None) if names is None else at

    def values(self, draws: Floats) -> Floats:
        return draws[..., self._at]

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return moved[..., self._at]


class WithEvents(Selection):
    """Every quantity, and then the indicator of each event."""

    def __init__(self, layout: Layout, events: list[Event]) -> None:
        super().__init__(layout, None)
        self.labels, self._events = self.labels + [event.label for event in events], events
        self.unit = np.append(self.unit, np.ones(len(events)))
        self.offset = np.append(self.offset, np.zeros(len(events)))
        self.discrete_step = "an event's indicator"

    def values(self, draws: Floats) -> Floats:
        return np.dstack([draws, *(draws[..., e.position] == e.value for e in self._events)])


def target_of(model: Model, of: Of, *, noisy: bool = False) -> Target:
    """A ``noisy`` prediction is a draw of the new y, and not its mean given the parameters."""
    if isinstance(of, Prediction):
        return Predicted(model, of, noisy)
    if callable(of):
        from eivjax.sensitivities.mapped import Mapped

        return Mapped(model.quantities, of)
    return Selection(
        model.quantities, model.reported.labels if of is None and not model.identified else of
    )


def direct_terms(target: Target, draws: Floats, wrt: Sequence[int]) -> Iterator[tuple[int, Floats]]:
    """For each of ``wrt`` that the outputs read, its place and their derivative at fixed draws."""
    if isinstance(target, Predicted):
        yield from ((i, target.direct(draws, h)) for i, h in enumerate(wrt) if h in target.uses)


def spread_of(target: Target, draws: Floats, values: Floats) -> Floats:
    """Each output's posterior standard deviation. A prediction's is that of ``predict``."""
    within = target.within(draws) if isinstance(target, Predicted) else 0
    return np.sqrt(values.reshape(-1, values.shape[-1]).var(axis=0) + within)
