"""Weighted least squares for a curve, from many starts at once.

SciPy's solver takes one start at a time, which would cost a small table more than its sampling.
Points are ``(starts, parameters)``, in the user's units, so nothing here assumes a scale.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.models.curve.curve import Curve
from eivjax.numerics.arrays import Flags, Floats

_NUDGE = 1e-5  # What a step of a difference should change the curve by, in y's spread.
_DAMPINGS = np.array([1e-6, 1e-2, 1, 30])
_SETTLED = 1e-11


@dataclass(frozen=True)
class Squares:
    """``limits`` is 1 for an upper limit and -1 for a lower one. ``pull`` is one over the standard
    deviation of a prior about ``towards``, or zero.
    """

    curve: Curve
    x: Floats
    covariates: Floats
    y: Floats
    limits: Floats
    weight: Floats
    is_exact: Flags
    low: Floats
    high: Floats
    towards: Floats
    pull: Floats

    def values(self, points: Floats) -> Floats:
        columns = np.moveaxis(points, -1, 0)[..., None]
        return np.asarray(self.curve(self.x, columns, self.covariates))

    def misfits(self, values: Floats) -> Floats:
        """Where the curve is undefined at a noisy x, the row counts as a bad miss."""
        gaps = self.y - values
        bad = np.where(self.is_exact, np.inf, 3 * self.y.std())
        return self.weight * np.where(np.isfinite(gaps), gaps * (gaps * self.limits <= 0), bad)

    def costs(self, points: Floats) -> Floats:
        pulled = np.where(self.pull > 0, (points - self.towards) * self.pull, 0)
        found = np.sum(self.misfits(self.values(points)) ** 2, axis=-1) + np.sum(pulled**2, axis=-1)
        return np.where(np.isfinite(points).all(axis=-1) & (found < np.inf), found, np.inf)

    def slopes(self, points: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The curve's derivatives ``(starts, parameters, rows)``, and better steps to use next."""
        moves = steps[:, :, None] * np.eye(points.shape[1])
        up, down = (np.clip(points[:, None] + m, self.low, self.high) for m in (moves, -moves))
        rise = np.nan_to_num(self.values(up) - self.values(down), posinf=0, neginf=0)
        run = np.einsum("skk->sk", up - down)
        wanted = _NUDGE * self.y.std() / np.abs(rise).max(axis=2)
        # A parameter with little effect must not take a step as large as itself.
        longest = np.where(np.abs(points) > 0, 1e-2 * np.abs(points), 1e30)
        longest = np.where(np.abs(rise).max(axis=2) < 1e-9 * self.y.std(), 1e30, longest)
        better = np.minimum(steps * wanted.clip(1e-4, 1e4), np.maximum(longest, steps))
        slopes = np.nan_to_num(rise / run[..., None], posinf=0, neginf=0)
        return slopes, np.maximum(better, 1e-14 * np.abs(points))

    def steps_at(self, points: Floats) -> Floats:
        steps = 1e-6 * np.where(points == 0, 1, np.abs(points))
        for _ in range(3):
            steps = self.slopes(points, steps)[1]
        return steps

    def projected(self, points: Floats, linear: Flags) -> tuple[Floats, Floats]:
        """With the ``linear`` parameters at their best for the others (Golub and Pereyra 1973), and
        the costs. So a start needs no guess at those.
        """
        costs = self.costs(points)
        if not linear.any():
            return points, costs
        values, steps = self.values(points), np.where(points == 0, 1, points)[:, linear]
        rises = self.values(points[:, None] + steps[..., None] * np.eye(len(linear))[linear])
        counted = self.weight * np.isfinite(values) * ((self.y - values) * self.limits <= 0)
        design, sizes = _unit_rows((rises - values[:, None]) * counted[:, None])
        gaps = np.nan_to_num((self.y - values) * counted, posinf=0, neginf=0)
        gram = design @ design.swapaxes(1, 2) + 1e-13 * np.eye(linear.sum())
        moved = points.copy()
        moved[:, linear] += steps * np.linalg.solve(gram, design @ gaps[..., None])[..., 0] / sizes
        new = self.costs(moved := moved.clip(self.low, self.high))
        return np.where((new < costs)[:, None], moved, points), np.minimum(new, costs)


def _unit_rows(design: Floats) -> tuple[Floats, Floats]:
    """Each parameter's derivatives at length one, and their lengths. An idle one gets zeros."""
    sizes = np.sqrt(np.einsum("skn,skn->sk", design, design))
    usable = (sizes > 0) & (sizes < np.inf)
    sizes = np.where(usable, sizes, np.inf)
    return np.where(usable[..., None], design / sizes[..., None], 0), sizes


class Descent(NamedTuple):
    points: Floats
    costs: Floats
    settled: Flags

    def in_order(self) -> "Descent":
        order = np.argsort(self.costs, kind="stable")
        return Descent(self.points[order], self.costs[order], self.settled[order])

    def joined(self, other: "Descent") -> "Descent":
        return Descent._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


def _moves(problem: Squares, points: Floats, slopes: Floats, dampings: Floats) -> Floats:
    """Levenberg and Marquardt's steps, ``(starts, dampings, parameters)``."""
    values = problem.values(points)
    misfits = problem.misfits(values)
    counted = problem.weight * ((problem.limits == 0) | (misfits != 0))
    priors = np.broadcast_to(np.diag(problem.pull), (len(points), *[len(problem.pull)] * 2))
    design = np.concatenate([slopes * counted[:, None], priors], axis=2)
    pulled = np.where(problem.pull > 0, (problem.towards - points) * problem.pull, 0)
    gaps = np.hstack([np.where(np.isfinite(values), misfits, 0), pulled])
    push = np.einsum("skn,sn->sk", design, gaps)
    held = ((points <= problem.low) & (push <= 0)) | ((points >= problem.high) & (push >= 0))
    design, sizes = _unit_rows(design * ~held[..., None])
    axes, singular, rows = np.linalg.svd(design, full_matrices=False)
    along = np.einsum("skn,sn->sk", rows, gaps) * singular
    damped = along[:, None] / (singular[:, None] ** 2 + dampings[..., None])
    return np.asarray(np.einsum("sjk,sdk->sdj", axes, damped) / sizes[:, None])


def descend(problem: Squares, starts: Floats, linear: Flags, rounds: int) -> Descent:
    """Each start tries several dampings in a round, and stops when none of them helps."""
    points, costs = starts.copy(), problem.costs(starts)
    steps, damping = problem.steps_at(points), np.full(len(points), 1e-2)
    going = np.flatnonzero(costs < np.inf)
    for _ in range(rounds):
        if not len(going):
            break
        slopes, steps[going] = problem.slopes(points[going], steps[going])
        tried = damping[going, None] * _DAMPINGS
        trials = points[going, None] + _moves(problem, points[going], slopes, tried)
        flat = trials.clip(problem.low, problem.high).reshape(-1, points.shape[1])
        flat, found = problem.projected(flat, linear)
        best = found.reshape(tried.shape).argmin(axis=1) + np.arange(len(going)) * len(_DAMPINGS)
        gain = costs[going] - found[best]
        better = going[gain > 0]
        points[better], costs[better] = flat[best[gain > 0]], found[best[gain > 0]]
        damping[going] = np.where(gain > 0, tried.ravel()[best].clip(1e-14), 1e4 * damping[going])
        done = np.where(gain > 0, gain < _SETTLED * costs[going], damping[going] > 1e5)
        going = going[~done]
    return Descent(points, costs, ~np.isin(np.arange(len(points)), going))
