"""A model's log density at stored draws, with the latent variables integrated out."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array

from eivjax.errors import InputError
from eivjax.numerics.compiler import Compiled
from eivjax.protocol.kernel import Named, Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.gibbs import inputs_of, program_of
from eivjax.sampling.scan import Program

_NUMBERS_PER_CHUNK = 2**19


def require_density(model: Model, purpose: str) -> None:
    if not model.has_density:
        raise InputError(f"{purpose} needs the model's log density. Give GibbsModel a log_density.")


def log_joint(
    program: Program, draws: Array, hyper: Named, data: Tree, *, rows: bool = True
) -> Array:
    """The log density of each draw and the data. Without ``rows``, that of the prior alone."""
    kernel: Any = program.kernel
    prior = kernel.prepare(hyper, data)

    def at(draw: Array) -> Array:
        params = program.restore(draw, data)
        return kernel.log_prior(params, prior) + (
            kernel.log_likelihood(params, prior, data) if rows else 0
        )

    return jax.vmap(at)(draws)


log_joints = Compiled(log_joint)


@Compiled
def scores(program: Program, draws: Array, hyper: Named, data: Tree) -> Named:
    """Each draw's gradient of the log density with respect to the hyperparameters."""
    gradient = jax.grad(lambda hyper, draw: log_joint(program, draw[None], hyper, data)[0])
    return jax.vmap(gradient, (None, 0))(hyper, draws)


@Compiled
def row_terms(program: Program, draws: Array, hyper: Named, data: Tree) -> Array:
    kernel: Any = program.kernel
    prior = kernel.prepare(hyper, data)
    return jax.vmap(lambda d: kernel.row_log_likelihood(program.restore(d, data), prior, data))(
        draws
    )


def in_chunks(
    function: Callable[..., Tree], model: Model, draws: Floats, data: Tree
) -> Iterator[tuple[slice, Tree]]:
    """Apply a program to draws ``(draws, quantities)``, in chunks of one shape and bounded size."""
    numbers = sum(np.size(leaf) for leaf in jax.tree.leaves(data)) + len(model.hypers.values)
    size = min(2 ** max((_NUMBERS_PER_CHUNK // numbers).bit_length() - 1, 0), 1024)
    program, inputs = program_of(model), jax.device_put((inputs_of(model)[0], data))
    for first in range(0, len(draws), size):
        chunk = draws[first : first + size]
        result = function(program, np.resize(chunk, (size, chunk.shape[1])), *inputs)
        kept = itemgetter(slice(len(chunk)))
        yield slice(first, first + len(chunk)), jax.tree.map(kept, jax.tree.map(np.asarray, result))


def log_densities(model: Model, draws: Floats) -> Floats:
    """``(chains, draws, quantities) -> (chains, draws)``."""
    chunks = in_chunks(log_joints, model, draws.reshape(-1, draws.shape[2]), model.data)
    return np.concatenate([values for _, values in chunks]).reshape(draws.shape[:2])


def thinned(draws: Floats, most: float) -> Floats:
    """At most about this many draws in all, evenly spaced along each chain."""
    return draws[:, :: max(min(int(draws[..., 0].size / most), draws.shape[1] // 16), 1)]
