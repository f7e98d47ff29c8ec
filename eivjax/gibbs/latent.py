"""The rows' latent values given the parameters, as a model's sweep draws them."""

from typing import cast

import jax
import numpy as np
from jax import Array

from eivjax.gibbs.program import Program, program_of
from eivjax.numerics.arrays import Floats, Named, Tree
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.streams import as_key
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import DrawsLatents
from eivjax.runs.starts import Seeds


@Compiled
def _draw(program: Program, draws: Array, seeds: Array, hyper: Named, data: Tree) -> Named:
    sweep = cast(DrawsLatents, program.gibbs.sweep(hyper, data))

    def one(draw: Array, seed: Array) -> Named:
        return sweep.draw_latent(as_key(seed), program.priors.restore(draw, data))

    return jax.vmap(one)(draws, seeds)


@float64
def draw_by_sweep(model: Model, draws: Floats, seeds: Seeds) -> Named:
    """For a few draws, padded to a whole block so that one program serves every call."""
    program = program_of(model)
    at = np.arange(program.block).clip(max=len(draws) - 1)
    found = _draw(program, draws[at], seeds[at], model.hyper, model.data)
    return {name: np.asarray(values)[: len(draws)] for name, values in found.items()}
