"""The independence sampler of one fit, as pure functions: a batch maps them over its fits.

A block of proposals is drawn and weighed at once, and only the accept/reject step is scanned.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.collapsed.proposal import Proposal
from eivjax.numerics import elementary, streams
from eivjax.numerics.arrays import Array, Flags, Floats, array_namespace
from eivjax.numerics.scan import scan_sweeps

_HEAVIEST = 0.01  # The share of the posterior that one proposal may stand for.
_LONG_STAY = 25  # A weight under this many times the mean is harmless in however short a run.


class Chains(NamedTuple):
    """Where a fit's chains are, and the weights of all that they were offered."""

    log_weight: Array  # (chains,)
    draw: Array  # (quantities, chains)
    log_peak: Array
    log_total: Array
    offered: Array

    @property
    def peak(self) -> Array:
        """The largest weight over the mean."""
        return self.offered * np.exp(self.log_peak - self.log_total)

    @property
    def trusted(self) -> Flags:
        """Rejected proposals count too: each one is a probe of the posterior."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.peak < np.maximum(_HEAVIEST * self.offered, _LONG_STAY))


def chains_at(log_weight: Floats, draw: Floats) -> Chains:
    """A log weight of minus infinity gives a chain that takes its first proposal."""
    unseen = np.full(log_weight.shape[:-1], -np.inf, log_weight.dtype)
    return Chains(log_weight, draw, unseen, unseen, np.zeros_like(unseen))


def _each_times(matrices: Array, points: Array) -> Array:
    """Every component's matrix times the same points, as one product."""
    return (matrices.reshape(-1, len(points)) @ points).reshape(len(matrices), *points.shape)


def propose(key: jax.Array, proposal: Proposal, count: int) -> tuple[Array, Array]:
    """Points ``(dimension, count)``, and their log densities."""
    (components, size), dtype = proposal.mean.shape, proposal.mean.dtype
    uniforms = streams.uniform(streams.subkey(key, 0), (1 + proposal.pairs.shape[1], count), dtype)
    chosen = (uniforms[0] >= proposal.edges[:-1, None]) & (uniforms[0] < proposal.edges[1:, None])

    def own(each: Array) -> Array:
        return jnp.asarray(sum(jnp.where(chosen[k], each[k], 0) for k in range(components)))

    # A chi-square with even degrees of freedom needs no rejection: it is a product of uniforms.
    product = math.prod(jnp.where(own(proposal.pairs[..., None]) > 0, uniforms[1:], 1))
    stretch = jnp.sqrt(-own(proposal.df) / (2 * elementary.log(jnp.asarray(product))))
    noise = streams.normal(streams.subkey(key, 1), (size, count), dtype) * stretch
    points = own(proposal.mean[:, :, None] + _each_times(proposal.root, noise))
    return points, log_proposal_at(proposal, points)


def log_proposal_at(proposal: Proposal, points: Array) -> Array:
    size, df = len(points), proposal.df[:, None]
    white = _each_times(proposal.white, points) - proposal.white @ proposal.mean[:, :, None]
    spread = elementary.log(1 + sum(white[:, j] ** 2 for j in range(size)) / df)
    terms = proposal.constant[:, None] * jnp.exp(-(df + size) / 2 * spread)
    return proposal.offset + elementary.log(sum(terms[1:], terms[0]))


def log_weights_of(log_density: Array, log_proposal: Array | float) -> Array:
    """A point without a finite density gets no weight."""
    logs = log_density - log_proposal
    return array_namespace(logs).where(logs < np.inf, logs, -np.inf)


def accept(
    keys: jax.Array, chains: Chains, log_weights: Array, draws: Array
) -> tuple[Chains, Array]:
    """Offer each chain its proposals in turn, and return the draws that it holds.

    ``log_weights`` is ``(chains, block)``, and ``draws`` is ``(quantities, chains, block)``.
    """
    count, block = log_weights.shape
    uniforms = jax.vmap(lambda key: streams.uniform(streams.subkey(key, 2), (block,), draws.dtype))(
        keys
    )

    def step(held: tuple[Array, Array], offer: tuple[Array, ...]) -> tuple[Array, Array]:
        moves = offer[2] > held[0]
        return jnp.where(moves, offer[0], held[0]), jnp.where(moves, offer[1], held[1])

    places = jnp.arange(count * block).reshape(count, block)
    offers = log_weights.T, places.T, (log_weights - elementary.log(uniforms)).T
    first = chains.log_weight, count * block + jnp.arange(count)
    (last, _), held = scan_sweeps(step, first, offers, lambda held: held[1])
    kept = jnp.concatenate([draws.reshape(len(draws), -1), chains.draw], axis=1)[:, held.T]
    peak = log_weights.max()
    total = jnp.logaddexp(chains.log_total, peak + jnp.log(jnp.exp(log_weights - peak).sum()))
    seen = jnp.maximum(chains.log_peak, peak), total, chains.offered + count * block
    return Chains(last, kept[..., -1], *seen), kept


def burn_in_for(peak: float, tolerance: float) -> int:
    """With weights under ``peak`` times their mean, each step forgets the start with chance 1/peak
    (Mengersen and Tweedie 1996).
    """
    return math.ceil(math.log(tolerance) / math.log1p(-1 / max(2 * peak, 4)))
