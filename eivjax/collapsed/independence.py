"""The independence sampler of one fit, as pure functions for NumPy or JAX.

A block of proposals is drawn and weighed at once, and only the accept/reject step is sequential.
One fit runs these on the host, whatever evaluates its density. A batch compiles them, and maps them
over its fits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eivjax.collapsed.proposal import Proposal
from eivjax.numerics import elementary
from eivjax.numerics.arrays import Array, Flags, Floats, array_namespace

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


def propose(proposal: Proposal, uniforms: Array, normals: Array) -> Array:
    """Points ``(dimension, count)``, from normals of that shape and ``proposal.uniforms`` rows."""
    xp, edges = array_namespace(uniforms), proposal.edges[:, None]
    chosen = (uniforms[0] >= edges[:-1]) & (uniforms[0] < edges[1:])

    def own(each: Array) -> Array:
        picked = each[0]
        for k in range(1, len(each)):
            picked = xp.where(chosen[k], each[k], picked)
        return picked

    # A chi-square with even degrees of freedom needs no rejection: it is a product of uniforms.
    product = math.prod(xp.where(own(proposal.pairs[..., None] > 0), uniforms[1:], 1))
    stretch = xp.sqrt(-own(proposal.df) / (2 * elementary.log(xp.asarray(product))))
    return own(proposal.mean[:, :, None] + _each_times(proposal.root, normals * stretch))


def propose_on_host(proposal: Proposal, count: int, *randoms: np.random.Generator) -> Floats:
    """``count`` points from each generator, side by side."""
    size = len(proposal.mean.T)
    uniforms = np.hstack([random.random((proposal.uniforms, count)) for random in randoms])
    normals = np.hstack([random.standard_normal((size, count)) for random in randoms])
    return np.asarray(propose(proposal, 1 - uniforms, normals))


def log_proposal_at(proposal: Proposal, points: Array) -> Array:
    xp, size, df = array_namespace(points), len(points), proposal.df[:, None]
    white = _each_times(proposal.white, points) - proposal.white @ proposal.mean[:, :, None]
    spread = elementary.log(1 + sum(white[:, j] ** 2 for j in range(size)) / df)
    terms = proposal.constant[:, None] * xp.exp(-(df + size) / 2 * spread)
    return proposal.offset + elementary.log(sum(terms[1:], terms[0]))


def fold(points: Array, spreads: Sequence[int], mean: Array, root: Array) -> tuple[Array, Array]:
    """Let a negative standard deviation stand for its mirror image. Also gives its log share.

    A t law is thin at the edge of a posterior that piles up at zero, and wastes what falls beyond.
    So the two images share the density, as a normal of this mean and root would offer them.
    """
    xp, at = array_namespace(points), np.array(spreads, int)
    steepness = 2 * mean[at] / xp.sum(root[at] ** 2, axis=1)
    log_share = -elementary.log(1 + xp.exp(-steepness[:, None] * points[at])).sum(axis=0)
    return xp.where(np.isin(np.arange(len(points)), at)[:, None], xp.abs(points), points), log_share


def log_weights_of(log_density: Array, log_proposal: Array | float) -> Array:
    """A point without a finite density gets no weight."""
    logs = log_density - log_proposal
    return array_namespace(logs).where(logs < np.inf, logs, -np.inf)


def _holders(first: Array, log_weights: Array, bids: Array) -> tuple[Array, Array]:
    """Each chain's last log weight, and the place of the proposal that it holds after each step.

    A chain moves when a bid is above its log weight. Places past the block are the chains' starts.
    """
    (count, block), xp = log_weights.shape, array_namespace(log_weights)
    if xp is np:
        held, last = np.arange(count * block).reshape(count, block), np.array(first)
        for chain, weight in enumerate(last.tolist()):
            stays = []
            for step, bid, offer in zip(
                range(block), bids[chain].tolist(), log_weights[chain].tolist(), strict=True
            ):
                if bid > weight:
                    weight = offer
                else:
                    stays.append(step)
            held[chain, stays], last[chain] = -1, weight
        held = np.maximum.accumulate(held, axis=1)
        return last, np.where(held < 0, count * block + np.arange(count)[:, None], held)
    from eivjax.numerics.scan import scan_sweeps

    def move(held: tuple[Array, Array], offer: tuple[Array, ...]) -> tuple[Array, Array]:
        moves = offer[2] > held[0]
        return xp.where(moves, offer[0], held[0]), xp.where(moves, offer[1], held[1])

    offered = log_weights.T, xp.arange(count * block).reshape(count, block).T, bids.T
    start = first, count * block + xp.arange(count)
    (weights, _), holders = scan_sweeps(move, start, offered, lambda held: held[1])
    return weights, holders.T


def accept(
    uniforms: Array, chains: Chains, log_weights: Array, draws: Array
) -> tuple[Chains, Array]:
    """Offer each chain its proposals in turn, and return the draws that it holds.

    ``draws`` is ``(quantities, chains, block)``, and the other arrays are ``(chains, block)``.
    """
    xp = array_namespace(log_weights)
    last, held = _holders(chains.log_weight, log_weights, log_weights - elementary.log(uniforms))
    kept = xp.concatenate([draws.reshape(len(draws), -1), chains.draw], axis=1)[:, held]
    peak = log_weights.max()
    total = xp.logaddexp(chains.log_total, peak + xp.log(xp.exp(log_weights - peak).sum()))
    seen = xp.maximum(chains.log_peak, peak), total, chains.offered + log_weights.size
    return Chains(last, kept[..., -1], *seen), kept


def burn_in_for(peak: float, tolerance: float) -> int:
    """With weights under ``peak`` times their mean, each step forgets the start with chance 1/peak
    (Mengersen and Tweedie 1996).
    """
    return math.ceil(math.log(tolerance) / math.log1p(-1 / max(2 * peak, 4)))
