"""A user's function of the parameters, as outputs to judge and to differentiate."""

from collections.abc import Mapping
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.errors import InputError, SamplingError, unknown_name
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import float64
from eivjax.numerics.jumps import find_jump
from eivjax.protocol.layout import Layout, block, join
from eivjax.protocol.target import Target
from eivjax.sensitivities.target import Function

_UNTRACEABLE = "code that JAX cannot trace, such as NumPy's functions or an if"


class _Parameters(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise unknown_name("parameter", name, self)


class Mapped(Target):
    """A user's function of one draw's parameters, in the user's units.

    One that JAX cannot trace is called on each draw in turn, and has no tangents.
    """

    @float64
    def __init__(self, layout: Layout, function: Function, name: str | None = None) -> None:
        self._layout = layout
        self._function = function
        self._name = name or getattr(function, "__name__", "f").replace("<lambda>", "f")
        example = np.zeros(len(layout.labels))
        try:
            results = jax.eval_shape(lambda draw: self._named(jnp, draw), example)
            self._is_traced = True
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            with np.errstate(all="ignore"):
                results = self._named(np, example + 1)
            self._is_traced = False
        self._outputs = Layout(
            [
                block(key, *(list(map(str, range(length))) for length in value.shape))
                for key, value in results.items()
            ]
        )
        self.labels = self._outputs.labels
        self.unit = self._outputs.unit
        self.offset = self._outputs.offset
        if not self._is_traced:
            self.discrete_step = _UNTRACEABLE
            return

        def flat(draw: Array) -> Array:
            return join(self._outputs.shapes, self._named(jnp, draw))

        self.discrete_step = find_jump(flat, example)
        batched = jax.vmap(jax.vmap(flat))
        self._values = jax.jit(batched)
        self._tangents = jax.jit(jax.vmap(lambda x, t: jax.jvp(batched, (x,), (t,))[1], (None, 0)))

    def _named(self, xp: ModuleType, draw: Array) -> dict[str, Array]:
        layout = self._layout
        result = self._function(_Parameters(layout.split(layout.offset + layout.unit * draw)))
        if result is None or isinstance(result, str):
            raise InputError(f"the function {self._name!r} returns {result!r}. Return a number.")
        parts = result if isinstance(result, Mapping) else {self._name: result}
        return {str(key): xp.asarray(value).astype(float) for key, value in parts.items()}

    def _one_by_one(self, draws: Floats) -> Floats:
        flat = draws.reshape(-1, draws.shape[2])
        with np.errstate(all="ignore"):
            values = [join(self._outputs.shapes, self._named(np, draw)) for draw in flat]
        return np.reshape(values, (*draws.shape[:2], -1))

    @float64
    def values(self, draws: Floats) -> Floats:
        values = np.asarray(self._values(draws)) if self._is_traced else self._one_by_one(draws)
        if not np.isfinite(values).all():
            label = self.labels[np.argwhere(~np.isfinite(values))[0][2]]
            raise SamplingError(f"{label!r} is not finite at some draws. Check its domain.")
        return values

    @float64
    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return np.asarray(self._tangents(draws, moved))
