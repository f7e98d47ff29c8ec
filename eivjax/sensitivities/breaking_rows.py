"""The fewest rows whose removal overturns a conclusion (Broderick, Giordano and Meager 2020).

Each row's effect on an end of the interval is estimated from the draws, and the most adverse rows
are removed. Effects do not add up exactly, so only half of the rows that should be needed go at
once, and a refit gives the next estimates. A bisection then gives back those that were not needed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from eivjax.checks.leave_out import QUICK
from eivjax.errors import InputError
from eivjax.formatting import listed, plural
from eivjax.numerics.arrays import Floats
from eivjax.protocol.target import Selection
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.sample import sample
from eivjax.sensitivities.conclusion import MARGIN, Attempt, BreakingPoint, Conclusion
from eivjax.sensitivities.rows import effects_of_rows

_WORK = 1e8  # Draws times rows, for one estimate of the rows' effects.
_MOST_ROUNDS = 16
_MOST_GIVEN_BACK = 8  # Up to this many rows, each is also tried back in the table on its own.


@dataclass(frozen=True)
class _Removal(Attempt):
    """A refit without some rows of the user's table, which are counted from zero."""

    rows: list[int]


@dataclass(frozen=True)
class _Search:
    fit: Fit
    conclusion: Conclusion
    progress: bool | None

    def without(self, rows: Sequence[int]) -> _Removal | None:
        """None if the rows that are left make no model with this parameter."""
        try:
            model = self.fit.model.without(sorted(rows))
        except InputError:
            return None
        if self.conclusion.label not in model.quantities.positions:
            return None
        sampler = "auto" if run_of(self.fit).automatic else self.fit.sampler
        refit = sample(
            model,
            seed=self.fit.seed,
            chains=self.fit.shape[0],
            sampler=sampler,
            progress=self.progress,
        )
        return _Removal(refit, self.conclusion.margin(refit), len(rows), list(rows))

    def _gains(self, fit: Fit, sign: float) -> Floats:
        """How far the removal of each row would move the end towards the value."""
        target = Selection(fit.model.quantities, self.conclusion.label)
        effects = effects_of_rows(fit, target, _WORK, QUICK, progress=False)
        sd = target.values(run_of(fit).draws).std()
        by_widening = ndtri(self.conclusion.probability) * sd * (effects.widening[:, 0] - 1)
        return np.nan_to_num(target.unit[0] * (sign * effects.change[:, 0] + by_widening))

    def _next_rows(self, removal: _Removal, sign: float, room: int) -> list[int]:
        gains = self._gains(removal.refit, sign)
        order = np.argsort(-gains)[: min(np.count_nonzero(gains > 0), room)]
        gap, error = self.conclusion.shortfall(removal.refit, sign)
        needed = np.searchsorted(np.cumsum(gains[order]), gap + MARGIN * error) + 1
        places = np.asarray(removal.refit.model.row_numbers)[order[: math.ceil(needed / 2)]]
        numbers = np.arange(max(self.fit.model.row_numbers) + 1)
        return np.delete(numbers, removal.rows)[places].tolist()

    def towards(self, sign: float, most: int) -> _Removal:
        """Remove up to ``most`` rows, to move the posterior in this direction."""
        removal = _Removal(self.fit, self.conclusion.margin(self.fit), 0, [])
        for _ in range(_MOST_ROUNDS):
            more = self._next_rows(removal, sign, most - len(removal.rows))
            larger = self.without(removal.rows + more) if more else None
            if larger is None:
                break
            if larger.overturned:
                return self._given_back(self._bisected(len(removal.rows), larger))
            removal = larger
            if len(removal.rows) == most:
                break
        return removal

    def _bisected(self, too_few: int, enough: _Removal) -> _Removal:
        while len(enough.rows) > too_few + 1:
            count = (too_few + len(enough.rows)) // 2
            shorter = self.without(enough.rows[:count])
            if shorter is not None and shorter.overturned:
                enough = shorter
            else:
                too_few = count
        return enough

    def _given_back(self, enough: _Removal) -> _Removal:
        """A row that went early may not be needed once the later ones have gone."""
        if len(enough.rows) > _MOST_GIVEN_BACK:
            return enough
        for row in enough.rows[:-1]:
            shorter = self.without([other for other in enough.rows if other != row])
            if shorter is not None and shorter.overturned:
                enough = shorter
        return enough


def fewest_rows(fit: Fit, conclusion: Conclusion, progress: bool | None) -> BreakingPoint:
    """Search among the removals of up to half of the table."""
    model = fit.model
    if not model.description.has_table:
        raise InputError(f"a {type(model).__name__} cannot be refitted without some of its rows.")
    search = _Search(fit, conclusion, progress)
    nearer_first = sorted(conclusion.signs, key=lambda sign: conclusion.shortfall(fit, sign))
    best = search.towards(nearer_first[0], model.rows // 2)
    for sign in nearer_first[1:]:
        most = len(best.rows) - 1 if best.overturned else model.rows // 2
        best = min(best, search.towards(sign, most), key=lambda removal: removal.rank)

    rows = sorted(best.rows)
    refit = best.refit
    warnings = [] if refit.converged else ["The refit has not converged.", *refit.warnings]
    how_many = f"{len(rows):,} of the {model.rows:,} rows"
    if best.overturned:
        named = f"{plural('row', len(rows))} {listed([model.row_text(row) for row in rows])}"
        message = (
            f"That {conclusion} is overturned without {how_many}: {named}. A refit gives "
            f"{conclusion.interval_text(refit)}."
        )
    else:
        message = (
            f"No rows were found whose removal overturns that {conclusion}. A refit without the "
            f"most adverse {how_many} gives {conclusion.interval_text(refit)}."
        )
        if best.margin > -MARGIN:
            warnings.append("Without those rows the verdict is within Monte Carlo error.")
    interval = conclusion.interval(refit)
    found = rows if best.overturned else []
    return BreakingPoint(best.overturned, {}, len(rows), interval, message, refit, warnings, found)
