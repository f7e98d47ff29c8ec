"""The mass of a posterior from its draws, by bridge sampling (Meng and Wong 1996).

The bridge weighs the fit's draws against a proposal's, so unlike importance sampling it needs the
two laws only to overlap. A tail that the proposal misses costs precision, and brings no bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from eivjax.collapsed.adapt import about_draws
from eivjax.collapsed.independence import propose_on_host
from eivjax.collapsed.proposal import COMPONENTS, as_proposal
from eivjax.diagnostics.effective_size import mean_size
from eivjax.diagnostics.series import thinned
from eivjax.evaluator import Evaluator, Posterior, likelihood_of
from eivjax.numerics.arrays import Array, Floats, Named, Tree, array_namespace
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import ContinuousPrior, JointPrior, Prior
from eivjax.protocol.space import Space

_WORK, _LEAST_POINTS, _MOST_POINTS = 1e9, 4000, 40_000
_DRAWS_PER_NUMBER = 10  # That a component of the proposal needs for each number that it fits.
_MOST_FITTED = 6000


@dataclass(frozen=True)
class _Smeared(ContinuousPrior[Array]):
    """A whole number, as the real ones that round to it. Each unit interval keeps its mass."""

    whole: Prior[Array]

    @property
    def size(self) -> int:
        return 1

    def log_density(self, value: Array, hyper: Named, data: Tree) -> Array:
        return self.whole.log_density(value, hyper, data)

    def record(self, value: Array, data: Tree) -> Array:
        return self.whole.record(value, data)

    def restore(self, quantities: Array, data: Tree) -> Array:
        return self.whole.restore(quantities, data)

    def constrain(self, free: Array, bounded: Array | bool, data: Tree) -> tuple[Array, float]:
        return array_namespace(free).round(free[0]), 0.0

    def unconstrain(self, value: Array, data: Tree) -> Array:
        return value[None]


class _Target:
    """The posterior on real coordinates, with one point for each value of the quantities."""

    def __init__(self, model: Model, points: int) -> None:
        own, likelihood = model.priors.priors, likelihood_of(model, "the evidence")
        priors = [p if isinstance(p, ContinuousPrior) else _Smeared(p.name, p) for p in own]
        self.joint, self.data = JointPrior(model.priors.gather, tuple(priors)), model.data
        self.space, self.log_copies = Space(self.joint), sum(math.log(p.copies) for p in own)
        self.smeared = np.repeat(
            [isinstance(p, _Smeared) for p in priors], [p.dimension for p in priors]
        )
        view = Posterior(self.joint, likelihood.function, self.space)
        self._at = Evaluator(view, model, likelihood, points)

    def points_of(self, draws: Floats) -> Floats:
        with np.errstate(all="ignore"):
            params = self.joint.restore(np.ascontiguousarray(draws.T), self.data)
            return self.space.unconstrain(params, self.data).T

    def log_density(self, points: Floats) -> Floats:
        """A changepoint past the table, or a mixture out of order, is not its own draw's point."""
        logs, draws = self._at(points, False)
        gaps = self.points_of(draws) - np.where(self.smeared, np.round(points), points)
        counts = (np.abs(gaps) < 1e-3 * (1 + np.abs(points) * ~self.smeared)).all(axis=1)
        return np.where(counts & (logs[:, 0] < np.inf), logs[:, 0] + self.log_copies, -np.inf)


class Mass(NamedTuple):
    log: float
    mcse: float


def _solve(own: Floats, proposed: Floats) -> Mass:
    """From log density ratios at the fit's draws ``(chains, draws)``, and at the proposal's.

    The error is Frühwirth-Schnatter's (2004).
    """
    log_mass, size = float(np.median(own)), float(own.size)
    for round_ in range(200):
        log_odds = math.log(size / len(proposed))
        there, here = expit(proposed - log_mass + log_odds), expit(log_mass - log_odds - own)
        step = math.log(there.mean() + 1e-300) - math.log(here.mean() + 1e-300) - log_odds
        log_mass += step
        if round_ == 0:
            size = float(np.nan_to_num(mean_size(here[None])[0], nan=own.size))
        elif abs(step) < 1e-8:
            break
    with np.errstate(all="ignore"):
        variance = (
            there.var() / there.mean() ** 2 / len(there) + here.var() / here.mean() ** 2 / size
        )
    return Mass(log_mass, float(np.sqrt(variance)))


def posterior_mass(model: Model, draws: Floats, random: np.random.Generator) -> Mass:
    """In scaled units. The first third of each chain shapes the proposal, and is not weighed."""
    work = model.work * likelihood_of(model, "the evidence").passes
    count = int(np.clip(_WORK / work, _LEAST_POINTS, _MOST_POINTS))
    draws = thinned(draws, count)
    chains, length, quantities = draws.shape
    target = _Target(model, chains * length + count // 2)
    points = target.points_of(draws.reshape(-1, quantities))
    points = points + target.smeared * random.uniform(-0.5, 0.5, points.shape)
    logs = target.log_density(points).reshape(chains, length)
    points, third = points.reshape(chains, length, -1), length // 3
    size, finite = points.shape[2], np.isfinite(logs[:, :third])
    every = -(-finite.sum() // _MOST_FITTED)
    early, early_logs = points[:, :third][finite][::every], logs[:, :third][finite][::every]
    components = np.clip(len(early) // (_DRAWS_PER_NUMBER * size * size), 1, COMPONENTS - 1)
    proposal = about_draws(early, early_logs, int(components))
    late, new = (
        points[:, third:].reshape(-1, size),
        propose_on_host(as_proposal(proposal), count // 2, random).T,
    )
    own = logs[:, third:] - proposal.log_density(late).reshape(chains, -1)
    return _solve(own, target.log_density(new) - proposal.log_density(new))
