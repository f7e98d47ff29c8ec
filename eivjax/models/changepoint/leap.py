"""A Metropolis move of the changepoint together with both lines.

While a segment is empty its line is a draw from a wide prior, and fits no rows. So a draw of k
given the lines seldom passes between change and no change. This move proposes k with the lines
integrated out, and then the lines. That would be exact if the x errors' share of the noise did not
depend on the slope: the proposal fixes that slope, and the acceptance step corrects for it.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from eivjax.models.changepoint.likelihood import (
    EACH_SEGMENT,
    Data,
    Params,
    rows_in_first,
    segments_law,
)
from eivjax.models.parts.row_law import ErrorFactor, Normal
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.elementary import log


def _line_entries(sums: Sequence[Array], hyper: Named, data: Data) -> tuple[Array, ...]:
    w, wx, wxx, wy, wxy = sums
    p, q, level, slope = (
        hyper[name].reshape(2, *[1] * (w.ndim - 1))
        for name in ("intercept_var", "slope_var", "intercept_mean", "slope_mean")
    )
    at = data.bases["line"].to_prior[0, 1]  # The scaled x at which the intercept's prior applies.
    of_precision = w + 1 / p, wx + at / p, wxx + (at**2 / p + 1 / q)
    return *of_precision, wy + level / p, wxy + (level * at / p + slope / q)


def line_conditional(sums: Sequence[Array], hyper: Named, data: Data) -> tuple[Array, Array]:
    """Each segment's precision and shift, from its weighted sums of 1, x, x^2, y and x y."""
    a, b, c, u, v = _line_entries(sums, hyper, data)
    return jnp.array([[a, b], [b, c]]), jnp.stack([u, v])


def _on_each_side(terms: Array) -> Array:
    """For each k: the first segment's terms summed up to it, and the second's after it."""
    running = linalg.running_sums(terms)
    return jnp.where(EACH_SEGMENT, running, running[:, -1:] - running)


def draw_row(log_weights: Array, uniform: Array, data: Data) -> Array:
    """A changepoint, with these weights for the rows."""
    logs = jnp.where(data.mask > 0, log_weights, -jnp.inf)
    below = linalg.running_sums(jnp.exp(logs - logs.max()))
    return jnp.minimum(1 + jnp.sum(below < uniform * below[-1], dtype=below.dtype), data.count)


def leap(params: Params, uniform: Array, normal: Array, hyper: Named, data: Data) -> Params:
    """``uniform`` has two entries, and ``normal`` is ``(2, 2)``."""
    law, y = segments_law(params, EACH_SEGMENT, hyper, data), data.y[0]
    # The law of a response that is just the true x gives the law of the true x given x.
    one = jnp.ones((1, 1), y.dtype)
    itself = law._replace(level=None, slope=one, scatter=0 * one, errors=ErrorFactor(law.errors.x))
    seen = itself.measured(data.x, 0 * data.y)
    assert seen.x is not None
    (residual,), ((x_var,),) = seen.y_given_x()
    x, x_var, y_var = (
        jnp.broadcast_to(a, (2, len(y))) for a in (-residual, x_var, law.noise[0, 0])
    )
    rough_slope = jnp.sum(x[0] * y) / (jnp.sum(x[0] ** 2 * data.mask) + 1)
    rough_var = y_var + rough_slope**2 * x_var

    w = data.mask / rough_var
    rest = Normal(data.y, rough_var[None, None]).log_density() + seen.x.log_density()
    sums = [_on_each_side(term) for term in (w, w * x, w * x * x, w * y, w * x * y)]
    # Written out, since a matrix for every row of a long table would take most of the sweep's time.
    a, b, c, u, v = _line_entries(sums, hyper, data)
    determinant = a * c - b * b
    fitted = (c * u * u + (a * v - 2 * b * u) * v) / determinant
    of_lines = fitted[0] + fitted[1] - log(determinant[0] * determinant[1])
    evidence = linalg.running_sums((rest[0] - rest[1]) * data.mask) + of_lines / 2
    k = draw_row(evidence, uniform[0], data)
    precision, shift = line_conditional([one[:, k.astype(int) - 1] for one in sums], hyper, data)
    offered = params._replace(
        changepoint=k, line=linalg.normal_from_precision(precision, shift, normal)
    )

    def log_weight(state: Params) -> Array:
        """The exact log likelihood, less the proposal's."""
        level, slope = state.line[..., None]
        squares, variance = (y - level - slope * x) ** 2, y_var + slope**2 * x_var
        gap = squares / rough_var - squares / variance + log(rough_var / variance)
        return jnp.sum(jnp.where(rows_in_first(state, data), gap[0], gap[1]) * data.mask) / 2

    accepted = jnp.log(uniform[1]) < log_weight(offered) - log_weight(params)
    chosen: Params = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), offered, params)
    return chosen
