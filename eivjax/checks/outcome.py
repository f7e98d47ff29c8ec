"""What one check found in each of several fits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.residuals import Wording

LEVEL = 0.01
"""The chance that one check fails a table that the model does describe."""


class Outcome(NamedTuple):
    p_value: Floats
    """NaN where the table cannot support the check."""
    matters: Flags
    """On a long table a misfit may be certain, and yet too small to change the answer."""
    describe: Callable[[int, Wording], str]
    """For the fit at this place: what was seen, what it does to the answer, and the remedy."""

    def failed(self, level: float) -> Flags:
        return (self.p_value < level) & self.matters

    def unless(self, explained: Flags) -> "Outcome":
        """Where another check has found the cause, this one has nothing to add."""
        return self._replace(p_value=np.where(explained, np.nan, self.p_value))


def strongest(outcomes: list[Outcome], fits: int) -> Outcome:
    """Several tests of one fault, with Bonferroni's allowance for their number."""
    if not outcomes:
        return Outcome(np.full(fits, np.nan), np.zeros(fits, bool), lambda fit, words: "")
    p_values = np.array([outcome.p_value for outcome in outcomes])
    matters = np.array([outcome.matters for outcome in outcomes])
    # One that matters comes before one that is only more certain.
    best = np.argmin(np.nan_to_num(p_values, nan=2) + (~matters) * LEVEL / len(outcomes), axis=0)
    at, made = (best, np.arange(fits)), np.isfinite(p_values).sum(axis=0)
    return Outcome(
        np.minimum(p_values[at] * made, 1),
        matters[at],
        lambda fit, words: outcomes[best[fit]].describe(fit, words),
    )
