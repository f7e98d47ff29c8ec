"""A mixture of normal laws for the true x (Kelly 2007). Each is a ``LearntPopulation``."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data
from eivjax.models.eiv.extras.joint import row_log_density
from eivjax.models.eiv.extras.part import Density, Maker, Part, Plain, Truth
from eivjax.models.eiv.kernel import Prior
from eivjax.models.eiv.population import LearntPopulation, Moments
from eivjax.numerics import streams, variates
from eivjax.protocol.kernel import Matrix, Named, State, Tree

_OWN = "true_x_coef", "true_x_cov"


def _log_shares(params: Named) -> Array:
    return jax.nn.log_softmax(jnp.append(params["log_odds"], 0))


@dataclass(frozen=True)
class Mixture(Part):
    size: int
    component: LearntPopulation

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {f"true_x_coef{k}": self.component.coefficients.shape for k in range(self.size)}
        return {"log_odds": (self.size - 1,), **shapes}

    @property
    def covariances(self) -> dict[str, Matrix]:
        return {f"true_x_cov{k}": self.component.spread.matrix for k in range(self.size)}

    def _stacked(self, params: Named) -> Named:
        return {n: jnp.stack([params[f"{n}{k}"] for k in range(self.size)]) for n in _OWN}

    def _apart(self, stacked: Named, log_shares: Array) -> Named:
        each = {f"{n}{k}": stacked[n][k] for n in _OWN for k in range(self.size)}
        return each | {"log_odds": log_shares[:-1] - log_shares[-1]}

    def _laws(self, plain: Plain) -> Moments:
        return jax.vmap(self.component.moments, (0, None, None))(
            self._stacked(plain.params), plain.prior.population, plain.data
        )

    def _each(self, density: Density, plain: Plain) -> Array:
        """``(components, rows)``: the log of each share times each row's density."""
        terms = jax.vmap(lambda law: density(plain._replace(params=plain.params | {"law": law})))
        return _log_shares(plain.params)[:, None] + terms(self._laws(plain))

    def start(self, key: Array, data: Data) -> State:
        """Each component is wide, and somewhere among the scaled x."""
        shape, dtype = (self.size, *self.component.coefficients.shape), data.x.dtype
        coef = streams.normal(key, shape, dtype) / 2
        coef = coef.at[:, 0, 0].add(jnp.linspace(-1, 1, self.size, dtype=dtype))
        spread = jnp.tile(jnp.eye(shape[2], dtype=dtype) / 2, (self.size, 1, 1))
        params = self._apart(
            dict(zip(_OWN, (coef, spread), strict=True)), jnp.zeros(self.size, dtype)
        )
        return State(
            params, {"member": jnp.eye(self.size, 1, dtype=dtype) * jnp.ones_like(data.mask)}
        )

    def apply(self, plain: Plain, latent: Named) -> Plain:
        laws, member = self._laws(plain), latent["member"]
        mean: Tree = sum(own * mean for own, mean in zip(member, laws.mean, strict=True))
        spread: Tree = sum(
            own * cov[..., None] for own, cov in zip(member, laws.covariance, strict=True)
        )
        return plain._replace(params=plain.params | {"law": Moments(mean, spread)})

    def draw_rows(self, key: Array, state: State, plain: Maker) -> State:
        terms = self._each(row_log_density, plain(state))
        below = list(accumulate(jnp.exp(terms - terms.max(axis=0))))
        cut = below[-1] * streams.uniform(key, below[0].shape, terms.dtype)
        chosen = sum(edge < cut for edge in below[:-1])
        member = (jnp.arange(self.size)[:, None] == chosen).astype(terms.dtype)
        return State(state.params, state.latent | {"member": member})

    def draw_given_truth(
        self, key: Array, state: State, truth: Truth, prior: Prior, data: Data
    ) -> State:
        own, member = prior.population, state.latent["member"] * data.mask

        def update(k: Array, params: Named, member: Array) -> Named:
            noise = self.component.plan(own, data).draw(streams.subkey(key, k), 1, member.sum())
            rows = data._replace(population_design=data.population_design * member)
            return self.component.update(
                params, truth.x * member, jax.tree.map(lambda a: a[0], noise), own, rows
            )

        drawn = jax.vmap(update)(jnp.arange(self.size), self._stacked(state.params), member)
        shapes = prior.hyper["component_concentration"] + member.sum(axis=1)
        log_shares = variates.log_gamma(streams.subkey(key, self.size), shapes)
        return State(state.params | self._apart(drawn, log_shares), state.latent)

    def integrate(self, density: Density, plain: Plain) -> Array:
        return jax.nn.logsumexp(self._each(density, plain), axis=0) * plain.data.mask

    def log_prior(self, params: Named, prior: Prior) -> Array:
        own: Tree = prior.population
        each = jax.vmap(partial(self.component.log_prior, prior=own))(self._stacked(params))
        return each.sum() + prior.hyper["component_concentration"] * _log_shares(params).sum()

    def record(self, params: Named, data: Data) -> Named:
        """In the order of their first means, which undoes any swap of labels."""
        stacked = self._stacked(params)
        means, index = stacked["true_x_coef"][:, 0, 0], jnp.arange(self.size)
        ranks = jnp.sum(
            (means < means[:, None]) | ((means == means[:, None]) & (index < index[:, None])),
            axis=1,
        )
        order = jnp.sum((ranks == index[:, None]) * index, axis=1)
        values = jax.vmap(self.component.record, (0, None))(stacked, data)
        values["true_x_share"] = jnp.exp(_log_shares(params))
        return {name.replace("true_x", "component"): v[order] for name, v in values.items()}

    def restore(self, values: Named, data: Data) -> Named:
        own = {
            n.replace("component", "true_x"): v
            for n, v in values.items()
            if n.startswith("component")
        }
        return self._apart(
            jax.vmap(self.component.restore, (0, None))(own, data), jnp.log(own["true_x_share"])
        )
