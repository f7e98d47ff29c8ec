"""The collapsed sampler for many fits: a Newton search, refits of the proposal, then draws."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eivjax.batch.devices import ForEachFit
from eivjax.batch.engine import Inputs, Settings
from eivjax.batch.stack import take
from eivjax.collapsed.audit import audit
from eivjax.collapsed.independence import (
    Chains,
    accept,
    chains_at,
    fold,
    log_proposal_at,
    log_weights_of,
    propose,
)
from eivjax.collapsed.modes import FIRST_SCALE, newton_step
from eivjax.collapsed.proposal import Mixture, Proposal, as_proposal, refitted_root
from eivjax.diagnostics.weights import clipped
from eivjax.evaluator import Posterior, at_each, posterior_of
from eivjax.numerics.arrays import Array, Flags, Floats, map_leaves
from eivjax.numerics.streams import as_key, normal, subkey, uniform
from eivjax.protocol.model import Model

MOST_DIMENSIONS = 24
BLOCK = 128
_DF = 10
_NEWTON_STEPS = 40
_POINTS = 16
_REFITS = 4
_TRIAL, _PROBES = 384, 256
_GOOD, _USABLE = 0.5, 0.15
_NOTHING_MISSED = 0.03
_FIRST_KEPT = 16  # The index of the first kept block, past those of the refits.


class Tried(NamedTuple):
    """A trial's audit, and the posterior's moments in the proposal's white coordinates."""

    mean: Array
    covariance: Array
    efficiency: Array
    missed: Array


@ForEachFit
def log_density(view: Posterior, inputs: Inputs, points: Array) -> Array:
    return at_each.traceable(view, points, True, inputs.hyper, inputs.data, False)[0][:, 0]


def _propose(key: jax.Array, proposal: Proposal, count: int) -> Array:
    size, dtype = proposal.mean.shape[1], proposal.mean.dtype
    uniforms = uniform(subkey(key, 0), (proposal.uniforms, count), dtype)
    return propose(proposal, uniforms, normal(subkey(key, 1), (size, count), dtype))


def _folded(
    view: Posterior, inputs: Inputs, proposal: Proposal, points: Array
) -> tuple[Array, Array]:
    """The log densities and the draws."""
    mirrored, log_share = fold(points, view.space.spreads, proposal.mean[0], proposal.root[0])
    found, draws = at_each.traceable(view, mirrored.T, True, inputs.hyper, inputs.data, True)
    return found[:, 0] + log_share, draws


@ForEachFit
def attempt(
    view: Posterior, inputs: Inputs, proposal: Proposal, probe: Proposal, index: Array
) -> Tried:
    key = subkey(as_key(inputs.seed), index)
    own, probes = (
        _propose(subkey(key, 0), proposal, _TRIAL),
        _propose(subkey(key, 1), probe, _PROBES),
    )
    points = jnp.concatenate([own, probes], axis=1)
    found, draws = _folded(view, inputs, proposal, points)
    seen = audit(
        found,
        log_proposal_at(proposal, points),
        log_proposal_at(probe, points),
        draws,
        _TRIAL,
    )
    white, weights = proposal.white[0] @ (points - proposal.mean[0][:, None]), clipped(seen.weights)
    mean = white @ weights
    return Tried(
        mean, (white * weights) @ white.T - mean[:, None] * mean, seen.efficiency, seen.missed
    )


@ForEachFit
def advance(
    view: Posterior, inputs: Inputs, proposal: Proposal, chains: Chains, index: Array
) -> tuple[Chains, Array]:
    """One block of the independence sampler, whole on the device."""
    key, count = subkey(as_key(inputs.seed), index), len(chains.log_weight)
    points = _propose(key, proposal, count * BLOCK)
    found, draws = _folded(view, inputs, proposal, points)
    log_weights = log_weights_of(found, log_proposal_at(proposal, points)).reshape(count, -1)
    uniforms = uniform(subkey(key, 2), log_weights.shape, draws.dtype)
    return accept(uniforms, chains, log_weights, draws.T.reshape(-1, count, BLOCK))


class CollapsedEngine:
    sampler, block, first, patience = "collapsed", BLOCK, 3 * BLOCK - 32, 256.0 * BLOCK

    def __init__(self, model: Model, settings: Settings) -> None:
        self.view, self.size, self.settings = posterior_of(model), model.work, settings
        self.space, self.quantities = self.view.space, len(model.quantities.labels)

    def _log_density(self, inputs: Inputs, points: Floats) -> Floats:
        _, each, size = points.shape
        # The stencil and the line search share one program.
        most = -(-(size * (size + 1) + 1) // _POINTS) * _POINTS
        padded = np.pad(points, [(0, 0), (0, most - each), (0, 0)]).astype(self.settings.dtype)
        values = log_density(self.view, self.size * most, inputs, padded)[:, :each]
        return np.where(values < np.inf, values, -np.inf).astype(float)

    def _modes(self, inputs: Inputs) -> tuple[Floats, Floats]:
        count, size = len(inputs.seed), self.space.dimension
        points, roots = np.zeros((count, size)), np.tile(FIRST_SCALE * np.eye(size), (count, 1, 1))
        if inputs.landmark is not None:
            points, roots = map(np.array, inputs.landmark)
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

    def _laws(self, centre: Floats, root: Floats) -> tuple[Proposal, Proposal]:
        """A t law with its guard, and the law of the probes that audit it."""
        ones = np.ones((len(centre), 1))
        mixture = Mixture(ones, centre[:, None], root[:, None], _DF * ones)
        proposal, probe = (
            as_proposal(m) for m in (mixture.guarded(), mixture.probing(self.space.mirror))
        )
        return map_leaves(lambda a: a.astype(self.settings.dtype), (proposal, probe))

    def start(self, inputs: Inputs) -> tuple[tuple[Proposal, Chains], Flags]:
        with np.errstate(all="ignore"):
            centre, root = self._modes(inputs)
        going, suited = np.arange(len(centre)), np.zeros(len(centre), bool)
        for index in range(_REFITS):
            laws, cost = self._laws(centre[going], root[going]), self.size * (_TRIAL + _PROBES)
            found = attempt(self.view, cost, take(inputs, going), *laws, np.full(len(going), index))
            mean, covariance, efficiency = (np.nan_to_num(a).astype(float) for a in found[:3])
            centre[going] += np.einsum("fij,fj->fi", root[going], mean)
            # A t law's covariance is wider than its scale, but one that is too wide is the safer.
            root[going] = refitted_root(root[going], covariance, efficiency * _TRIAL)
            passed = (efficiency > max(_GOOD - 0.07 * index, _USABLE)) & (
                found.missed < _NOTHING_MISSED
            )
            suited[going] = passed
            if not len(going := going[~passed]):
                break
        shape, dtype = (len(centre), self.settings.chains), self.settings.dtype
        first = chains_at(
            np.full(shape, -np.inf, dtype), np.zeros((shape[0], self.quantities, shape[1]), dtype)
        )
        return (self._laws(centre, root)[0], first), suited

    def advance(
        self, state: tuple[Proposal, Chains], inputs: Inputs, index: int
    ) -> tuple[tuple[Proposal, Chains], Floats]:
        cost, indices = (
            self.size * BLOCK * self.settings.chains,
            np.full(len(inputs.seed), _FIRST_KEPT + index),
        )
        chains, draws = advance(self.view, cost, inputs, *state, indices)
        return (state[0], chains), draws

    def burn_in(self, kept: int) -> int:
        # Each step forgets the start with a chance of the mean weight over the largest.
        return max(kept // 16, 32)

    def trusted(self, state: tuple[Proposal, Chains]) -> Flags:
        return state[1].trusted
