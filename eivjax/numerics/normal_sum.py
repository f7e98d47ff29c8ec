"""The sum over rows of normal log densities, each row with a covariance of its own.

This is nearly all the work of the collapsed sampler. Up to three dimensions it uses cofactors, so
that each row's one division comes last, and XLA fuses everything into a single loop.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from eivjax.numerics import elementary, linalg


@jax.custom_jvp
def _fused_sum(first: Array, second: Array) -> Array:
    return jnp.add(*linalg.totals([first, second]))


@_fused_sum.defjvp
def _fused_sum_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Unlike the fused loop, a plain sum can be transposed for reverse mode.
    return _fused_sum(*primals), jnp.sum(tangents[0] + tangents[1])


def _fraction(s: list[list[Array]], v: list[Array]) -> tuple[Array, Array]:
    """v' inverse(s) v as a numerator over s's determinant. Only the lower triangle is read."""
    if len(v) == 1:
        return v[0] * v[0], s[0][0]
    if len(v) == 2:
        top = s[1][1] * v[0] * v[0] + (s[0][0] * v[1] - 2 * s[1][0] * v[0]) * v[1]
        return top, s[0][0] * s[1][1] - s[1][0] * s[1][0]

    def at(i: int, j: int) -> Array:
        return s[max(i % 3, j % 3)][min(i % 3, j % 3)]

    cofactors = {
        (i, j): at(i + 1, j + 1) * at(i + 2, j + 2) - at(i + 1, j + 2) * at(i + 2, j + 1)
        for i in range(3)
        for j in range(i + 1)
    }
    terms = [(1 + (i != j)) * c * v[i] * v[j] for (i, j), c in cofactors.items()]
    return sum(terms[1:], terms[0]), sum(
        (s[i][0] * cofactors[i, 0] for i in (1, 2)), s[0][0] * cofactors[0, 0]
    )


def log_normal_sum(
    residual: list[Array], covariance: list[list[Array]], mask: Array, count: Array
) -> Array:
    """For one to three dimensions. Rows of padding must have a residual of zero."""
    size = len(residual)
    top, bottom = _fraction(covariance, residual)
    if not bottom.ndim:
        return -(count * (size * math.log(2 * math.pi) + jnp.log(bottom)) + top.sum() / bottom) / 2
    bottom = jnp.where(mask > 0, bottom, 1)
    if size <= 2 and top.dtype == jnp.float64:
        # Four rows share one logarithm and one division. Their product stays within range.
        for _ in range(2):
            (a, b), (c, d) = jnp.split(top, 2), jnp.split(bottom, 2)
            top, bottom = a * d + b * c, c * d
    return (
        -(count * size * math.log(2 * math.pi) + _fused_sum(elementary.log(bottom), top / bottom))
        / 2
    )
