"""Uniform and normal variates from a JAX key, tuned for drawing them in large blocks.

Normal variates are most of the cost of a Gibbs sweep. With 64-bit integers available, a key seeds
the counter-based SplitMix64 generator (Steele, Lea and Flood 2014), which compiles to one
vectorised loop. Without them these functions fall back on ``jax.random``.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from eivjax.numerics import elementary

Size = tuple[int, ...]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_BRANCH = np.uint64(0xD1342543DE82EF95)
_HALVES = np.array([32, 0], np.uint64)


def _has_64_bits() -> bool:
    return jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64


def _mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _seed(key: Array) -> Array:
    words = jax.random.key_data(key).astype(jnp.uint64)
    # A sum is a boundary for XLA's fusion, so a key is derived once and not for every variate.
    return _mix(jnp.sum(words << np.resize(_HALVES, len(words))) + _STEP)


def _bits(key: Array, size: Size) -> Array:
    counter = lax.iota(jnp.uint64, math.prod(size)).reshape(size)
    return _mix(_seed(key) + counter * _STEP)


def _fraction(bits: Array, width: int, dtype: DTypeLike) -> Array:
    """The midpoint of one of 2**width cells of (0, 1)."""
    if dtype == jnp.float64:
        # As the fraction of a number in [1, 2), which needs no conversion.
        above_one = ((bits << (52 - width)) | np.uint64(elementary.ONE_BITS)).view(jnp.float64)
        return above_one - (1 - 2.0 ** -(width + 1))
    return (bits.astype(jnp.int64).astype(dtype) + 0.5) * 2.0**-width


def as_key(seed: ArrayLike) -> Array:
    return jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")


def subkey(key: Array, index: ArrayLike) -> Array:
    """An independent key for each index: a cheaper ``jax.random.fold_in``."""
    if not _has_64_bits():
        return jax.random.fold_in(key, index)
    seed = _mix(_seed(key) + (jnp.asarray(index).astype(jnp.uint64) + 1) * _BRANCH)
    words = (seed >> _HALVES).astype(jnp.uint32)
    return as_key(words)


def uniform(key: Array, size: Size = (), dtype: DTypeLike = float) -> Array:
    """Uniform variates strictly inside (0, 1)."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    if not _has_64_bits():
        return jax.random.uniform(key, size, dtype, minval=jnp.finfo(dtype).tiny)
    width = int(jnp.finfo(dtype).nmant)
    return _fraction(_bits(key, size) >> (64 - width), width, dtype)


def normal(key: Array, size: Size = (), dtype: DTypeLike = float) -> Array:
    """Standard normal variates, by the Box-Muller transform.

    The radius takes 40 bits, so the tails reach 7.5 standard deviations.
    """
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    if not _has_64_bits():
        return jax.random.normal(key, size, dtype)
    bits = _bits(key, size)
    radius = jnp.sqrt(-2 * elementary.log(_fraction(bits >> 24, 40, dtype)))
    return radius * elementary.sin(math.pi * (_fraction(bits & 0xFFFFFF, 24, dtype) - 0.5))
