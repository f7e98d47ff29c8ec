"""Read a user's ``of``: the names of parameters, a prediction, or a function of the draws."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from eivjax.numerics.arrays import Array, Floats
from eivjax.prediction.predicted import Predicted, Prediction
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.segments import Event
from eivjax.protocol.target import Selection, Target

Function: TypeAlias = Callable[[dict[str, Array]], Any]
Of: TypeAlias = str | Sequence[str] | Function | Prediction | None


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
