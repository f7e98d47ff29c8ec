"""A mixture of multivariate t laws: its draws, and their density."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from eivjax.numerics import elementary, streams
from eivjax.numerics.compiler import Compiled
from eivjax.numerics.streams import as_key
from eivjax.protocol.layout import Floats

COMPONENTS = 8
MOST_DF = 24


def log_total(terms: Floats) -> Floats:
    """The log of a sum over the first axis, from the terms' logs."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


class Mixture(NamedTuple):
    """One entry for each component. Degrees of freedom are even."""

    share: Any
    mean: Any
    root: Any  # root @ root.T is the scale matrix.
    df: Any

    def log_constants(self) -> Floats:
        size = self.mean.shape[1]
        shape = (
            gammaln((self.df + size) / 2)
            - gammaln(self.df / 2)
            - size / 2 * np.log(np.pi * self.df)
        )
        return np.log(self.share) + shape - np.linalg.slogdet(self.root)[1]

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, ``(components, points)``."""
        white = np.linalg.inv(self.root) @ (points.T - self.mean[:, :, None])
        return np.einsum("kin,kin->kn", white, white)

    def log_terms(self, distances: Floats) -> Floats:
        df = self.df[:, None]
        return self.log_constants()[:, None] - (df + self.mean.shape[1]) / 2 * np.log1p(
            distances / df
        )


class Proposal(NamedTuple):
    """A mixture padded to one shape, with the factors that its density needs."""

    edges: Any
    mean: Any
    root: Any
    white: Any
    df: Any
    constant: Any
    offset: Any


def as_proposal(mixture: Mixture) -> Proposal:
    constants, unused = mixture.log_constants(), COMPONENTS - len(mixture.share)
    edges = np.r_[0, np.cumsum(mixture.share)[:-1], np.full(unused + 1, 2.0)]
    parts = mixture.mean, mixture.root, np.linalg.inv(mixture.root), mixture.df.astype(float)
    mean, root, white, df = (np.resize(a, (COMPONENTS, *a.shape[1:])) for a in parts)
    relative = np.r_[np.exp(constants - constants.max()), np.zeros(unused)]
    return Proposal(edges, mean, root, white, df, relative, constants.max())


@Compiled
def propose(count: int, proposal: Proposal, seed: Array, index: Array) -> tuple[Array, Array]:
    """``count`` points, and their log densities."""
    key, size = streams.subkey(as_key(seed), index), proposal.mean.shape[1]
    pick = streams.uniform(streams.subkey(key, 0), (count,))
    chosen = (pick >= proposal.edges[1:-1, None]).sum(axis=0)
    df = proposal.df[chosen]
    # A chi-square with even degrees of freedom needs no rejection: it is a product of uniforms.
    uniforms = streams.uniform(streams.subkey(key, 1), (MOST_DF // 2, count))
    product = jnp.where(2 * jnp.arange(MOST_DF // 2)[:, None] < df, uniforms, 1).prod(axis=0)
    noise = streams.normal(streams.subkey(key, 2), (size, count)) * jnp.sqrt(
        -df / (2 * elementary.log(product))
    )
    every = proposal.mean[:, :, None] + proposal.root @ noise
    points = jnp.where(jnp.arange(COMPONENTS)[:, None, None] == chosen, every, 0).sum(axis=0)

    white = proposal.white @ (points - proposal.mean[:, :, None])
    spread = elementary.log(1 + (white * white).sum(axis=1) / proposal.df[:, None])
    terms = proposal.constant[:, None] * jnp.exp(-(proposal.df[:, None] + size) / 2 * spread)
    return points.T, proposal.offset + elementary.log(terms.sum(axis=0))
