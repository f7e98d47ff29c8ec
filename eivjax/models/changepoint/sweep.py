"""The Gibbs sampler of the changepoint model (Usuga and Hernández 2012, section 2.1)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.changepoint.leap import draw_row, leap, line_conditional
from eivjax.models.changepoint.likelihood import (
    EACH_SEGMENT,
    Data,
    Params,
    row_law,
    segments_law,
)
from eivjax.models.parts.row_law import Whitened
from eivjax.numerics import linalg, streams, variates
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.elementary import log_sum
from eivjax.numerics.streams import subkey
from eivjax.protocol.parameters import JointPrior
from eivjax.protocol.sweep import State

_GOLDEN = (math.sqrt(5) - 1) / 2
_VARIANCES = "true_x_var", "y_var", "x_err_var"


class Noise(NamedTuple):
    uniform: Array  # Two for the swap and k, and two for the leap.
    normal: Array  # (5, 2): for the lines, the means of the true x, and the leap's lines.
    rows: Array  # Standard normals for each row: for its true x, and then for the variances.
    gamma: Array  # (variances, 2), at the priors' shapes.


def _sums(member: Array, *terms: Array) -> list[Array]:
    return linalg.totals([member * term for term in terms])


class ChangepointSweep:
    def __init__(self, priors: JointPrior[Params], hyper: Named, data: Data) -> None:
        self.priors, self.hyper, self.data = priors, hyper, data
        self.x, self.y = data.x[0], data.y[0]
        self.variances = [prior.name for prior in priors.priors if prior.name in _VARIANCES]

    def step(self, state: State[Params, None], noise: Noise) -> State[Params, None]:
        # 1. The changepoint, given the segments' parameters, with the true x integrated out.
        params = self.draw_changepoint(state.params, noise.uniform[:2])
        # Beyond the paper: the changepoint again, together with the lines.
        params = leap(params, noise.uniform[2:], noise.normal[3:], self.hyper, self.data)
        # 2. The true x, given both.
        true_x = self.draw_true_x(params, noise.rows[0])
        # 3. Each segment's variances, which are inverse-gamma given the true x.
        params = self.draw_variances(params, true_x, noise)
        # 4. Each segment's line and mean of the true x, which are normal given the rest.
        return State(self.draw_means(params, true_x, noise.normal), None)

    def draw_changepoint(self, params: Params, uniform: Array) -> Params:
        """Offer to swap the segments' parameters, with k summed out, and then draw k (equation 5).

        A table with no change has two modes, k near 1 and k near n, that only the swap connects.
        """
        data, swapped = self.data, jax.tree.map(lambda a: a[..., ::-1] if a.ndim else a, params)
        if data.drift is not None:
            swapped = swapped._replace(true_x_mean=params.true_x_mean, true_x_var=params.true_x_var)
        both = segments_law(params, EACH_SEGMENT, self.hyper, data).measured(data.x, data.y)
        first, second = both.log_densities() * data.mask
        running = linalg.running_sums(first - second)
        logs = jnp.where(data.mask > 0, jnp.stack([running, running[-1] - running]), -jnp.inf)
        evidence = log_sum(logs.T)
        gain = evidence[1] - evidence[0] + self.log_prior(swapped) - self.log_prior(params)
        # Barker's rule, since chains that always swapped would never meet on common noise.
        swap = jnp.log(uniform[0] / (1 - uniform[0])) < gain
        chosen: Params = jax.tree.map(lambda a, b: jnp.where(swap, a, b), swapped, params)
        return chosen._replace(
            changepoint=draw_row(jnp.where(swap, logs[1], logs[0]), uniform[1], data)
        )

    def log_prior(self, params: Params) -> Array:
        return self.priors.log_density(params, self.hyper, self.data)

    def draw_true_x(self, params: Params, noise: Array) -> Array:
        law, x, y = row_law(params, self.hyper, self.data), self.data.x, self.data.y
        # The error is taken from x, so its noise is that of the true x with the other sign.
        return law.truth(x, y, Whitened(law.draw_u(x, y, -noise[None]))).x[0]

    def _membership(self, k: Array) -> Array:
        """``(2, rows)``: one where a row is in a segment."""
        first = (jnp.arange(len(self.x)) < k).astype(self.x.dtype)
        return jnp.stack([first, self.data.mask - first])

    def draw_variances(self, params: Params, true_x: Array, noise: Noise) -> Params:
        """A gamma shape depends on k. So the variate is drawn at the prior's shape, and gains half
        a squared normal for each row of the segment.
        """
        law, names = row_law(params, self.hyper, self.data), self.variances
        assert law.population is not None
        squares = {
            "true_x_var": (true_x - law.population.mean[0]) ** 2,
            "y_var": (self.y - law.line(true_x[None])[0]) ** 2,
            "x_err_var": (self.x - true_x) ** 2,
        }
        counts = list(noise.rows[1:] ** 2)
        if self.data.ratio is not None:
            squares["x_err_var"] += squares["y_var"] / self.data.ratio
            counts = [counts[0], counts[1] + counts[2]]
        of_noise, of_population = (
            self._membership(params.changepoint),
            self._population_rows(params),
        )
        members = [of_population if name == "true_x_var" else of_noise for name in names] * 2
        terms = *(squares[name] for name in names), *counts
        sums = linalg.totals([member * term for member, term in zip(members, terms, strict=True)])
        scales = [self.hyper[f"{name}_scale"] + sums[i] / 2 for i, name in enumerate(names)]
        gammas = [noise.gamma[i] + added / 2 for i, added in enumerate(sums[len(names) :])]
        return params._replace(**{n: s / g for n, s, g in zip(names, scales, gammas, strict=True)})

    def _population_rows(self, params: Params) -> Array:
        """``(2, rows)``: one where a row has that variance of the true x."""
        if self.data.drift is None:
            return self._membership(params.changepoint)
        return self._membership(jnp.sum((self.data.drift < 0.5) * self.data.mask))

    def draw_means(self, params: Params, true_x: Array, noise: Array) -> Params:
        hyper, data, member = self.hyper, self.data, self._membership(params.changepoint)
        weight = 1 / row_law(params, hyper, data).noise[0, 0]
        sums = _sums(member, *(weight * t for t in (1, true_x, true_x**2, self.y, true_x * self.y)))
        line = linalg.normal_from_precision(*line_conditional(sums, hyper, data), noise[:2])
        # The two means of the true x are the coefficients of a regression on these columns.
        design = member if data.drift is None else jnp.stack([1 - data.drift, data.drift])
        weighted = design * linalg.matvec(
            1 / params.true_x_var[None], self._population_rows(params)
        )
        precision = linalg.cross_products(weighted, design) + jnp.diag(1 / hyper["true_x_mean_var"])
        shift = linalg.cross_products(weighted, true_x[None])[:, 0]
        shift += hyper["true_x_mean_mean"] / hyper["true_x_mean_var"]
        return params._replace(
            line=line, true_x_mean=linalg.normal_from_precision(precision, shift, noise[2])
        )

    def start(self, key: jax.Array, chain: jax.Array) -> State[Params, None]:
        """Least squares about a k that is spread over the table.

        Where the x errors are unknown, every fourth chain takes all the spread of x for error,
        which can be a mode of its own.
        """
        data, dtype = self.data, self.x.dtype
        place = (0.5 + _GOLDEN * chain + streams.uniform(subkey(key, 0), (), dtype) / 4) % 1
        k = 3 + jnp.floor(place * (data.count - 5))
        member = self._membership(k)
        count, x, y = _sums(member, data.mask, self.x, self.y)
        x, y = x / count, y / count
        dx, dy = self.x - x[:, None], self.y - y[:, None]
        xx, xy, yy = (s / count for s in _sums(member, dx * dx, dx * dy, dy * dy))
        z = streams.normal(subkey(key, 1), (4, 2), dtype)
        xx, yy = xx + 0.01, yy + 0.01  # A segment may be constant. The columns' variance is 1.
        slope = xy / xx + z[0] * jnp.sqrt(yy / xx / count)
        # A mean that its prior forbids would be pulled away at once, and take k with it.
        centre, reach = self.hyper["true_x_mean_mean"], 2 * jnp.sqrt(self.hyper["true_x_mean_var"])
        mean = jnp.clip(x, centre - reach, centre + reach)
        spread = jnp.exp(z[1:] / 2) * jnp.stack([xx + (x - mean) ** 2, yy - xy * xy / xx, xx / 30])
        params = Params(k, jnp.stack([y - slope * x, slope]), mean, *spread)
        if data.errors.x is None and data.ratio is None:
            other = Params(k, jnp.stack([y, 0 * y]), centre, xx / 100, yy, xx + (x - centre) ** 2)
            params = jax.tree.map(lambda a, b: jnp.where(chain % 4 == 3, a, b), other, params)
        return State(Params(**{p.name: getattr(params, p.name) for p in self.priors.priors}), None)

    def noise(self, key: jax.Array, sweeps: int) -> Noise:
        dtype, shapes = self.x.dtype, jnp.stack([self.hyper[f"{n}_shape"] for n in self.variances])
        per_row = 1 + len(shapes) + (self.data.ratio is not None), len(self.x)
        return Noise(
            streams.uniform(subkey(key, 0), (sweeps, 4), dtype),
            streams.normal(subkey(key, 1), (sweeps, 5, 2), dtype),
            streams.normal(subkey(key, 2), (sweeps, *per_row), dtype),
            variates.gamma(subkey(key, 3), shapes, size=(sweeps, *shapes.shape)),
        )

    def draw_latent(self, key: jax.Array, params: Params) -> Named:
        true_x = self.draw_true_x(params, streams.normal(key, self.x.shape, self.x.dtype))[None]
        return {"true_x": true_x, "true_y": row_law(params, self.hyper, self.data).line(true_x)}
