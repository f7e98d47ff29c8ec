"""Find the posterior's modes by Newton's method, from several starts at once.

Derivatives are central differences along the axes of the last normal approximation. The density is
already compiled for batches, so this compiles nothing, and the steps suit any scale.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.space import Landmark

LogDensity = Callable[[Floats], Floats]

_ITERATIONS = 60
_PROBE = 0.1  # In standard deviations of the approximation.
FIRST_SCALE = 0.1
_WIDEST = 4.0  # The growth of an axis in one iteration.
_LENGTHS = np.r_[0.0, 2.0 ** np.arange(2, -7, -1)]
_SETTLED = 0.02
_NEGLIGIBLE = 25.0  # In log mass.


class Mode(NamedTuple):
    point: Floats
    root: Floats  # root @ root.T is the covariance of the normal approximation.
    log_mass: float


def _stencil(size: int) -> Floats:
    """The centre, a step along each axis and each pair of axes, and then all those backwards."""
    axes, (rows, columns) = np.eye(size), np.tril_indices(size, -1)
    forward = np.vstack([axes, axes[rows] + axes[columns]])
    return _PROBE * np.vstack([np.zeros(size), forward, -forward])


def _derivatives(values: Floats, size: int) -> tuple[Floats, Floats]:
    """The gradient, and minus the Hessian, for each start."""
    forward, backward = np.split((values[:, 1:] - values[:, :1]).clip(-1e12, 1e12), 2, axis=1)
    bend, (rows, columns) = -(forward + backward) / _PROBE**2, np.tril_indices(size, -1)
    curvature = bend[:, :size, None] * np.eye(size)
    mixed = (bend[:, size:] - bend[:, rows] - bend[:, columns]) / 2
    curvature[:, rows, columns] = curvature[:, columns, rows] = mixed
    return (forward - backward)[:, :size] / (2 * _PROBE), curvature


def newton_step(
    log_density: LogDensity, points: Floats, roots: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    """For each start: its next point, its axes, its height, and whether it has settled."""
    size = points.shape[1]
    values = log_density(points[:, None] + _stencil(size) @ roots.swapaxes(1, 2))
    gradient, curvature = _derivatives(values, size)
    bends, axes = np.linalg.eigh(curvature)
    # Absolute values turn a saddle's attraction into repulsion.
    change = axes / np.sqrt(np.maximum(np.abs(bends), _WIDEST**-2))[:, None]
    white = np.einsum("sij,si->sj", change, gradient)
    roots = roots @ change
    trials = points[:, None] + _LENGTHS[:, None] * np.einsum("sij,sj->si", roots, white)[:, None]
    heights = log_density(trials)
    best = np.arange(len(points)), heights.argmax(axis=1)
    gain = heights[best] - heights[:, 0]
    settled = (gain < _SETTLED) & (np.abs(np.log(np.maximum(np.abs(bends), 1e-9))) < 1.5).all(
        axis=1
    )
    return trials[best], roots, heights[best], settled


def starts_near(landmarks: Sequence[Landmark], offsets: Floats) -> tuple[Floats, Floats]:
    """Starts and their axes: the origin plus each offset, unless the model knows better places."""
    if not landmarks:
        return offsets, np.tile(FIRST_SCALE * np.eye(offsets.shape[1]), (len(offsets), 1, 1))
    point, root = landmarks[0]
    every = [*landmarks, *(Landmark(point + 2 * root @ offset, root) for offset in offsets[1:3])]
    return np.array([one.point for one in every]), np.array([one.root for one in every])


def find_modes(log_density: LogDensity, starts: Floats, roots: Floats) -> list[Mode]:
    """The distinct modes that hold any mass, largest first. Empty if no start has a density."""
    possible = np.isfinite(log_density(starts))
    points, roots = starts[possible], roots[possible]
    modes: list[Mode] = []
    for iteration in range(_ITERATIONS):
        if not len(points):
            break
        points, roots, heights, settled = newton_step(log_density, points, roots)
        masses = heights + np.linalg.slogdet(roots)[1]
        leaders, going = list(modes), []
        for i in np.argsort(-heights):
            # A start that has come within a standard deviation of a better one would follow it.
            if any(
                np.linalg.norm(np.linalg.solve(m.root, points[i] - m.point)) < 1 for m in leaders
            ):
                continue
            leaders.append(Mode(points[i], roots[i], float(masses[i])))
            if settled[i] or iteration == _ITERATIONS - 1:
                modes.append(leaders[-1])
            else:
                going.append(i)
        points, roots = points[going], roots[going]
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
