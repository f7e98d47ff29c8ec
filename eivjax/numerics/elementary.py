"""Elementary and special functions, for NumPy or JAX arrays.

On the CPU, JAX 0.10 calls the C library once per element for a float64 ``log`` or ``sin``. The
polynomials here are vectorised, several times faster, and as accurate to a few roundings.
"""

import math
from collections.abc import Sequence

import numpy as np

from eivjax.numerics.arrays import Array, array_namespace, constant, with_derivative

# The [7/7] Pade approximant of log(1 + f), which is f P(f) / Q(f).
_LOG_Q = [math.comb(7, k) * math.comb(14 - k, 7) / math.comb(14, 7) for k in range(8)]
_LOG_P = [sum(_LOG_Q[j] * (-1) ** (k - j) / (k - j + 1) for j in range(k + 1)) for k in range(7)]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
LOG_2PI = math.log(2 * math.pi)
ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, with the constant term first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), tangents[0] / primals[0]


@with_derivative(_log_jvp)
def log(x: Array) -> Array:
    """The logarithm of a positive, finite number. Anything else gives no finite result."""
    xp = array_namespace(x)
    if xp is np or x.dtype != np.float64:
        return xp.log(x)
    # Without AVX-512, a signed shift of 64 bits, or their conversion to a float, is not vectorised.
    bits = x.view(np.uint64) + np.uint64(ONE_BITS - _ROOT_HALF_BITS)
    exponent = (bits >> 52).astype(np.int32) - 1023
    f = ((bits & np.uint64(2**52 - 1)) + np.uint64(_ROOT_HALF_BITS)).view(np.float64) - 1
    # The quotient is used once. XLA would store one that is used twice, and lose the fusion.
    near_one = f * polynomial(_LOG_P, f) / polynomial(_LOG_Q, f)
    value = exponent.astype(x.dtype) * math.log(2) + near_one
    return xp.where((x > 0) & (x < np.inf), value, np.nan)


def sin(x: Array) -> Array:
    """The sine of an angle in [-pi/2, pi/2]."""
    return x * polynomial(_SIN, x * x)


def log_gamma(x: Array | float) -> Array:
    """The logarithm of the gamma function of a positive number."""
    if array_namespace(x) is np:
        from scipy.special import loggamma

        return loggamma(x)
    from jax.scipy.special import gammaln

    return gammaln(x)


def log_add(a: Array, b: Array) -> Array:
    """``logaddexp``, to the same absolute accuracy."""
    xp = array_namespace(a, b)
    if xp is np:
        return np.logaddexp(a, b)
    return xp.maximum(a, b) + log(1 + xp.exp(-xp.abs(a - b)))


def log_sum(logs: Array) -> Array:
    """The log of a sum over the first axis, from the terms' logs."""
    xp, top = array_namespace(logs), constant(logs).max(axis=0)
    return top + xp.log(xp.exp(logs - top).sum(axis=0))
