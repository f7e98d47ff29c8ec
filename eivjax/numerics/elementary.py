"""Elementary functions as polynomials, which XLA vectorises.

On the CPU, JAX 0.10 calls the C library once per element for a float64 ``log`` or ``sin``.
These versions are several times faster there, and as accurate to a few roundings.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

# The [7/7] Pade approximant of log(1 + f), which is f P(f) / Q(f).
_LOG_Q = [math.comb(7, k) * math.comb(14 - k, 7) / math.comb(14, 7) for k in range(8)]
_LOG_P = [sum(_LOG_Q[j] * (-1) ** (k - j) / (k - j + 1) for j in range(k + 1)) for k in range(7)]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, with the constant term first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of a positive, finite number. Anything else gives NaN."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    # The quotient is used once. XLA would store one that is used twice, and lose the fusion.
    near_one = f * polynomial(_LOG_P, f) / polynomial(_LOG_Q, f)
    value = exponent.astype(x.dtype) * math.log(2) + near_one
    return jnp.where((x > 0) & (x < jnp.inf), value, jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)


def sin(x: Array) -> Array:
    """The sine of an angle in [-pi/2, pi/2]."""
    return x * polynomial(_SIN, x * x)
