"""The result that a user asks about: some of a model's quantities, or a function of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.protocol.layout import Layout


class Target(ABC):
    """Outputs of the scaled draws. A user sees ``offset + unit * output``."""

    labels: list[str]
    unit: Floats
    offset: Floats
    discrete_step: str | None = None
    """An operation that makes the outputs jump, which forward mode cannot see."""
    reads_rows = False
    """Whether the outputs depend on the table's rows even when the parameters are given."""

    @abstractmethod
    def values(self, draws: Floats) -> Floats:
        """``(chains, draws, quantities) -> (chains, draws, outputs)``."""

    @abstractmethod
    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        """The same map for tangents, which have a first axis of directions."""

    def direct_terms(self, draws: Floats, wrt: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """The place in ``wrt`` of each hyperparameter that the outputs read, with their derivative
        in it at fixed draws.
        """
        return iter(())

    def within(self, draws: Floats) -> Floats:
        """The variance of each output that ``values`` leaves out, such as a new row's scatter."""
        return np.zeros(len(self.labels))

    def spread(self, draws: Floats, values: Floats) -> Floats:
        """Each output's posterior standard deviation, given its ``values`` at these draws."""
        return np.sqrt(values.reshape(-1, values.shape[-1]).var(axis=0) + self.within(draws))


def positions(layout: Layout, names: str | Sequence[str] | None, kind: str) -> list[int]:
    """Where these blocks or labels are, in the order given and without repeats."""
    if names is None:
        return list(range(len(layout.labels)))
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError(f"name at least one {kind}. Known: {', '.join(layout.blocks)}.")
    return list(dict.fromkeys(at for name in listed for at in layout.find(name, kind)))


class Selection(Target):
    """Some of a model's own quantities, or all of them."""

    def __init__(self, layout: Layout, names: str | Sequence[str] | None) -> None:
        at = positions(layout, names, "parameter")
        self.labels = [layout.labels[i] for i in at]
        self.unit = layout.unit[at]
        self.offset = layout.offset[at]
        self._at = slice(None) if names is None else at

    def values(self, draws: Floats) -> Floats:
        return draws[..., self._at]

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return moved[..., self._at]
