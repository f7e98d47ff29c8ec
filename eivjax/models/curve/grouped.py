"""The pilot fit of a table in groups, whose offsets could hide the curve from the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eivjax.models.curve.pilot import Optimum, Pilot
from eivjax.models.curve.squares import Squares
from eivjax.numerics.arrays import Floats, Integers
from eivjax.numerics.segments import pooled

_NUDGE = 1e-4  # In standard errors.
_ROUNDS = 3
_LEVEL = 1e-3  # How nearly the parameters must be able to lift the whole curve.


def _slopes(problem: Squares, optimum: Optimum) -> tuple[Floats, Floats]:
    """The curve's change for one standard error of each parameter, and those errors."""
    errors = np.linalg.norm(optimum.root, axis=1)
    return errors[:, None] * problem.slopes(optimum.point[None], _NUDGE * errors[None])[0][
        0
    ], errors


def _offsets(problem: Squares, best: Optimum, index: Integers) -> Floats:
    """Each row's group's, after one step towards the curve that fits best within the groups."""
    residuals = np.nan_to_num(problem.y - problem.values(best.point))
    columns = np.vstack([_slopes(problem, best)[0], residuals])
    means = pooled(columns, index) / np.bincount(index)[index]
    within = (columns - means).T
    step = np.linalg.lstsq(within[:, :-1], within[:, -1], rcond=_NUDGE**2)[0]
    offsets = means[-1] - step @ means[:-1]
    return np.asarray(offsets - offsets.mean())


def _widened(problem: Squares, optimum: Optimum, sd: float) -> Optimum:
    """The curve's height is known only as well as the mean of the offsets."""
    slopes, errors = _slopes(problem, optimum)
    lift = np.linalg.lstsq(slopes.T, np.ones(len(problem.y)))[0]
    if not np.abs(lift @ slopes - 1).max() < _LEVEL:
        return optimum
    root = np.linalg.qr(np.column_stack([optimum.root, sd * errors * lift]).T).R.T
    return optimum._replace(root=root)


def within_groups(
    problem: Squares, pilot: Pilot, index: Integers, refit: Callable[[Squares], Pilot]
) -> Pilot:
    for _ in range(_ROUNDS):
        offsets = _offsets(problem, pilot.optima[0], index)
        pilot = refit(replace(problem, y=problem.y - offsets))
    sd = offsets.std() / np.sqrt(index.max())
    return replace(pilot, optima=[_widened(problem, one, sd) for one in pilot.optima])
