"""``jax.jit`` for the library's outermost programs, with CPU compiler options that suit them.

The options belong to each program, so no process-wide setting changes. XLA allows them only on an
outermost ``jit``: ``program.traceable`` is the plain function, for use inside another. Nothing
imports JAX until a program is called.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from eivjax.numerics.forks import check_not_forked
from eivjax.numerics.interrupts import holding_interrupts

P = ParamSpec("P")
T = TypeVar("T")


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that hands NumPy's arrays to JAX, which would otherwise round them."""

    @functools.wraps(function)
    def in_float64(*args: P.args, **kwargs: P.kwargs) -> T:
        import jax

        check_not_forked()
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return in_float64


@functools.cache
def _options() -> dict[str, Any]:
    import jax

    options: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,
        # These programs are small, and splitting them costs more compilation than it saves.
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    if jax.__version_info__ < (0, 11):
        return options | {
            # The older emitters compile in half the time, and vectorise sums over rows.
            "xla_cpu_use_fusion_emitters": False,
            # Given a sum, the library also takes all that feeds it, and stores every step.
            "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
        }
    # The newer ones vectorise a sum only if they may reorder it. NaN and infinity keep their rules.
    kept = ("nans", "infs", "division", "functions")
    options |= {f"xla_cpu_fast_math_honor_{rule}": True for rule in kept}
    return options | {"xla_cpu_enable_fast_math": True}


class Compiled:
    """A jitted function whose first argument is static. Its programs are kept on disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.traceable = function

    @functools.cached_property
    def jitted(self) -> Any:
        import jax

        return jax.jit(self.traceable, static_argnums=0, compiler_options=dict(_options()))

    def __call__(self, static: Any, *arguments: Any) -> Any:
        check_not_forked()
        with holding_interrupts():
            return self._run(static, arguments)

    def _run(self, static: Any, arguments: tuple[Any, ...]) -> Any:
        import jax

        from eivjax.numerics.cache import stored_program

        try:
            if program := stored_program(self.traceable, self.jitted, static, arguments):
                return program(*arguments)
            return self.jitted(static, *arguments)
        except jax.errors.JaxRuntimeError as error:
            # Options come and go between releases of XLA, and none of them is essential.
            unknown = re.search(r"(?:No such compile option: '|setting option )(\w+)", str(error))
            if unknown is None:
                raise
            _options().pop(unknown[1], None)
            del self.jitted
            return self._run(static, arguments)
