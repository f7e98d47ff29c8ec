"""Where each draw of a curve reaches a reading."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Floats

_INSIDE, _OUTSIDE, _HALVINGS = 160, 24, 40
_FURTHEST = 100  # Times the fitted range.


class Roots(NamedTuple):
    x: Floats
    """A draw that has none gets its nearest approach, which is infinite at an open end."""
    unsolved: float
    ambiguous: float
    """The shares of the draws with no root, and with several in the range."""


def roots_of(
    curve: Callable[[Floats], Floats], wanted: Floats, low: float, high: float, is_open: bool
) -> Roots:
    """``curve`` takes x as ``(draws or 1, points)``. An open range is searched beyond its ends."""

    def gap(x: Floats) -> Floats:
        return curve(x) - wanted

    beyond = (high - low) * np.geomspace(0.01, _FURTHEST, _OUTSIDE * is_open)
    grid = np.concatenate([low - beyond[::-1], np.linspace(low, high, _INSIDE), high + beyond])
    gaps = gap(grid[None])
    crosses = np.isfinite(gaps[:, 1:] - gaps[:, :-1]) & ((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0))
    middles = (grid[1:] + grid[:-1]) / 2
    distance = np.maximum(np.maximum(low - middles, middles - high), 0)
    cell = np.where(crosses, distance, np.inf).argmin(axis=1)[:, None]
    left, right, before = grid[cell], grid[cell + 1], np.take_along_axis(gaps, cell, 1)
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        is_short = (gap(middle) > 0) == (before > 0)
        left, right = np.where(is_short, middle, left), np.where(is_short, right, middle)
    # Across a pole the sign changes too, and the gap grows.
    solved = crosses.any(axis=1) & (np.abs(gap(left)) <= np.abs(before))[:, 0]
    sizes = np.nan_to_num(np.abs(gaps), nan=np.inf)
    nearest = grid[sizes.argmin(axis=1)]
    for end, endless in (0, -np.inf), (-1, np.inf):
        nearest = np.where(is_open & (sizes[:, end] == sizes.min(axis=1)), endless, nearest)
    several = np.sum(crosses & (distance == 0), axis=1) > 1
    return Roots(np.where(solved, left[:, 0], nearest), 1 - solved.mean(), several.mean())
