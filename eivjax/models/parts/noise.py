"""Draw all of a sweep's random numbers for a block of sweeps at once."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.models.parts.covariance import Covariance
from eivjax.numerics import streams, variates
from eivjax.protocol.kernel import Tree


@dataclass(frozen=True)
class NoisePlan:
    """The standard normals that a sweep needs, by shape, and its covariances with their priors."""

    normals: dict[str, tuple[int, ...]]
    covariances: dict[str, tuple[Covariance, Tree]] = field(default_factory=dict)

    def __or__(self, other: "NoisePlan") -> "NoisePlan":
        return NoisePlan(self.normals | other.normals, self.covariances | other.covariances)

    def draw(self, key: Array, sweeps: int, count: Array) -> dict[str, Tree]:
        """The noise by name. ``count`` is the number of residuals behind each covariance."""
        squares = {name: (part.size,) * 2 for name, (part, _) in self.covariances.items()}
        noise: dict[str, Tree] = {
            name: streams.normal(streams.subkey(key, 1 + i), (sweeps, *shape), count.dtype)
            for i, (name, shape) in enumerate((self.normals | squares).items())
        }
        if not self.covariances:
            return noise
        # One rejection loop for all the gamma variates keeps the program small.
        shapes = [part.gamma_shapes(prior, count) for part, prior in self.covariances.values()]
        ends = np.cumsum([len(s) for s in shapes]).tolist()
        size = (sweeps, ends[-1])
        gammas = variates.gamma(streams.subkey(key, 0), jnp.concatenate(shapes), size=size)
        pieces = jnp.split(gammas, ends[:-1], axis=1)
        for (name, (part, _)), piece in zip(self.covariances.items(), pieces, strict=True):
            noise[name] = part.noise(piece, noise[name])
        return noise
