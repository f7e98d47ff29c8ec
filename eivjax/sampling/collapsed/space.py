"""A model's parameters as a point without constraints, and the log density there."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.numerics import linalg
from eivjax.numerics.compiler import Compiled
from eivjax.protocol.kernel import Named, Tree
from eivjax.protocol.layout import Floats, Shapes, split
from eivjax.protocol.model import Model
from eivjax.sampling.gibbs import inputs_of, program_of, table_size
from eivjax.sampling.scan import Program

_NUMBERS_PER_CALL = 2**20


@dataclass(frozen=True)
class Space:
    """A covariance is held as its Cholesky factor, with logarithms on the diagonal.

    The factor takes the variables last to first. An outcome listed before its instrumented
    predictor is then regressed on it, which keeps their ridge straight.
    """

    program: Program
    shapes: Shapes
    sizes: tuple[tuple[str, int], ...]  # Of the covariances.

    @property
    def dimension(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def constrain(self, point: Array) -> tuple[Named, Array]:
        """The parameters, and the log of the map's Jacobian."""
        params, log_jacobian = split(self.shapes, point), jnp.zeros((), point.dtype)
        for name, size in self.sizes:
            logs = [params[name][i * (i + 3) // 2] for i in range(size)]
            log_jacobian += sum((size + 1 - i) * value for i, value in enumerate(logs))
            below = linalg.from_lower(params[name], size) * np.tri(size, k=-1, dtype=point.dtype)
            factor = below + jnp.exp(jnp.stack(logs)) * linalg.eye_like(below)
            params[name] = linalg.outer_square(factor)[::-1, ::-1]
        return params, log_jacobian

    def unconstrain(self, params: dict[str, Floats]) -> Floats:
        """The points of a batch of parameters, on the host."""
        values = dict(params)
        for name, size in self.sizes:
            factor, diagonal = np.linalg.cholesky(values[name][:, ::-1, ::-1]), np.arange(size)
            factor[:, diagonal, diagonal] = np.log(factor[:, diagonal, diagonal])
            values[name] = factor[:, *np.tril_indices(size)]
        return np.hstack([values[name].reshape(len(values[name]), -1) for name, _ in self.shapes])

    def log_density(self, point: Array, prior: Tree, data: Tree) -> Array:
        kernel: Any = self.program.kernel
        params, log_jacobian = self.constrain(point)
        return (
            log_jacobian
            + kernel.log_prior(params, prior)
            + kernel.log_likelihood(params, prior, data)
        )

    def record(self, point: Array, data: Tree) -> Array:
        return self.program.record(self.constrain(point)[0], data)


def space_of(model: Model) -> Space:
    kernel: Any = model.kernel
    sizes = tuple(kernel.covariances.items())
    triangles = [(name, (size * (size + 1) // 2,)) for name, size in sizes]
    return Space(program_of(model), (*kernel.coefficient_shapes.items(), *triangles), sizes)


class Evaluated(NamedTuple):
    log_density: Any
    draws: Any


@Compiled
def evaluate(space: Space, points: Array, hyper: Named, data: Tree) -> Evaluated:
    """The log density of each point, with minus infinity for NaN, and its recorded quantities."""
    prior = space.program.kernel.prepare(hyper, data)
    values = jax.vmap(space.log_density, (0, None, None))(points, prior, data)
    draws = jax.vmap(space.record, (0, None))(points, data)
    return Evaluated(jnp.where(values < jnp.inf, values, -jnp.inf), draws)


class Density:
    """A model's collapsed posterior, evaluated from the host in batches of one shape."""

    def __init__(self, model: Model) -> None:
        self.space, self.cost = space_of(model), table_size(model)
        self.batch = min(2 ** max((_NUMBERS_PER_CALL // self.cost).bit_length() - 1, 0), 1024)
        self.inputs = jax.device_put(inputs_of(model))

    def __call__(self, points: Floats) -> Evaluated:
        """For any leading axes."""
        flat = points.reshape(-1, points.shape[-1])
        count = len(flat)
        flat = np.concatenate([flat, np.zeros((-count % self.batch, flat.shape[1]))])
        calls = [
            evaluate(self.space, flat[at : at + self.batch], *self.inputs)
            for at in range(0, count, self.batch)
        ]
        joined = [
            np.concatenate(list(map(np.asarray, part)))[:count] for part in zip(*calls, strict=True)
        ]
        return Evaluated(*(a.reshape(points.shape[:-1] + a.shape[1:]) for a in joined))
