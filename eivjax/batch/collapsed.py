"""The collapsed sampler for many fits: a Newton search, refits of the proposal, then draws."""

from functools import partial
from typing import Any

import numpy as np

from eivjax.batch import independence
from eivjax.batch.engine import Inputs, Settings
from eivjax.batch.independence import BLOCK, Chains, Moments
from eivjax.batch.stack import take
from eivjax.protocol.kernel import Tree
from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model
from eivjax.sampling.collapsed.modes import FIRST_SCALE, newton_step
from eivjax.sampling.collapsed.space import space_of
from eivjax.sampling.gibbs import table_size

MOST_DIMENSIONS = 24
_NEWTON_STEPS = 40
_POINTS = 16
_REFITS = 6
_GOOD, _USABLE = 0.5, 0.05
_HEAVIEST = 0.015  # The share of the posterior that one proposal may stand for.
_FIRST_KEPT = 16  # The index of the first kept block, past those of the refits.


class Collapsed:
    sampler, block, first, patience = "collapsed", BLOCK, 3 * BLOCK - 32, 256.0 * BLOCK

    def __init__(self, model: Model, settings: Settings) -> None:
        self.space, self.size, self.settings = space_of(model), table_size(model), settings
        self.quantities = len(model.quantities.labels)

    def _log_density(self, inputs: Inputs, points: Floats) -> Floats:
        count, each, size = points.shape
        padded = np.pad(points, [(0, 0), (0, -each % _POINTS), (0, 0)]).astype(self.settings.dtype)
        owners = np.arange(count).repeat(padded.shape[1] // _POINTS)
        values = independence.log_density(
            self.space, self.size * _POINTS, take(inputs, owners), padded.reshape(-1, _POINTS, size)
        )
        return np.where(values < np.inf, values, -np.inf).reshape(count, -1)[:, :each].astype(float)

    def _modes(self, inputs: Inputs) -> tuple[Floats, Floats]:
        count, size = len(inputs.seed), self.space.dimension
        points, roots = np.zeros((count, size)), np.tile(FIRST_SCALE * np.eye(size), (count, 1, 1))
        going = np.flatnonzero(np.isfinite(self._log_density(inputs, points[:, None])))
        for _ in range(_NEWTON_STEPS):
            if not len(going):
                break
            density = partial(self._log_density, take(inputs, going))
            points[going], roots[going], _, settled = newton_step(
                density, points[going], roots[going]
            )
            going = going[~settled]
        points, slopes = self.space.to_bounded(points)
        return points, slopes[..., None] * roots

    def _fresh(self, centre: Floats, root: Floats) -> Chains:
        """Chains that will take their first proposal."""
        shape, unseen = (len(centre), self.settings.chains), np.full(len(centre), -np.inf)
        draw = np.zeros((shape[0], self.quantities, shape[1]))
        parts = centre, root, np.full(shape, -np.inf), draw, unseen, unseen
        return Chains(*(part.astype(self.settings.dtype) for part in parts))

    def _advance(self, state: Chains, inputs: Inputs, index: int) -> tuple[Chains, Floats, Moments]:
        cost, indices = self.size * BLOCK * self.settings.chains, np.full(len(inputs.seed), index)
        return independence.advance(self.space, cost, inputs, state, indices)

    def start(self, inputs: Inputs) -> tuple[Tree, Any]:
        with np.errstate(all="ignore"):
            centre, root = self._modes(inputs)
        going, efficiency = np.arange(len(centre)), np.zeros(len(centre))
        for index in range(_REFITS):
            found = self._advance(
                self._fresh(centre[going], root[going]), take(inputs, going), index
            )[2]
            efficiency[going] = np.nan_to_num(found.efficiency)
            mean, covariance = (np.nan_to_num(a).astype(float) for a in found[:2])
            size = centre.shape[1]
            seen = efficiency[going, None, None] * BLOCK * self.settings.chains
            # A t law's covariance is wider than its scale, and few draws say little about either.
            scale = (0.9 * seen * covariance + size * np.eye(size)) / (seen + size)
            centre[going] += np.einsum("fij,fj->fi", root[going], mean)
            root[going] = root[going] @ np.linalg.cholesky(scale)
            if not len(going := going[efficiency[going] < _GOOD - 0.07 * index]):
                break
        return self._fresh(centre, root), efficiency > _USABLE

    def advance(self, state: Tree, inputs: Inputs, index: int) -> tuple[Tree, Floats]:
        return self._advance(state, inputs, _FIRST_KEPT + index)[:2]

    def burn_in(self, kept: int) -> int:
        # Each step forgets the start with a chance of the mean weight over the largest.
        return max(kept // 16, 32)

    def trusted(self, state: Tree) -> Any:
        return state.log_peak < state.log_total + np.log(_HEAVIEST)
