"""The Gibbs sweep of errors-in-variables regression, and its densities."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jax import Array

from eivjax.models.eiv import rows
from eivjax.models.eiv.data import Data, ErrorFactor, Form
from eivjax.models.eiv.population import FixedPopulation, LearntPopulation, Moments
from eivjax.models.parts.coefficients import Coefficients, NormalPrior, normal_equations
from eivjax.models.parts.covariance import Covariance, HalfT, scatter_part
from eivjax.models.parts.noise import NoisePlan
from eivjax.numerics import linalg, streams
from eivjax.protocol.kernel import Matrix, Named, State, Tree


class Prior(NamedTuple):
    coef: NormalPrior
    scatter: Tree
    population: Tree
    errors: ErrorFactor  # With the error-bar factors applied.
    y_cov: Array | None  # The covariance of the y errors, given the x errors.
    hyper: Named


@dataclass(frozen=True)
class EIVKernel:
    form: Form

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.form.terms)

    @cached_property
    def scatter(self) -> Covariance | None:
        absent = self.form.scatter == "none"
        return None if absent else scatter_part(self.form.scatter, self.form.y_shape)

    @cached_property
    def learnt(self) -> LearntPopulation | None:
        if self.form.population_terms is None:
            return None
        spread = HalfT("true_x_sd", "true_x_corr", self.form.x_shape, "true_x_scale")
        return LearntPopulation(Coefficients(self.form.population_terms), spread)

    @cached_property
    def population(self) -> Tree:
        fixed = self.form.population == "fixed"
        return FixedPopulation((self.form.x_shape or (1,))[0]) if fixed else self.learnt

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        learnt = {"true_x_coef": self.learnt.coefficients.shape} if self.learnt else {}
        return {"coef": self.coefficients.shape, **learnt}

    @property
    def covariances(self) -> dict[str, Matrix]:
        parts = {"scatter": self.scatter, "true_x_cov": self.learnt and self.learnt.spread}
        return {name: part.matrix for name, part in parts.items() if part}

    def prepare(self, hyper: Named, data: Data) -> Prior:
        scales = [hyper.get(name) for name in ("x_err_scale", "y_err_scale", "y_err_scale")]
        errors = ErrorFactor(
            *(None if f is None else s * f for s, f in zip(scales, data.errors, strict=True))
        )
        y_cov = None if errors.y is None else linalg.outer_square(errors.y)
        if y_cov is not None and y_cov.ndim == 3:
            # Padding gets a unit variance, so that it stays invertible when there is no scatter.
            y_cov += linalg.eye_like(y_cov) * (1 - data.mask)
        return Prior(
            self.coefficients.prepare(hyper, data.bases),
            self.scatter and self.scatter.prepare(hyper),
            self.population and self.population.prepare(hyper, data),
            errors,
            y_cov,
            hyper,
        )

    def _latent_shapes(self, data: Data) -> dict[str, tuple[int, ...]]:
        shapes = {"u": data.x.shape} if data.errors.x is not None else {}
        return shapes | ({"w": data.y.shape} if data.errors.y is not None and self.scatter else {})

    def start(self, key: Array, chain: Array, prior: Prior, data: Data) -> State:
        plan = NoisePlan({"coef": self.coefficients.shape} | self._latent_shapes(data))
        latent = {
            name: z[0] for name, z in plan.draw(streams.subkey(key, 0), 1, data.count).items()
        }
        params = {"coef": latent.pop("coef")}
        if self.scatter:
            params["scatter"] = self.scatter.start(streams.subkey(key, 1), data.y.dtype)
        if self.learnt:
            params |= self.learnt.start(streams.subkey(key, 2), data)
        return State(params, latent)

    def noise(self, key: Array, sweeps: int, prior: Prior, data: Data) -> Tree:
        plan = NoisePlan({"coef": (self.coefficients.size,)} | self._latent_shapes(data))
        if self.scatter:
            plan |= NoisePlan({}, {"scatter": (self.scatter, prior.scatter)})
        if self.learnt:
            plan |= self.learnt.plan(prior.population, data)
        return plan.draw(key, sweeps, data.count)

    def sweep(self, state: State, noise: Tree, prior: Prior, data: Data) -> State:
        """Scatter, then coefficients with the true y integrated out, then the rows."""
        params, errors = dict(state.params), prior.errors
        true_x = rows.remove(data.x, errors.x, state.latent.get("u"))
        target = rows.remove(data.y, errors.xy, state.latent.get("u"))
        if self.scatter:
            true_y = rows.remove(target, errors.y, state.latent.get("w"))
            residual = true_y - rows.predict(params["coef"], true_x, data)
            squares = linalg.cross_products(residual, residual)
            params["scatter"] = self.scatter.draw(
                params["scatter"], squares, prior.scatter, noise["scatter"]
            )
        weight = linalg.inverse(self._noise_cov(params, prior))
        likelihood = normal_equations([*data.exact, *true_x], target, weight)
        params["coef"] = self.coefficients.draw(*likelihood, prior.coef, noise["coef"])
        if self.learnt:
            params |= self.learnt.update(params, true_x, noise, prior.population, data)

        if self.form.scatter == "wishart" and "w" in noise and errors.xy is None:
            # Brown's order: the true y belongs to the coefficient block, and the true x follows.
            latent = {"w": self._draw_w(params, true_x, target, noise, prior, data)}
            if "u" in noise:
                true_y = rows.remove(data.y, errors.y, latent["w"])
                weight = linalg.inverse(params["scatter"])
                latent["u"] = self._draw_u(params, true_y, weight, noise, prior, data)
            return State(params, latent)
        return State(params, self._draw_rows(params, weight, noise, prior, data))

    def _draw_rows(
        self, params: Named, weight: Array, noise: Tree, prior: Prior, data: Data
    ) -> Named:
        """Each row as one block, which mixes faster than Brown's order and needs no scatter."""
        latent, errors, true_x, target = {}, prior.errors, data.x, data.y
        if "u" in noise:
            latent["u"] = self._draw_u(params, data.y, weight, noise, prior, data)
            true_x = rows.remove(data.x, errors.x, latent["u"])
            target = rows.remove(data.y, errors.xy, latent["u"])
        if "w" in noise:
            latent["w"] = self._draw_w(params, true_x, target, noise, prior, data)
        return latent

    def draw_latent(self, key: Array, params: Named, prior: Prior, data: Data) -> Named:
        block = NoisePlan(self._latent_shapes(data)).draw(key, 1, data.count)
        weight, errors = linalg.inverse(self._noise_cov(params, prior)), prior.errors
        latent = self._draw_rows(params, weight, {n: z[0] for n, z in block.items()}, prior, data)
        true_x = rows.remove(data.x, errors.x, latent.get("u"))
        if not self.scatter:
            return {"true_x": true_x, "true_y": rows.predict(params["coef"], true_x, data)}
        target = rows.remove(data.y, errors.xy, latent.get("u"))
        return {"true_x": true_x, "true_y": rows.remove(target, errors.y, latent.get("w"))}

    def _noise_cov(self, params: Named, prior: Prior) -> Array:
        """The covariance of the measured y, given the true x."""
        if prior.y_cov is None:
            return params["scatter"]
        return linalg.add(params["scatter"], prior.y_cov) if self.scatter else prior.y_cov

    def _moments(self, params: Named, prior: Prior, data: Data) -> Moments | None:
        return self.population and self.population.moments(params, prior.population, data)

    def _draw_u(
        self, params: Named, y: Array, weight: Array, noise: Tree, prior: Prior, data: Data
    ) -> Array:
        residual = y - rows.predict(params["coef"], data.x, data)
        views = [(rows.loading(params["coef"], prior.errors), residual, weight)]
        if law := self._moments(params, prior, data):
            views.append((prior.errors.x, data.x - law.mean, linalg.inverse(law.covariance)))
        return rows.draw_standard_error(noise["u"], *views)

    def _draw_w(
        self, params: Named, true_x: Array, target: Array, noise: Tree, prior: Prior, data: Data
    ) -> Array:
        residual = target - rows.predict(params["coef"], true_x, data)
        view = prior.errors.y, residual, linalg.inverse(params["scatter"])
        return rows.draw_standard_error(noise["w"], view)

    def record(self, params: Named, data: Data) -> Named:
        values = self.coefficients.record(params["coef"], data.bases)
        if self.scatter:
            values |= self.scatter.record(params["scatter"])
        return values | (self.learnt.record(params, data) if self.learnt else {})

    def restore(self, values: Named, data: Data) -> Named:
        params = {"coef": self.coefficients.restore(values, data.bases)}
        if self.scatter:
            params["scatter"] = self.scatter.restore(values)
        return params | (self.learnt.restore(values, data) if self.learnt else {})

    def log_prior(self, params: Named, prior: Prior) -> Array:
        total = self.coefficients.log_prior(params["coef"], prior.coef)
        if self.scatter:
            total += self.scatter.log_prior(params["scatter"], prior.scatter)
        return total + (self.learnt.log_prior(params, prior.population) if self.learnt else 0)

    def _marginal(self, params: Named, prior: Prior, data: Data) -> rows.Marginal:
        noise_cov, law = self._noise_cov(params, prior), self._moments(params, prior, data)
        return rows.marginal(params["coef"], noise_cov, law, prior.errors, data)

    def row_log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return rows.log_densities(self._marginal(params, prior, data), data)

    def log_likelihood(self, params: Named, prior: Prior, data: Data) -> Array:
        return rows.log_density(self._marginal(params, prior, data), data)
