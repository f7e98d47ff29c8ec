"""The log prior and each row's log likelihood at every draw, for ArviZ."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.numerics import linalg
from eivjax.numerics.compiler import Compiled
from eivjax.protocol.kernel import Named, Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.context import float64
from eivjax.sampling.scan import Program
from eivjax.sensitivities.density import Chunked, log_densities, row_terms


@Compiled
def log_priors(program: Program, draws: Array, hyper: Named, data: Tree, first: Array) -> Array:
    kernel: Any = program.kernel
    prior = kernel.prepare(hyper, data)

    def at(draw: Array) -> Array:
        params = program.restore(draw, data)
        total = kernel.log_prior(params, prior)
        # Power-scaling depends on the coordinates. A half-t prior is one on standard deviations.
        for name, matrix in getattr(kernel, "covariances", {}).items():
            if not matrix.wishart:
                total += matrix.size / 2 * jnp.log(linalg.diagonal(params[name])).sum()
        return total

    return jax.vmap(at)(draws)


def _at_draws(chunks: Chunked, draws: Floats, rows: int | None = None) -> Floats:
    parts = [
        v if rows is None else v[:, :rows] for _, v in chunks(draws.reshape(-1, draws.shape[2]))
    ]
    return np.concatenate(parts).reshape(*draws.shape[:2], *parts[0].shape[1:])


@float64
def densities(model: Model, draws: Floats) -> tuple[Floats | None, Floats | None]:
    """The likelihood is in the user's units. The prior is right up to a constant."""
    prior = likelihood = None
    if model.rows and model.has_rows:
        likelihood = _at_draws(Chunked(row_terms, model, [model.row_data]), draws, model.rows)
    if model.recipe is not None and model.has_density:
        prior = _at_draws(Chunked(log_priors, model, [model.density_data]), draws)
        likelihood = log_densities(model, draws) - prior if likelihood is None else likelihood
    elif model.has_density and likelihood is not None:
        prior = log_densities(model, draws) - likelihood.sum(axis=2)
    return prior, None if likelihood is None else likelihood - model.log_units
