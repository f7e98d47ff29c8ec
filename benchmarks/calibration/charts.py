"""Two systems of coordinates for a posterior, each good where the other is poor.

A state is an array ``(coordinates, particles)``. Its rows are the slopes, the log scatter, the log
sds of the true x, their angle if there are two, and the offsets if there are limits.
"""

import numpy as np

from benchmarks.calibration.density import Point


def point_of(state: np.ndarray, width: int) -> Point:
    spreads = np.exp(state[width : 2 * width + 1])
    angle = state[2 * width + 1] if width == 2 else None
    return Point(list(state[:width]), spreads[0], list(spreads[1:]), angle, [*state[3 * width :]])


class Slopes:
    """The state itself, which suits a well-measured table."""

    def __init__(self, width: int) -> None:
        self.width = width

    def enter(self, state: np.ndarray) -> np.ndarray:
        return state

    def leave(self, place: np.ndarray) -> np.ndarray:
        return place

    def log_volume(self, state: np.ndarray) -> np.ndarray | float:
        """That of the state, for a unit volume of these coordinates."""
        return 0.0


class Shares(Slopes):
    """The sd of the true y, and how it is shared between the predictors and the scatter.

    The shares are a point on a hemisphere, in stereographic projection. They stay put as a true x
    sd nears zero and its slope grows, which straightens that funnel.
    """

    def _root(self, state: np.ndarray) -> np.ndarray:
        """The upper Cholesky factor of the true x's covariance."""
        at = point_of(state, self.width)
        if self.width == 1:
            return np.array([at.spread])
        first, second = at.spread
        return np.array(
            [[first, second * np.cos(at.angle)], [0 * first, second * np.sin(at.angle)]]
        )

    def _parts(self, state: np.ndarray) -> tuple:
        root, scatter = self._root(state), np.exp(state[self.width])
        explained = (root * state[: self.width]).sum(axis=1)
        return root, explained, scatter, np.sqrt((explained**2).sum(axis=0) + scatter**2)

    def enter(self, state: np.ndarray) -> np.ndarray:
        _, explained, scatter, total = self._parts(state)
        return np.vstack([explained / (total + scatter), np.log(total), state[self.width + 1 :]])

    def leave(self, place: np.ndarray) -> np.ndarray:
        width, root, state = self.width, self._root(place), place.copy()
        square = (place[:width] ** 2).sum(axis=0)
        explained = 2 * np.exp(place[width]) * place[:width] / (1 + square)
        for k in reversed(range(width)):
            later = (root[k, k + 1 :] * state[k + 1 : width]).sum(axis=0)
            state[k] = (explained[k] - later) / root[k, k]
        state[width] += np.log((1 - square) / (1 + square))
        return state

    def log_volume(self, state: np.ndarray) -> np.ndarray:
        root, _, scatter, total = self._parts(state)
        determinant = root.diagonal().prod(axis=1)
        return np.log((total + scatter) ** self.width * total / (scatter * determinant))
