"""Judge a proposal by evidence from outside its own draws, for one fit or for a batch.

A sampler cannot see what it never proposes: its weights, R-hat and effective size all look fine.
So each trial also draws probes from another law, and weighs both sets as one sample (Veach and
Guibas 1995). That shows how much of the posterior lies where the proposal is thin.
"""

import math
from typing import NamedTuple

import numpy as np

from eivjax.collapsed.independence import log_weights_of
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.elementary import log_add, log_sum

_THIN = 10.0  # The posterior over the proposal. A chain that gets there stays about this long.
_REMOTEST = 1e30  # If one point has all the weight, the others must not be infinitely far.


class Audit(NamedTuple):
    weights: Array
    """Those of all the points, as a sample of the posterior."""
    remoteness: Array
    """Each point's largest squared distance from a quantity's mean, in its variances."""
    efficiency: Array
    """That of the proposal's own draws."""
    peak: Array
    """The largest of their weights, over the mean."""
    missed: Array
    """The largest share of any quantity's variance that lies where the proposal is thin."""


def audit(
    log_density: Array, log_proposal: Array, log_probe: Array, draws: Array, own: int
) -> Audit:
    """The first ``own`` points are the proposal's. ``draws`` is ``(points, quantities)``."""
    xp, share = array_namespace(log_density, log_proposal), own / len(log_density)
    both = log_add(math.log(share) + log_proposal, math.log(1 - share) + log_probe)
    logs, ratios = (log_weights_of(log_density, law) for law in (both, log_proposal))
    total = log_sum(logs)
    weights, mine = xp.exp(logs - total), xp.exp(ratios[:own] - log_sum(ratios[:own]))
    thin = ratios > total + math.log(_THIN / len(logs))
    values = xp.where(weights[:, None] > 0, draws, 0)
    squares = (values - weights @ values) ** 2
    squares = squares / xp.maximum(weights @ squares, np.finfo(weights.dtype).tiny)
    squares = xp.minimum(squares, _REMOTEST)
    efficiency, missed = 1 / (own * xp.sum(mine**2)), ((weights * thin) @ squares).max()
    return Audit(weights, squares.max(axis=1), efficiency, own * mine.max(), missed)
