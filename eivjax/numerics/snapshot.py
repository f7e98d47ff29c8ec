"""Fix what a user's function computes at the moment that a model is built from it.

JAX knows a function by its identity, and reads its globals and closure cells only when it first
traces it. A second model would so run the first one's program, whatever had changed in between. A
snapshot is known by the traced program instead, and goes on running that program.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from eivjax.errors import InputError
from eivjax.numerics.arrays import Tree


class Snapshot:
    """A function, with the values that it read from outside when it was traced on ``examples``.

    Attributes:
        digest: A hash of the traced program and its constants, which is the same in any process.
    """

    def __init__(self, function: Callable[..., Tree], *examples: Tree) -> None:
        self.function = without_jit(function)
        self._examples = examples
        self._traced: tuple[ClosedJaxpr, Any] | None = self._trace()
        self.digest = _digest(self._traced[0])
        with jax.enable_x64(True):
            self._signature = _signature(examples)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return NotImplemented
        return self.digest == other.digest and self.function == other.function

    def __getstate__(self) -> dict[str, Any]:
        """A traced program cannot be pickled, so a copy runs the function, if it is unchanged."""
        return vars(self) | {"_traced": None}

    def __call__(self, *arguments: Tree) -> Tree:
        if self._traced is not None and self._applies_to(arguments, self._traced[0]):
            program, structure = self._traced
            results = jaxpr_as_fun(program)(*jax.tree.leaves(arguments))
            return jax.tree.unflatten(structure, results)
        if not self.is_current():
            raise InputError(
                "the model's function reads a global or an enclosing variable that has changed "
                "since the model was built. Build the model again, or restore the value."
            )
        return self.function(*arguments)

    def is_current(self) -> bool:
        """Whether the function, called now, would still compute the same."""
        return _digest(self._trace()[0]) == self.digest

    def _applies_to(self, arguments: Tree, program: ClosedJaxpr) -> bool:
        """Whether the stored program takes these arguments. In single precision it does not."""
        if not jax.enable_x64.value or _signature(arguments) != self._signature:
            return False
        # An inner program may share memory with an array that the user has since overwritten.
        return _digest(program) == self.digest

    def _trace(self) -> tuple[ClosedJaxpr, Any]:
        def afresh(*arguments: Tree) -> Tree:  # JAX has no earlier trace of a new function.
            return self.function(*arguments)

        with jax.enable_x64(True):
            program, shapes = jax.make_jaxpr(afresh, return_shape=True)(*self._examples)
        constants = [_copied(constant) for constant in program.consts]
        return ClosedJaxpr(program.jaxpr, constants), jax.tree.structure(shapes)


def without_jit(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Return the function inside a ``jax.jit``, which would otherwise keep to its first trace."""
    if isinstance(function, jax.stages.Wrapped) and not inspect.ismethod(function):
        return getattr(function, "__wrapped__", function)
    return function


def _copied(constant: Any) -> Any:
    return constant if isinstance(constant, jax.Array) else np.array(constant)


def _signature(arguments: Tree) -> list[str]:
    paths_and_leaves = jax.tree.leaves_with_path(arguments)
    return [
        f"{jax.tree_util.keystr(path)} {np.shape(leaf)} {jax.typeof(leaf).dtype}"
        for path, leaf in paths_and_leaves
    ]


def _digest(program: ClosedJaxpr) -> str:
    digest = hashlib.sha256()
    for part in _parts_of(program):
        digest.update(part if isinstance(part, bytes) else f"{part};".encode())
    return digest.hexdigest()


def _parts_of(item: Any) -> Iterator[object]:
    """Yield all that a program, or a parameter of one of its operations, consists of."""
    if isinstance(item, ClosedJaxpr):
        for constant in item.consts:
            yield _bytes_of(constant)
        yield from _parts_of_jaxpr(item.jaxpr)
    elif isinstance(item, Jaxpr):
        yield from _parts_of_jaxpr(item)
    elif isinstance(item, tuple | list):
        yield len(item)
        for entry in item:
            yield from _parts_of(entry)
    elif isinstance(item, np.ndarray):
        yield _bytes_of(item)
    elif callable(item):
        # A derivative's rule, or a callback. Its text would differ from one trace to the next.
        yield type(item).__name__
    else:
        yield re.sub(r"0x[0-9a-f]+", "", repr(item))


def _parts_of_jaxpr(jaxpr: Jaxpr) -> Iterator[object]:
    numbers: dict[int, int] = {}

    def named(variable: Any) -> Iterator[object]:
        yield variable.aval.str_short()
        if isinstance(variable, Literal):
            yield _bytes_of(variable.val)
        else:
            yield numbers.setdefault(id(variable), len(numbers))

    for variable in *jaxpr.constvars, *jaxpr.invars:
        yield from named(variable)
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from _parts_of(sorted(equation.params.items()))
        for operand in *equation.invars, *equation.outvars:
            yield from named(operand)
    for result in jaxpr.outvars:
        yield from named(result)


def _bytes_of(constant: Any) -> bytes:
    if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    ):
        with jax.ensure_compile_time_eval():
            constant = jax.random.key_data(constant)
    return np.asarray(constant).tobytes()
