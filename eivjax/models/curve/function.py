"""A user's JAX function as a curve, which NumPy's callers can use too."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Array, Floats, array_namespace
from eivjax.numerics.compiler import Compiled, float64

if TYPE_CHECKING:
    from eivjax.numerics.snapshot import Snapshot

_AT_ONCE = 2**13  # Arrays of every shape are cut to this length, so that one program serves all.


@dataclass(frozen=True)
class ByPosition:
    """A user's function, with every argument taken by position."""

    function: Callable[..., Array]
    keywords: tuple[str, ...]
    """The names of the last arguments, which the function itself takes only by keyword."""

    def __call__(self, *arrays: Array | float) -> Array:
        first = len(arrays) - len(self.keywords)
        named = dict(zip(self.keywords, arrays[first:], strict=True))
        return self.function(*arrays[:first], **named)


@dataclass(frozen=True)
class Function:
    """Call it with a value for each of its ``names``, of which the first is x."""

    snapshot: "Snapshot"
    names: tuple[str, ...]
    title: str

    @property
    def __name__(self) -> str:
        return self.title

    def __call__(self, values: Mapping[str, Array]) -> Array:
        arrays = [values[name] for name in self.names]
        if array_namespace(arrays) is np:
            return self._by_pieces(*np.broadcast_arrays(*arrays))
        return _elementwise.traceable(self, *arrays)

    @float64
    def _by_pieces(self, *arrays: Floats) -> Floats:
        size = arrays[0].size
        flat = np.zeros((len(arrays), size + -size % _AT_ONCE))
        for row, array in zip(flat, arrays, strict=True):
            row[:size].reshape(array.shape)[...] = array
        starts = range(0, size, _AT_ONCE)
        pieces = [_elementwise.jitted(self, *flat[:, at : at + _AT_ONCE]) for at in starts]
        return np.concatenate([[], *pieces])[:size].reshape(arrays[0].shape)


@Compiled
def _elementwise(curve: Function, *arrays: Array) -> Array:
    """The function sees single numbers, so it may stack its parameters or index them."""
    import jax.numpy as jnp

    return jnp.vectorize(lambda *one: jnp.asarray(curve.snapshot(*one), one[0].dtype))(*arrays)


def read_function(function: Callable[..., Array]) -> Function:
    """An argument that has a default keeps it, if it can only be given by keyword."""
    if isinstance(function, Function):
        return function
    try:
        arguments = list(inspect.signature(function).parameters.values())
        hash(function)
    except (TypeError, ValueError):
        arguments = []
    if len(arguments) < 2 or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise InputError(
            "the curve's function must name x and each of its parameters, as in f(x, a, tau)."
        )
    arguments = [a for a in arguments if a.kind != a.KEYWORD_ONLY or a.default is a.empty]
    keywords = tuple(a.name for a in arguments if a.kind == a.KEYWORD_ONLY)
    snapshot = _checked_snapshot(function, keywords, len(arguments))
    return Function(snapshot, tuple(a.name for a in arguments), getattr(function, "__name__", "f"))


@float64
def _checked_snapshot(
    function: Callable[..., Array], keywords: tuple[str, ...], argument_count: int
) -> "Snapshot":
    import jax

    from eivjax.numerics.snapshot import Snapshot, without_jit

    examples = [np.ones(())] * argument_count
    try:
        snapshot = Snapshot(ByPosition(without_jit(function), keywords), *examples)
        shape = np.shape(jax.eval_shape(snapshot, *examples))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "the curve's function cannot be compiled. Use jax.numpy in place of numpy, scipy and "
            "math, and jax.numpy.where in place of if. Or give the curve as a formula."
        ) from error
    except (TypeError, IndexError) as error:
        raise InputError(
            f"the curve's function fails on one value of x ({error}). It must work on each "
            "element alone, with jax.numpy."
        ) from error
    if shape != ():
        raise InputError("the curve's function must give one number for each x.")
    return snapshot


@float64
def check_elementwise(curve: Function, values: Mapping[str, Array]) -> None:
    """A function such as x - x.mean() would give another curve than its author meant."""
    import jax

    if not curve.snapshot.is_current():
        return  # This is a refit, and the function passed when the first model was built.
    # JAX would reuse an earlier trace of the function itself, with the globals of that time.
    on_arrays = jax.jit(lambda *arrays: curve.snapshot.function(*arrays))
    whole = np.asarray(on_arrays(*(values[name] for name in curve.names)))
    each = curve(values)
    scale = np.abs(each[np.isfinite(each)]).max(initial=0)
    if whole.shape != each.shape or not np.allclose(whole, each, 0, 1e-6 * scale, equal_nan=True):
        raise InputError(
            "the curve's function mixes the rows, as a mean or a sum over x does. It must work on "
            "each element alone: work out such a number beforehand."
        )
