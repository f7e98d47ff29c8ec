"""The likelihood where a row's true values have no closed form, and are left to a rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from eivjax.models.parts.curved_forecast import curved_residuals
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.curved_truth import draw_truth
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.likelihood import Form, Params, error_scales, replicates_log_densities
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace
from eivjax.numerics.quadrature import RULES, Rule
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

Examiner: TypeAlias = Callable[[Params, Named, Rows], list[Residuals]]

_FINEST_NESTED = 4  # One rule inside another costs the square.
_FINE = 3  # The least level for draws of the true values, whose nodes lie close together.


class Mean(Protocol):
    """That of the true y. It is hashable."""

    def __call__(self, coef: Array, rows: Rows, true_x: Array) -> Array: ...

    def slope(self, coef: Array) -> Array | None:
        """None unless it is a straight line."""


@dataclass(frozen=True)
class LineMean:
    def __call__(self, coef: Array, rows: Rows, true_x: Array) -> Array:
        rise = coef[-1, 0] * true_x
        if not len(rows.exact):
            return rise
        return rise + linalg.matvec(linalg.transpose(coef[:-1]), rows.exact)[0]

    def slope(self, coef: Array) -> Array:
        return coef[-1, 0]


@dataclass(frozen=True)
class IntegratedLikelihood:
    """Of independent rows. ``level`` is the rule's place among the ``RULES``."""

    form: Form
    mean: Mean
    level: int = 0

    @property
    def rule(self) -> Rule:
        return RULES[self.level]

    @property
    def is_straight(self) -> bool:
        return isinstance(self.mean, LineMean)

    def _integrals(self, rows: Rows) -> tuple[bool, bool]:
        """Whether a rule integrates out the true x, and the true y."""
        noisy_x = rows.errors.x is not None
        over_x = noisy_x and (not self.is_straight or rows.x_reading is not None)
        spread = self.form.scatter is not None or (noisy_x and not over_x)
        return over_x, rows.y_reading is not None and spread

    def is_exact(self, rows: Rows) -> bool:
        return not any(self._integrals(rows))

    def finest(self, rows: Rows) -> int:
        return _FINEST_NESTED if all(self._integrals(rows)) else len(RULES) - 1

    def unknown(self, rows: Rows) -> str:
        """What the rule integrates over, in words."""
        return "the true values" if self._integrals(rows)[1] else "the true x"

    def advice(self, rows: Rows) -> str:
        """For when the finest rule is rough."""
        if self.is_straight or rows.errors.x is None:
            return "That row's error is very lopsided: check it, or give the row as a limit."
        return "The curve changes too often or too abruptly within an error bar of x: smooth it."

    def passes(self, rows: Rows) -> int:
        return self.form.passes * (self.rule.evaluations // 3) ** sum(self._integrals(rows))

    def law(self, params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
        x_scale, y_scale = error_scales(params, hyper, rows)
        return CurvedLaw(
            lambda true_x: self.mean(params.coef, rows, true_x),
            params.scatter,
            *self.form.of_rows(params, hyper, rows),
            self.rule,
            self.mean.slope(params.coef),
            None if rows.x_reading is None else rows.x_reading.times(x_scale),
            None if rows.y_reading is None else rows.y_reading.times(y_scale),
        )

    def _terms(self, law: CurvedLaw, params: Params, rows: Rows) -> Array:
        terms = law.log_densities(rows.x[0], rows.y[0], rows.limits)
        terms = terms + replicates_log_densities(params, rows)
        return array_namespace(terms).where(rows.mask > 0, terms, 0)

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self._terms(self.law(params, hyper, rows), params, rows)

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """Terms that add up to the log likelihood, one for each row."""
        return self(params, hyper, rows)

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        return Likelihood(self, rows, self.passes(rows), separable=True)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        return self.whole(rows, hyper)

    def examiner(self, rows: Rows, hyper: Named) -> Examiner:
        """What gives the checks their residuals."""
        return self.residuals

    def residuals(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        return [curved_residuals(self.law, params, hyper, rows)]

    def _finely(self, law: CurvedLaw) -> CurvedLaw:
        return law._replace(rule=RULES[max(self.level, _FINE)])

    def truth(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """A draw of each row's true x and y."""
        law = self._finely(self.law(params, hyper, rows))
        return draw_truth(law, rows.x[0], rows.y[0], rows.limits, random)
