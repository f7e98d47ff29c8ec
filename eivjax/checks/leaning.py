"""How far a result's mean, sd and interval lean on each hyperparameter, by the score."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eivjax.diagnostics.jackknife import Batches
from eivjax.diagnostics.score_covariance import covariance_with_score
from eivjax.diagnostics.series import ratio, thinned
from eivjax.diagnostics.statistic import Mean, Quantile, StandardDeviation, Statistic
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Source
from eivjax.protocol.hyperparameters import FLAG
from eivjax.protocol.model import Model
from eivjax.protocol.target import Selection, Target
from eivjax.scores import Scores, in_likelihood

_MOST_DRAWS = 12_000
_LEAST_DRAWS = 200
_LEAST_FOR_ROWS = 800
_QUICK_WORK = 1e7
_MOST_OUTPUTS = 64
_MOST_HYPERPARAMETERS = 160
_BATCHES = 64

NORMAL_WIDTH = 3.92
"""The width of a normal distribution's 95% interval, in standard deviations."""
LIMITS = {"mean": FLAG, "sd": FLAG, "q2.5": 2 * FLAG, "q97.5": 2 * FLAG}
"""The largest shift of each statistic that counts as small. An end moves twice as far as the sd."""


class Shift(NamedTuple):
    """What a standard change of one hyperparameter does to one statistic of one output.

    A mean's shift is in standard deviations, and that of the sd is a fraction of itself. An end of
    the interval moves in the standard deviations that a normal interval of that width would have.
    """

    output: str
    statistic: str
    hyperparameter: str
    change: str
    shift: float
    mcse: float

    @property
    def source(self) -> Source:
        return Source.ERROR_BARS if self.hyperparameter.endswith("_err_scale") else Source.PRIOR

    def size(self, errors: float = 0.0) -> float:
        """The shift, plus this many of its Monte Carlo errors, over the limit of a small one."""
        allowance = errors * self.mcse if errors else 0.0
        return (abs(self.shift) + allowance) / LIMITS[self.statistic]


class Scored:
    """The scores of some of a fit's draws.

    Unless it is ``thorough`` it compiles nothing, and on a long table it leaves out the
    hyperparameters that need passes over the rows.
    """

    def __init__(self, model: Model, draws: Floats, *, thorough: bool) -> None:
        self._model = model
        self._wrt: list[int] = []
        likelihood = model.likelihood
        if likelihood is None or draws[..., 0].size < _LEAST_DRAWS:
            return
        hypers = model.hypers
        usual = [at for name in hypers.usual for at in hypers.layout.find(name, "")]
        wrt = [at for at in usual if np.isfinite(hypers.steps[at].size)]
        if len(wrt) > _MOST_HYPERPARAMETERS or (likelihood.needs_jax and not thorough):
            return
        of_rows = in_likelihood(model, draws[0, 0])
        passes = likelihood.passes * 2 * max(len(of_rows), 1)  # A central difference takes two.
        affordable = _QUICK_WORK / (model.work * passes)
        if affordable < _LEAST_DRAWS and not thorough:
            wrt = sorted(set(wrt) - of_rows)
        self._wrt = wrt
        self._parts = []
        # A prior's score costs no pass over the rows, and so gets more draws.
        for places, most in (
            ([at for at in wrt if at not in of_rows], _MOST_DRAWS),
            (
                [at for at in wrt if at in of_rows],
                np.clip(affordable, _LEAST_FOR_ROWS, _MOST_DRAWS),
            ),
        ):
            if places:
                some = thinned(draws, most)
                count = some[..., 0].size if thorough else 0
                self._parts.append((places, some, Scores(model, places, of_rows, count)(some)))

    def shifts(self, target: Target, *, of_interval: bool) -> list[Shift]:
        """Return how each hyperparameter shifts the target's means and, if asked, intervals."""
        if not self._wrt or len(target.labels) > _MOST_OUTPUTS:
            return []
        every = (one for part in self._parts for one in self._of_part(target, of_interval, *part))
        return [one for one in every if np.isfinite(one.shift)]

    def of_others(self, target: Target) -> list[Shift]:
        """The shifts of the means of the reported quantities that are not in ``target``."""
        model = self._model
        others = [label for label in model.reported.labels if label not in target.labels]
        return self.shifts(Selection(model.quantities, others), of_interval=False) if others else []

    def _of_part(
        self, target: Target, of_interval: bool, wrt: list[int], draws: Floats, scores: Floats
    ) -> Iterator[Shift]:
        hypers = self._model.hypers
        values = target.values(draws)
        batches = Batches(len(draws), draws.shape[1], _BATCHES)
        direct = list(target.direct_terms(draws, wrt))
        steps = np.array([hypers.steps[at].size for at in wrt]) / hypers.layout.unit[wrt]
        for statistic, unit in _statistics(values.reshape(-1, values.shape[2]), of_interval):
            with np.errstate(all="ignore"):
                derivatives = covariance_with_score(
                    batches, statistic, values, lambda at: scores[:, at], len(wrt), _BATCHES, direct
                )
                shifts, errors = (ratio(part * steps[:, None], unit) for part in derivatives)
            for i, j in np.ndindex(len(wrt), len(target.labels)):
                cause = hypers.layout.labels[wrt[i]], hypers.steps[wrt[i]].words
                yield Shift(
                    target.labels[j],
                    statistic.name,
                    *cause,
                    float(shifts[i, j]),
                    float(errors[i, j]),
                )


def _statistics(pooled: Floats, of_interval: bool) -> list[tuple[Statistic, Floats]]:
    """Each statistic, with the unit in which its shifts are given."""
    sd = StandardDeviation(pooled)
    if not of_interval:
        return [(Mean(pooled), sd.value)]
    lower = Quantile(pooled, 0.025)
    upper = Quantile(pooled, 0.975)
    width = (upper.value - lower.value) / NORMAL_WIDTH
    return [(Mean(pooled), sd.value), (sd, sd.value), (lower, width), (upper, width)]
