"""Algebra on small matrices, written out so that XLA can fuse it.

A matrix has shape ``(rows, columns, ...)`` and a vector ``(rows, ...)``. Any further axes are a
batch, and come last so that the CPU vectorises over the rows of a table. An operand without them
is shared by the batch.

Nothing here calls LAPACK. At these sizes the call costs more than the work, and two batched calls
in one program can deadlock jaxlib's thread pool on a machine with few cores.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eivjax.numerics import elementary

Rows = Array | list[Array]

FUSED_SUMS = 27
_UNROLL = 4
_UNROLL_PRODUCT = 12
_LOOP = 32


def batched(a: Array, ndim: int) -> Array:
    """Append axes of length one, up to ``ndim`` in all."""
    return a.reshape(a.shape + (1,) * (ndim - a.ndim))


def eye_like(a: Array) -> Array:
    return batched(jnp.eye(len(a), dtype=a.dtype), a.ndim)


def transpose(a: Array) -> Array:
    return jnp.swapaxes(a, 0, 1)


def diagonal(a: Array) -> Array:
    return jnp.stack([a[j, j] for j in range(len(a))])


def add(a: Array, b: Array) -> Array:
    ndim = max(a.ndim, b.ndim)
    return batched(a, ndim) + batched(b, ndim)


def matmul(a: Array, b: Array) -> Array:
    ndim = max(a.ndim, b.ndim)
    unroll = len(b) <= (_UNROLL_PRODUCT if ndim == 2 else _UNROLL)
    if not unroll and min(a.ndim, b.ndim) == 2:
        return jnp.einsum("ik...,kj...->ij...", a, b)
    a, b = batched(a, ndim), batched(b, ndim)
    if not unroll:
        return jnp.sum(a[:, :, None] * b[None], axis=1)
    total = a[:, :1] * b[:1]
    for k in range(1, len(b)):
        total += a[:, k : k + 1] * b[k : k + 1]
    return total


def matvec(a: Array, v: Array) -> Array:
    return matmul(a, v[:, None])[:, 0]


def outer_square(a: Array) -> Array:
    """a a'."""
    return matmul(a, transpose(a))


@jax.custom_jvp
def totals(terms: list[Array]) -> list[Array]:
    """Sum several arrays over their last axis, in one loop that fuses with what computes them."""
    half, odd = divmod(terms[0].shape[-1], 2)
    if len(terms) == 1 and not odd:
        # XLA sends a lone sum to a library, which first stores every term.
        first, second = totals([terms[0][..., :half], terms[0][..., half:]])
        return [first + second]
    zeros = [np.zeros((), term.dtype) for term in terms]
    return lax.reduce(terms, zeros, lambda a, b: list(map(jnp.add, a, b)), (terms[0].ndim - 1,))


@totals.defjvp
def _totals_jvp(primals: tuple[list[Array]], tangents: tuple[list[Array]]) -> tuple[Any, Any]:
    return totals(*primals), totals(*tangents)


def cross_products(a: Rows, b: Rows) -> Array:
    """The sum of outer products over the last axis: ``(i, n), (j, n) -> (i, j)``."""
    if len(a) * len(b) > FUSED_SUMS:
        return jnp.asarray(a) @ jnp.asarray(b).T
    return jnp.stack(totals([u * v for u in a for v in b])).reshape(len(a), len(b))


@jax.custom_jvp
def whitener(a: Array) -> Array:
    """The lower-triangular W with W a W' = I: the inverse of a's Cholesky factor.

    It is NaN unless ``a`` is positive definite.
    """
    size = len(a)
    if size > _LOOP:
        half = size // 2
        first = whitener(a[:half, :half])
        below = matmul(a[half:, :half], transpose(first))
        second = whitener(a[half:, half:] - outer_square(below))
        corner = -matmul(matmul(second, below), first)
        top = jnp.concatenate([first, jnp.zeros_like(transpose(corner))], axis=1)
        return jnp.concatenate([top, jnp.concatenate([corner, second], axis=1)])
    index = batched(jnp.arange(size), a.ndim)

    def eliminate(j: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        a, w = pair
        pivot = _cut(_cut(a, j, 0), j, 1)
        # XLA would turn 1 / sqrt into rsqrt, which it does not vectorise in float64.
        scale = jnp.sqrt(pivot) / pivot
        row, column = _cut(w, j, 0) * scale, _cut(a, j, 1) * scale
        w = jnp.where(index == j, row, jnp.where(index > j, w - column * row, w))
        return a - column * transpose(column), w

    if size == 1:
        return jnp.sqrt(a) / a
    pair = a, jnp.broadcast_to(eye_like(a), a.shape)
    if size > _UNROLL:
        return lax.fori_loop(0, size, eliminate, pair)[1]
    for j in range(size):
        pair = eliminate(j, pair)
    return pair[1]


def _cut(a: Array, j: Any, axis: int) -> Array:
    if isinstance(j, int):
        return lax.slice_in_dim(a, j, j + 1, axis=axis)
    return lax.dynamic_slice_in_dim(a, j, 1, axis, allow_negative_indices=False)


@whitener.defjvp
def _whitener_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = whitener(*primals)
    halved = np.tril(np.ones((len(w), len(w)))) - np.eye(len(w)) / 2
    inner = matmul(matmul(w, *tangents), transpose(w))
    return w, matmul(inner * batched(jnp.asarray(-halved, w.dtype), w.ndim), w)


def cholesky(a: Array) -> Array:
    lower = batched(jnp.tri(len(a), dtype=a.dtype), a.ndim)
    return lower * matmul(a, transpose(whitener(a)))


def inverse(a: Array) -> Array:
    """The inverse of a positive definite matrix."""
    return _reciprocal(a) if len(a) == 1 else outer_square(transpose(whitener(a)))


@jax.custom_jvp
def _reciprocal(a: Array) -> Array:
    return 1 / a


# The usual rule divides once more for every tangent.
_reciprocal.defjvps(lambda tangent, result, _: -tangent * (result * result))


def log_determinant(a: Array) -> Array:
    """The log determinant of a positive definite matrix."""
    if len(a) == 1:
        return elementary.log(a[0, 0])
    return -2 * jnp.sum(elementary.log(diagonal(whitener(a))), axis=0)


def quadratic_form(a: Array, v: Array) -> Array:
    """v' inverse(a) v."""
    if len(a) == 1:
        return v[0] * v[0] * inverse(a)[0, 0]
    white = matvec(whitener(a), v)
    return matvec(white[None], white)[0]


def log_normal(residual: Array, covariance: Array) -> Array:
    """The log density of a centred normal."""
    spread = log_determinant(covariance) + len(residual) * math.log(2 * math.pi)
    return -(spread + quadratic_form(covariance, residual)) / 2


def normal_from_precision(precision: Array, shift: Array, noise: Array) -> Array:
    """Turn standard normal ``noise`` into a draw from N(inverse(P) shift, inverse(P))."""
    w = whitener(precision)
    return matvec(transpose(w), add(matvec(w, shift), noise))


def from_lower(entries: Array, size: int, *, strict: bool = False) -> Array:
    """The symmetric matrix with these lower-triangle entries, taken row by row.

    With ``strict`` they leave out the diagonal, which is then zero.
    """
    rows, columns = np.tril_indices(size, -int(strict))
    index = np.full((size, size), len(rows))
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    if size <= _UNROLL:
        cells = [*entries, jnp.zeros(entries.shape[1:], entries.dtype)]
        return jnp.stack([cells[i] for i in index.flat]).reshape(index.shape + entries.shape[1:])
    return jnp.concatenate([entries, jnp.zeros_like(entries[:1])])[index]


def to_lower(a: Array, *, strict: bool = False) -> Array:
    return a[np.tril_indices(len(a), -int(strict))]
