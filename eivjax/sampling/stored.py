"""The draws of a saved fit, which a new run from their last values can lengthen."""

from functools import cached_property

import numpy as np

from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding
from eivjax.protocol.model import Model
from eivjax.runs.context import Report, quiet
from eivjax.runs.starts import stream
from eivjax.runs.tape import Tape
from eivjax.sampling.choice import Request
from eivjax.sampling.run import Run


class StoredTape(Tape[None, None]):
    """The burn-in was not saved, and reading there is an error."""

    def __init__(
        self,
        model: Model,
        draws: Floats,
        seed: int,
        burn_in: int,
        how: tuple[str, str],
        seen: list[Finding],
    ) -> None:
        super().__init__(model, len(draws), 1, None)
        self.sampler, self.algorithm = how
        self._saved, self._seed, self._first, self._seen = draws, seed, burn_in, seen
        self._end, self._added = burn_in + draws.shape[1], 0

    @cached_property
    def _sequel(self) -> Run:
        # The latent values were not saved either, so the sequel has a burn-in of its own.
        seed = int(stream(self._seed, "sequel", self._end).generate_state(1)[0])
        burn_in = self._first if self.sampler == "gibbs" else None
        request = Request(self.model, seed, self._saved[:, -1], 1, burn_in, 1.0, None, quiet)
        return request.gibbs() if self.sampler == "gibbs" else request.collapsed()

    def __len__(self) -> int:
        return self._end + self._added

    def grow(self, length: int, report: Report = quiet) -> None:
        if length > len(self):
            tape, skipped = self._sequel.tape, self._sequel.burn_in
            try:
                tape.grow(skipped + length - self._end, report)
            finally:
                self._added = len(tape) - skipped

    def draws(self, start: int, stop: int) -> Floats:
        assert self._first <= start <= self._end
        saved = self._saved[:, start - self._first : stop - self._first]
        if stop <= self._end:
            return saved
        skipped = self._sequel.burn_in
        return np.concatenate(
            [saved, self._sequel.tape.draws(skipped, skipped + stop - self._end)], 1
        )

    def findings(self, start: int, stop: int) -> list[Finding]:
        if stop <= self._end:
            return self._seen
        skipped = self._sequel.burn_in
        return self._seen + self._sequel.tape.findings(skipped, skipped + stop - self._end)

    def advance(self, state: None, index: int, inputs: None) -> tuple[None, Floats]:
        raise AssertionError("the sequel's own tape makes the draws")

    def inputs(self) -> None:
        return None
