"""Random variates that can be differentiated in every parameter.

A gamma variate comes from a rejection sampler, so its derivative in the shape is the implicit one:
that of the inverse distribution function at the variate's own quantile. The others build on it.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from eivjax.numerics import elementary, linalg
from eivjax.numerics.arrays import Array
from eivjax.numerics.gamma_derivative import log_draw_derivative
from eivjax.numerics.streams import Size, normal, subkey, uniform


def _floats(*values: ArrayLike) -> list[jax.Array]:
    dtype = jnp.result_type(float, *(jnp.asarray(v) for v in values))
    return [jnp.asarray(v, dtype) for v in values]


@partial(jax.jit, static_argnums=2)
def _marsaglia_tsang(key: jax.Array, shape: Array, size: Size) -> jax.Array:
    """The log of a unit gamma variate (Marsaglia and Tsang 2000). NaN for an invalid shape."""
    valid = (shape > 0) & (shape < jnp.inf)
    # Below 1, draw at shape + 1 and shrink by a power of a uniform.
    d = jnp.where(valid, jnp.where(shape < 1, shape + 1, shape), 1) - 1 / 3
    c = jnp.sqrt(d) / (3 * d)

    def attempt(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        count, kept = carry
        z = normal(subkey(key, 2 * count), size, d.dtype)
        u = uniform(subkey(key, 2 * count + 1), size, d.dtype)
        t = c * z
        log_v = 3 * jnp.log1p(t)
        accept = elementary.log(u) < z * z / 2 + d * (log_v - t * (3 + t * (3 + t)))
        return count + 1, jnp.where(jnp.isnan(kept) & accept, log_v, kept)

    start = jnp.ones((), jnp.int32), jnp.full(size, jnp.nan, d.dtype)
    _, log_v = lax.while_loop(lambda carry: jnp.isnan(carry[1]).any(), attempt, start)
    shrink = elementary.log(uniform(subkey(key, 0), size, d.dtype)) / shape
    return jnp.where(valid, jnp.log(d) + log_v + jnp.where(shape < 1, shrink, 0), jnp.nan)


@jax.custom_jvp
def at_fixed_quantile(log_draw: jax.Array, shape: jax.Array) -> jax.Array:
    """Return the log of a unit gamma variate, with its implicit derivative in the shape."""
    return log_draw


@at_fixed_quantile.defjvp
def _implicit_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    log_draw = at_fixed_quantile(*primals)
    return log_draw, tangents[1] * log_draw_derivative(primals[1], log_draw)


def log_gamma(key: jax.Array, shape: ArrayLike, size: Size | None = None) -> jax.Array:
    """The logarithm of a Gamma(shape, 1) variate, which stays finite at the smallest shapes.

    Args:
        key: A JAX random key.
        shape: Positive.
        size: The result's shape. By default, that of the parameters.

    Returns:
        The logarithms.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> bool(jax.numpy.isfinite(ej.random.log_gamma(key, 1e-3)))
        True
    """
    (shape,) = _floats(shape)
    size = shape.shape if size is None else tuple(size)
    return at_fixed_quantile(_marsaglia_tsang(key, lax.stop_gradient(shape), size), shape)


def gamma(
    key: jax.Array, shape: ArrayLike, rate: ArrayLike = 1.0, size: Size | None = None
) -> jax.Array:
    """A gamma variate with mean ``shape / rate``.

    Args:
        key: A JAX random key.
        shape: Positive.
        rate: Positive.
        size: The result's shape. By default, that of the parameters.

    Returns:
        The variates.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> bool(jax.grad(lambda shape: ej.random.gamma(key, shape))(5.0) > 0)
        True
    """
    shape, rate = _floats(shape, rate)
    size = jnp.broadcast_shapes(shape.shape, rate.shape) if size is None else size
    return jnp.exp(log_gamma(key, shape, size)) / rate


def chi_square(key: jax.Array, df: ArrayLike, size: Size | None = None) -> jax.Array:
    """A chi-square variate. The degrees of freedom need not be whole.

    Args:
        key: A JAX random key.
        df: The degrees of freedom.
        size: The result's shape. By default, that of the parameters.

    Returns:
        The variates.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> bool(ej.random.chi_square(key, 2.5) > 0)
        True
    """
    return gamma(key, _floats(df)[0] / 2, 0.5, size)


def bartlett_shapes(df: Array, dimension: int) -> Array:
    """The shapes of the gamma variates on the diagonal of Bartlett's factor."""
    return (df - jnp.arange(dimension, dtype=df.dtype)) / 2


def bartlett_factor(gammas: Array, normals: Array) -> Array:
    """The lower-triangular A for which A A' is Wishart with identity scale."""
    below = np.tri(len(gammas), k=-1, dtype=bool)
    return jnp.where(below, normals, jnp.diag(jnp.sqrt(2 * gammas)))


def _draw_bartlett(key: jax.Array, df: Array, dimension: int) -> Array:
    gammas = gamma(subkey(key, 0), bartlett_shapes(df, dimension))
    return bartlett_factor(gammas, normal(subkey(key, 1), (dimension, dimension), df.dtype))


def wishart(key: jax.Array, df: ArrayLike, scale: ArrayLike) -> Array:
    """A Wishart matrix with mean ``df * scale``. It needs ``df > len(scale) - 1``.

    Args:
        key: A JAX random key.
        df: The degrees of freedom.
        scale: A positive definite matrix.

    Returns:
        One matrix, of the shape of `scale`.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> ej.random.wishart(key, 5.0, jax.numpy.eye(2)).shape
        (2, 2)
    """
    df, scale = _floats(df, scale)
    factor = _draw_bartlett(key, df, len(scale))
    return linalg.outer_square(linalg.matmul(linalg.cholesky(scale), factor))


def inverse_wishart(key: jax.Array, df: ArrayLike, scale: ArrayLike) -> Array:
    """An inverse-Wishart matrix, with mean ``scale / (df - len(scale) - 1)``.

    Args:
        key: A JAX random key.
        df: The degrees of freedom.
        scale: A positive definite matrix.

    Returns:
        One matrix, of the shape of `scale`.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> ej.random.inverse_wishart(key, 5.0, jax.numpy.eye(2)).shape
        (2, 2)
    """
    df, scale = _floats(df, scale)
    factor = _draw_bartlett(key, df, len(scale))
    root = linalg.matmul(linalg.cholesky(scale), linalg.whitener(linalg.outer_square(factor)).T)
    return linalg.outer_square(root)


def multivariate_normal(key: jax.Array, precision: ArrayLike, shift: ArrayLike) -> Array:
    """A normal vector with covariance ``inverse(precision)`` and mean that times ``shift``.

    This is the form in which a Gibbs conditional arrives.

    Args:
        key: A JAX random key.
        precision: A positive definite matrix.
        shift: The precision times the mean.

    Returns:
        One vector.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> key = jax.random.key(0)
        >>> precision, shift = 1e6 * jax.numpy.eye(2), jax.numpy.array([1e6, 2e6])
        >>> ej.random.multivariate_normal(key, precision, shift).round().tolist()
        [1.0, 2.0]
    """
    precision, shift = _floats(precision, shift)
    return linalg.normal_from_precision(precision, shift, normal(key, shift.shape, shift.dtype))
