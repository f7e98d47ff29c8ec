"""A covariance matrix as the free entries of a triangular factor.

The factor takes the variables last to first. An outcome that is listed before its instrumented
predictor is then regressed on it, which keeps their ridge straight.

The diagonal holds the conditional standard deviations, as logarithms. When one may well be zero,
its logarithm has a long tail that no proposal fits. So there is also a ``bounded`` form,
arcsinh(sd / KNEE): linear near zero, logarithmic far from it, and with no density below it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.numerics import elementary, linalg
from eivjax.protocol.kernel import Matrix
from eivjax.protocol.layout import Floats

KNEE = 0.25


def diagonal_places(size: int) -> list[int]:
    return [i * (i + 3) // 2 for i in range(size)]


def constrain(entries: Array, matrix: Matrix, bounded: Array | bool) -> tuple[Array, Array]:
    """The covariance, and the log of the map's Jacobian up to a constant."""
    size = matrix.size
    log_sd = log_slope = free = jnp.stack([entries[i] for i in diagonal_places(size)])
    sd = jnp.exp(free)
    if bounded is not False:
        log_slope = jnp.where(bounded, elementary.log(jnp.cosh(free)), free)
        sd = jnp.where(bounded, KNEE * jnp.sinh(free), sd)
        log_sd = elementary.log(sd)
    below = linalg.from_lower(entries, size) * np.tri(size, k=-1, dtype=entries.dtype)
    if matrix.wishart and size > 1:
        # Under that prior the entries of the precision's factor are independent (Bartlett).
        factor = below + linalg.eye_like(below) / sd
        covariance, top = linalg.inverse(linalg.outer_square(factor.T)), 2 * size - 1
    else:
        covariance, top = linalg.outer_square(below + linalg.eye_like(below) * sd), size
    terms = [(top - i) * log_sd[i] + log_slope[i] for i in range(size)]
    return covariance[::-1, ::-1], sum(terms[1:], terms[0])


def unconstrain(covariances: Floats, matrix: Matrix) -> Floats:
    """The logarithmic form of a batch of matrices, on the host."""
    factor = np.linalg.cholesky(covariances[:, ::-1, ::-1])
    entries = (np.linalg.inv(factor) if matrix.wishart else factor)[
        :, *np.tril_indices(matrix.size)
    ]
    entries[:, diagonal_places(matrix.size)] = np.log(np.einsum("nii->ni", factor))
    return np.asarray(entries, float)


def to_bounded(logs: Floats) -> tuple[Floats, Floats]:
    """Diagonal entries in the bounded form, and their derivatives."""
    relative = np.exp(logs) / KNEE
    return np.arcsinh(relative), relative / np.hypot(1, relative)
