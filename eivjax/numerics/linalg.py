"""Algebra on small matrices, for NumPy or JAX arrays, written out so that XLA can fuse it.

A matrix has shape ``(rows, columns, ...)`` and a vector ``(rows, ...)``. Any further axes are a
batch, and come last so that the CPU vectorises over the rows of a table. Batch axes broadcast
from the right, as NumPy's do: ``(draws, 1)`` against a table's ``(rows,)``.

Nothing here calls LAPACK. At these sizes the call costs more than the work, and two batched calls
in one program can deadlock jaxlib's thread pool on a machine with few cores.
"""

from collections.abc import Sequence

import numpy as np

from eivjax.numerics import elementary
from eivjax.numerics.arrays import Array, array_namespace, with_derivative

FUSED_SUMS = 27
_UNROLL = 4
_UNROLL_PRODUCT = 12
_LOOP = 32
_BLOCK = 16


def widened(a: Array, ndim: int, own: int = 2) -> Array:
    """Insert batch axes of length one after the first ``own``, up to ``ndim`` in all."""
    return a.reshape(a.shape[:own] + (1,) * (ndim - a.ndim) + a.shape[own:])


def eye_like(a: Array) -> Array:
    return widened(array_namespace(a).eye(len(a), dtype=a.dtype), a.ndim)


def transpose(a: Array) -> Array:
    return a.swapaxes(0, 1)


def diagonal(a: Array) -> Array:
    return array_namespace(a).stack([a[j, j] for j in range(len(a))])


def add(a: Array, b: Array | None, own: int = 2) -> Array:
    """The sum of two matrices or, with ``own=1``, of two vectors. None counts as zero."""
    if b is None:
        return a
    ndim = max(a.ndim, b.ndim)
    return widened(a, ndim, own) + widened(b, ndim, own)


def minus(v: Array, w: Array) -> Array:
    """The difference of two vectors."""
    ndim = max(v.ndim, w.ndim)
    return widened(v, ndim, 1) - widened(w, ndim, 1)


def scaled(a: Array, factor: Array | float, own: int = 2) -> Array:
    """A matrix or, with ``own=1``, a vector, times a number that has batch axes alone."""
    return factor * widened(a, own + np.ndim(factor), own)


def multiply(a: Array, b: Array, own: int = 2) -> Array:
    """The entrywise product of two matrices or, with ``own=1``, of two vectors."""
    ndim = max(a.ndim, b.ndim)
    return widened(a, ndim, own) * widened(b, ndim, own)


def vector_of(entries: Sequence[Array | float]) -> Array:
    """Stack entries whose batch axes differ, but broadcast."""
    xp = array_namespace(list(entries))
    if len(entries) == 1:
        return xp.asarray(entries[0])[None]
    return xp.stack(xp.broadcast_arrays(*entries))


def diagonal_matrix(v: Array) -> Array:
    return eye_like(v[:, None]) * v[:, None]


def matmul(a: Array, b: Array) -> Array:
    xp, ndim = array_namespace(a, b), max(a.ndim, b.ndim)
    unroll = len(b) <= (_UNROLL_PRODUCT if ndim == 2 else _UNROLL)
    if not unroll and (min(a.ndim, b.ndim) == 2 or xp is np):
        return xp.einsum("ik...,kj...->ij...", a, b)
    a, b = widened(a, ndim), widened(b, ndim)
    if not unroll:
        return xp.sum(a[:, :, None] * b[None], axis=1)
    total = a[:, :1] * b[:1]
    for k in range(1, len(b)):
        total = total + a[:, k : k + 1] * b[k : k + 1]
    return total


def matvec(a: Array, v: Array) -> Array:
    return matmul(a, v[:, None])[:, 0]


def outer_square(a: Array) -> Array:
    """a a'."""
    return matmul(a, transpose(a))


def _totals_jvp(
    primals: tuple[list[Array]], tangents: tuple[list[Array]]
) -> tuple[list[Array], ...]:
    return totals(*primals), totals(*tangents)


@with_derivative(_totals_jvp)
def totals(terms: list[Array]) -> list[Array]:
    """Sum several arrays over their last axis, in one loop that fuses with what computes them."""
    if array_namespace(terms) is np:
        return [term.sum(axis=-1) for term in terms]
    from jax import lax

    half, odd = divmod(terms[0].shape[-1], 2)
    if len(terms) == 1 and not odd:
        # XLA sends a lone sum to a library, which first stores every term.
        first, second = totals([terms[0][..., :half], terms[0][..., half:]])
        return [first + second]
    zeros = [np.zeros((), term.dtype) for term in terms]
    return lax.reduce(terms, zeros, lambda a, b: list(map(lax.add, a, b)), (terms[0].ndim - 1,))


def running_sums(a: Array) -> Array:
    """``cumsum`` over the last axis, by triangular products. XLA's own is several times slower."""
    xp, length = array_namespace(a), a.shape[-1]
    if xp is np or length % _BLOCK or length < 4 * _BLOCK:
        return xp.cumsum(a, axis=-1)
    within = a.reshape(-1, _BLOCK) @ np.tri(_BLOCK, dtype=a.dtype).T
    within = within.reshape(*a.shape[:-1], -1, _BLOCK)
    before = running_sums(within[..., -1]) - within[..., -1]
    return (within + before[..., None]).reshape(a.shape)


def cross_products(a: Array | Sequence[Array], b: Array | Sequence[Array]) -> Array:
    """The sum of outer products over the last axis: ``(i, n), (j, n) -> (i, j)``."""
    xp = array_namespace(a, b)
    if len(a) * len(b) > FUSED_SUMS:
        return xp.asarray(a) @ xp.asarray(b).T
    return xp.stack(totals([u * v for u in a for v in b])).reshape(len(a), len(b))


def _whitener_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = whitener(*primals)
    halved = np.tril(np.ones((len(w), len(w)))) - np.eye(len(w)) / 2
    inner = matmul(matmul(w, *tangents), transpose(w))
    return w, matmul(inner * widened(-halved.astype(w.dtype), w.ndim), w)


@with_derivative(_whitener_jvp)
def whitener(a: Array) -> Array:
    """The lower-triangular W with W a W' = I: the inverse of a's Cholesky factor.

    It is NaN unless ``a`` is positive definite.
    """
    xp, size = array_namespace(a), len(a)
    if size == 1:
        return xp.sqrt(a) / a
    if size > _LOOP:
        half = size // 2
        first = whitener(a[:half, :half])
        below = matmul(a[half:, :half], transpose(first))
        second = whitener(a[half:, half:] - outer_square(below))
        corner = -matmul(matmul(second, below), first)
        top = xp.concatenate([first, xp.zeros_like(transpose(corner))], axis=1)
        return xp.concatenate([top, xp.concatenate([corner, second], axis=1)])
    index = widened(xp.arange(size), a.ndim)

    def eliminate(j: int | Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        a, w = pair
        pivot = _cut(_cut(a, j, 0), j, 1)
        # XLA would turn 1 / sqrt into rsqrt, which it does not vectorise in float64.
        scale = xp.sqrt(pivot) / pivot
        row, column = _cut(w, j, 0) * scale, _cut(a, j, 1) * scale
        w = xp.where(index == j, row, xp.where(index > j, w - column * row, w))
        return a - column * transpose(column), w

    pair = a, xp.broadcast_to(eye_like(a), a.shape)
    if size > _UNROLL and xp is not np:
        from jax.lax import fori_loop

        return fori_loop(0, size, eliminate, pair)[1]
    for j in range(size):
        pair = eliminate(j, pair)
    return pair[1]


def _cut(a: Array, j: int | Array, axis: int) -> Array:
    if isinstance(j, int):
        return a[:, j : j + 1] if axis else a[j : j + 1]
    from jax.lax import dynamic_slice_in_dim

    return dynamic_slice_in_dim(a, j, 1, axis, allow_negative_indices=False)


def cholesky(a: Array) -> Array:
    return widened(np.tri(len(a), dtype=a.dtype), a.ndim) * matmul(a, transpose(whitener(a)))


def inverse(a: Array) -> Array:
    """The inverse of a positive definite matrix."""
    return _reciprocal(a) if len(a) == 1 else outer_square(transpose(whitener(a)))


def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The usual rule divides once more for every tangent.
    result = _reciprocal(*primals)
    return result, -tangents[0] * (result * result)


@with_derivative(_reciprocal_jvp)
def _reciprocal(a: Array) -> Array:
    return 1 / a


def log_determinant(a: Array) -> Array:
    """The log determinant of a positive definite matrix."""
    if len(a) == 1:
        return elementary.log(a[0, 0])
    return -2 * elementary.log(diagonal(whitener(a))).sum(axis=0)


def quadratic_form(a: Array, v: Array) -> Array:
    """v' inverse(a) v."""
    if len(a) == 1:
        return v[0] * v[0] * inverse(a)[0, 0]
    white = matvec(whitener(a), v)
    return matvec(white[None], white)[0]


def log_normal(residual: Array, covariance: Array) -> Array:
    """The log density of a centred normal."""
    spread = log_determinant(covariance) + len(residual) * elementary.LOG_2PI
    return -(spread + quadratic_form(covariance, residual)) / 2


def normal_from_precision(precision: Array, shift: Array, noise: Array) -> Array:
    """Turn standard normal ``noise`` into a draw from N(inverse(P) shift, inverse(P))."""
    w = whitener(precision)
    return matvec(transpose(w), add(matvec(w, shift), noise, own=1))


def from_lower(entries: Array, size: int, *, strict: bool = False) -> Array:
    """The symmetric matrix with these lower-triangle entries, taken row by row.

    With ``strict`` they leave out the diagonal, which is then zero.
    """
    xp, (rows, columns) = array_namespace(entries), np.tril_indices(size, -int(strict))
    index = np.full((size, size), len(rows))
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    if size <= _UNROLL:
        cells = [*entries, xp.zeros(entries.shape[1:], entries.dtype)]
        return xp.stack([cells[i] for i in index.flat]).reshape(index.shape + entries.shape[1:])
    return xp.concatenate([entries, xp.zeros_like(entries[:1])])[index]


def to_lower(a: Array, *, strict: bool = False) -> Array:
    return a[np.tril_indices(len(a), -int(strict))]
