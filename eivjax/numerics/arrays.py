"""What lets one function serve NumPy and JAX. Importing this does not import JAX."""

import functools
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

# An Array is of either library. Its own axes come first, and those of draws and rows last.
if TYPE_CHECKING:
    import jax

    Array: TypeAlias = NDArray[Any] | jax.Array
else:
    Array = np.ndarray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Named: TypeAlias = Mapping[str, Array]
Tree: TypeAlias = Any
"""Arrays in nested tuples, lists and dictionaries, whose structure the code at hand ignores."""

_NUMPY, _BRANCHES = (np.ndarray, np.generic), (dict, tuple, list)

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


def leaves(tree: Tree) -> list[Array]:
    if isinstance(tree, _BRANCHES):
        branches = tree.values() if isinstance(tree, dict) else tree
        return [leaf for branch in branches for leaf in leaves(branch)]
    return [] if tree is None else [tree]


def map_leaves(function: Callable[[Any], object], tree: T) -> T:
    if isinstance(tree, dict):
        return cast(T, {name: map_leaves(function, branch) for name, branch in tree.items()})
    if isinstance(tree, tuple | list):
        branches = [map_leaves(function, branch) for branch in tree]
        return cast(T, getattr(tree, "_make", type(tree))(branches))
    return tree if tree is None else cast(T, function(tree))


def array_namespace(*trees: object) -> ModuleType:
    """``jax.numpy`` if any of the arrays is JAX's, and otherwise ``numpy``."""
    for tree in trees if "jax" in sys.modules else ():
        for leaf in () if type(tree) is np.ndarray else leaves(tree):
            if not isinstance(leaf, _NUMPY) and hasattr(leaf, "__array_namespace__"):
                return leaf.__array_namespace__()
    return np


def with_derivative(rule: Callable[[Any, Any], object]) -> Callable[[F], F]:
    """Under JAX, give a function this forward-mode rule, as ``jax.custom_jvp`` does."""

    def decorate(function: F) -> F:
        @functools.cache
        def traced() -> Callable[..., object]:
            import jax

            custom = jax.custom_jvp(function)
            custom.defjvp(cast(Any, rule))
            return custom

        @functools.wraps(function)
        def either(*arguments: object) -> object:
            return (function if array_namespace(arguments) is np else traced())(*arguments)

        return cast(F, either)

    return decorate


def constant(a: Array) -> Array:
    """The same values, with no derivative."""
    if array_namespace(a) is np:
        return a.real
    from jax.lax import stop_gradient

    return stop_gradient(a)
