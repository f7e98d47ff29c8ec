"""The changepoint model's sweep and densities.

Each parameter is a pair, one for each segment. ``level`` is the line at the scaled x of zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from eivjax.models.changepoint.data import NORMALS, Data, Form
from eivjax.numerics import elementary, linalg, streams, variates
from eivjax.protocol.kernel import Named, State, Tree

_GOLDEN = (math.sqrt(5) - 1) / 2


class Rows(NamedTuple):
    """Each row's log density with its true x integrated out, and the law of that true x."""

    log_density: Array
    mean: Array
    variance: Array


def _membership(k: Array, data: Data) -> Array:
    """``(2, rows)``: one where a row is in a segment."""
    first = (jnp.arange(len(data.mask)) < k).astype(data.mask.dtype)
    return jnp.stack([first, data.mask - first])


def _sums(member: Array, *terms: Array) -> list[Array]:
    return linalg.totals([member * term for term in terms])


def _weights(log_weights: Array, data: Data) -> tuple[Array, Array]:
    """Weights that cannot overflow, and the log of the original ones' sum."""
    log_weights = jnp.where(data.mask > 0, log_weights, -jnp.inf)
    top = log_weights.max(axis=-1)
    weights = jnp.exp(log_weights - top[..., None])
    return weights, top + jnp.log(weights.sum(axis=-1))


@dataclass(frozen=True)
class ChangepointKernel:
    form: Form

    def prepare(self, hyper: Named, data: Data) -> Named:
        return hyper | {"anchor": data.anchor}

    def start(self, key: Array, chain: Array, prior: Named, data: Data) -> State:
        """Least squares about a k that is spread over the table.

        Where the x errors are unknown, every fourth chain takes all the spread of x for error,
        which can be a mode of its own.
        """
        place = (
            0.5 + _GOLDEN * chain + streams.uniform(streams.subkey(key, 0), (), data.x.dtype) / 4
        ) % 1
        k = 3 + jnp.floor(place * (data.count - 5))
        member = _membership(k, data)
        count, x, y = _sums(member, data.mask, data.x, data.y)
        x, y = x / count, y / count
        dx, dy = data.x - x[:, None], data.y - y[:, None]
        xx, xy, yy = (s / count for s in _sums(member, dx * dx, dx * dy, dy * dy))
        z = streams.normal(streams.subkey(key, 1), (4, 2), data.x.dtype)
        xx, yy = xx + 0.01, yy + 0.01  # A segment may be constant. The columns' variance is 1.
        slope = xy / xx + z[0] * jnp.sqrt(yy / xx / count)
        # A mean that its prior forbids would be pulled away at once, and take k with it.
        centre, reach = prior["true_x_mean_mean"], 2 * jnp.sqrt(prior["true_x_mean_var"])
        mean = jnp.clip(x, centre - reach, centre + reach)
        spread = jnp.exp(z[1:] / 2) * jnp.stack([xx + (x - mean) ** 2, yy - xy * xy / xx, xx / 30])
        params = {"level": y - slope * x, "slope": slope, "true_x_mean": mean}
        params |= zip(("true_x_var", "y_var", "x_err_var"), spread, strict=True)
        if not (self.form.x_known or self.form.ratio_known):
            other = {"level": y, "slope": 0 * y, "true_x_mean": centre, "true_x_var": xx / 100}
            other |= {"y_var": yy, "x_err_var": xx + (x - centre) ** 2}
            params = {n: jnp.where(chain % 4 == 3, other[n], params[n]) for n in params}
        kept = "level", "slope", "true_x_mean", *self.form.variances
        return State({name: params[name] for name in kept} | {"changepoint": k})

    def noise(self, key: Array, sweeps: int, prior: Named, data: Data) -> Tree:
        """A variance's gamma shape depends on k. So it is drawn at the prior's shape, and the sweep
        adds half a squared normal for each row of the segment.
        """
        names, dtype = self.form.variances, data.x.dtype
        shapes = jnp.stack([prior[f"{name}_shape"] for name in names])
        per_row = 1 + len(names) + self.form.ratio_known, len(data.mask)
        return {
            "uniform": streams.uniform(streams.subkey(key, 0), (sweeps, 2), dtype),
            "normal": streams.normal(streams.subkey(key, 1), (sweeps, 3, 2), dtype),
            "rows": streams.normal(streams.subkey(key, 2), (sweeps, *per_row), dtype),
            "gamma": variates.gamma(streams.subkey(key, 3), shapes, size=(sweeps, *shapes.shape)),
        }

    def sweep(self, state: State, noise: Tree, prior: Named, data: Data) -> State:
        """k with the true x integrated out, then the true x, the variances and the means."""
        params = self.draw_changepoint(state.params, noise["uniform"], prior, data)
        true_x = self._true_x(params, noise["rows"][0], prior, data)
        member = _membership(params["changepoint"], data)
        params |= self.draw_variances(params, true_x, member, noise, prior, data)
        return State(
            params | self._draw_means(params, true_x, member, noise["normal"], prior, data)
        )

    def draw_changepoint(self, params: Named, uniform: Array, prior: Named, data: Data) -> Named:
        """Offer to swap the segments' parameters, with k summed out, and then draw k.

        A table with no change has two modes, k near 1 and k near n, that only the swap connects.
        """
        pairs = {name: value for name, value in params.items() if name != "changepoint"}
        swapped = {name: value[::-1] for name, value in pairs.items()}
        first, second = self._rows(
            {n: v[:, None] for n, v in pairs.items()}, prior, data
        ).log_density
        running = jnp.cumsum(first - second)
        weights, evidence = _weights(jnp.stack([running, running[-1] - running]), data)
        gain = (
            evidence[1]
            - evidence[0]
            + self.log_prior(swapped, prior)
            - self.log_prior(pairs, prior)
        )
        # Barker's rule, since chains that always swapped would never meet on common noise.
        swap = jnp.log(uniform[0] / (1 - uniform[0])) < gain
        below = jnp.cumsum(jnp.where(swap, weights[1], weights[0]))
        k = 1 + jnp.sum(below < uniform[1] * below[-1], dtype=below.dtype)
        chosen = {name: jnp.where(swap, swapped[name], pairs[name]) for name in pairs}
        return chosen | {"changepoint": jnp.minimum(k, data.count)}

    def _errors(self, params: Named, prior: Named, data: Data) -> tuple[Array, Array]:
        """The variances of the x errors and of the y noise."""
        x = prior["x_err_scale"] ** 2 * data.x_var if self.form.x_known else params["x_err_var"]
        if self.form.y_known:
            return x, prior["y_err_scale"] ** 2 * data.y_var + (1 - data.mask)
        return x, data.ratio * x if self.form.ratio_known else params["y_var"]

    def _rows(self, params: Named, prior: Named, data: Data) -> Rows:
        """For parameters that broadcast against the rows."""
        (x_var, y_var), slope = self._errors(params, prior, data), params["slope"]
        total, offset = params["true_x_var"] + x_var, data.x - params["true_x_mean"]
        shrink = x_var / total
        mean, variance = data.x - shrink * offset, shrink * params["true_x_var"]
        residual, spread = data.y - params["level"] - slope * mean, y_var + slope**2 * variance
        misfit = offset**2 / total + residual**2 / spread
        log_density = -(elementary.log(total * spread) + misfit) / 2 - math.log(2 * math.pi)
        share = variance / spread
        return Rows(log_density * data.mask, mean + slope * share * residual, share * y_var)

    def _own(self, params: Named, data: Data) -> Named:
        """Each row's parameters."""
        first = jnp.arange(len(data.mask)) < params["changepoint"]
        return {n: jnp.where(first, v[0], v[1]) for n, v in params.items() if n != "changepoint"}

    def _true_x(self, params: Named, noise: Array, prior: Named, data: Data) -> Array:
        rows = self._rows(self._own(params, data), prior, data)
        return rows.mean + jnp.sqrt(rows.variance) * noise

    def draw_variances(
        self, params: Named, true_x: Array, member: Array, noise: Tree, prior: Named, data: Data
    ) -> Named:
        own, names = self._own(params, data), self.form.variances
        squares = {
            "true_x_var": (true_x - own["true_x_mean"]) ** 2,
            "y_var": (data.y - own["level"] - own["slope"] * true_x) ** 2,
            "x_err_var": (data.x - true_x) ** 2,
        }
        counts = list(noise["rows"][1:] ** 2)
        if self.form.ratio_known:
            squares["x_err_var"] += squares["y_var"] / data.ratio
            counts = [counts[0], counts[1] + counts[2]]
        sums = _sums(member, *(squares[name] for name in names), *counts)
        return {
            name: (prior[f"{name}_scale"] + sums[i] / 2)
            / (noise["gamma"][i] + sums[len(names) + i] / 2)
            for i, name in enumerate(names)
        }

    def _draw_means(
        self, params: Named, true_x: Array, member: Array, noise: Array, prior: Named, data: Data
    ) -> Named:
        weight = 1 / self._errors(self._own(params, data), prior, data)[1]
        terms = (
            weight,
            weight * true_x,
            weight * true_x**2,
            weight * data.y,
            weight * true_x * data.y,
        )
        count, total, w, wx, wxx, wy, wxy = _sums(member, data.mask, true_x, *terms)
        (p, q, r), at = (1 / prior[f"{name}_var"] for name in NORMALS), prior["anchor"]
        precision = jnp.array([[w + p, wx + p * at], [wx + p * at, wxx + p * at**2 + q]])
        pull = p * prior["intercept_mean"]
        shift = jnp.stack([wy + pull, wxy + pull * at + q * prior["slope_mean"]])
        level, slope = linalg.normal_from_precision(precision, shift, noise[:2])
        variance = 1 / (count / params["true_x_var"] + r)
        mean = variance * (total / params["true_x_var"] + r * prior["true_x_mean_mean"])
        return {"level": level, "slope": slope, "true_x_mean": mean + jnp.sqrt(variance) * noise[2]}

    def draw_latent(self, key: Array, params: Named, prior: Named, data: Data) -> Named:
        true_x = self._true_x(params, streams.normal(key, data.x.shape, data.x.dtype), prior, data)
        own = self._own(params, data)
        return {"true_x": true_x[None], "true_y": (own["level"] + own["slope"] * true_x)[None]}

    def record(self, params: Named, data: Data) -> Named:
        values = params | {"intercept": params["level"] + data.origin * params["slope"]}
        return values | (
            {"y_var": data.ratio * params["x_err_var"]} if self.form.ratio_known else {}
        )

    def restore(self, values: Named, data: Data) -> Named:
        # An impossible starting value must not come back unchanged, so that it is refused.
        params = {
            name: jnp.where(values[name] > 0, values[name], jnp.nan) for name in self.form.variances
        }
        return params | {
            "changepoint": jnp.clip(jnp.round(values["changepoint"]), 1, data.count),
            "level": values["intercept"] - data.origin * values["slope"],
            "slope": values["slope"],
            "true_x_mean": values["true_x_mean"],
        }

    def log_prior(self, params: Named, prior: Named) -> Array:
        values = params | {"intercept": params["level"] + prior["anchor"] * params["slope"]}
        total = jnp.zeros_like(params["slope"])
        for name in NORMALS:
            variance = prior[f"{name}_var"]
            total -= (
                jnp.log(variance) + (values[name] - prior[f"{name}_mean"]) ** 2 / variance
            ) / 2
        for name in self.form.variances:
            shape, scale, value = prior[f"{name}_shape"], prior[f"{name}_scale"], params[name]
            total += shape * jnp.log(scale) - gammaln(shape)
            total -= (shape + 1) * elementary.log(value) + scale / value
        return total.sum()

    def row_log_likelihood(self, params: Named, prior: Named, data: Data) -> Array:
        return self._rows(self._own(params, data), prior, data).log_density

    def log_likelihood(self, params: Named, prior: Named, data: Data) -> Array:
        return self.row_log_likelihood(params, prior, data).sum()
