"""Draw the rows' latent values afterwards, given stored draws of the parameters."""

from typing import cast

import jax
import numpy as np
from jax import Array

from eivjax.errors import InputError
from eivjax.gibbs.program import Program, program_of
from eivjax.numerics.arrays import Floats, Named, Tree
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.streams import as_key
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import DrawsLatents
from eivjax.runs.starts import chain_seeds


@Compiled
def _draw(program: Program, draws: Array, seeds: Array, hyper: Named, data: Tree) -> Named:
    sweep = cast(DrawsLatents, program.gibbs.sweep(hyper, data))

    def one(draw: Array, seed: Array) -> Named:
        return sweep.draw_latent(as_key(seed), program.priors.restore(draw, data))

    return jax.vmap(one)(draws, seeds)


@float64
def draw_latent(model: Model, draws: Floats, seed: int, *index: int) -> dict[str, Floats]:
    if not model.latents:
        raise InputError(f"{type(model).__name__} has no latent values to draw afterwards.")
    program = program_of(model)
    inputs = jax.device_put((model.hyper, model.data))
    blocks = model.latents
    flat = draws.reshape(-1, draws.shape[2])
    seeds = chain_seeds(seed, len(flat), "latent", *index)
    found: dict[str, Floats] = {}
    for first in range(0, len(flat), program.block):
        at = np.arange(first, first + program.block).clip(max=len(flat) - 1)
        for name, values in _draw(program, flat[at], seeds[at], *inputs).items():
            rows = np.asarray(values)
            rows = rows[..., : model.rows].swapaxes(1, 2) if rows.ndim == 3 else rows
            if name not in found:
                found[name] = np.empty((len(flat), *rows.shape[1:]))
            found[name][at] = blocks[name].offset + blocks[name].unit * rows
    return {
        n: v.reshape(draws.shape[:2] + v.shape[1:-1] + blocks[n].shape) for n, v in found.items()
    }
