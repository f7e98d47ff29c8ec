"""How a gamma variate moves with its shape when its quantile is held fixed.

With F the distribution function and f the density, dx/da = -(dF/da) / f. Both forms below take a
fixed number of terms, so the cost does not depend on the shape.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma

_SERIES_BELOW = 2.0
_SERIES_TERMS = 22
_NODES = 24
_DECAY = 30.0  # The integral is cut where its integrand has fallen by exp(-30).


def log_draw_derivative(shape: Array, log_draw: Array) -> Array:
    """d log x / da for a Gamma(a, 1) variate x, given log x, since x itself can underflow."""
    limit = np.log(_SERIES_BELOW).item()
    small = log_draw < limit
    shape = jnp.asarray(shape)
    psi = digamma(shape)
    return jnp.where(
        small,
        _series(shape, psi, jnp.where(small, log_draw, limit)),
        _quadrature(shape, psi, jnp.where(small, limit, log_draw)),
    )


def _series(shape: Array, psi: Array, log_x: Array) -> Array:
    """Differentiate F = (x f / a) sum_k x^k / ((a + 1) ... (a + k)) term by term."""
    x = jnp.exp(log_x)

    def horner(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (value, slope), inverse = carry, 1 / (shape + (_SERIES_TERMS - k))
        return 1 + x * inverse * value, x * inverse * (slope - inverse * value)

    value, slope = lax.fori_loop(0, _SERIES_TERMS, horner, (jnp.ones_like(x), jnp.zeros_like(x)))
    return -((log_x - psi - 1 / shape) * value + slope) / shape


def _quadrature(shape: Array, psi: Array, log_x: Array) -> Array:
    """Integrate (|c| + s) exp(-g(s)) over s > 0, where c = log x - psi(a).

    Here s is the distance in log x into whichever tail keeps the integrand of one sign, and g is
    the fall in log density over that distance.
    """
    x, centred = jnp.exp(log_x), log_x - psi
    side = jnp.where(centred < 0, -1, 1).astype(x.dtype)

    def fall(s: Array) -> Array:
        return x * jnp.expm1(side * s) - shape * side * s

    rate = side * (x - shape)
    end = 2 * _DECAY / (rate + jnp.sqrt(rate * rate + 2 * _DECAY * x))
    # That root of g's quadratic approximation is too far in the upper tail, too near in the lower.
    upper = jnp.log1p((_DECAY + shape * end) / x)
    lower = end + (_DECAY - fall(end)) / (shape - x * jnp.exp(-end))
    end = jnp.where(side > 0, upper, lower)

    nodes, weights = (jnp.asarray(v, x.dtype) for v in np.polynomial.legendre.leggauss(_NODES))

    def add_node(k: Array, total: Array) -> Array:
        s = end * (nodes[k] + 1) / 2
        return total + weights[k] * (jnp.abs(centred) + s) * jnp.exp(-fall(s))

    return end / 2 * lax.fori_loop(0, _NODES, add_node, jnp.zeros_like(end))
