"""The Gibbs sampler of errors-in-variables regression (Brown 2024, sections 2.1 and 2.2).

The paper's Sigma is ``scatter``, its theta and beta are ``coef``, its A is the true x, and its nu
is the true y. The state holds the true values as the standard normals behind the row's errors.
"""

from typing import NamedTuple

import jax

from eivjax.models.conditionals.bounded import coefficient_draw
from eivjax.models.conditionals.covariance import CovarianceDraw, CovarianceNoise
from eivjax.models.conditionals.noise import draw_noise, single
from eivjax.models.parts.row_law import RowLaw, Truth, Whitened
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, LearntPopulation, Params
from eivjax.models.regression.sweep.population import PopulationDraw
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.streams import subkey
from eivjax.priors.covariance import InverseWishart
from eivjax.protocol.sweep import State


class Noise(NamedTuple):
    coef: Array
    u: Array | None = None
    w: Array | None = None
    true_x_coef: Array | None = None
    scatter: CovarianceNoise | None = None
    true_x_cov: CovarianceNoise | None = None


class Blocks:
    """The conditionals of the line and the population, given the true values."""

    def __init__(self, form: Form, hyper: Named, rows: Rows) -> None:
        self.form = form
        self.hyper = hyper
        self.rows = rows
        self.coef = coefficient_draw(form.coef, hyper, rows)
        self.scatter = CovarianceDraw(form.scatter, hyper) if form.scatter else None
        self.population = None
        if isinstance(form.population, LearntPopulation):
            self.population = PopulationDraw(form.population, hyper, rows)
        self.error_shapes = {}
        if rows.errors.x is not None:
            self.error_shapes["u"] = rows.x.shape
        if rows.errors.y is not None and form.scatter:
            self.error_shapes["w"] = rows.y.shape

    def law(self, params: Params) -> RowLaw:
        return self.form.normal_line(params, self.hyper, self.rows)

    def draw_scatter(
        self, params: Params, residual: Array, noise: Noise, weights: Array | float = 1.0
    ) -> Params:
        """Inverse-Wishart, from the true points' residuals about the line."""
        if self.scatter is None or params.scatter is None or noise.scatter is None:
            return params
        squares = linalg.cross_products(weights * residual, residual)
        return params._replace(scatter=self.scatter(params.scatter, squares, noise.scatter))

    def draw_coef(self, params: Params, law: RowLaw, truth: Truth, noise: Noise) -> Params:
        """Normal, by weighted least squares on the true x. The true y is integrated out."""
        conditional = self.coef.given([*self.rows.exact, *truth.x], truth.target, law.noise)
        return params._replace(coef=self.coef.draw(conditional, params.coef, noise.coef))

    def draw_population(self, params: Params, true_x: Array, noise: Noise) -> Params:
        """A regression of the true x on the covariates, in which each set counts once."""
        if self.population is None:
            return params
        design = self.rows.exposure
        assert design is not None
        if self.rows.sets is not None:
            design = design * self.counts_once
            true_x = true_x * self.counts_once
        old = params.true_x_coef, params.true_x_cov
        own_noise = noise.true_x_coef, noise.true_x_cov
        coef, covariance = self.population(old, design, true_x, own_noise)  # type: ignore[arg-type]
        return params._replace(true_x_coef=coef, true_x_cov=covariance)

    @property
    def counts_once(self) -> Array:
        """One for each row that has a true x of its own, and for the first row of each set."""
        sets = self.rows.sets
        return self.rows.mask if sets is None else self.rows.mask * (sets.place == 0)

    def first_state(self, key: jax.Array) -> State[Params, Whitened]:
        shapes = {"coef": self.coef.shape, **self.error_shapes}
        normals = single(draw_noise(subkey(key, 0), 1, self.rows.count, shapes))
        free = normals.pop("coef").ravel()[: self.form.coef.dimension]
        params = Params(self.form.coef.constrain(free, False, self.rows)[0])
        if self.scatter:
            params = params._replace(scatter=self.scatter.start(subkey(key, 1), self.rows.y.dtype))
        if self.population:
            coef, covariance = self.population.start(subkey(key, 2))
            params = params._replace(true_x_coef=coef, true_x_cov=covariance)
        return State(params, Whitened(**normals))

    def block_noise(self, key: jax.Array, sweeps: int) -> Noise:
        normals = {"coef": (self.coef.size,), **self.error_shapes}
        spread = None
        if self.population:
            normals["true_x_coef"] = (self.population.coef.size,)
            spread = self.population.spread
        counts = {} if self.rows.sets is None else {"true_x_cov": self.rows.sets.parts}
        drawn = draw_noise(
            key, sweeps, self.rows.count, normals, counts, scatter=self.scatter, true_x_cov=spread
        )
        return Noise(**drawn)


class BrownSweep(Blocks):
    def step(self, state: State[Params, Whitened], noise: Noise) -> State[Params, Whitened]:
        """One scan of section 2.2. With exact y, it is that of section 2.1."""
        params, errors = state
        law = self.law(params)
        truth = law.truth(self.rows.x, self.rows.y, errors)
        # 1. The scatter, given the true x, the true y and the coefficients.
        params = self.draw_scatter(params, truth.y - law.line(truth.x), noise)
        # 2. The coefficients, given the true x and the scatter. The true y completes the block.
        params = self.draw_coef(params, self.law(params), truth, noise)
        # A learnt population, given the true x. Brown's is fixed, by equation 4.
        params = self.draw_population(params, truth.x, noise)
        # 3. The true x, given the rest.
        return State(params, self.draw_rows(self.law(params), truth, noise))

    def draw_rows(self, law: RowLaw, truth: Truth, noise: Noise) -> Whitened:
        """The true y and then the true x, in the paper's order wherever its proof applies.

        Elsewhere the two are one block, which mixes faster and needs no scatter.
        """
        x, y = self.rows.x, self.rows.y
        if not isinstance(self.form.scatter, InverseWishart) or law.errors.xy is not None:
            return law.draw_errors(x, y, Whitened(noise.u, noise.w))
        w = law.draw_w(truth.x, truth.target, noise.w)
        true_y = law.truth(x, y, Whitened(None, w)).y
        with_exact_y = law._replace(errors=law.errors._replace(y=None))
        return Whitened(with_exact_y.draw_u(x, true_y, noise.u), w)

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, Whitened]:
        return self.first_state(key)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        return self.block_noise(key, sweeps)
