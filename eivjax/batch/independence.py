"""One fit's block of the batch's independence sampler, whole on the device.

The proposal is a t law with a wider, heavier one about the same centre, which bounds the weights.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs
from eivjax.numerics import elementary, linalg, streams
from eivjax.numerics.streams import as_key
from eivjax.protocol.kernel import Tree
from eivjax.sampling.collapsed.space import Space, evaluate
from eivjax.sampling.scan import scan_sweeps

BLOCK = 128
_DF, _GUARD_DF, _GUARD_SCALE, _GUARD_SHARE = 10, 2, 1.4, 0.06


class Chains(NamedTuple):
    centre: Any
    root: Any
    log_weight: Any  # Of the point that each chain holds.
    draw: Any  # (quantities, chains)
    log_peak: Any  # The largest weight so far, and the sum of them all.
    log_total: Any


class Moments(NamedTuple):
    """Of a block's weighted proposals, in the proposal's white coordinates."""

    mean: Any
    covariance: Any
    efficiency: Any


@ForEachFit
def log_density(space: Space, inputs: Inputs, points: Array) -> Array:
    return evaluate.traceable(space, points, False, True, *inputs[1:]).log_density


def _t_density(distance: Array, size: int, df: int, scale: float) -> Array:
    """Up to a factor common to all df and scales."""
    constant = (
        math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * scale**2)
    )
    return jnp.exp(constant - (df + size) / 2 * elementary.log(1 + distance / (df * scale**2)))


def _propose(key: Array, size: int, count: int, dtype: Any) -> tuple[Array, Array]:
    """White points ``(size, count)``, and their log densities."""
    pick, *u = streams.uniform(streams.subkey(key, 0), (1 + _DF // 2, count), dtype)
    guard = pick < _GUARD_SHARE
    # A chi-square with even degrees of freedom is the logarithm of a product of uniforms.
    squares = -2 * elementary.log(jnp.where(guard, u[0], math.prod(u)))
    stretch = jnp.sqrt(jnp.where(guard, _GUARD_DF * _GUARD_SCALE**2, _DF) / squares)
    white = streams.normal(streams.subkey(key, 1), (size, count), dtype) * stretch
    distance = linalg.matvec(white[None], white)[0]
    density = (1 - _GUARD_SHARE) * _t_density(distance, size, _DF, 1)
    density += _GUARD_SHARE * _t_density(distance, size, _GUARD_DF, _GUARD_SCALE)
    return white, elementary.log(density)


def _moments(white: Array, weights: Array) -> Moments:
    efficiency = 1 / (len(weights) * jnp.sum(weights**2))
    # Clipped, so that one draw cannot capture the proposal (Ionides 2008).
    weights = jnp.minimum(weights, len(weights) ** -0.5)
    weights /= weights.sum()
    mean = white @ weights
    return Moments(mean, (white * weights) @ white.T - jnp.outer(mean, mean), efficiency)


@ForEachFit
def advance(
    space: Space, inputs: Inputs, state: Chains, index: Array
) -> tuple[Chains, Array, Moments]:
    key, chains = streams.subkey(as_key(inputs.seed), index), len(state.log_weight)
    dtype, count = state.centre.dtype, chains * BLOCK
    white, log_proposal = _propose(key, len(state.centre), count, dtype)
    points = state.centre[:, None] + linalg.matvec(state.root, white)
    found = evaluate.traceable(space, points.T, True, True, *inputs[1:])
    log_weights = found.log_density - log_proposal
    log_weights = jnp.where(log_weights < jnp.inf, log_weights, -jnp.inf)
    thresholds = elementary.log(streams.uniform(streams.subkey(key, 2), (count,), dtype))

    def step(held: tuple[Array, Array], offer: Tree) -> tuple[Array, Array]:
        moves = offer[2] > held[0]
        return jnp.where(moves, offer[0], held[0]), jnp.where(moves, offer[1], held[1])

    offers = log_weights, jnp.arange(count), log_weights - thresholds
    (last, _), places = scan_sweeps(
        step,
        (state.log_weight, count + jnp.arange(chains)),
        jax.tree.map(lambda a: a.reshape(BLOCK, chains), offers),
        lambda held: held[1],
    )
    draws = jnp.concatenate([found.draws.T, state.draw], axis=1)[:, places.T]
    peak = log_weights.max()
    weights = jnp.exp(log_weights - peak)
    total = jnp.logaddexp(state.log_total, peak + jnp.log(weights.sum()))
    state = Chains(
        state.centre, state.root, last, draws[..., -1], jnp.maximum(state.log_peak, peak), total
    )
    return state, draws, _moments(white, weights / weights.sum())
