"""Find the operations at which a function's output can jump as its input moves.

Forward mode sees only the piece it is on, so a derivative through a discrete draw or an
accept/reject step is silently wrong. This reads the traced program for such steps. It errs on the
side of finding one: a ``where`` that joins two pieces continuously is reported too.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

_STEPS = {"floor", "ceil", "round", "sign", "rem"}
# Any other primitive that draws, or that turns floats into whole numbers or booleans, is a step.
_SMOOTH_PRIMITIVES = {
    "eq",
    "ne",
    "eq_to",
    "is_finite",
    "random_gamma",
    "debug_callback",
    "debug_print",
}
# These branch inside, but are continuous or bring a derivative rule of their own.
_SMOOTH_CALLS = {
    *("_marsaglia_tsang", "_gamma", "_gamma_impl", "_beta", "_truncated_normal", "_ndtri"),
    *("cholesky", "_cholesky", "det", "inv", "lstsq", "_lstsq", "pinv", "_slogdet_lu", "slogdet"),
    *("solve", "_solve", "logaddexp", "norm", "sort"),
}


def find_jump(function: Callable[..., object], *arguments: object) -> str | None:
    """The name of the first such operation on a value that depends on the float arguments."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return _search(jaxpr, [True] * len(jaxpr.invars))


def _is_float(variable: Any) -> bool:
    return jnp.issubdtype(getattr(variable.aval, "dtype", bool), jnp.inexact)


def _inner(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for item in value if isinstance(value, tuple | list) else [value]:
            if hasattr(jaxpr := getattr(item, "jaxpr", item), "eqns"):
                yield jaxpr


def _search(jaxpr: Any, moving_inputs: list[bool]) -> str | None:
    pairs = zip(jaxpr.invars, moving_inputs, strict=True)
    moving = {id(variable) for variable, moves in pairs if moves and _is_float(variable)}
    for equation in jaxpr.eqns:
        inputs = [id(variable) in moving for variable in equation.invars]
        if not any(inputs):
            continue
        name, floats = equation.primitive.name, list(filter(_is_float, equation.outvars))
        # Newer releases of JAX make one primitive of a whole search or draw, with nothing inside.
        whole = not list(_inner(equation)) and (not floats or name.startswith("random_"))
        if name in _STEPS or (whole and name not in _SMOOTH_PRIMITIVES):
            return name
        if not name.startswith("custom_") and equation.params.get("name") not in _SMOOTH_CALLS:
            for inner in _inner(equation):
                # In a loop, any carried value may come to depend on the input.
                direct = "name" in equation.params and len(inputs) == len(inner.invars)
                if found := _search(inner, inputs if direct else [True] * len(inner.invars)):
                    return equation.params.get("name", found).lstrip("_")
        moving.update(map(id, floats))
    return None
