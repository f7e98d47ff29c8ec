"""The truncated normal by its inverse distribution function, at one cost however far the bound."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from eivjax.numerics import elementary

_FAR = -9.0
_LOG_ROOT = math.log(2 * math.pi) / 2
_MILLS = [(-1) ** k * math.prod(range(1, 2 * k, 2)) for k in range(14)]


def _log_mills(z: Array) -> Array:
    """The log of the lower tail over the density, by its asymptotic series."""
    return elementary.log(elementary.polynomial(_MILLS, 1 / (z * z)) / -z)


def log_below(z: Array) -> Array:
    """The log of the standard normal distribution function."""
    far = jnp.minimum(z, _FAR)
    near = elementary.log(ndtr(jnp.maximum(z, _FAR)))
    return jnp.where(z < _FAR, _log_mills(far) - far * far / 2 - _LOG_ROOT, near)


@jax.custom_jvp
def normal_below(bound: Array, uniform: Array) -> Array:
    """The quantile ``uniform`` of a standard normal that is known to lie under ``bound``."""
    edge, log_uniform = jnp.minimum(bound, _FAR), elementary.log(uniform)
    # Newton's method for the distance past the bound, in which no two large numbers cancel.
    past, at_edge = log_uniform / edge, _log_mills(edge)
    for _ in range(4):
        mills = _log_mills(edge - past)
        past += (past * (edge - past / 2) + mills - at_edge - log_uniform) * jnp.exp(mills)
    return jnp.where(bound < _FAR, edge - past, ndtri(uniform * ndtr(jnp.maximum(bound, _FAR))))


@normal_below.defjvp
def _normal_below_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (bound, uniform), drawn = primals, normal_below(*primals)
    return drawn, tangents[0] * uniform * jnp.exp((drawn - bound) * (drawn + bound) / 2)
