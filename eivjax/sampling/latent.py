"""Draw the rows' latent values afterwards, given stored draws of the parameters."""

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats, Named
from eivjax.protocol.model import Model
from eivjax.runs.starts import Seeds, chain_seeds

_NUMBERS_AT_ONCE = 2**20


def _by_numpy(model: Model, draws: Floats, seeds: Seeds) -> Named:
    assert model.latent_sampler is not None
    params = model.priors.restore(np.ascontiguousarray(draws.T)[..., None], model.data)
    with np.errstate(all="ignore"):
        found = model.latent_sampler(params, np.random.default_rng(seeds[0]))
    return {name: values.swapaxes(0, 1) for name, values in found.items()}


def draw_latent(model: Model, draws: Floats, seed: int, *index: int) -> dict[str, Floats]:
    """In the user's units, ``(chain, draw, row, ...)``."""
    if not (blocks := model.latents):
        raise InputError(f"{type(model).__name__} has no latent values to draw afterwards.")
    if model.latent_sampler:
        passes = model.likelihood.passes if model.likelihood else 1
        draw, step = _by_numpy, max(_NUMBERS_AT_ONCE // (model.work * passes), 1)
    else:
        from eivjax.gibbs.latent import draw_by_sweep
        from eivjax.gibbs.program import program_of

        draw, step = draw_by_sweep, program_of(model).block
    flat = draws.reshape(-1, draws.shape[2])
    seeds = chain_seeds(seed, len(flat), "latent", *index)
    found: dict[str, Floats] = {}
    for at in (slice(first, first + step) for first in range(0, len(flat), step)):
        for name, values in draw(model, flat[at], seeds[at]).items():
            rows = values[..., : model.rows].swapaxes(1, 2) if values.ndim == 3 else values
            if name not in found:
                found[name] = np.empty((len(flat), *rows.shape[1:]))
            found[name][at] = blocks[name].offset + blocks[name].unit * rows
    return {
        n: v.reshape(draws.shape[:2] + v.shape[1:-1] + blocks[n].shape) for n, v in found.items()
    }
