"""The conditionals of a mixture population (Kelly 2007)."""

from itertools import accumulate

import jax
import jax.numpy as jnp

from eivjax.models.conditionals.noise import draw_noise, single
from eivjax.models.parts.row_law import Population, RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.sweep.population import PopulationDraw
from eivjax.numerics import streams, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.priors.mixture import Components, Mixture


def of_members(population: Population, member: Array) -> Population:
    """Each row's own component. ``member``, ``(components, rows)``, is one where it belongs."""
    mean, covariance = (
        [own * part[..., k, :] for k, own in enumerate(member)] for part in population[:2]
    )
    return Population(sum(mean[1:], mean[0]), sum(covariance[1:], covariance[0]))


def draw_members(key: jax.Array, law: RowLaw, x: Array, y: Array) -> Array:
    """Each row's component, with its true values integrated out."""
    assert law.population is not None
    assert law.population.log_shares is not None
    terms = law.measured(x, y).log_densities() + law.population.log_shares
    below = list(accumulate(jnp.exp(terms - terms.max(axis=0))))
    cut = below[-1] * streams.uniform(key, below[0].shape, terms.dtype)
    chosen = sum(edge < cut for edge in below[:-1])
    return (jnp.arange(len(terms))[:, None] == chosen).astype(terms.dtype)


class ComponentsDraw:
    def __init__(self, prior: Mixture, hyper: Named, rows: Rows) -> None:
        self.count, self.rows = prior.count, rows
        self.concentration = hyper["component_concentration"]
        self.component = PopulationDraw(prior, hyper, rows)

    def __call__(self, key: jax.Array, old: Components, member: Array, true_x: Array) -> Components:
        """Each component as a learnt population of its own rows, and then the Dirichlet shares."""
        one, member = self.component, member * self.rows.mask

        def update(k: Array, old: tuple[Array, Array], member: Array) -> tuple[Array, Array]:
            normals, own = {"coef": (one.coef.size,)}, streams.subkey(key, k)
            noise = single(draw_noise(own, 1, member.sum(), normals, spread=one.spread))
            assert self.rows.exposure is not None
            design = self.rows.exposure * member
            return one(old, design, true_x * member, (noise["coef"], noise["spread"]))

        drawn = jax.vmap(update, (0, 2, 0), 2)(jnp.arange(self.count), old[1:], member)
        shapes = self.concentration + member.sum(axis=1)
        logs = variates.log_gamma(streams.subkey(key, self.count), shapes)
        return Components(logs[:-1] - logs[-1], *drawn)

    def start(self, key: jax.Array) -> Components:
        """Each component is wide, and somewhere among the scaled x."""
        shape, dtype = (*self.component.coef.shape, self.count), self.rows.x.dtype
        coef = streams.normal(key, shape, dtype) / 2
        coef = coef.at[0, 0].add(jnp.linspace(-1, 1, self.count, dtype=dtype))
        spread = jnp.eye(shape[1], dtype=dtype)[..., None] * jnp.full(self.count, 0.5, dtype)
        return Components(jnp.zeros(self.count - 1, dtype), coef, spread)
