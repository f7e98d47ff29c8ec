"""A user's function of the parameters, as outputs to differentiate."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.errors import InputError, SamplingError, unknown_name
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.compiler import float64
from eivjax.numerics.jumps import find_jump
from eivjax.protocol.layout import Layout, block, join
from eivjax.protocol.target import Target


class _Parameters(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise unknown_name("parameter", name, self)


class Mapped(Target):
    """A user's JAX function of one draw's parameters, in the user's units."""

    @float64
    def __init__(self, layout: Layout, function: Callable[[dict[str, Array]], Any]) -> None:
        name = getattr(function, "__name__", "f").replace("<lambda>", "f")

        def named(draw: Array) -> dict[str, Array]:
            result = function(_Parameters(layout.split(layout.offset + layout.unit * draw)))
            parts = result if isinstance(result, Mapping) else {name: result}
            return {str(key): jnp.asarray(value).astype(float) for key, value in parts.items()}

        example = np.zeros(len(layout.labels))
        try:
            shapes = {key: value.shape for key, value in jax.eval_shape(named, example).items()}
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"the function {name!r} cannot be traced. Write it with jax.numpy, and without "
                "Python tests on the parameters' values."
            ) from error
        axes = {key: [list(map(str, range(n))) for n in shape] for key, shape in shapes.items()}
        outputs = Layout([block(key, *axis) for key, axis in axes.items()])
        self.labels, self.unit, self.offset = outputs.labels, outputs.unit, outputs.offset

        def flat(draw: Array) -> Array:
            return join(outputs.shapes, named(draw))

        self.discrete_step = find_jump(flat, example)
        batched = jax.vmap(jax.vmap(flat))
        self._values = jax.jit(batched)
        self._tangents = jax.jit(jax.vmap(lambda x, t: jax.jvp(batched, (x,), (t,))[1], (None, 0)))

    @float64
    def values(self, draws: Floats) -> Floats:
        values = np.asarray(self._values(draws))
        if not np.isfinite(values).all():
            label = self.labels[np.argwhere(~np.isfinite(values))[0][2]]
            raise SamplingError(f"{label!r} is not finite at some draws. Check its domain.")
        return values

    @float64
    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        return np.asarray(self._tangents(draws, moved))
