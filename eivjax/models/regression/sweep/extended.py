"""Brown's sampler, with a further block for each feature that his model lacks.

These are limits, gaps, a mixture, Student-t scatter, learnt error bars, the effects of groups and
sets with the same true x. Given their latent values, the rows follow the plain model.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.parts.row_law import RowLaw, Truth, Whitened
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params, replicates_log_densities
from eivjax.models.regression.row.cells import cells_of
from eivjax.models.regression.sweep.brown import Blocks, Noise
from eivjax.models.regression.sweep.mixture import ComponentsDraw, draw_members, of_members
from eivjax.numerics import linalg, streams, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.elementary import log, log_gamma
from eivjax.numerics.streams import as_key, subkey
from eivjax.numerics.truncated import normal_below
from eivjax.priors.entrywise import CentredNormal
from eivjax.priors.mixture import Mixture
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.sweep import State

if TYPE_CHECKING:
    from eivjax.models.regression.sweep.effects import EffectDraws, EffectNoise


class Latent(NamedTuple):
    member: Array | None = None  # Of a mixture's components, (components, n).
    weight: Array | None = None  # It divides a row's scatter, and is Gamma(df / 2, df / 2).
    filled: Array | None = None  # The measured (x, y), with the gaps filled in.
    effects: Array | None = None  # The groups' standard normal effects, (effects, groups).


class ExtendedNoise(NamedTuple):
    blocks: Noise
    key: Array
    """For the variates whose distributions depend on the state."""
    effects: "EffectNoise | None"


class ExtendedSweep(Blocks):
    def __init__(self, form: Form, hyper: Named, rows: Rows) -> None:
        super().__init__(form, hyper, rows)
        self.components = None
        if isinstance(form.population, Mixture):
            self.components = ComponentsDraw(form.population, hyper, rows)
        self.effects: EffectDraws | None = None
        if form.effects is not None:
            from eivjax.models.regression.sweep import effects

            of_population = None if self.population is None else self.population.coef
            self.effects = effects.EffectDraws(form.effects, hyper, rows, self.coef, of_population)

    def step(self, state: State[Params, Latent], noise: ExtendedNoise) -> State[Params, Latent]:
        params, latent = state
        key = as_key(noise.key)
        # With the true values integrated out: the error bars' factors, the components, the gaps.
        for i, factor in enumerate(self.form.factors):
            params = self.draw_factor(subkey(key, 3 + i), factor, params, latent)
        latent = self.draw_members_and_gaps(subkey(key, 0), params, latent)
        # The true x and y, as the instruments saw them.
        law, x, y = self.given(params, latent)
        truth = law.truth(x, y, self.draw_errors(law, x, y, noise.blocks))
        residual = truth.y - law.line(truth.x)
        pooled_x = self.without_effects(truth.x, params, latent)
        # Given those: the mixture, and the degrees of freedom with the weights.
        if self.components and params.components and latent.member is not None:
            drawn = self.components(subkey(key, 1), params.components, latent.member, pooled_x)
            params = params._replace(components=drawn)
        if self.form.student_t:
            params = self.draw_df(subkey(key, 2), params, residual)
            latent = latent._replace(weight=self.draw_weights(subkey(key, 5), params, residual))
        # Brown's blocks. From the coefficients on, the true y is integrated out.
        weight = 1.0 if latent.weight is None else latent.weight
        params = self.draw_scatter(params, residual, noise.blocks, weight)
        params = self.draw_population(params, pooled_x, noise.blocks)
        if self.effects is not None:
            return self.draw_coef_and_effects(params, latent, truth, noise)
        law = self.given(params, latent)[0]
        return State(self.draw_coef(params, law, truth, noise.blocks), latent)

    def draw_errors(self, law: RowLaw, x: Array, y: Array, noise: Noise) -> Whitened:
        standard = Whitened(noise.u, noise.w)
        if self.rows.sets is None:
            return law.draw_errors(x, y, standard)
        from eivjax.models.regression.sweep.same_x import draw_errors_of_sets

        return draw_errors_of_sets(law, x, y, standard, self.rows.sets)

    def without_effects(self, seen_x: Array, params: Params, latent: Latent) -> Array:
        """The true x less its group's mean, which is a draw from the one population."""
        if self.effects is None or latent.effects is None:
            return seen_x
        shifts = self.effects.shifts(params, latent.effects)
        true_x = shifts.x.undone(seen_x)
        return true_x if shifts.x_mean is None else true_x - shifts.x_mean

    def draw_coef_and_effects(
        self, params: Params, latent: Latent, truth: Truth, noise: ExtendedNoise
    ) -> State[Params, Latent]:
        draws = self.effects
        effects = latent.effects
        assert draws is not None
        assert effects is not None
        assert noise.effects is not None

        def residuals(params: Params, effects: Array) -> Array:
            law = self.given(params, latent._replace(effects=effects))[0]
            return self.standardised_residuals(law, truth)

        if draws.of_line:
            coef_noise = noise.blocks.coef
            params, effects = draws.draw_line(params, effects, residuals, coef_noise, noise.effects)
        else:
            params = self.draw_coef(params, self.given(params, latent)[0], truth, noise.blocks)
        params, effects = draws.draw_levels(params, effects, residuals, noise.effects)
        params, effects = draws.draw_spreads(params, effects, residuals, noise.effects)
        return State(params, latent._replace(effects=effects))

    def standardised_residuals(self, law: RowLaw, truth: Truth) -> Array:
        """Those of the measured y about the line, and then of the true x about its population."""
        of_y = linalg.matvec(linalg.whitener(law.noise), truth.target - law.line(truth.x))
        if law.population is None:
            return of_y
        mean, covariance, _ = law.population
        of_x = linalg.matvec(linalg.whitener(covariance), linalg.minus(truth.x, mean))
        return jnp.concatenate([of_y, of_x * self.counts_once])

    def given(self, params: Params, latent: Latent) -> tuple[RowLaw, Array, Array]:
        """The rows' normal distribution given the latent values, and their x and y."""
        row = self.form.row_model(params, self.hyper, self.rows)
        if self.effects is not None and latent.effects is not None:
            row = self.effects.shifts(params, latent.effects).applied(row)
        law = row.as_normal_line()
        x = self.rows.x
        y = self.rows.y
        if latent.member is not None and law.population is not None:
            law = law._replace(population=of_members(law.population, latent.member))
        if latent.weight is not None and law.scatter is not None:
            law = law._replace(scatter=law.scatter[..., None] / latent.weight)
        if latent.filled is not None:
            x, y = latent.filled[: len(x)], latent.filled[len(x) :]
        return law, x, y

    def draw_factor(
        self, key: jax.Array, prior: CentredNormal, params: Params, latent: Latent
    ) -> Params:
        def log_density(value: Array) -> Array:
            moved = params.with_value(prior.name, value)
            law, x, y = self.given(moved, latent)
            terms = law.measured(x, y).log_densities() + replicates_log_densities(moved, self.rows)
            return (terms * self.rows.mask).sum() + prior.log_density(value, self.hyper, self.rows)

        drawn = _random_walk(key, getattr(params, prior.name), log_density, self.rows.count)
        return params.with_value(prior.name, drawn)

    def draw_members_and_gaps(self, key: jax.Array, params: Params, latent: Latent) -> Latent:
        if self.components:
            every_component = self.given(params, latent._replace(member=None))
            latent = latent._replace(member=draw_members(subkey(key, 0), *every_component))
        for j in self.form.gaps.all:
            latent = latent._replace(filled=self.draw_gaps(subkey(key, 1 + j), j, params, latent))
        return latent

    def draw_gaps(self, key: jax.Array, j: int, params: Params, latent: Latent) -> Array:
        """Column j's missing cells and limits: normal given the rest of the row, and truncated."""
        assert latent.filled is not None
        assert self.rows.gaps is not None
        cells, kind = cells_of(*self.given(params, latent)), self.rows.gaps[j]
        for other in cells.residual.keys() - {j}:
            cells = cells.given(other)
        (residual, sd), stated = cells.alone(j), [*self.rows.x, *self.rows.y][j]
        mean, side = latent.filled[j] - residual, jnp.sign(kind)
        bound = jnp.where(kind == MISSING, 30, side * (stated - mean) / sd)
        drawn = mean + side * sd * normal_below(bound, streams.uniform(key, kind.shape, kind.dtype))
        return jnp.asarray(latent.filled).at[j].set(jnp.where(kind == 0, stated, drawn))

    def draw_df(self, key: jax.Array, params: Params, residual: Array) -> Params:
        """A Metropolis step for the degrees of freedom, with the weights integrated out."""
        prior = self.form.learnt_df
        if prior is None or params.log_df is None or params.scatter is None:
            return params
        squares = linalg.quadratic_form(params.scatter, residual)
        size = len(residual)
        count = self.rows.count

        def log_density(log_df: Array) -> Array:
            df = self.form.df(params._replace(log_df=log_df), self.hyper)
            constant = log_gamma((df + size) / 2) - log_gamma(df / 2) - size / 2 * jnp.log(df)
            of_rows = count * constant - (df + size) / 2 * log(1 + squares / df).sum()
            return of_rows + prior.log_density(log_df, self.hyper, self.rows)

        return params._replace(log_df=_random_walk(key, params.log_df, log_density, count / 50))

    def draw_weights(self, key: jax.Array, params: Params, residual: Array) -> Array:
        assert params.scatter is not None
        df = self.form.df(params, self.hyper)
        squares = linalg.quadratic_form(params.scatter, residual)
        return variates.gamma(key, (df + len(residual)) / 2, (df + squares) / 2)

    def first_latent(self) -> Latent:
        latent, rows, ones = Latent(), self.rows, jnp.ones_like(self.rows.mask)
        if self.components:
            member = jnp.eye(self.components.count, 1, dtype=ones.dtype) * ones
            latent = latent._replace(member=member)
        if self.form.student_t:
            latent = latent._replace(weight=ones)
        if self.form.gaps.all:
            latent = latent._replace(filled=jnp.concatenate([rows.x, rows.y]))
        return latent

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, Latent]:
        params, dtype = self.first_state(subkey(key, 0)).params, self.rows.x.dtype
        if self.components:
            params = params._replace(components=self.components.start(subkey(key, 1)))
        if self.form.learnt_df:
            params = params._replace(log_df=1.5 + streams.normal(subkey(key, 2), (), dtype))
        for i, factor in enumerate(self.form.factors):
            value = 0.2 * streams.normal(subkey(key, 3 + i), factor.shape, dtype)
            params = params.with_value(factor.name, value)
        latent = self.first_latent()
        if self.effects is not None:
            params, effects = self.effects.start(subkey(key, 5), params)
            latent = latent._replace(effects=effects)
        return State(params, latent)

    def noise(self, key: jax.Array, sweeps: int) -> ExtendedNoise:
        keys = jax.vmap(lambda i: jax.random.key_data(subkey(subkey(key, 1), i)))(
            jnp.arange(sweeps)
        )
        of_effects = None if self.effects is None else self.effects.noise(subkey(key, 2), sweeps)
        return ExtendedNoise(self.block_noise(subkey(key, 0), sweeps), keys, of_effects)


def _random_walk(
    key: jax.Array, value: Array, log_density: Callable[[Array], Array], rows: Array
) -> Array:
    """One Metropolis step. Its size is drawn between those that suit the rows and the prior."""
    size, chance = streams.uniform(subkey(key, 0), (2,), value.dtype)
    step = 2 * (2 * jnp.sqrt(rows)) ** -size
    moved = value + step * streams.normal(subkey(key, 1), value.shape, value.dtype)
    return jnp.where(jnp.log(chance) < log_density(moved) - log_density(value), moved, value)
