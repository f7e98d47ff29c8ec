"""The row-by-row conditionals and densities of errors-in-variables regression.

Each row's errors are written through standard normals u and w, and its Cholesky factor:

    x = true x + Lx u,    y = true y + Lxy u + Ly w

The sampler's latent values are u and w. Their conditional precision is never below the identity,
so exact rows and singular error covariances need no special case and no jitter.
"""

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data, ErrorFactor
from eivjax.models.eiv.population import Moments
from eivjax.numerics import linalg
from eivjax.numerics.linalg import log_normal, matmul, matvec, transpose


def remove(values: Array, factor: Array | None, standard: Array | None) -> Array:
    """Take the error ``factor @ standard`` from measured values."""
    return values if factor is None or standard is None else values - matvec(factor, standard)


def predict(coef: Array, true_x: Array, data: Data) -> Array:
    exact = len(data.exact)
    line = matvec(coef[exact:].T, true_x)
    return line + matvec(coef[:exact].T, data.exact) if exact else line


def loading(coef: Array, errors: ErrorFactor) -> Array:
    """How u enters the residual of y about the line at the measured x."""
    through_slope = matmul(coef[-len(errors.x) :].T, errors.x)
    return -through_slope if errors.xy is None else errors.xy - through_slope


def draw_standard_error(noise: Array, *views: tuple[Array, Array, Array]) -> Array:
    """Draw a standard normal s, given views (A, r, P) that each say r ~ N(A s, inverse(P))."""
    precision, shift = linalg.eye_like(noise[:, None]), jnp.zeros_like(noise)
    for factor, residual, weight in views:
        weighted = matmul(transpose(factor), weight)
        precision, shift = precision + matmul(weighted, factor), shift + matvec(weighted, residual)
    return linalg.normal_from_precision(precision, shift, noise)


def log_marginal(
    coef: Array, noise_cov: Array, population: Moments | None, errors: ErrorFactor, data: Data
) -> Array:
    """Each row's log density with u and w integrated out.

    ``noise_cov`` is the covariance of y given the true x. Without a population, x is conditioned
    on; with one, this is the density of x times that of y given x.
    """
    residual = data.y - predict(coef, data.x, data)
    log_x: Array | float = 0.0
    if errors.x is not None:
        load = loading(coef, errors)
        noise_cov = linalg.add(noise_cov, linalg.outer_square(load))
    if population is not None:
        offset, x_cov = data.x - population.mean, population.covariance
        if errors.x is not None:
            x_cov = linalg.add(x_cov, linalg.outer_square(errors.x))
            cross = matmul(load, transpose(errors.x))
            gain = matmul(cross, linalg.inverse(x_cov))
            residual = residual - matvec(gain, offset)
            noise_cov = noise_cov - matmul(gain, transpose(cross))
        log_x = log_normal(offset, x_cov)
    return (log_x + log_normal(residual, noise_cov)) * data.mask
