"""The row-by-row conditionals and densities of errors-in-variables regression.

Each row's errors are written through standard normals u and w, and its Cholesky factor:

    x = true x + Lx u,    y = true y + Lxy u + Ly w

The sampler's latent values are u and w. Their conditional precision is never below the identity,
so exact rows and singular error covariances need no special case and no jitter.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import Data, ErrorFactor
from eivjax.models.eiv.population import Moments
from eivjax.numerics import linalg
from eivjax.numerics.linalg import log_normal, matmul, matvec, transpose
from eivjax.numerics.normal_sum import log_normal_sum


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


class Marginal(NamedTuple):
    """Each row with u and w integrated out: y's residual about the line at the measured x, and
    x's offset from its population. Without a population, x is conditioned on.
    """

    residual: Array
    covariance: Array
    offset: Array | None = None
    x_covariance: Any = None
    cross: Array | None = None


def marginal(
    coef: Array, noise_cov: Array, population: Moments | None, errors: ErrorFactor, data: Data
) -> Marginal:
    """``noise_cov`` is the covariance of y given the true x."""
    residual = data.y - predict(coef, data.x, data)
    if errors.x is not None:
        load = loading(coef, errors)
        noise_cov = linalg.add(noise_cov, linalg.outer_square(load))
    if population is None:
        return Marginal(residual, noise_cov)
    offset, x_cov = data.x - population.mean, population.covariance
    if errors.x is None:
        return Marginal(residual, noise_cov, offset, x_cov)
    x_cov = linalg.add(x_cov, linalg.outer_square(errors.x))
    return Marginal(residual, noise_cov, offset, x_cov, matmul(load, transpose(errors.x)))


def log_densities(law: Marginal, data: Data) -> Array:
    """For each row, the density of x times that of y given x."""
    residual, covariance = law.residual, law.covariance
    if law.offset is None:
        return log_normal(residual, covariance) * data.mask
    if law.cross is not None:
        gain = matmul(law.cross, linalg.inverse(law.x_covariance))
        residual = residual - matvec(gain, law.offset)
        covariance = covariance - matmul(gain, transpose(law.cross))
    return (log_normal(law.offset, law.x_covariance) + log_normal(residual, covariance)) * data.mask


def log_density(law: Marginal, data: Data) -> Array:
    """The sum of ``log_densities``, by a faster route where there is one."""
    residual, covariance = list(law.residual), [list(row) for row in law.covariance]
    if law.offset is not None and law.cross is not None:
        lower = [[*cross, *own] for cross, own in zip(law.cross, covariance, strict=True)]
        residual, covariance = [*law.offset, *residual], [*map(list, law.x_covariance), *lower]
    elif law.offset is not None:
        return log_densities(law, data).sum()
    if len(residual) > 3:
        return log_densities(law, data).sum()
    return log_normal_sum(residual, covariance, data.mask, data.count)
