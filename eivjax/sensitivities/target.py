"""Read a user's ``of``: the names of parameters, a prediction, or a function of the draws."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Array, Floats
from eivjax.prediction.predicted import Predicted, Prediction
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.segments import Event
from eivjax.protocol.target import Selection, Target

Function: TypeAlias = Callable[[dict[str, Array]], object]
OneResult: TypeAlias = str | Function | Prediction | Mapping[str, Function | Prediction]
Of: TypeAlias = OneResult | Sequence[OneResult] | None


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


class Joined(Target):
    """The outputs of several targets, end to end."""

    def __init__(self, parts: Sequence[Target]) -> None:
        self._parts = parts
        self.labels = [label for part in parts for label in part.labels]
        self.unit = np.concatenate([part.unit for part in parts])
        self.offset = np.concatenate([part.offset for part in parts])
        self.discrete_step = next((p.discrete_step for p in parts if p.discrete_step), None)
        self.reads_rows = any(part.reads_rows for part in parts)

    def values(self, draws: Floats) -> Floats:
        return np.concatenate([part.values(draws) for part in self._parts], axis=-1)

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return np.concatenate([part.tangents(draws, moved) for part in self._parts], axis=-1)

    def within(self, draws: Floats) -> Floats:
        return np.concatenate([part.within(draws) for part in self._parts])

    def direct_terms(self, draws: Floats, wrt: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        first = 0
        for part in self._parts:
            last = first + len(part.labels)
            for place, term in part.direct_terms(draws, wrt):
                padded = np.zeros((*draws.shape[:2], len(self.labels)))
                padded[..., first:last] = term
                yield place, padded
            first = last


def target_of(model: Model, of: Of, *, noisy: bool = False) -> Target:
    """A ``noisy`` prediction is a draw of the new y, and not its mean given the parameters."""
    if of is None:
        return Selection(model.quantities, None if model.identified else model.reported.labels)
    is_one = isinstance(of, str | Mapping) or not isinstance(of, Iterable)
    results = [of] if is_one else list(cast(Iterable[object], of))
    names = [one for one in results if isinstance(one, str)]
    if len(names) == len(results):
        return Selection(model.quantities, names)
    parts = [part for one in results for part in _parts_of(model, one, noisy)]
    target = parts[0] if len(parts) == 1 else Joined(parts)
    repeated = [label for label, count in Counter(target.labels).items() if count > 1]
    if repeated:
        raise InputError(
            f"of has two results called {repeated[0]!r}. Name each, as in {{'name': result}}."
        )
    return target


def _parts_of(model: Model, result: object, noisy: bool) -> list[Target]:
    if isinstance(result, str):
        return [Selection(model.quantities, result)]
    if not isinstance(result, Mapping):
        return [_derived(model, result, None, noisy)]
    if not result:
        raise InputError("of is an empty dictionary. Give it a name and a function.")
    for name in result:
        if name in model.quantities.blocks or name in model.quantities.positions:
            raise InputError(f"{name!r} is the name of a parameter. Give the result another.")
    return [_derived(model, one, str(name), noisy) for name, one in result.items()]


def _derived(model: Model, result: object, name: str | None, noisy: bool) -> Target:
    if isinstance(result, Prediction):
        return Predicted(model, result, noisy, name)
    if not callable(result):
        raise InputError(
            "of takes labels, a Prediction, or {'name': function of the parameters}, and not "
            f"{type(result).__name__}."
        )
    from eivjax.sensitivities.mapped import Mapped

    return Mapped(model.quantities, result, name)
