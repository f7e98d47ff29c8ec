"""What is being differentiated: some of a model's quantities, or a function of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.errors import InputError, SamplingError, unknown_name
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.jumps import find_jump
from eivjax.prediction.predicted import Predicted, Prediction
from eivjax.protocol.layout import Layout, block, join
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


class _Parameters(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise unknown_name("parameter", name, self)


class Mapped:
    """A user's JAX function of one draw's parameters, in the user's units."""

    def __init__(self, layout: Layout, function: Function) -> None:
        name = getattr(function, "__name__", "f").replace("<lambda>", "f")

        def named(draw: Array) -> dict[str, Array]:
            result = function(_Parameters(layout.split(layout.offset + layout.unit * draw)))
            parts = result if isinstance(result, Mapping) else {name: result}
            return {str(key): jnp.asarray(value).astype(float) for key, value in parts.items()}

        example = np.zeros(len(layout.labels))
        try:
            shapes = {key: value.shape for key, value in jax.eval_shape(named, example).items()}
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"the function {name!r} cannot be traced. Write it with jax.numpy, and without "
                "Python tests on the parameters' values."
            ) from error
        axes = {key: [list(map(str, range(n))) for n in shape] for key, shape in shapes.items()}
        outputs = Layout([block(key, *axis) for key, axis in axes.items()])
        self.labels, self.unit, self.offset = outputs.labels, outputs.unit, outputs.offset

        def flat(draw: Array) -> Array:
            return join(outputs.shapes, named(draw))

        self.discrete_step = find_jump(flat, example)
        batched = jax.vmap(jax.vmap(flat))
        self._values = jax.jit(batched)
        self._tangents = jax.jit(jax.vmap(lambda x, t: jax.jvp(batched, (x,), (t,))[1], (None, 0)))

    def values(self, draws: Floats) -> Floats:
        values = np.asarray(self._values(draws))
        if not np.isfinite(values).all():
            label = self.labels[np.argwhere(~np.isfinite(values))[0][2]]
            raise SamplingError(f"{label!r} is not finite at some draws. Check its domain.")
        return values

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return np.asarray(self._tangents(draws, moved))


def target_of(model: Model, of: Of, *, noisy: bool = False) -> Target:
    """A ``noisy`` prediction is a draw of the new y, and not its mean given the parameters."""
    if isinstance(of, Prediction):
        return Predicted(model, of, noisy)
    if callable(of):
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
