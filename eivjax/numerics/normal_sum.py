"""Normal log densities of up to three dimensions, each row with a covariance of its own.

Their sum is nearly all the work of the collapsed sampler. Cofactors put each row's one division
last, so that XLA fuses everything into a single loop. A matrix here is a list of lists of entries,
of which only the lower triangle is read.
"""

import numpy as np

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, array_namespace, with_derivative
from eivjax.numerics.elementary import LOG_2PI, log

MOST_DIMENSIONS = 3


def _fused_sum_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # Unlike the fused loop, a plain sum can be transposed for reverse mode.
    return _fused_sum(*primals), (tangents[0] + tangents[1]).sum(axis=-1)


@with_derivative(_fused_sum_jvp)
def _fused_sum(first: Array, second: Array) -> Array:
    first, second = linalg.totals([first, second])
    return first + second


def _fraction(s: list[list[Array]], v: list[Array]) -> tuple[Array, Array]:
    """v' inverse(s) v as a numerator over s's determinant."""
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


def log_normal_rows(residual: list[Array], covariance: list[list[Array]]) -> Array:
    top, bottom = _fraction(covariance, residual)
    return -(len(residual) * LOG_2PI + log(bottom) + top / bottom) / 2


def log_normal_sum(
    residual: list[Array], covariance: list[list[Array]], mask: Array, count: Array
) -> Array:
    """Their sum, on a last axis of length one. Rows of padding must have a residual of zero."""
    xp, size = array_namespace(residual, covariance), len(residual)
    top, bottom = _fraction(covariance, residual)
    if bottom.shape[-1:] != mask.shape:
        squares = top.sum(axis=-1, keepdims=True) / bottom
        return -(count * (size * LOG_2PI + xp.log(bottom)) + squares) / 2
    bottom = xp.where(mask > 0, bottom, 1)
    if size <= 2 and top.dtype != np.float32:
        # Four rows share one logarithm and one division. Their product stays within range.
        for _ in range(2):
            (a, b), (c, d) = xp.split(top, 2, axis=-1), xp.split(bottom, 2, axis=-1)
            top, bottom = a * d + b * c, c * d
    return -(count * size * LOG_2PI + _fused_sum(log(bottom), top / bottom)[..., None]) / 2
