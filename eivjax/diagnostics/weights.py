"""How far importance weights can be trusted."""

import math

import numpy as np

from eivjax.numerics.arrays import Array, Floats, Integers, array_namespace

HEAVY_TAIL = 0.7
"""Above this Pareto shape, weighted averages do not settle (Vehtari et al. 2024)."""
_LEAST_TAIL = 5


def heaviest_usable_tail(draws: float) -> float:
    """The largest Pareto shape at which this many draws give a usable average."""
    return min(1 - 1 / math.log10(max(draws, 10)), HEAVY_TAIL)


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


def _fit_pareto(excess: Floats) -> tuple[float, float]:
    """A generalised Pareto law's shape and scale, from sorted values (Zhang and Stephens 2009)."""
    points = 30 + math.isqrt(len(excess))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + spread / (3 * excess[int(len(excess) / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ normalise(len(excess) * (np.log(-rates / shapes) - shapes - 1))
    shape = float(np.log1p(-rate * excess).mean())
    return shape, -shape / rate


def _tail(weights: Floats, efficiency: float = 1.0) -> tuple[Integers, float]:
    """The places of the largest weights, from small to large, and the weight just below them."""
    count = math.ceil(min(weights.size / 5, 3 * math.sqrt(weights.size / efficiency)))
    top = np.argpartition(weights, -count - 1)[-count - 1 :]
    top = top[np.argsort(weights[top])]
    return top[weights[top] > weights[top[0]] + 1e-12 * weights[top[-1]]], float(weights[top[0]])


def pareto_shape(weights: Floats) -> float:
    """The shape of a generalised Pareto law fitted to the largest weights.

    Weights with no tail at all give minus infinity.
    """
    top, cut = _tail(flat := weights.ravel())
    if len(top) < _LEAST_TAIL:
        return -math.inf if flat.max() < 2 * cut else math.inf
    return _fit_pareto(flat[top] - cut)[0]


def pareto_smoothed(log_weights: Floats, efficiency: float) -> tuple[Floats, float]:
    """Normalised weights whose largest follow the fitted law, and its shape (Vehtari et al. 2024).

    ``efficiency`` is the draws' effective size over their number.
    """
    weights = np.exp(log_weights - log_weights.max())
    top, cut = _tail(weights, efficiency)
    if len(top) < _LEAST_TAIL or not weights[top[len(top) // 4]] > 1e-100:
        return weights / weights.sum(), -math.inf if 2 * cut > 1 else math.inf
    shape, scale = _fit_pareto(weights[top] - cut)
    shape = (len(top) * shape + 5) / (len(top) + 10)  # Their weak prior, about a half.
    beyond = 1 - (np.arange(len(top)) + 0.5) / len(top)
    with np.errstate(over="ignore"):
        weights[top] = np.minimum(cut + scale * np.expm1(-shape * np.log(beyond)) / shape, 1)
    return weights / weights.sum(), shape
