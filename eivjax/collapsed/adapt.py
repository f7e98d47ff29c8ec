"""Fit a proposal to the posterior by importance-weighted EM, and audit it on fresh draws.

Components are added where the weights are largest (Hoogerheide, Opschoor and van Dijk 2012). The
guard, one wide and heavy-tailed component, is never fitted.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.collapsed.modes import Mode
from eivjax.collapsed.proposal import COMPONENTS, GUARD_DF, MOST_DF, Mixture, refitted_root
from eivjax.diagnostics.weights import clipped, kish_size, normalise
from eivjax.numerics.arrays import Floats
from eivjax.numerics.elementary import log_sum

_ROUNDS = 14
_NEW_SHARE = 0.1
_EMPHASIS = 0.6
_POOL = 4096
_DFS = 6, 10, 16, MOST_DF
_HEAVY_DFS = 4, 6, 10  # Where one component would not do, there are corners that no trial has seen.
_NEAR = 5.0  # Squared standard deviations, beyond which a point is in the tails.
_CONVINCING = 8192  # Draws in the trial of a proposal whose forerunners failed.
_GOOD, _USABLE, _HOPELESS = 0.85, 0.1, 0.02
_HARMLESS = 8.0  # A weight this many times the mean holds a chain for only a few steps.
_WORST = 100.0
_NOTHING_MISSED = 0.02
_PATIENCE = 60  # Rounds times dimensions, after which a hopeless fit is given up.


class Sample(NamedTuple):
    """Weighted points of the law that a proposal should follow."""

    points: Floats
    log_density: Floats
    weights: Floats


class Trial(NamedTuple):
    """Draws from a mixture with its guard, and probes, and what their weights say of it."""

    mixture: Mixture
    points: Floats
    log_density: Floats
    weights: Floats
    remoteness: Floats
    efficiency: float
    peak: float
    missed: float

    @property
    def aim(self) -> Sample:
        """An sd or an interval needs more draws from the tails than their mass alone would get."""
        emphasis = np.maximum(self.remoteness / _NEAR, 1)
        weights = self.weights * emphasis
        return Sample(self.points, self.log_density + np.log(emphasis), weights / weights.sum())

    @property
    def usable(self) -> bool:
        return self.efficiency > _USABLE and self.peak < _WORST

    @property
    def merit(self) -> float:
        """Reaching the tails counts for more than speed."""
        return self.efficiency * math.exp(-self.missed / _NOTHING_MISSED / 4)


def _moments(
    points: Floats, weights: Floats, fallback: Floats, count: float
) -> tuple[Floats, Floats]:
    """A weighted mean and covariance root."""
    mean = weights @ points / weights.sum()
    white = (points - mean) @ np.linalg.inv(fallback).T
    return mean, refitted_root(fallback, (white.T * weights) @ white, count)


def _em_step(mixture: Mixture, points: Floats, values: Floats, weights: Floats) -> Mixture:
    distances = mixture.distances(points)
    terms = mixture.log_terms(distances)
    total = log_sum(terms)
    # A chain sticks where the proposal is thin, so those places count for more than their mass.
    excess = (values - total) - weights @ (values - total)
    own = np.exp(terms - total) * clipped(weights * np.exp(_EMPHASIS * excess.clip(-5, 5)))
    kept = np.flatnonzero(own.sum(axis=1) > 1e-4)
    share, df = own[kept].sum(axis=1), mixture.df[kept]
    fits = []
    for k, mine in zip(kept, own[kept] / share[:, None], strict=True):
        pull = (mixture.df[k] + points.shape[1]) / (mixture.df[k] + distances[k])
        fits.append(_moments(points, mine * pull, mixture.root[k], kish_size(mine)))
    means, roots = map(np.array, zip(*fits, strict=True))
    return Mixture(share / share.sum(), means, roots, df)


def _grown(mixture: Mixture, tried: Mixture, sample: Sample) -> Mixture:
    """Add a component about the worst-covered point, shaped by its heavy neighbours."""
    if len(mixture.share) == COMPONENTS - 1:
        kept = np.argsort(mixture.share)[1:]
        mixture = Mixture(*(part[kept] for part in mixture))
        mixture = mixture._replace(share=mixture.share / mixture.share.sum())
    points, size = sample.points, sample.points.shape[1]
    # The points that the last proposal covered worst, among those that hold any mass.
    excess = np.where(sample.weights > 0, sample.log_density - tried.log_density(points), -np.inf)
    need = normalise((excess + np.log(sample.weights + 1e-300)) / 2)
    top = np.argsort(-need)[: max(len(need) // 20, 10 * size)]
    root = mixture.overall()[1]
    gaps = np.linalg.norm(np.linalg.solve(root, (points[top] - points[top[0]]).T), axis=0)
    near = top[np.argsort(gaps)[: len(top) // 2]]
    weights = normalise(np.log(need[near] + 1e-300) / 2)
    return mixture.joined(
        _NEW_SHARE,
        *_moments(points[near], weights, root, kish_size(weights)),
        mixture.df[0],
    )


def _pooled(trials: list[Trial]) -> Sample:
    """Recent draws as one weighted sample, which keeps every heavy draw and thins the others."""
    aims = [trial.aim for trial in trials]
    weights = np.concatenate([w * kish_size(w) for w in (clipped(aim.weights) for aim in aims)])
    chance = np.minimum(_POOL * weights / weights.sum(), 1)
    kept = np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0
    points, values = (np.concatenate([aim[i] for aim in aims])[kept] for i in (0, 1))
    weights = weights[kept] / chance[kept]
    return Sample(points, values, weights / weights.sum())


def _refitted(mixture: Mixture, trials: list[Trial], steps: int) -> Mixture:
    points, values, weights = _pooled(trials)
    for _ in range(steps):
        mixture = _em_step(mixture, points, values, weights)
    # Of a few tail weights, take the one whose importance weights would vary least.
    guarded = mixture.guarded()
    distances, costs = guarded.distances(points), []
    choices = _DFS if len(mixture.df) == 1 else _HEAVY_DFS
    for df in choices:
        dfs = np.r_[np.full(len(mixture.df), df), GUARD_DF]
        ratios = values - log_sum(guarded._replace(df=dfs).log_terms(distances))
        costs.append(log_sum(np.log(weights) + ratios))
    return mixture._replace(df=np.full(len(mixture.df), choices[int(np.argmin(costs))]))


def about_modes(modes: list[Mode], rows: int) -> Mixture:
    """With many rows for each parameter, the posterior is likely to be nearer a normal law."""
    modes = modes[: COMPONENTS // 2]
    share = normalise(np.array([mode.log_mass for mode in modes])) + 0.05
    means, roots = np.array([m.point for m in modes]), np.array([m.root for m in modes])
    df = MOST_DF if rows > 50 * means.shape[1] else _DFS[2]
    return Mixture(share / share.sum(), means, roots, np.full(len(modes), df))


def about_sample(points: Floats, weights: Floats) -> Mixture:
    """One wide component. The weights come from a poor proposal, so they are tempered."""
    weights = np.asarray(clipped(np.sqrt(weights)))
    mean = weights @ points
    root: Floats = np.linalg.cholesky(((points - mean).T * weights) @ (points - mean)).astype(float)
    return Mixture(np.ones(1), mean[None], root[None], np.full(1, _DFS[0]))


def about_draws(points: Floats, values: Floats, components: int) -> Mixture:
    """A mixture for draws of the posterior itself, whose log densities are ``values``."""
    weights = np.full(len(points), 1 / len(points))
    mixture = about_sample(points, weights)._replace(df=np.full(1, _DFS[2]))
    for _ in range(components - 1):
        mixture = _grown(mixture, mixture, Sample(points, values, weights))
        for _ in range(4):
            mixture = _em_step(mixture, points, values, weights)
    return mixture


def adapt(
    mixture: Mixture, attempt: Callable[[Mixture, int], Trial], count: int, most: int
) -> Trial | None:
    """The best usable trial, if any is. Its draws were made after its mixture was fixed."""
    trials: list[Trial] = []
    for number in range(_ROUNDS):
        trials.append(trial := attempt(mixture, count))
        # The bar falls with each round, since more rounds cost more than they would save.
        bounded = trial.peak < _HARMLESS * (1 + number / 2) and trial.missed < _NOTHING_MISSED
        convincing = number < 2 or count >= min(_CONVINCING, most)
        if trial.efficiency > _GOOD - 0.05 * number and bounded and trial.usable and convincing:
            return trial
        best = max(t.efficiency for t in trials)
        if (number + 1) * mixture.mean.shape[1] >= _PATIENCE and best < _HOPELESS:
            return None
        mixture = _refitted(
            _grown(mixture, trial.mixture, trial.aim) if number else mixture,
            trials[-4:],
            2 + min(number, 3),
        )
        count = min(count * (1 + number % 2), most)
    return max((t for t in trials[-4:] if t.usable), key=lambda t: t.merit, default=None)
