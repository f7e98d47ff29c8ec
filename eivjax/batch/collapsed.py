"""The collapsed sampler for many fits: a Newton search, refits of the proposal, then draws."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs, Settings
from eivjax.batch.stack import take
from eivjax.collapsed.independence import Chains, accept, chains_at, log_weights_of, propose
from eivjax.collapsed.modes import FIRST_SCALE, newton_step
from eivjax.collapsed.proposal import Mixture, Proposal, as_proposal, refitted_root
from eivjax.diagnostics.weights import clipped
from eivjax.evaluator import Posterior, at_each, posterior_of
from eivjax.numerics.arrays import Array, Flags, Floats, Tree, map_leaves
from eivjax.numerics.streams import as_key, subkey
from eivjax.protocol.model import Model

MOST_DIMENSIONS = 24
BLOCK = 128
_DF = 10
_NEWTON_STEPS = 40
_POINTS = 16
_REFITS = 6
_GOOD, _USABLE = 0.5, 0.05
_FIRST_KEPT = 16  # The index of the first kept block, past those of the refits.


class Moments(NamedTuple):
    """Of a block's weighted proposals, in the white coordinates of the first component."""

    mean: Array
    covariance: Array
    efficiency: Array


def _moments(white: Array, log_weights: Array) -> Moments:
    weights = jax.nn.softmax(log_weights)
    efficiency = 1 / (len(weights) * jnp.sum(weights**2))
    weights = jnp.asarray(clipped(weights))
    mean = jnp.matmul(white, weights)
    return Moments(mean, (white * weights) @ white.T - jnp.outer(mean, mean), efficiency)


@ForEachFit
def log_density(view: Posterior, inputs: Inputs, points: Array) -> Array:
    return at_each.traceable(view, points, True, inputs.hyper, inputs.data, False)[0][:, 0]


@ForEachFit
def advance(
    view: Posterior, inputs: Inputs, proposal: Proposal, chains: Chains, index: Array
) -> tuple[Chains, Array, Moments]:
    """One block of the independence sampler, whole on the device."""
    key, count = subkey(as_key(inputs.seed), index), len(chains.log_weight)
    points, log_proposal = propose(key, proposal, count * BLOCK)
    found, draws = at_each.traceable(view, points.T, True, inputs.hyper, inputs.data, True)
    log_weights = log_weights_of(found[:, 0], log_proposal)
    keys = jax.vmap(lambda chain: subkey(key, 2 + chain))(jnp.arange(count))
    chains, held = accept(
        keys, chains, log_weights.reshape(count, -1), draws.T.reshape(-1, count, BLOCK)
    )
    white = proposal.white[0] @ (points - proposal.mean[0][:, None])
    return chains, held, _moments(white, log_weights)


class CollapsedEngine:
    sampler, block, first, patience = "collapsed", BLOCK, 3 * BLOCK - 32, 256.0 * BLOCK

    def __init__(self, model: Model, settings: Settings) -> None:
        self.view, self.size, self.settings = posterior_of(model), model.work, settings
        self.space, self.quantities = self.view.space, len(model.quantities.labels)

    def _log_density(self, inputs: Inputs, points: Floats) -> Floats:
        count, each, size = points.shape
        padded = np.pad(points, [(0, 0), (0, -each % _POINTS), (0, 0)]).astype(self.settings.dtype)
        owners = np.arange(count).repeat(padded.shape[1] // _POINTS)
        values = log_density(
            self.view, self.size * _POINTS, take(inputs, owners), padded.reshape(-1, _POINTS, size)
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

    def _fresh(self, centre: Floats, root: Floats) -> tuple[Proposal, Chains]:
        """A t law with its guard, and chains that will take their first proposal."""
        ones, chains = np.ones((len(centre), 1)), self.settings.chains
        mixture = Mixture(ones, centre[:, None], root[:, None], _DF * ones).guarded()
        first = chains_at(
            np.full((len(centre), chains), -np.inf),
            np.zeros((len(centre), self.quantities, chains)),
        )
        return map_leaves(
            lambda a: a.astype(self.settings.dtype), (as_proposal(mixture, 2, _DF), first)
        )

    def _advance(
        self, state: tuple[Proposal, Chains], inputs: Inputs, index: int
    ) -> tuple[Chains, Floats, Moments]:
        cost, indices = self.size * BLOCK * self.settings.chains, np.full(len(inputs.seed), index)
        return advance(self.view, cost, inputs, *state, indices)

    def start(self, inputs: Inputs) -> tuple[tuple[Proposal, Chains], Flags]:
        with np.errstate(all="ignore"):
            centre, root = self._modes(inputs)
        going, efficiency = np.arange(len(centre)), np.zeros(len(centre))
        for index in range(_REFITS):
            found = self._advance(
                self._fresh(centre[going], root[going]), take(inputs, going), index
            )[2]
            efficiency[going] = np.nan_to_num(found.efficiency)
            mean, covariance = (np.nan_to_num(a).astype(float) for a in found[:2])
            effective = efficiency[going] * BLOCK * self.settings.chains
            centre[going] += np.einsum("fij,fj->fi", root[going], mean)
            # A t law's covariance is wider than its scale.
            root[going] = refitted_root(root[going], 0.9 * covariance, effective)
            if not len(going := going[efficiency[going] < _GOOD - 0.07 * index]):
                break
        return self._fresh(centre, root), efficiency > _USABLE

    def advance(self, state: Tree, inputs: Inputs, index: int) -> tuple[Tree, Floats]:
        chains, draws, _ = self._advance(state, inputs, _FIRST_KEPT + index)
        return (state[0], chains), draws

    def burn_in(self, kept: int) -> int:
        # Each step forgets the start with a chance of the mean weight over the largest.
        return max(kept // 16, 32)

    def trusted(self, state: tuple[Proposal, Chains]) -> Flags:
        return state[1].trusted
