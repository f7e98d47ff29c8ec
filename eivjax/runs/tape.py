"""A run as a record that only grows, so that a fit can be extended without repeating work."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

import numpy as np

from eivjax.errors import SamplingError
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import float64
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.model import Model
from eivjax.runs.context import Report, quiet

MAY_MISS_A_FUNNEL = warning(
    "The x errors rival the spread of the true x, so the slope has long tails that this sampler "
    "can miss while its chains agree. Its sd and interval may be too small. Where it applies, the "
    "independence sampler of sampler='collapsed' reaches them."
)

S = TypeVar("S")
N = TypeVar("N")


class Tape(ABC, Generic[S, N]):
    """Scaled draws from several chains, made in blocks of a fixed length."""

    sampler: str
    algorithm: str
    passes: ClassVar[int] = 1
    """Roughly how often a draw reads the table."""

    def __init__(self, model: Model, chains: int, block: int, state: S) -> None:
        self.model, self.chains, self.block = model, chains, block
        self._blocks: list[Floats] = []
        # One assignment moves both, so that Ctrl-C cannot leave them out of step.
        self._head = 0, state

    @abstractmethod
    def advance(self, state: S, index: int, inputs: N) -> tuple[S, Array]:
        """The state after block ``index``, and its draws ``(chains, block, quantities)``."""

    @abstractmethod
    def inputs(self) -> N:
        """What every block needs, on the device."""

    def findings(self, start: int, stop: int) -> list[Finding]:
        """Reasons, seen by the sampler itself, not to trust these draws.

        A sampler that moves by small steps has no way to know what a funnel holds.
        """
        return [] if self.model.funnel is None else [MAY_MISS_A_FUNNEL]

    @property
    def state(self) -> S:
        return self._head[1]

    def __len__(self) -> int:
        return self._head[0] * self.block

    def grow(self, length: int, report: Report = quiet) -> None:
        if len(self) >= length:
            return
        inputs = self.inputs()
        while len(self) < length:
            index, state = self._head
            state, block = self.advance(state, index, inputs)
            self._blocks[index:] = [check_finite(self.model, np.asarray(block), len(self))]
            self._head = index + 1, state
            report("sampling", min(len(self), length), length)

    def draws(self, start: int, stop: int) -> Floats:
        """``(chains, stop - start, quantities)``."""
        first = start // self.block
        joined = np.concatenate(self._blocks[first : -(-stop // self.block)], axis=1)
        return joined[:, start - first * self.block : stop - first * self.block]


class CompiledTape(Tape[S, N]):
    """A tape whose blocks JAX makes. Between calls its state is NumPy's, because a JAX array would
    lose its precision if it were copied outside float64.
    """

    @float64
    def grow(self, length: int, report: Report = quiet) -> None:
        import jax

        try:
            super().grow(length, report)
        finally:
            self._head = jax.device_get(self._head)


def check_finite(model: Model, block: Floats, sweeps_before: int) -> Floats:
    if np.isfinite(block).all():
        return block
    sweep, chain, quantity = np.argwhere(~np.isfinite(block.swapaxes(0, 1)))[0]
    raise SamplingError(
        f"the sampler gave {model.quantities.labels[quantity]!r} the value "
        f"{block[chain, sweep, quantity]} at sweep {sweeps_before + sweep + 1} of chain "
        f"{chain + 1}. {model.failure_advice}"
    )
