"""The abilities of a model whose rows follow a ``CurvedLaw``."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from eivjax.models.parts.curved_forecast import CurvedForecast
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.base import ErrorsInVariables
from eivjax.models.regression.groups import FittedGroups, GroupForecast
from eivjax.models.regression.integrated import IntegratedLikelihood, Mean
from eivjax.models.regression.judge import DRAWS, ENOUGH, Judge, spread_out
from eivjax.models.regression.landmarks import RoughFit, landmark_at
from eivjax.models.regression.likelihood import Params
from eivjax.models.regression.linked import LinkedLikelihood
from eivjax.models.regression.links import is_faint_within_groups, likelihood_for
from eivjax.numerics.arrays import Floats, Named
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.groups import Grouped
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.space import Space

FAINT = warning(
    "The error bars of x could explain all of its spread, so the table says little of how y "
    "depends on it. The posterior then has long thin tails, which a run can miss: its intervals "
    "may be too narrow."
)


class ByQuadrature(ErrorsInVariables):
    """A subclass calls ``_integrate`` once it is built, unless it has a closed form of its own."""

    _function: IntegratedLikelihood
    _is_integrated = False

    def _integrate(self, mean: Mean, starts: Sequence[RoughFit]) -> None:
        """Take the cheapest rule that is ample near the first of the starts."""
        self._function = likelihood_for(self._structure, self._line, self._form, mean, self.data)
        self._is_integrated = self.needs_float64 = True
        self.landmarks = [landmark_at(self, one) for one in starts]
        if (
            self._groups is not None
            and self._groups.function.effects.x_mean
            and is_faint_within_groups(self.data)
        ):
            self.findings += (FAINT,)
        point, root = self.landmarks[0]
        offsets = np.random.default_rng(0).normal(size=(len(point), DRAWS // 2))
        params, _ = Space(self.priors).constrain(point[:, None] + root @ offsets, False, self.data)
        if judge := self._judge(np.asarray(self.priors.record(params, self.data)).T):
            self._function = replace(self._function, level=judge.coarsest(0))

    @property
    def likelihood(self) -> Likelihood | None:
        return self._function.whole(self.data, self.hyper)

    @property
    def row_likelihood(self) -> Likelihood | None:
        return self._function.by_row(self.data, self.hyper)._replace(log_units=self._log_units)

    def _judge(self, draws: Floats) -> Judge | None:
        if not self._is_integrated or self._function.is_exact(self.data):
            return None
        return Judge(self, self._function, draws)

    def refined(self, draws: Floats) -> Self | None:
        if (judge := self._judge(spread_out(draws))) is None:
            return None
        if (level := self._function.level) == judge.finest or judge.error(level).size < ENOUGH:
            return None
        finer = copy.copy(self)
        finer._function = replace(self._function, level=judge.coarsest(level + 1))
        return finer

    def review(self, draws: Floats) -> list[Finding]:
        judge = self._judge(spread_out(draws))
        return [*super().review(draws), *(judge.findings() if judge else [])]

    @property
    def _groups(self) -> FittedGroups | None:
        if self._structure is None or self._structure.groups is None:
            return None
        assert isinstance(self._function, LinkedLikelihood)
        return FittedGroups(self._function, self.data, self._structure.groups, self._line)

    @property
    def grouped(self) -> Grouped | None:
        return None if (groups := self._groups) is None else Grouped(groups.labels, groups.values)

    @property
    def predictor(self) -> Predictor:
        if (groups := self._groups) is None:
            return self._predictor(
                partial(CurvedForecast, self._line, self._new_law, self.data.frame)
            )
        return self._predictor(partial(GroupForecast, groups, self._new_law))

    def _new_law(self, params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
        errors, population = self._of_new_rows(params, hyper, rows)
        mean = self._function.mean
        law = CurvedLaw(partial(mean, params.coef, rows), params.scatter, errors, population)
        return law._replace(slope=mean.slope(params.coef))

    @property
    def latent_sampler(self) -> Callable[[Params, np.random.Generator], Named] | None:
        def draw(params: Params, random: np.random.Generator) -> Named:
            true_x, true_y = self._function.truth(params, self.hyper, self.data, random)
            return {"true_x": true_x, "true_y": true_y}

        return draw if self._is_integrated else None
