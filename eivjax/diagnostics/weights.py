"""How far importance weights can be trusted."""

import math

import numpy as np

from eivjax.numerics.arrays import Array, Floats, array_namespace

HEAVY_TAIL = 0.7
"""Above this Pareto shape, weighted averages do not settle (Vehtari et al. 2024)."""


def normalise(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def clipped(weights: Array) -> Array:
    """Normalised, and cut so that one draw cannot capture an estimate (Ionides 2008)."""
    cut = array_namespace(weights).minimum(weights / weights.sum(), len(weights) ** -0.5)
    return cut / cut.sum()


def kish_size(weights: Array) -> float:
    """The number of equal weights that these normalised ones are worth."""
    return float(1 / np.sum(weights**2))


def pareto_shape(weights: Floats) -> float:
    """The shape of a generalised Pareto law fitted to the largest weights.

    The estimate is Zhang and Stephens's (2009). Weights with no tail at all give minus infinity.
    """
    count = math.ceil(min(weights.size / 5, 3 * math.sqrt(weights.size)))
    top = np.sort(np.partition(weights.ravel(), -count - 1)[-count - 1 :])
    excess = top[top > top[0] + 1e-12 * top[-1]] - top[0]
    if len(excess) < 5:
        return -math.inf if top[-1] < 2 * top[0] else math.inf
    points = 30 + math.isqrt(len(excess))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + spread / (3 * excess[int(len(excess) / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ normalise(len(excess) * (np.log(-rates / shapes) - shapes - 1))
    return float(np.log1p(-rate * excess).mean())
