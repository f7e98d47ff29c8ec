"""The best line through a table, where the errors themselves may depend on the line."""

import math
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.line.search import Points, angles_for, minima
from eivjax.line.solution import Solution, solve
from eivjax.line.table import LineTable
from eivjax.line.turned import turned
from eivjax.numerics.arrays import Array, Floats

_ROUNDS, _SETTLED = 200, 1e-10
_PIN = 1e-24  # The variance of a fixed point, over the least of the rows'.


class Estimate(NamedTuple):
    """``points`` are the table's rows, turned if they are linked, and then any fixed point."""

    points: Points
    back: Floats | None
    angles: Array
    misfits: Array
    solution: Solution
    true_x: Floats
    true_y: Floats


def _pinned(points: Points) -> Points:
    """A fixed point is one more row, at the origin, with next to no error."""
    tiny = _PIN * np.min(points.vx + points.vy)
    return Points(*map(np.append, points, (0, 0, tiny, tiny, 0)))


def independent_points(table: LineTable, true_x: Floats, true_y: Floats) -> Points:
    """The rows with the errors that they have at these true values, each on its own."""
    vx, vy = table.x.variances(true_x), table.y.variances(true_y)
    return Points(table.x.values, table.y.values, vx, vy, table.corr * np.sqrt(vx) * np.sqrt(vy))


def _given(table: LineTable, true_x: Floats, true_y: Floats) -> Estimate:
    x, y, back = table.x, table.y, None
    if x.links_rows or y.links_rows:
        points, back = turned(x.values, y.values, x.covariance(true_x), y.covariance(true_y))
    else:
        points = independent_points(table, true_x, true_y)
    points = _pinned(points) if table.pinned else points
    angles, misfits = minima(points, angles_for(points))
    if not np.isfinite(misfits[0]) or abs(math.cos(angles[0])) < 1e-10:
        raise InputError(
            "the best line is vertical, or every slope fits equally well. Swap x and y, or "
            "check the error bars."
        )
    best, rows = solve(points, math.tan(angles[0])), len(x.values)
    true_x = np.asarray(best.true_x[:rows] if back is None else back @ best.true_x[:rows])
    true_y = np.asarray(best.intercept + best.slope * true_x)
    return Estimate(points, back, angles, misfits, best, true_x, true_y)


def estimate(table: LineTable) -> Estimate:
    """Shares are taken of the last fit's true values, until those settle (Linnet 1990)."""
    true = np.stack([table.x.values, table.y.values])
    found = _given(table, *true)
    if not (table.x.follows_the_fit or table.y.follows_the_fit):
        return found
    share, last = 1.0, np.inf
    for _ in range(_ROUNDS):
        step = np.stack([found.true_x, found.true_y]) - true
        if (size := np.abs(step).max()) < _SETTLED:
            return found
        # Shorter steps end a swing between two lines.
        share, last = (max(share / 2, 0.1) if size > last else share), size
        true = true + share * step
        found = _given(table, *true)
    raise InputError(
        "the relative errors do not settle, as when the line crosses zero among the rows. Give "
        "them a floor, as in Errors(0.1, relative=0.05) or 0.1+5%."
    )


def true_variances(found: Estimate) -> tuple[Array, Array]:
    """Those of each row's fitted x and y, with the line's own by York's covariance."""
    best, rows = found.solution, len(found.true_x)
    if found.back is None:
        return best.true_x_var[:rows], best.true_y_var[:rows]
    _, _, vx, vy, _ = (part[:rows] for part in found.points)
    weight = 1 / (vy + best.slope**2 * vx)
    given_line = found.back**2 @ (vx * vy * weight)
    design = np.column_stack([np.ones(rows), best.true_x[:rows]]) * weight[:, None]
    moves = (found.back @ (gain[:, None] * design) for gain in (best.slope * vx, vy))
    of_x, of_y = (np.sum(move @ best.covariances[0] * move, axis=1) for move in moves)
    return given_line + of_x, best.slope**2 * given_line + of_y
