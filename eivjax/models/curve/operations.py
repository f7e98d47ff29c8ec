"""All that a formula may do. Each operation takes the array library first."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from eivjax.numerics import elementary
from eivjax.numerics.arrays import Array


def _named(name: str) -> Callable[..., Array]:
    return lambda xp, *arguments: getattr(xp, name)(*arguments)


def _comparison(name: str) -> Callable[..., Array]:
    """One where it holds, and zero where it does not."""
    return lambda xp, a, b: xp.where(getattr(xp, name)(a, b), 1.0, 0.0)


def _power(xp: ModuleType, base: Array, exponent: Array | float) -> Array:
    if isinstance(exponent, float) and exponent.is_integer() and 0 < abs(exponent) <= 16:
        whole = base
        for _ in range(int(abs(exponent)) - 1):
            whole = whole * base
        return whole if exponent > 0 else xp.divide(1.0, whole)
    if xp is np:
        return np.power(base, exponent)
    # XLA's own power is not vectorised on the CPU, and takes ten times as long.
    size = xp.exp(exponent * elementary.log(xp.abs(xp.where(base == 0, 1.0, base))))
    sign = xp.where(exponent % 2 == 0, 1.0, xp.where(exponent % 2 == 1, -1.0, np.nan))
    at_zero = xp.where(exponent > 0, 0.0, xp.where(exponent == 0, 1.0, np.inf))
    return xp.where(base == 0, at_zero, xp.where(base > 0, size, sign * size))


def _erf(xp: ModuleType, a: Array) -> Array:
    if xp is np:
        from scipy.special import erf

        return np.asarray(erf(a))
    from jax.lax import erf as traced

    return traced(a)


_PLAIN = "exp expm1 log1p sqrt abs sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh"
_OF_ONE: dict[str, Callable[..., Array]] = {
    **{name: _named(name) for name in _PLAIN.split()},
    "log": lambda xp, a: elementary.log(xp.asarray(a)),
    "ln": lambda xp, a: elementary.log(xp.asarray(a)),
    "log2": lambda xp, a: elementary.log(xp.asarray(a)) / np.log(2),
    "log10": lambda xp, a: elementary.log(xp.asarray(a)) / np.log(10),
    "erf": _erf,
}

FUNCTIONS = dict.fromkeys(_OF_ONE, 1) | {"max": 2, "min": 2, "where": 3}
"""Those that a user may call, and how many arguments each takes."""

OPERATIONS: dict[str, Callable[..., Array]] = {
    **_OF_ONE,
    "max": _named("maximum"),
    "min": _named("minimum"),
    "where": lambda xp, condition, a, b: xp.where(condition != 0, a, b),
    # The operators go by the names of Python's syntax tree.
    "UAdd": _named("positive"),
    "USub": _named("negative"),
    "Add": _named("add"),
    "Sub": _named("subtract"),
    "Mult": _named("multiply"),
    "Div": _named("divide"),
    "Pow": _power,
    "Lt": _comparison("less"),
    "LtE": _comparison("less_equal"),
    "Gt": _comparison("greater"),
    "GtE": _comparison("greater_equal"),
}
