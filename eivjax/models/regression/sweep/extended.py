"""Brown's sampler with limits, gaps, a mixture, Student-t scatter or learnt error bars.

Given the extra parameters and latent values, the rows follow the plain model.
"""

from collections.abc import Callable
from typing import NamedTuple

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


class Latent(NamedTuple):
    member: Array | None = None  # Of a mixture's components, (components, n).
    weight: Array | None = None  # It divides a row's scatter, and is Gamma(df / 2, df / 2).
    filled: Array | None = None  # The measured (x, y), with the gaps filled in.


class ExtendedSweep(Blocks):
    def __init__(self, form: Form, hyper: Named, rows: Rows) -> None:
        super().__init__(form, hyper, rows)
        self.components = None
        if isinstance(form.population, Mixture):
            self.components = ComponentsDraw(form.population, hyper, rows)

    def step(
        self, state: State[Params, Latent], noise: tuple[Noise, Array]
    ) -> State[Params, Latent]:
        (params, latent), own, key = state, noise[0], as_key(noise[1])
        # With the true values integrated out: the error bars' factors, the components, the gaps.
        for i, factor in enumerate(self.form.factors):
            params = self.draw_factor(subkey(key, 3 + i), factor, params, latent)
        latent = self.draw_members_and_gaps(subkey(key, 0), params, latent)
        # The true x and y.
        law, x, y = self.given(params, latent)
        truth = law.truth(x, y, law.draw_errors(x, y, Whitened(own.u, own.w)))
        # Given those: the mixture, and the degrees of freedom with the weights.
        if self.components and params.components and latent.member is not None:
            drawn = self.components(subkey(key, 1), params.components, latent.member, truth.x)
            params = params._replace(components=drawn)
        if self.form.student_t:
            params = self.draw_df(subkey(key, 2), params, truth)
            latent = latent._replace(weight=self.draw_weights(subkey(key, 5), params, truth))
        # Brown's blocks.
        weight = 1.0 if latent.weight is None else latent.weight
        params = self.draw_scatter(params, truth, own, weight)
        params = self.draw_coef(params, self.given(params, latent)[0], truth, own)
        return State(self.draw_population(params, truth, own), latent)

    def given(self, params: Params, latent: Latent) -> tuple[RowLaw, Array, Array]:
        """The rows' normal law given the latent values, and their x and y."""
        law, x, y = self.law(params), self.rows.x, self.rows.y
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
            moved = _with_factor(params, prior, value)
            law, x, y = self.given(moved, latent)
            terms = law.measured(x, y).log_densities() + replicates_log_densities(moved, self.rows)
            return (terms * self.rows.mask).sum() + prior.log_density(value, self.hyper, self.rows)

        drawn = _random_walk(key, getattr(params, prior.name), log_density, self.rows.count)
        return _with_factor(params, prior, drawn)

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

    def _squares(self, params: Params, truth: Truth) -> Array:
        assert params.scatter is not None
        return linalg.quadratic_form(params.scatter, truth.y - self.law(params).line(truth.x))

    def draw_df(self, key: jax.Array, params: Params, truth: Truth) -> Params:
        """With the weights integrated out."""
        if (prior := self.form.learnt_df) is None or params.log_df is None:
            return params
        squares, size, count = self._squares(params, truth), len(truth.y), self.rows.count

        def log_density(log_df: Array) -> Array:
            df = self.form.df(params._replace(log_df=log_df), self.hyper)
            constant = log_gamma((df + size) / 2) - log_gamma(df / 2) - size / 2 * jnp.log(df)
            of_rows = count * constant - (df + size) / 2 * log(1 + squares / df).sum()
            return of_rows + prior.log_density(log_df, self.hyper, self.rows)

        return params._replace(log_df=_random_walk(key, params.log_df, log_density, count / 50))

    def draw_weights(self, key: jax.Array, params: Params, truth: Truth) -> Array:
        df = self.form.df(params, self.hyper)
        return variates.gamma(key, (df + len(truth.y)) / 2, (df + self._squares(params, truth)) / 2)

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
            params = _with_factor(params, factor, value)
        return State(params, self.first_latent())

    def noise(self, key: jax.Array, sweeps: int) -> tuple[Noise, Array]:
        """The extra variates depend on the state, so each sweep gets a key and draws its own."""
        keys = jax.vmap(lambda i: jax.random.key_data(subkey(subkey(key, 1), i)))(
            jnp.arange(sweeps)
        )
        return self.block_noise(subkey(key, 0), sweeps), keys


def _with_factor(params: Params, prior: CentredNormal, value: Array) -> Params:
    return Params._make((params._asdict() | {prior.name: value}).values())


def _random_walk(
    key: jax.Array, value: Array, log_density: Callable[[Array], Array], rows: Array
) -> Array:
    """One Metropolis step. Its size is drawn between those that suit the rows and the prior."""
    size, chance = streams.uniform(subkey(key, 0), (2,), value.dtype)
    step = 2 * (2 * jnp.sqrt(rows)) ** -size
    moved = value + step * streams.normal(subkey(key, 1), value.shape, value.dtype)
    return jnp.where(jnp.log(chance) < log_density(moved) - log_density(value), moved, value)
