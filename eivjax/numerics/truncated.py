"""The truncated normal by its inverse distribution function, at one cost however far the bound.

Everything goes through Mills's ratio, the upper tail over the density, which cannot underflow.
JAX's ``ndtr`` and ``ndtri`` do underflow, and are not vectorised on the CPU.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from eivjax.numerics.elementary import log, polynomial

_LOG_ROOT = math.log(2 * math.pi) / 2
_PIVOT = 5.0
# (t + pivot) times the ratio is smooth in u = (t - pivot) / (t + pivot), out to infinite t.
_MILLS = (
    Chebyshev.interpolate(
        lambda u: erfcx(_PIVOT * (1 + u) / (1 - u) / 2**0.5) * _PIVOT / (1 - u), 22
    ).convert(kind=Polynomial)
    * math.sqrt(2 * math.pi)
).coef.real.tolist()
# Abramowitz and Stegun 1964, 26.2.23.
_GUESS = (2.515517, 0.802853, 0.010328), (1.0, 1.432788, 0.189269, 0.001308)


def _mills(t: Array) -> Array:
    """For ``t`` of zero or more."""
    inverse = 1 / (t + _PIVOT)
    return polynomial(_MILLS, 1 - 2 * _PIVOT * inverse) * inverse


def _tail(z: Array) -> tuple[Array, Array]:
    """The ratio at ``|z|``, and the log of the density."""
    return _mills(jnp.where(z < 0, -z, z)), -z * z / 2 - _LOG_ROOT


def log_below(z: Array) -> Array:
    """The log of the standard normal distribution function."""
    ratio, density = _tail(z)
    return log(jnp.where(z < 0, ratio, 1 - ratio * jnp.exp(density))) + jnp.where(z < 0, density, 0)


def _beyond(log_tail: Array) -> Array:
    """The point with this much above it, for a tail of at most a half."""
    w = jnp.sqrt(-2 * log_tail)
    t = w - polynomial(_GUESS[0], w) / polynomial(_GUESS[1], w)
    ratio = _mills(t)
    newton = (log(ratio) - t * t / 2 - _LOG_ROOT - log_tail) * ratio
    # The next two terms of the inverse series take the guess's four digits to fourteen.
    gap = 1 / ratio - t
    return t + newton * (1 - newton * (gap / 2 - newton * (gap * (gap - t) + 1) / 6))


@jax.custom_jvp
def normal_below(bound: Array, uniform: Array) -> Array:
    """The quantile ``uniform`` of a standard normal that is known to lie under ``bound``."""
    ratio, density = _tail(bound)
    tail = ratio * jnp.exp(density)
    above = 1 - uniform + uniform * tail
    far, high = bound < 0, (bound >= 0) & (above < 0.5)
    smaller = jnp.where(high, above, uniform * jnp.where(far, ratio, 1 - tail))
    t = _beyond(log(smaller) + jnp.where(far, density, 0))
    return jnp.minimum(jnp.where(high, t, -t), bound)


@normal_below.defjvp
def _normal_below_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (bound, uniform), drawn = primals, normal_below(*primals)
    return drawn, tangents[0] * uniform * jnp.exp((drawn - bound) * (drawn + bound) / 2)
