"""What the two samplers of a batch have in common."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import numpy as np

from eivjax.batch.stack import Stack
from eivjax.numerics.arrays import Array, Flags, Floats, Named, Tree
from eivjax.protocol.space import Landmark
from eivjax.runs.starts import chain_seeds


@dataclass(frozen=True)
class Settings:
    """All that a batch's results depend on, besides its tables."""

    seed: int
    chains: int
    draws: int | None
    burn_in: int | None
    sampler: str
    precision: float
    max_draws: int
    sensitivity: bool
    keep_draws: bool
    dtype: str


class Inputs(NamedTuple):
    seed: Array
    hyper: Named
    data: Tree
    landmark: Landmark | None


def inputs_for(stack: Stack, settings: Settings) -> Inputs:
    """A fit's random numbers depend only on the seed and its position."""
    seeds = np.tile(chain_seeds(settings.seed, 1, "batch"), (len(stack), 1))
    seeds[:, 1] ^= stack.fits.position.astype(np.uint32)
    arrays = stack.like.hypers.layout.split(stack.fits.hyper), stack.fits.data
    with np.errstate(over="ignore"):
        hyper, data = jax.tree.map(
            lambda a: a.astype(settings.dtype, copy=False) if a.dtype.kind == "f" else a, arrays
        )
    return Inputs(seeds, hyper, data, stack.fits.landmark)


class Engine(Protocol):
    sampler: str
    block: int
    first: int
    """The draws in each chain at the first look."""
    patience: float
    """The draws in each chain after which another sampler should try."""

    def start(self, inputs: Inputs) -> tuple[Tree, Flags]:
        """Each fit's state, and whether this sampler suits it."""

    def advance(self, state: Tree, inputs: Inputs, index: int) -> tuple[Tree, Floats]:
        """One block of draws, ``(fits, quantities, chains, block)``."""

    def burn_in(self, kept: int) -> int:
        """The draws to discard ahead of this many."""

    def trusted(self, state: Tree) -> Flags | bool:
        """Whether the sampler itself sees nothing wrong with each fit."""
