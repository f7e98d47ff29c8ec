"""The global minimum of the misfit, over the line's angle.

    S = sum (y - a - b x)^2 / (vy + b^2 vx - 2 b c)

The intercept has a closed form, and in the angle a steep line is like any other. The functions take
NumPy or JAX arrays: one fit compiles nothing, and a simulation runs the same code under ``vmap``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Array, Floats, T, array_namespace

_EVEN_ANGLES = 128
_NARROW_ROWS = 16
_CANDIDATES = 6
_HALVINGS = 56
_NUMBERS_AT_ONCE = 2**18


class Points(NamedTuple):
    """Measured points, with the variances and the covariance of their errors."""

    x: Array
    y: Array
    vx: Array
    vy: Array
    c: Array


def angles_for(points: Points) -> Floats:
    """A grid over half a turn that resolves every dip in the misfit.

    The misfit changes quickly only where the line runs along a narrow error ellipse.
    """
    gap, total = points.vx - points.vy, points.vx + points.vy
    narrow = np.hypot(gap, 2 * points.c) > 0.9 * total
    along = np.unique(np.arctan2(2 * points.c, gap)[narrow] / 2)
    along = along[np.linspace(0, len(along) - 1, min(len(along), _NARROW_ROWS)).astype(int)]
    near = np.geomspace(1e-8, 0.1, 29)
    even = (np.arange(_EVEN_ANGLES) + 0.3) * np.pi / _EVEN_ANGLES
    grid = np.unique(np.append(even, along[:, None] + np.append(near, -near)) % np.pi)
    return np.append(grid, grid[0] + np.pi)


def misfit(angles: Array, points: Points) -> tuple[Array, Array]:
    """S at the best intercept for each angle, and its derivative in the angle."""
    xp, (x, y, vx, vy, c) = array_namespace(points), points
    cos, sin = xp.cos(angles)[:, None], xp.sin(angles)[:, None]
    weight = 1 / xp.maximum(vy * cos**2 + vx * sin**2 - 2 * c * cos * sin, 1e-24 * (vx + vy))
    across = y * cos - x * sin
    # From the heaviest row, whose tiny residual would otherwise be lost to rounding.
    across -= xp.take_along_axis(across, xp.argmax(weight, axis=1)[:, None], axis=1)
    across -= xp.sum(weight * across, 1, keepdims=True) / xp.sum(weight, 1, keepdims=True)
    pull = weight * across
    widening = (vx - vy) * cos * sin - c * (cos**2 - sin**2)
    turning = -2 * xp.sum(pull * (y * sin + x * cos + pull * widening), 1)
    return xp.sum(pull * across, 1), turning


def misfit_in_parts(angles: Floats, points: Points) -> tuple[Floats, Floats]:
    parts = np.array_split(
        angles, min(-(-len(angles) * len(points.x) // _NUMBERS_AT_ONCE), len(angles))
    )
    values, slopes = np.hstack([misfit(part, points) for part in parts])
    return values, slopes


def _loop(first: int, stop: int, step: Callable[[int, T], T], value: T) -> T:
    for i in range(first, stop):
        value = step(i, value)
    return value


def minima(
    points: Points, grid: Array, measure: Callable = misfit_in_parts, loop: Callable = _loop
) -> tuple[Array, Array]:
    """The angles and misfits of the lowest few minima, best first. A spare one's is infinite."""
    xp = array_namespace(points)
    values, slopes = measure(grid, points)
    depth = xp.where(
        (slopes[:-1] < 0) & (slopes[1:] >= 0), xp.minimum(values[:-1], values[1:]), np.inf
    )
    cells = xp.argsort(depth)[:_CANDIDATES]

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        falling = measure(middle, points)[1] < 0
        return xp.where(falling, middle, ends[0]), xp.where(falling, ends[1], middle)

    angles = loop(0, _HALVINGS, halve, (grid[cells], grid[cells + 1]))[1]
    found = xp.where(depth[cells] < np.inf, measure(angles, points)[0], np.inf)
    order = xp.argsort(found)
    return angles[order], found[order]
