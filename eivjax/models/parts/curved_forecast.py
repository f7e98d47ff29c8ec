"""The forecast and the residuals of a model whose rows follow a ``CurvedLaw``."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.curved_views import at_level, moments, normal_score
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.forecast import EVERY_OPTION, NewTable, refuse_derivatives_of_a_choice
from eivjax.models.parts.residuals import limit_uniforms
from eivjax.models.parts.rows import Frame, Rows
from eivjax.numerics.arrays import Array, Floats, Named, Tree
from eivjax.protocol.forecast import NewRows, Predictive
from eivjax.protocol.residuals import Regressor, Residuals, exact

LawOf: TypeAlias = Callable[[Tree, Named, Rows], CurvedLaw]

_NUDGE = 1e-3  # Of a scaled coefficient.
_HIGHEST_POWER = 8


class CurvedForecast(NewTable):
    def __init__(self, line: Equation, law: LawOf, frame: Frame | None, new: NewRows) -> None:
        super().__init__(line, EVERY_OPTION, new)
        self._law, self._frame = law, frame

    def __call__(self, params: Tree, hyper: Named, rows: slice) -> Predictive:
        return self.under(self._law, params, hyper, rows)

    @np.errstate(all="ignore")
    def under(self, law_of: LawOf, params: Tree, hyper: Named, rows: slice) -> Predictive:
        new, (_, centre, scale) = self.some(rows), self._line.response
        if self._frame is not None:
            new = new._replace(frame=self._frame._replace(covariates=self._covariates[rows].T))
        law, x = law_of(params, hyper, new), new.x[0]
        if new.errors.x is None:
            law = law._replace(population=None)
        found = moments(law, x)
        is_normal = law.has_normal_mean and not law.is_mixture
        noise = (law.noise if self._observed else np.zeros(()))[..., None] * scale**2

        @np.errstate(all="ignore")
        def component(level: Floats) -> tuple[Array, Array]:
            if law.is_mixture:
                refuse_derivatives_of_a_choice(found.mean)
            return centre + scale * at_level(law, x, found, level[..., 0])[..., None], noise

        return Predictive(
            centre + scale * found.mean[..., None],
            noise + found.variance[..., None] * scale**2,
            component=None if is_normal else component,
        )


def curved_residuals(law_of: LawOf, params: Tree, hyper: Named, rows: Rows) -> Residuals:
    """The law of y given x need not be normal, so a residual is the normal one that is as rare.

    It is independent of the measured x if the population is right, which a curve needs anyway.
    """
    law, x, y = law_of(params, hyper, rows), np.asarray(rows.x[0]), np.asarray(rows.y[0])
    found, score = moments(law, x), normal_score(law, x, y)
    variance = np.asarray(found.variance + _noise_at(law, found.mean))
    seen = y
    if (limits := rows.limits) is not None:
        beyond = np.log(limit_uniforms(1, y.shape[-1])[0]) + special.log_ndtr(limits * score)
        score = np.where(limits == 0, score, limits * special.ndtri_exp(beyond))
        seen = np.where(limits == 0, y, found.mean + score * variance**0.5)
    design = []
    for step in _NUDGE * np.eye(len(params.coef)).reshape(-1, len(params.coef), 1, 1, 1):
        sides = (params._replace(coef=params.coef + side) for side in (step, -step))
        up, down = (_rough_mean(law_of(one, hyper, rows), x) for one in sides)
        design.append(exact(np.nan_to_num(up - down, posinf=0, neginf=0)))
    along = exact(x)
    if law.errors.x is not None:
        share = np.asarray(found.variance / variance)
        along = Regressor(x, x, np.asarray(law.errors.x[0, 0] ** 2), share)
    return Residuals(
        score * variance**0.5,
        variance,
        None if law.scatter is None else np.asarray(law.scatter[0, 0]),
        (rows.mask > 0) & np.isfinite(score) & np.isfinite(variance),
        seen,
        design,
        [along, *(exact(np.asarray(column)) for column in rows.exact[1:])],
        range(min(len(design) + 1, _HIGHEST_POWER) + 1),
    )


def _noise_at(law: CurvedLaw, mean: Array) -> Array:
    """A stand-in's own bar goes with its error, so weights from it would make a pattern."""
    if (reading := law.y_reading) is None:
        return law.noise
    return law.noise + (1 - reading.exact) * (reading.bar_at(mean) ** 2 - reading.bar**2)


def _rough_mean(law: CurvedLaw, x: Floats) -> Floats:
    """From two points, which is enough to say which way a coefficient moves the curve."""
    given = law.given(x)
    mean = sum(law.expected(x, given.centre + u * given.spread) for u in (-1, 1)) / 2
    if law.is_mixture:
        mean = np.sum(special.softmax(given.log_density, axis=0) * mean, axis=0)
    return np.asarray(mean)
