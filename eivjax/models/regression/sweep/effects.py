"""The conditionals of what the rows of a group share: its own line, its mean of x and its offsets.

The state holds them as standard normals, ``(effects, groups)``. Every step is given the x that the
instrument saw, which is the true x plus any shared offset, and has the true y integrated out.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from eivjax.models.conditionals.coefficients import CoefficientDraw, Conditional
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Params
from eivjax.models.regression.links.effects import Effects
from eivjax.models.regression.links.shifts import Shifts
from eivjax.models.regression.sweep.elimination import Eliminated, eliminate
from eivjax.models.regression.sweep.spreads import SpreadDraw, SpreadNoise
from eivjax.numerics import linalg, streams
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.segments import for_each_row
from eivjax.numerics.streams import subkey

Residuals: TypeAlias = Callable[[Params, Array], Array]
"""The rows' standardised residuals, ``(dimensions, rows)``, under some parameters and effects."""


class EffectNoise(NamedTuple):
    of_line: Array
    of_levels: Array
    level_coef: Array
    spreads: dict[str, SpreadNoise]


class EffectDraws:
    """``coef`` and ``population`` are the draws of the line's and the population's coefficients."""

    def __init__(
        self,
        effects: Effects,
        hyper: Named,
        rows: Rows,
        coef: CoefficientDraw,
        population: CoefficientDraw | None,
    ) -> None:
        assert rows.groups is not None
        self.effects = effects
        self.hyper = hyper
        self.rows = rows
        self.index = rows.groups.index
        self.coef = coef
        self.population = population
        count = rows.groups.parts
        self.spreads = {
            prior.name: (SpreadDraw(prior, hyper, count), slice(places.start, places.stop))
            for prior, places in (
                (effects.line_spread, range(effects.slopes.stop)),
                (effects.x_spread, effects.x_means),
            )
            if prior is not None
        }
        y_offsets = effects.of_errors("y", "offset")
        x_offsets = effects.of_errors("x", "offset")
        self.of_line = [*effects.intercepts, *effects.slopes, *y_offsets]
        self.of_levels = [*effects.x_means, *x_offsets]
        self.exact_size = 0
        if x_offsets:
            # An offset on x moves the line's level too, so whatever can make up for that joins it.
            self.of_levels += [*effects.intercepts, *y_offsets]
            if not coef.has_bounds:
                self.exact_size = len(rows.exact) * effects.responses
        self.level_size = self.exact_size + (0 if population is None else population.size)

    def shifts(self, params: Params, standard: Array) -> Shifts:
        """The changes to each row. Padding gets none, so that its residuals stay zero."""
        by_row = for_each_row(standard, self.index) * self.rows.mask
        return self.effects.shifts(list(by_row), params, self.hyper, self.rows)

    def _eliminated(
        self,
        residuals: Residuals,
        params_at: Callable[[Array], Params],
        size: int,
        standard: Array,
        places: Sequence[int],
    ) -> Eliminated:
        def at(values: Array) -> Array:
            return residuals(params_at(values[:size]), _with(standard, places, values[size:, None]))

        zero = jnp.zeros(size + len(places), standard.dtype)
        return eliminate(at, zero, len(places), self.index, self.effects.groups)

    def draw_line(
        self,
        params: Params,
        standard: Array,
        residuals: Residuals,
        coef_noise: Array,
        noise: EffectNoise,
    ) -> tuple[Params, Array]:
        """The coefficients, with each group's intercepts, slopes and offsets on y, as one block."""

        def params_at(values: Array) -> Params:
            return params._replace(coef=values.reshape(self.coef.shape))

        joint = self._eliminated(residuals, params_at, self.coef.size, standard, self.of_line)
        conditional = _times(joint.likelihood, Conditional(self.coef.precision, self.coef.shift))
        coef = self.coef.draw(conditional, params.coef, coef_noise)
        drawn = joint.effects_given(coef.ravel(), noise.of_line)
        return params._replace(coef=coef), _with(standard, self.of_line, drawn)

    def draw_levels(
        self, params: Params, standard: Array, residuals: Residuals, noise: EffectNoise
    ) -> tuple[Params, Array]:
        """The population's coefficients, with each group's mean of x and its offsets on x."""
        if not self.of_levels:
            return params, standard

        def params_at(values: Array) -> Params:
            flat = jnp.concatenate(
                [values[: self.exact_size], params.coef.ravel()[self.exact_size :]]
            )
            moved = params._replace(coef=flat.reshape(self.coef.shape))
            if self.population is None:
                return moved
            of_population = values[self.exact_size :].reshape(self.population.shape)
            return moved._replace(true_x_coef=of_population)

        joint = self._eliminated(residuals, params_at, self.level_size, standard, self.of_levels)
        values = noise.level_coef
        if self.level_size:
            conditional = _times(joint.likelihood, self._prior_of_levels(params.coef.ravel()))
            values = linalg.normal_from_precision(*conditional, noise.level_coef)
        drawn = joint.effects_given(values, noise.of_levels)
        return params_at(values), _with(standard, self.of_levels, drawn)

    def _prior_of_levels(self, coef: Array) -> Conditional:
        """The prior of the intercept and the covariates given the slopes, and the population's."""
        exact = slice(self.exact_size)
        slopes = slice(self.exact_size, None)
        precision = self.coef.precision[exact, exact]
        shift = self.coef.shift[exact] - self.coef.precision[exact, slopes] @ coef[slopes]
        if self.population is None:
            return Conditional(precision, shift)
        return Conditional(
            block_diag(precision, self.population.precision),
            jnp.concatenate([shift, self.population.shift]),
        )

    def draw_spreads(
        self, params: Params, standard: Array, residuals: Residuals, noise: EffectNoise
    ) -> tuple[Params, Array]:
        """Each covariance between the groups, by a centred and then a non-centred step."""
        for name in self.spreads:
            params, standard = self._draw_spread(name, params, standard, residuals, noise)
        return params, standard

    def _draw_spread(
        self, name: str, params: Params, standard: Array, residuals: Residuals, noise: EffectNoise
    ) -> tuple[Params, Array]:
        spread, places = self.spreads[name]
        own_noise = noise.spreads[name]
        covariance, rescaled = spread.centred(getattr(params, name), standard[places], own_noise)
        standard = jnp.asarray(standard).at[places].set(rescaled)

        def under(covariance: Array) -> Array:
            return residuals(params.with_value(name, covariance), standard)

        return params.with_value(name, spread.non_centred(covariance, under, own_noise)), standard

    def start(self, key: jax.Array, params: Params) -> tuple[Params, Array]:
        """Dispersed covariances, and every group at the centre."""
        dtype = self.rows.y.dtype
        for number, (name, (spread, _)) in enumerate(self.spreads.items()):
            params = params.with_value(name, spread.covariance.start(subkey(key, number), dtype))
        return params, jnp.zeros((self.effects.count, self.effects.groups), dtype)

    def noise(self, key: jax.Array, sweeps: int) -> EffectNoise:
        def normals(number: int, *shape: int) -> Array:
            return streams.normal(subkey(key, number), (sweeps, *shape), self.rows.y.dtype)

        return EffectNoise(
            of_line=normals(0, len(self.of_line), self.effects.groups),
            of_levels=normals(1, len(self.of_levels), self.effects.groups),
            level_coef=normals(2, self.level_size),
            spreads={
                name: spread.noise(subkey(key, number), sweeps)
                for number, (name, (spread, _)) in enumerate(self.spreads.items(), 3)
            },
        )


def _with(standard: Array, places: Sequence[int], values: Array) -> Array:
    return jnp.asarray(standard).at[np.array(places)].set(values)


def _times(first: Conditional, second: Conditional) -> Conditional:
    return Conditional(first.precision + second.precision, first.shift + second.shift)
