"""A model's parameters as a point without constraints, and the log density there."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.numerics.compiler import Compiled
from eivjax.protocol.kernel import Matrix, Named, Tree
from eivjax.protocol.layout import Floats, Shapes, split
from eivjax.protocol.model import Model
from eivjax.sampling.collapsed import factors
from eivjax.sampling.gibbs import inputs_of, program_of, table_size
from eivjax.sampling.pieces import cut_into_pieces
from eivjax.sampling.scan import Program

_NUMBERS_PER_CALL = 2**22


@dataclass(frozen=True)
class Space:
    """Coefficients as they are, then each covariance as the entries of a triangular factor."""

    program: Program
    shapes: Shapes
    matrices: tuple[tuple[str, Matrix], ...]

    @property
    def dimension(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def constrain(self, point: Array, bounded: Array | bool) -> tuple[Named, Array]:
        """The parameters, and the log of the map's Jacobian."""
        params, log_jacobian = split(self.shapes, point), jnp.zeros((), point.dtype)
        for name, matrix in self.matrices:
            params[name], own = factors.constrain(params[name], matrix, bounded)
            log_jacobian += own
        return params, log_jacobian

    def unconstrain(self, params: dict[str, Floats]) -> Floats:
        """The points of a batch of parameters, on the host."""
        values = params | {n: factors.unconstrain(params[n], matrix) for n, matrix in self.matrices}
        return np.hstack([values[name].reshape(len(values[name]), -1) for name, _ in self.shapes])

    def to_bounded(self, points: Floats) -> tuple[Floats, Floats]:
        """The same points in the bounded form, and the derivative of each coordinate."""
        places = split(self.shapes, np.arange(self.dimension))
        at = [places[n][i] for n, m in self.matrices for i in factors.diagonal_places(m.size)]
        moved, slopes = points.copy(), np.ones_like(points)
        moved[..., at], slopes[..., at] = factors.to_bounded(points[..., at])
        return moved, slopes

    def log_terms(
        self, point: Array, bounded: Array | bool, prior: Tree, data: Tree
    ) -> tuple[Array, Array]:
        """The log prior of the point, and its log likelihood."""
        kernel: Any = self.program.kernel
        params, log_jacobian = self.constrain(point, bounded)
        own = log_jacobian + kernel.log_prior(params, prior)
        return own, kernel.log_likelihood(params, prior, data)

    def record(self, point: Array, bounded: Array | bool, data: Tree) -> Array:
        return self.program.record(self.constrain(point, bounded)[0], data)


def space_of(model: Model) -> Space:
    kernel: Any = model.kernel
    matrices = tuple(kernel.covariances.items())
    triangles = [(name, (m.size * (m.size + 1) // 2,)) for name, m in matrices]
    return Space(program_of(model), (*kernel.coefficient_shapes.items(), *triangles), matrices)


def density_inputs(model: Model) -> tuple[Tree, Tree]:
    return inputs_of(model)[0], model.density_data


class Evaluated(NamedTuple):
    log_density: Any
    draws: Any


@Compiled
def evaluate(
    space: Space, points: Array, bounded: Array, first: Array, hyper: Named, data: Tree
) -> Evaluated:
    """Each point's log likelihood for a piece of the table, and its log prior if ``first``."""
    prior = space.program.kernel.prepare(hyper, data)
    own, rows = jax.vmap(space.log_terms, (0, None, None, None))(points, bounded, prior, data)
    draws = jax.vmap(space.record, (0, None, None))(points, bounded, data)
    return Evaluated(jnp.where(first, own, 0) + rows, draws)


class Density:
    """A model's collapsed posterior, evaluated from the host in batches of one shape."""

    def __init__(self, model: Model) -> None:
        self.space, self.cost = space_of(model), table_size(model)
        hyper, data = density_inputs(model)
        self.hyper, self.pieces = jax.device_put((hyper, cut_into_pieces(model, data)))
        room = _NUMBERS_PER_CALL * len(self.pieces) // self.cost
        self.batch = min(2 ** max(room.bit_length() - 1, 0), 1024)

    def __call__(self, points: Floats, *, bounded: bool) -> Evaluated:
        """For any leading axes. A point without a finite density gets minus infinity."""
        flat = points.reshape(-1, points.shape[-1])
        count = len(flat)
        flat = np.concatenate([flat, np.zeros((-count % self.batch, flat.shape[1]))])
        calls = [
            [
                evaluate(self.space, batch, bounded, not i, self.hyper, p)
                for i, p in enumerate(self.pieces)
            ]
            for batch in flat.reshape(-1, self.batch, flat.shape[1])
        ]
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.concatenate(
                [sum(np.asarray(one.log_density) for one in call) for call in calls]
            )
        values = np.where(values < np.inf, values, -np.inf)[:count].reshape(points.shape[:-1])
        draws = np.concatenate([np.asarray(call[0].draws) for call in calls])[:count]
        return Evaluated(values, draws.reshape(*points.shape[:-1], -1))
