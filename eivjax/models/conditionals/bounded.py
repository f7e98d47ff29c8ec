"""The conditional of coefficients that have bounds: a normal, truncated to a box."""

import jax.numpy as jnp
import numpy as np

from eivjax.models.conditionals.coefficients import CoefficientDraw, Conditional
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, Tree
from eivjax.numerics.truncated import clipped, normal_between
from eivjax.priors.bounded import UNBOUNDED, BoundedCoefficients
from eivjax.priors.coefficients import Coefficients


class BoundedDraw(CoefficientDraw):
    """The conditional's standard normals are drawn in turn, each within the interval that the box
    leaves it (Rodriguez-Yam, Davis and Scharf 2004). So correlated coefficients move together, and
    with one bounded coefficient the draw is exact. It is continuous, so tangents pass through it.
    """

    has_bounds = True

    def __init__(self, prior: BoundedCoefficients, hyper: Named, data: Tree) -> None:
        super().__init__(prior, hyper, data)
        self.prior, self.data = prior, data
        self.free = [at for at in prior.moving if at not in prior.bounded]

    def draw(self, conditional: Conditional, old: Array, noise: Array) -> Array:
        prior, (low, high) = self.prior, self.prior.ends(self.data)
        held = jnp.asarray(clipped(prior.to_held(old, self.data), low, high))
        if not prior.moving:
            return prior.from_held(low, self.data)
        # The bounded ones come last, where they depend on the last standard normals alone.
        order, first = np.array([*self.free, *prior.bounded]), len(self.free)
        basis = prior.flat(prior.from_held(jnp.eye(prior.size, dtype=noise.dtype), self.data))
        fixed = linalg.matvec(basis, jnp.where(prior.marks(prior.fixed), low, 0))
        turn = basis[:, order]
        precision = linalg.matmul(turn.T, linalg.matmul(conditional.precision, turn))
        shift = linalg.matvec(
            turn.T, conditional.shift - linalg.matvec(conditional.precision, fixed)
        )
        white, point = linalg.whitener(precision), held[order]
        standard = linalg.matvec(white, linalg.matvec(precision, point) - shift)
        for j in range(first, len(order)):
            own = slice(first, j + 1)
            room = (end[order[own]] - point[own] for end in (low, high))
            down, up = _reach(white[j, own], *room)
            drawn = normal_between(standard[j] + down, standard[j] + up, noise[j])
            point = point + white[j] * (drawn - standard[j])
        if first:
            point = point + linalg.matvec(white[:first].T, noise[:first] - standard[:first])
        return prior.from_held(clipped(held.at[order].set(point), low, high), self.data)


def _reach(direction: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """The multiples of a direction, down and up, that stay within this much room."""
    moves = jnp.abs(direction) > 1 / UNBOUNDED
    size = jnp.where(moves, direction, 1)
    back, forth = (jnp.where(size > 0, *pair) / size for pair in ((below, above), (above, below)))
    return jnp.where(moves, back, -UNBOUNDED).max(), jnp.where(moves, forth, UNBOUNDED).min()


def coefficient_draw(prior: Coefficients, hyper: Named, data: Tree) -> CoefficientDraw:
    if isinstance(prior, BoundedCoefficients):
        return BoundedDraw(prior, hyper, data)
    return CoefficientDraw(prior, hyper, data)
