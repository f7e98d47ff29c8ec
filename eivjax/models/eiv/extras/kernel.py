"""The errors-in-variables sweep with parts added."""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from eivjax.models.eiv import rows
from eivjax.models.eiv.data import Data, Extras
from eivjax.models.eiv.extras.error_factor import LearntFactor, Replicates
from eivjax.models.eiv.extras.gaps import Gaps
from eivjax.models.eiv.extras.joint import row_log_density
from eivjax.models.eiv.extras.mixture import Mixture
from eivjax.models.eiv.extras.part import Density, Part, Plain, Truth
from eivjax.models.eiv.extras.tails import Tails
from eivjax.models.eiv.kernel import EIVKernel, Prior
from eivjax.models.eiv.population import LearntPopulation, Moments
from eivjax.models.parts.coefficients import normal_equations
from eivjax.models.parts.noise import NoisePlan
from eivjax.numerics import linalg
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.kernel import Matrix, Named, State, Tree

_SETTLING = 30


@dataclass(frozen=True)
class ExtendedKernel(EIVKernel):
    extras: Extras

    @cached_property
    def learnt(self) -> LearntPopulation | None:
        return None if self.extras.components else EIVKernel(self.form).learnt

    @cached_property
    def population(self) -> Tree:
        return EIVKernel(self.form).population

    @cached_property
    def parts(self) -> list[Part]:
        """From the outermost integral to the innermost."""
        extras = self.extras
        parts: list[Part] = [LearntFactor(side) for side in extras.factors]
        if extras.replicates:
            parts.append(Replicates("x", self.form.x_shape))
        if extras.components:
            parts.append(Mixture(extras.components, self.population))
        if extras.tails:
            parts.append(Tails(extras.tails == "learnt"))
        if extras.missing or extras.limited:
            parts.append(Gaps(extras.missing, extras.limited))
        return parts

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        return super().coefficient_shapes | {
            n: s for p in self.parts for n, s in p.coefficient_shapes.items()
        }

    @property
    def covariances(self) -> dict[str, Matrix]:
        return super().covariances | {n: m for p in self.parts for n, m in p.covariances.items()}

    def _moments(self, params: Named, prior: Prior, data: Data) -> Tree:
        return params["law"]

    def _bare(self, params: Named, prior: Prior, data: Data) -> Plain:
        own = self.population and not self.extras.components
        law: Moments | None = (
            self.population.moments(params, prior.population, data) if own else None
        )
        return Plain({**params, "law": law}, prior, data)

    def _plain(self, state: State, prior: Prior, data: Data) -> Plain:
        plain = self._bare(state.params, prior, data)
        for part in self.parts:
            plain = part.apply(plain, state.latent)
        return plain

    def start(self, key: Array, chain: Array, prior: Prior, data: Data) -> State:
        params = super().start(subkey(key, 0), chain, prior, data).params
        latent: Named = {}
        for i, part in enumerate(self.parts, 1):
            own = part.start(subkey(key, i), data)
            params, latent = params | own.params, latent | own.latent
        return State(params, latent)

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Data) -> Tree:
        """The parts' variates depend on the state, so they get a key and draw their own."""
        keys = jax.vmap(lambda i: jax.random.key_data(subkey(subkey(key, 1), i)))(
            jnp.arange(sweeps)
        )
        return super().noise(subkey(key, 0), sweeps, prior, data) | {"key": keys}

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Data) -> State:
        """The parts, the true x and y, what the parts draw given those, and then the line."""
        keys = [subkey(as_key(noise["key"]), i) for i in range(len(self.parts))]
        plain = partial(self._plain, prior=prior, data=data)
        for key, part in zip(keys, self.parts, strict=True):
            state = part.draw_marginal(subkey(key, 0), state, plain)
            state = part.draw_rows(subkey(key, 1), state, plain)
        truth, target = self._truth(plain(state), noise)
        for key, part in zip(keys, self.parts, strict=True):
            state = part.draw_given_truth(subkey(key, 2), state, truth, prior, data)
        params = dict(state.params)
        if self.scatter and truth.residual is not None:
            squares = linalg.cross_products(
                truth.residual * state.latent.get("weight", 1), truth.residual
            )
            params["scatter"] = self.scatter.draw(
                params["scatter"], squares, prior.scatter, noise["scatter"]
            )
        weight = linalg.inverse(self._noise_cov(*plain(State(params, state.latent))[:2]))
        likelihood = normal_equations([*data.exact, *truth.x], target, weight)
        params["coef"] = self.coefficients.draw(*likelihood, prior.coef, noise["coef"])
        if self.learnt:
            params |= self.learnt.update(params, truth.x, noise, prior.population, data)
        return State(params, state.latent)

    def _truth(self, plain: Plain, noise: Tree) -> tuple[Truth, Array]:
        """Also the measured y, less the share of its error that goes with that of x."""
        params, prior, data = plain
        latent = self._draw_rows(
            params, linalg.inverse(self._noise_cov(params, prior)), noise, prior, data
        )
        true_x = rows.remove(data.x, prior.errors.x, latent.get("u"))
        target = rows.remove(data.y, prior.errors.xy, latent.get("u"))
        residual = rows.remove(target, prior.errors.y, latent.get("w")) - rows.predict(
            params["coef"], true_x, data
        )
        return Truth(true_x, residual if self.scatter else None), target

    def draw_latent(self, key: Array, params: Named, prior: Prior, data: Data) -> Named:
        """Where latent values depend on each other, a short chain of their own settles them."""
        plain, extras = partial(self._plain, prior=prior, data=data), self.extras

        def step(i: Array, latent: Named) -> Named:
            own, state = subkey(key, i), State(params, latent)
            for j, part in enumerate(self.parts, 2):
                state = part.draw_rows(subkey(own, j), state, plain)
            noise = NoisePlan(self._latent_shapes(data)).draw(subkey(own, 0), 1, data.count)
            truth, _ = self._truth(plain(state), {name: z[0] for name, z in noise.items()})
            line = rows.predict(params["coef"], truth.x, data)
            drawn = {
                "true_x": truth.x,
                "true_y": line if truth.residual is None else line + truth.residual,
            }
            for part in self.parts:
                if isinstance(part, Tails) and truth.residual is not None:
                    drawn["weight"] = part.draw_weights(
                        subkey(own, 1), params, truth.residual, prior
                    )
            return state.latent | drawn

        latent = self.start(key, jnp.zeros((), int), prior, data).latent | {
            "true_x": data.x,
            "true_y": data.y,
        }
        coupled = (
            extras.tails or bool(extras.components) + len({*extras.missing, *extras.limited}) > 1
        )
        latent = lax.fori_loop(0, _SETTLING if coupled else 1, step, latent)
        return {n: jnp.atleast_2d(latent[n]) for n in ("true_x", "true_y", "weight") if n in latent}

    def record(self, params: Named, data: Data) -> Named:
        return super().record(params, data) | {
            n: v for p in self.parts for n, v in p.record(params, data).items()
        }

    def restore(self, values: Named, data: Data) -> Named:
        return super().restore(values, data) | {
            n: v for p in self.parts for n, v in p.restore(values, data).items()
        }

    def log_prior(self, params: Named, prior: Prior) -> Array:
        return super().log_prior(params, prior) + sum(
            part.log_prior(params, prior) for part in self.parts
        )

    def row_log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        density: Density = row_log_density
        for part in reversed(self.parts):
            density = partial(part.integrate, density)
        return density(self._bare(params, prior, data))

    def log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return self.row_log_likelihood(params, prior, data).sum()
