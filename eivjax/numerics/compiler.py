"""``jax.jit`` for the library's outermost programs, with CPU compiler options that suit them.

The options belong to each program, so no process-wide setting changes. XLA allows them only on an
outermost ``jit``: ``program.traceable`` is the plain function, for use inside another.
"""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import jax
import numpy as np

_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # These programs are small, and splitting them costs more compilation than it saves.
    "xla_cpu_parallel_codegen_split_count": 1,
}
if jax.__version_info__ < (0, 11):
    # The older emitters compile in half the time, and vectorise sums over rows.
    _OPTIONS["xla_cpu_use_fusion_emitters"] = False
else:
    # The newer ones vectorise a sum only if they may reorder it. NaN and infinity keep their rules.
    _OPTIONS["xla_cpu_enable_fast_math"] = True
    for _rule in ("nans", "infs", "division", "functions"):
        _OPTIONS[f"xla_cpu_fast_math_honor_{_rule}"] = True


Store: TypeAlias = Callable[[str, Callable[[], Any]], Any]
"""Takes a program's full description and a way to compile it, and returns the compiled program."""

_store: ContextVar[Store | None] = ContextVar("store", default=None)


@contextmanager
def stored_in(store: Store | None) -> Iterator[None]:
    """Take programs from a store. Their static arguments must be described in full by ``repr``."""
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


class Compiled:
    """A jitted function whose first argument is static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.traceable = function
        self._jit()

    def _jit(self) -> None:
        self.jitted = jax.jit(self.traceable, static_argnums=0, compiler_options=dict(_OPTIONS))

    def _call(self, static: Any, *arguments: Any) -> Any:
        if (store := _store.get()) is None:
            return self.jitted(static, *arguments)
        leaves, structure = jax.tree.flatten(arguments)
        types = [
            (np.shape(leaf), getattr(leaf, "dtype", type(leaf)), getattr(leaf, "weak_type", False))
            for leaf in leaves
        ]
        name = self.traceable.__module__, self.traceable.__name__
        description = repr((name, static, structure, types, jax.enable_x64.value))
        # A module's own function is known by its name. Its address changes with each process.
        description = re.sub(r"(<function \w+) at 0x\w+", r"\1", description)
        return store(description, lambda: self.jitted.lower(static, *arguments).compile())(
            *arguments
        )

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._call(*arguments)
        except jax.errors.JaxRuntimeError as error:
            # Options come and go between releases of XLA, and none of them is essential.
            unknown = re.search(r"No such compile option: '(\w+)'", str(error))
            if unknown is None:
                raise
            _OPTIONS.pop(unknown[1], None)
            self._jit()
            return self(*arguments)
