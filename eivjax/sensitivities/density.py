"""A model's log density at stored draws, with the latent variables integrated out."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.errors import InputError
from eivjax.numerics.compiler import Compiled
from eivjax.protocol.kernel import Named, Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.gibbs import inputs_of, program_of
from eivjax.sampling.pieces import cut_into_pieces
from eivjax.sampling.scan import Program

_NUMBERS_PER_CHUNK = 2**20


def require_density(model: Model, purpose: str) -> None:
    if not model.has_density:
        cause = (
            "Two limits in one row leave none" if model.recipe else "Give GibbsModel a log_density"
        )
        raise InputError(f"{purpose} needs the model's log density. {cause}.")


def log_joint(
    program: Program,
    draws: Array,
    hyper: Named,
    data: Tree,
    first: Array | bool = True,
    *,
    rows: bool = True,
) -> Array:
    """Each draw's log likelihood if ``rows``, plus its log prior for a table's ``first`` piece."""
    kernel: Any = program.kernel
    prior = kernel.prepare(hyper, data)

    def at(draw: Array) -> Array:
        params = program.restore(draw, data)
        own = jnp.where(first, kernel.log_prior(params, prior), 0)
        return own + kernel.log_likelihood(params, prior, data) if rows else own

    return jax.vmap(at)(draws)


log_joints = Compiled(log_joint)


@Compiled
def scores(program: Program, draws: Array, hyper: Named, data: Tree, first: Array) -> Array:
    """Each draw's gradient of the log density, with the hyperparameters in sorted order."""
    gradient = jax.grad(lambda hyper, draw: log_joint(program, draw[None], hyper, data, first)[0])
    named = jax.vmap(gradient, (None, 0))(hyper, draws)
    return jnp.hstack([named[name].reshape(len(draws), -1) for name in sorted(named)])


@Compiled
def row_terms(program: Program, draws: Array, hyper: Named, data: Tree, first: Array) -> Array:
    kernel: Any = program.kernel
    prior = kernel.prepare(hyper, data)

    def at(draw: Array) -> Array:
        return kernel.row_log_likelihood(program.restore(draw, data), prior, data)

    return jax.vmap(at)(draws)


class Chunked:
    """Apply a program to many draws, in chunks of one shape, and sum it over a table's pieces."""

    def __init__(self, function: Compiled, model: Model, pieces: list[Tree] | None = None) -> None:
        pieces = pieces or cut_into_pieces(model, model.density_data)
        numbers = (
            sum(map(np.size, jax.tree.leaves(pieces[0]))) * model.density_passes
            + len(model.hypers.values)
            + 1
        )
        self.size = min(2 ** max((_NUMBERS_PER_CHUNK // numbers).bit_length() - 1, 0), 1024)
        self.function = partial(function, program_of(model))
        self.hyper, self.pieces = jax.device_put((inputs_of(model)[0], pieces))

    def __call__(self, draws: Floats) -> Iterator[tuple[slice, Floats]]:
        """``draws`` is ``(draws, quantities)``."""
        for first in range(0, len(draws), self.size):
            chunk = draws[first : first + self.size]
            padded = np.resize(chunk, (self.size, chunk.shape[1]))
            parts = [self.function(padded, self.hyper, p, not i) for i, p in enumerate(self.pieces)]
            yield slice(first, first + len(chunk)), np.sum(parts, axis=0)[: len(chunk)]


def log_densities(model: Model, draws: Floats) -> Floats:
    """``(chains, draws, quantities) -> (chains, draws)``."""
    chunks = Chunked(log_joints, model)(draws.reshape(-1, draws.shape[2]))
    return np.concatenate([values for _, values in chunks]).reshape(draws.shape[:2])


def thinned(draws: Floats, most: float) -> Floats:
    """At most about this many draws in all, evenly spaced along each chain."""
    return draws[:, :: max(min(int(draws[..., 0].size / most), draws.shape[1] // 16), 1)]
