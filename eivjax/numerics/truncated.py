"""The truncated normal by its inverse distribution function, at one cost however far the bound.

Everything goes through Mills's ratio, the upper tail over the density, which cannot underflow.
JAX's ``ndtr`` and ``ndtri`` do underflow, and are not vectorised on the CPU.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from eivjax.numerics.arrays import Array, array_namespace, with_derivative
from eivjax.numerics.elementary import log, polynomial

_LOG_ROOT = math.log(2 * math.pi) / 2
_PIVOT = 5.0
_FURTHEST = 1e12  # Standard deviations, whose square even a float32 holds.
# Abramowitz and Stegun 1964, 26.2.23.
_GUESS = (2.515517, 0.802853, 0.010328), (1.0, 1.432788, 0.189269, 0.001308)


@cache
def _mills_series() -> list[float]:
    """(t + pivot) times the ratio is smooth in u = (t - pivot) / (t + pivot), out to infinite t."""
    from scipy.special import erfcx

    series = Chebyshev.interpolate(
        lambda u: erfcx(_PIVOT * (1 + u) / (1 - u) / 2**0.5) * _PIVOT / (1 - u), 22
    )
    return (series.convert(kind=Polynomial) * math.sqrt(2 * math.pi)).coef.real.tolist()


def _mills(t: Array) -> Array:
    """For ``t`` of zero or more."""
    inverse = 1 / (t + _PIVOT)
    return polynomial(_mills_series(), 1 - 2 * _PIVOT * inverse) * inverse


def _tail(z: Array) -> tuple[Array, Array]:
    """The ratio at ``|z|``, and the log of the density."""
    return _mills(array_namespace(z).where(z < 0, -z, z)), -z * z / 2 - _LOG_ROOT


def log_below(z: Array) -> Array:
    """The log of the standard normal distribution function."""
    xp, (ratio, density) = array_namespace(z), _tail(z)
    return log(xp.where(z < 0, ratio, 1 - ratio * xp.exp(density))) + xp.where(z < 0, density, 0)


def log_below_where(wanted: Array, z: Array) -> Array:
    """The same where it is ``wanted``, and zero elsewhere. NumPy works out only those rows."""
    if array_namespace(wanted, z) is not np:
        return array_namespace(wanted, z).where(wanted, log_below(z), 0)
    from scipy.special import log_ndtr

    logs = np.zeros(z.shape, z.dtype)
    logs[..., wanted] = log_ndtr(z[..., wanted])
    return logs


def _beyond(log_tail: Array) -> Array:
    """The point with this much above it, for a tail of at most a half."""
    w = array_namespace(log_tail).sqrt(-2 * log_tail)
    t = w - polynomial(_GUESS[0], w) / polynomial(_GUESS[1], w)
    ratio = _mills(t)
    newton = (log(ratio) - t * t / 2 - _LOG_ROOT - log_tail) * ratio
    # The next two terms of the inverse series take the guess's four digits to fourteen.
    gap = 1 / ratio - t
    return t + newton * (1 - newton * (gap / 2 - newton * (gap * (gap - t) + 1) / 6))


def _normal_below_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (bound, uniform), drawn = primals, normal_below(*primals)
    odds = array_namespace(drawn).exp((drawn - bound) * (drawn + bound) / 2)
    return drawn, tangents[0] * uniform * odds


@with_derivative(_normal_below_jvp)
def normal_below(bound: Array, uniform: Array) -> Array:
    """The quantile ``uniform`` of a standard normal that is known to lie under ``bound``."""
    xp, (ratio, density) = array_namespace(bound), _tail(bound)
    tail = ratio * xp.exp(density)
    above = 1 - uniform + uniform * tail
    far, high = bound < 0, (bound >= 0) & (above < 0.5)
    smaller = xp.where(high, above, uniform * xp.where(far, ratio, 1 - tail))
    t = _beyond(log(smaller) + xp.where(far, density, 0))
    return xp.minimum(xp.where(high, t, -t), bound)


def clipped(value: Array | float, low: Array | float, high: Array | float) -> Array:
    """Unlike ``clip``, it takes complex steps, and has its whole derivative at an end."""
    xp = array_namespace(value, low, high)
    return xp.where(value < low, low, xp.where(value > high, high, value))


def log_between(low: Array, high: Array) -> Array:
    """The log of the standard normal's mass in an interval, however far out that is."""
    xp = array_namespace(low, high)
    low, high = (clipped(end, -_FURTHEST, _FURTHEST) for end in (low, high))
    mirror = low + high > 0
    less, more = (log_below(xp.where(mirror, -a, b)) for a, b in ((high, low), (low, high)))
    return more + xp.log(-xp.expm1(less - more))


def _normal_between_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    (low, high, noise), drawn = primals, normal_between(*primals)
    xp, moves = array_namespace(drawn), []
    for end, tangent, side in (low, tangents[0], -1), (high, tangents[1], 1):
        end = clipped(end, -_FURTHEST, _FURTHEST)
        moves.append(tangent * xp.exp(log_below(side * noise) + (drawn - end) * (drawn + end) / 2))
    return drawn, moves[0] + moves[1]


@with_derivative(_normal_between_jvp)
def normal_between(low: Array, high: Array, noise: Array) -> Array:
    """A standard normal within an interval, at the quantile that a free one, ``noise``, has."""
    xp = array_namespace(low, high, noise)
    low, high = (clipped(end, -_FURTHEST, _FURTHEST) for end in (low, high))
    # One call serves all six, since each would be compiled apart.
    logs = log_below(xp.stack([-noise, noise, low, high, -low, -high]))
    below, above = (xp.logaddexp(*(logs[:2] + ends)) for ends in (logs[2:4], logs[4:]))
    t = _beyond(xp.minimum(below, above))
    return clipped(xp.where(below < above, -t, t), low, high)
