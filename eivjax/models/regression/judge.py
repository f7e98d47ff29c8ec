"""The choice of a rule of integration, which is judged by a finer one.

An error that is the same at every draw changes no estimate, so what counts is how much the whole
table's error varies over the posterior: no mean can move by more than that many standard
deviations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eivjax.evaluator import some_rows
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.integrated import IntegratedLikelihood
from eivjax.numerics.arrays import Array, Floats, Integers
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model

DRAWS = 24
AMPLE, ENOUGH = 0.015, 0.03
"""In posterior standard deviations: the error at which a rule is chosen, and that at which it is
kept. The gap spares most fits a second run."""
_OFFSET = 3.0  # A constant error moves only the log evidence, and may be this many times as large.
_WORST, _RANDOM = 200, 800
_NUMBERS_AT_ONCE = 2**19


class RuleError(NamedTuple):
    size: float
    row: int
    """The one that errs most."""


class Judge:
    """Measures the errors of rules at some scaled ``(draws, quantities)`` of a model."""

    def __init__(self, model: Model, function: IntegratedLikelihood, draws: Floats) -> None:
        self.model, self.function, self.draws = model, function, draws
        self.rows: Integers = np.arange(model.rows)
        self.sampled, self.finest = 0, function.finest(model.data)
        if model.rows > _WORST + _RANDOM and model.data.links is None:
            # A row whose mode the rule has missed looks unlikely.
            order = np.argsort(self._terms(function.level, draws[:2]).min(axis=0))
            rest = np.random.default_rng(0).choice(order[_WORST:], _RANDOM, replace=False)
            self.rows, self.sampled = np.concatenate([rest, order[:_WORST]]), _RANDOM
        self._known: dict[int, Floats] = {}

    def _terms(self, level: int, draws: Floats) -> Floats:
        model, function = self.model, replace(self.function, level=level)
        room = _NUMBERS_AT_ONCE // function.passes(model.data)

        def terms(draws: Floats, rows: Rows) -> Array:
            params = model.priors.restore(np.ascontiguousarray(draws.T)[..., None], model.data)
            with np.errstate(all="ignore"):
                return function.shares(params, model.hyper, rows)

        if model.data.links is not None:
            few = np.array_split(draws, -(-len(draws) // max(room // model.rows, 1)))
            return np.vstack([terms(some, model.data)[:, : model.rows] for some in few])
        pieces = np.array_split(self.rows, -(-len(self.rows) // max(room // len(draws), 2)))
        return np.hstack(
            [terms(draws, some_rows(Likelihood(function, model.data), at).data) for at in pieces]
        )

    def error(self, level: int) -> RuleError:
        """That of the finest rule is unknown, so the next one's stands for it."""
        pair = min(level, self.finest - 1), min(level + 2, self.finest)
        for one in set(pair) - self._known.keys():
            self._known[one] = self._terms(one, self.draws).clip(-1e9)
        gaps = self._known[pair[0]] - self._known[pair[1]]
        some, others = gaps[:, : self.sampled], gaps[:, self.sampled :].sum(axis=1)
        copies = (self.model.rows - _WORST) / _RANDOM if self.sampled else 0.0
        # Errors that the sampled rows share grow with the table. Their own grow as its root.
        own = some.var(axis=0).sum()
        shared = max(some.sum(axis=1).var() - own, 0)
        spread = others.std() + np.sqrt(copies * own + copies**2 * shared)
        offset = abs(others.mean() + copies * some.sum(axis=1).mean())
        allowed = _OFFSET * max(self.model.rows / 100, 1) ** 0.5
        row = self.rows[np.argmax(np.abs(gaps).max(axis=0))]
        return RuleError(float(max(spread, offset / allowed)), int(row))

    def coarsest(self, first: int) -> int:
        """The cheapest level from ``first`` on that is ample, or else the finest."""
        ample = (level for level in range(first, self.finest + 1) if self.error(level).size < AMPLE)
        return next(ample, self.finest)

    def findings(self) -> list[Finding]:
        size, row = self.error(self.function.level)
        if size < ENOUGH:
            return []
        is_finest = self.function.level == self.finest
        remedy = (
            self.function.advice(self.model.data)
            if is_finest
            else "Fit this table on its own, where a finer rule is then taken."
        )
        message = (
            f"The integral over {self.function.unknown(self.model.data)} is rough, most of all in "
            f"row {self.model.row_text(self.model.row_numbers[row])}. That could move an estimate "
            f"by up to {size:.2g} standard deviations. {remedy}"
        )
        return [warning(message)]


def spread_out(draws: Floats) -> Floats:
    """A few of a run's draws, from end to end of its chains."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, min(DRAWS, len(flat))).astype(int)]
