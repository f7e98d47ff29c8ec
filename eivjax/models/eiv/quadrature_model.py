"""The abilities of a model whose true x is integrated out by a rule."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from eivjax.models.eiv.base import ErrorsInVariables
from eivjax.models.eiv.integrated import ENOUGH, IntegratedLikelihood, Judge, spread_out
from eivjax.models.eiv.likelihood import Params
from eivjax.models.parts.curved_forecast import CurvedForecast, curved_residuals
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.curved_views import draw_truth
from eivjax.models.parts.rows import Rows
from eivjax.numerics.arrays import Floats, Named
from eivjax.numerics.quadrature import RULES
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

_FINE = 3  # The least level for draws of the true x, whose nodes lie close together.


@dataclass(frozen=True)
class IntegratedResiduals:
    function: IntegratedLikelihood

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        return [curved_residuals(self.function.law, params, hyper, rows)]


class ByQuadrature(ErrorsInVariables):
    """A subclass sets ``_function`` once it is built."""

    _function: IntegratedLikelihood

    @property
    def row_likelihood(self) -> Likelihood:
        passes = self._function.passes(self.data)
        return Likelihood(self._function, self.data, passes, True, self._log_units)

    def _judge(self, draws: Floats) -> Judge | None:
        return None if self.data.errors.x is None else Judge(self, self._function, draws)

    def refined(self, draws: Floats) -> Self | None:
        judge, level = self._judge(spread_out(draws)), self._function.level
        if judge is None or level == len(RULES) - 1 or judge.error(level).size < ENOUGH:
            return None
        finer = copy.copy(self)
        finer._function = replace(self._function, level=judge.coarsest(level + 1))
        return finer

    def review(self, draws: Floats) -> list[Finding]:
        judge = self._judge(spread_out(draws))
        return [*super().review(draws), *(judge.findings() if judge else [])]

    @property
    def predictor(self) -> Predictor:
        return self._predictor(partial(CurvedForecast, self._line, self._new_law, self.data.frame))

    def _new_law(self, params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
        errors, population = self._of_new_rows(params, hyper, rows)
        mean = partial(self._function.mean, params.coef, rows)
        return CurvedLaw(mean, params.scatter, errors, population)

    @property
    def latent_sampler(self) -> Callable[[Params, np.random.Generator], Named]:
        def draw(params: Params, random: np.random.Generator) -> Named:
            rows, rule = self.data, RULES[max(self._function.level, _FINE)]
            law = self._function.law(params, self.hyper, rows)
            true_x, true_y = draw_truth(law, rule, rows.x[0], rows.y[0], rows.limits, random)
            return {"true_x": true_x, "true_y": true_y}

        return draw
