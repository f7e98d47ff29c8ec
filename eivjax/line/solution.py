"""What follows from the best slope: the intercept, the true points and four covariances."""

from typing import NamedTuple

from eivjax.line.search import Points
from eivjax.numerics.arrays import Array, array_namespace

COVARIANCES = "york", "observed", "hessian", "delta"


class Solution(NamedTuple):
    """Covariances are of (intercept, slope), in the order of ``COVARIANCES``."""

    intercept: Array
    slope: Array | float
    misfit: Array
    covariances: Array
    residual: Array  # In standard deviations.
    true_x: Array
    true_y: Array
    true_x_var: Array
    true_y_var: Array


def _centred(values: Array, weight: Array) -> tuple[Array, Array]:
    heaviest = values[weight.argmax()]
    shift = (weight * (values - heaviest)).sum() / weight.sum()
    return heaviest + shift, values - heaviest - shift


def least_squares(points: Points) -> tuple[Array, Array]:
    """The intercept and slope with the x errors ignored: weighted, unless some y is exact."""
    xp = array_namespace(points)
    total = points.vx + points.vy
    is_fixed_point = total < 1e-23 * total.max()
    weight = 1 / xp.where((points.vy > 0).all(), points.vy, xp.where(is_fixed_point, 1e-24, 1))
    (pivot, x), (level, y) = _centred(points.x, weight), _centred(points.y, weight)
    slope = xp.sum(weight * x * y) / xp.sum(weight * x * x)
    return level - slope * pivot, slope


def solve(points: Points, slope: Array | float) -> Solution:
    xp, (x, y, vx, vy, c) = array_namespace(points), points
    x_gain, y_gain = slope * vx - c, vy - slope * c
    weight = 1 / xp.maximum(slope * x_gain + y_gain, 1e-24 * (vx + vy))
    # About the weighted mean, a row that pins the line does not make the matrices singular.
    (pivot, x), (level, y) = _centred(x, weight), _centred(y, weight)
    residual = y - slope * x
    pull = weight * residual
    true_x = x + pull * x_gain

    def design(at: Array) -> Array:
        return xp.stack([xp.ones_like(at), at])

    def products(a: Array, scale: Array, b: Array) -> Array:
        return xp.sum(a[:, None] * scale * b, axis=2)

    def inverse(m: Array) -> Array:
        adjugate = xp.stack([m[1, 1], -m[0, 1], -m[1, 0], m[0, 0]]).reshape(2, 2)
        return adjugate / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])

    fitted, measured, beyond = design(true_x), design(x), design(x + 2 * pull * x_gain)
    own = xp.stack([xp.zeros_like(pull), pull])
    york, observed = (inverse(products(d, weight, d)) for d in (fitted, measured))
    hessian = inverse(products(beyond, weight, beyond) - products(own, vx, own))
    # The estimate's derivatives in each x and y, by the implicit function theorem.
    by_y = hessian @ (weight * beyond)
    by_x = hessian @ own - slope * by_y
    mixed = products(by_x, c, by_y)
    delta = products(by_x, vx, by_x) + products(by_y, vy, by_y) + mixed + mixed.T

    given_line = xp.maximum(vx * vy - c * c, 0) * weight
    from_line = weight**2 * xp.sum(fitted * (york @ fitted), axis=0)
    to_origin = xp.eye(2) - pivot * xp.eye(2, k=1)
    return Solution(
        level - slope * pivot,
        slope,
        xp.sum(pull * residual),
        to_origin @ xp.stack([york, observed, hessian, delta]) @ to_origin.T,
        residual * xp.sqrt(weight),
        true_x + pivot,
        level + slope * true_x,
        given_line + x_gain**2 * from_line,
        slope**2 * given_line + y_gain**2 * from_line,
    )
