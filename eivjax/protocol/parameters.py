"""A model's parameters: each has labels, units and a normalised prior.

A parameter's *value* is what densities and sweeps work with, such as a covariance matrix. Its
*quantities* are what a user sees, such as standard deviations and correlations. Both are in the
units of the centred and scaled columns, and may have batch axes after their own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eivjax.numerics.arrays import Array, Floats, Named, Tree, array_namespace
from eivjax.protocol.hyperparameters import Hyper
from eivjax.protocol.layout import Block

V = TypeVar("V")
P = TypeVar("P")
L = TypeVar("L", bound="Prior", covariant=True)


@dataclass(frozen=True)
class Prior(ABC, Generic[V]):
    """The law of one parameter. It holds structure only: hyperparameters are read by name."""

    name: str

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of quantities."""

    @abstractmethod
    def log_density(self, value: V, hyper: Named, data: Tree) -> Array:
        """With every constant, if the law is proper."""

    @abstractmethod
    def record(self, value: V, data: Tree) -> Array:
        """The quantities, along the first axis."""

    @abstractmethod
    def restore(self, quantities: Array, data: Tree) -> V:
        """The inverse of ``record``. Impossible quantities must not come back unchanged."""

    def marginal(self, index: int, at: Floats, hyper: Named, data: Tree) -> Array | None:
        """One quantity's log density at these points, up to a constant, if it has a simple form."""
        return None

    def as_stated(self, quantities: Floats, data: Tree) -> Array:
        """The quantities in the linear form that the hyperparameters ``name_mean`` are means of."""
        return quantities

    def why_improper(self, hyper: Named) -> str | None:
        """What leaves the law without a finite mass, and the remedy. None if it is proper."""
        return None

    @property
    def copies(self) -> int:
        """How many values, all of one density, ``record`` turns into the same quantities."""
        return 1

    def log_stated_volume(self, value: V) -> Array | float:
        """What turns ``log_density`` into that of the variables on which the prior is stated."""
        return 0.0


@dataclass(frozen=True)
class ContinuousPrior(Prior[V]):
    """A prior with a map from free coordinates: ``size`` real numbers, unless it says otherwise."""

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def spreads(self) -> list[int]:
        """The coordinates that stand for a standard deviation, which may well be near zero."""
        return []

    @abstractmethod
    def constrain(self, free: Array, bounded: Array | bool, data: Tree) -> tuple[V, Array | float]:
        """The value, and the log of the map's Jacobian. ``Space`` explains ``bounded``."""

    @abstractmethod
    def unconstrain(self, value: V, data: Tree) -> Array:
        """The inverse of ``constrain``, not ``bounded``."""


class Parameter(NamedTuple, Generic[L]):
    """A prior, with the labels and units of its quantities and its hyperparameters' defaults."""

    prior: L
    blocks: Sequence[Block]
    hypers: Sequence[Hyper] = ()
    discrete: bool = False
    """Whether it may rightly keep one value throughout a run."""
    identified: bool = True
    """If not, it comes last, and is drawn but neither summarised nor judged."""


def pieces(flat: Array, sizes: Iterable[int]) -> Iterator[Array]:
    """Cut the first axis into stretches of these sizes."""
    return (flat[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0)))


@dataclass(frozen=True)
class JointPrior(Generic[P]):
    """Independent priors. ``gather`` puts their values, by name, into the model's own record."""

    gather: Callable[..., P]
    priors: tuple[Prior, ...]

    def values(self, params: Tree) -> Iterator[tuple[Prior, Tree]]:
        named = params if isinstance(params, dict) else params._asdict()
        return ((prior, named[prior.name]) for prior in self.priors)

    def log_density(self, params: P, hyper: Named, data: Tree) -> Array:
        terms = [prior.log_density(value, hyper, data) for prior, value in self.values(params)]
        return sum(terms[1:], terms[0])

    def record(self, params: P, data: Tree) -> Array:
        parts = [prior.record(value, data) for prior, value in self.values(params)]
        return array_namespace(parts).concatenate(parts)

    def _split(self, quantities: Array) -> Iterator[tuple[Prior, Array]]:
        return zip(self.priors, pieces(quantities, (p.size for p in self.priors)), strict=True)

    def restore(self, quantities: Array, data: Tree) -> P:
        parts = self._split(quantities)
        return self.gather(**{prior.name: prior.restore(own, data) for prior, own in parts})

    def as_stated(self, quantities: Floats, data: Tree) -> Floats:
        return np.concatenate(
            [p.as_stated(np.asarray(q), data) for p, q in self._split(quantities)]
        )
