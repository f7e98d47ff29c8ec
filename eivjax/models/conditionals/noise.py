"""Draw all of a sweep's random numbers for a block of sweeps at once."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.models.conditionals.covariance import CovarianceDraw
from eivjax.numerics import streams, variates
from eivjax.numerics.arrays import Array, Tree


def draw_noise(
    key: jax.Array,
    sweeps: int,
    count: Array,
    normals: Mapping[str, tuple[int, ...]],
    other_counts: Mapping[str, Array] | None = None,
    /,
    **covariances: CovarianceDraw | None,
) -> dict[str, Tree]:
    """By name: standard normals of these shapes, and the noise of these covariances.

    ``count`` is the number of residuals behind each covariance that ``other_counts`` lacks.
    """
    draws = {name: draw for name, draw in covariances.items() if draw is not None}
    squares = {name: (draw.width, draw.width) for name, draw in draws.items()}
    noise: dict[str, Tree] = {
        name: streams.normal(streams.subkey(key, 1 + i), (sweeps, *shape), count.dtype)
        for i, (name, shape) in enumerate({**normals, **squares}.items())
    }
    if not draws:
        return noise
    # One rejection loop for all the gamma variates keeps the program small.
    counts = other_counts or {}
    shapes = [draw.gamma_shapes(counts.get(name, count)) for name, draw in draws.items()]
    ends = np.cumsum([len(s) for s in shapes]).tolist()
    gammas = variates.gamma(
        streams.subkey(key, 0), jnp.concatenate(shapes), size=(sweeps, ends[-1])
    )
    for (name, draw), own in zip(draws.items(), jnp.split(gammas, ends[:-1], axis=1), strict=True):
        noise[name] = draw.noise(own, noise[name])
    return noise


def single(block: Tree) -> Tree:
    """The noise of the first sweep of a block."""
    return jax.tree.map(lambda leaf: leaf[0], block)
