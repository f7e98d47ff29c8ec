"""Models of one shape, stacked on a first axis."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Flags, Floats, Integers, Tree
from eivjax.protocol.model import Model
from eivjax.protocol.space import Landmark
from eivjax.runs.starts import check_model


def take(tree: Tree, at: Integers | Flags | slice) -> Tree:
    return jax.tree.map(lambda leaf: leaf[at], tree)


class Fits(NamedTuple):
    """What differs between the fits. ``hyper`` and ``data`` are scaled."""

    position: Integers
    rows: Integers
    hyper: Floats
    data: Tree
    unit: Floats
    offset: Floats
    hyper_unit: Floats
    has_funnel: Flags
    has_rivals: Flags
    """Whether the model knows of a second mode."""
    landmark: Landmark | None = None


@dataclass(frozen=True)
class Stack:
    """``like`` gives the structure and the labels. ``models`` are there if they were built."""

    like: Model
    fits: Fits
    models: dict[int, Model]

    def __len__(self) -> int:
        return len(self.fits.position)

    def select(self, at: Integers | Flags | slice) -> "Stack":
        return Stack(self.like, take(self.fits, at), self.models)


class Source(Protocol):
    names: list[Any] | range

    def __getitem__(self, position: int) -> Model:
        """The model of a fit that was not refused."""

    def stacks(self, part: range) -> tuple[list[Stack], dict[int, str]]:
        """These fits by shape, and why any of them was refused."""

    def built_from(self) -> Sequence[object]:
        """Return all that the fits depend on, for a checkpoint's key."""


class Listed:
    """Models by name. An ``InputError`` may stand for a table that was refused."""

    def __init__(self, models: Any) -> None:
        if isinstance(models, Model | str) or not isinstance(models, Iterable):
            raise InputError("expected a list or a dictionary of models, or an EIVStack.")
        named = isinstance(models, Mapping)
        self.models = list(models.values() if isinstance(models, Mapping) else models)
        self.names: list[Any] | range = list(models) if named else range(len(self.models))
        for model in self.models:
            if not isinstance(model, InputError):
                check_model(model)

    def __getitem__(self, position: int) -> Model:
        return self.models[position]

    def stacks(self, part: range) -> tuple[list[Stack], dict[int, str]]:
        return by_shape({position: self.models[position] for position in part})

    def built_from(self) -> Sequence[object]:
        return self.models


def structure_of(model: Model) -> Hashable:
    """All that compiled code depends on, apart from the shapes of the table."""
    return model.priors, model.gibbs, model.likelihood.function if model.likelihood else None


def by_shape(models: Mapping[int, Model | InputError]) -> tuple[list[Stack], dict[int, str]]:
    alike: dict[Hashable, dict[int, Model]] = defaultdict(dict)
    refused = {}
    for position, model in models.items():
        if isinstance(model, InputError):
            refused[position] = str(model)
            continue
        leaves, structure = jax.tree.flatten(model.data)
        labels = *model.quantities.labels, *model.hypers.layout.labels
        alike[structure_of(model), labels, structure, *map(np.shape, leaves)][position] = model
    return [_stacked(models) for models in alike.values()], refused


def _stacked(models: dict[int, Model]) -> Stack:
    each = [
        Fits(
            np.array(i),
            np.array(m.rows),
            m.hypers.scaled,
            m.data,
            m.quantities.unit,
            m.quantities.offset,
            m.hypers.layout.unit,
            np.array(m.funnel is not None),
            np.array(len(m.landmarks) > 1),
            next(iter(m.landmarks), None),
        )
        for i, m in models.items()
    ]
    fits = jax.tree.map(lambda *leaves: np.array(leaves), *each)
    return Stack(next(iter(models.values())), fits, models)
