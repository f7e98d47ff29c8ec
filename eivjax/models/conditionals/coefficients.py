"""The normal conditional of a matrix of regression coefficients."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, Tree
from eivjax.priors.coefficients import Coefficients


class Conditional(NamedTuple):
    """A normal law of the flattened coefficients, whose mean is the shift over the precision."""

    precision: Array
    shift: Array


class CoefficientDraw:
    """It turns standard normal ``noise`` into a draw, ``(terms, responses)``."""

    has_bounds = False

    def __init__(self, prior: Coefficients, hyper: Named, data: Tree) -> None:
        root, centre, _ = prior.whitened(hyper, data)
        self.shape, self.size = prior.shape, prior.size
        self.precision, self.shift = linalg.outer_square(root.T), linalg.matvec(root.T, centre)

    def given(
        self, design: Array | Sequence[Array], target: Array, covariance: Array
    ) -> Conditional:
        """That ``target``, ``(responses, rows)``, is normal about the line.

        ``design`` is ``(terms, rows)``. ``covariance`` is one matrix for each row, or one for all.
        """
        precision, shift = _normal_equations(design, target, linalg.inverse(covariance))
        return Conditional(precision + self.precision, shift.ravel() + self.shift)

    def draw(self, conditional: Conditional, old: Array, noise: Array) -> Array:
        """Only coefficients with bounds need the ``old`` draw."""
        return linalg.normal_from_precision(*conditional, noise).reshape(self.shape)

    def from_gram(self, gram: Array, weight: Array, shift: Array, noise: Array) -> Array:
        """Given a normal likelihood whose precision is a fixed matrix times one number."""
        white = _weighted_whitener(weight, gram, self.precision)
        centre = linalg.matvec(white, shift.ravel() + self.shift)
        return linalg.matvec(white.T, centre + noise).reshape(self.shape)


@jax.custom_jvp
def _weighted_whitener(weight: Array, gram: Array, rest: Array) -> Array:
    return linalg.whitener(weight * gram + rest)


@partial(_weighted_whitener.defjvp, symbolic_zeros=True)
def _weighted_whitener_jvp(
    primals: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    weight, gram, rest = primals
    by_weight, by_gram, by_rest = (None if isinstance(t, SymbolicZero) else t for t in tangents)
    white, push = jax.linearize(linalg.whitener, weight * gram + rest)
    # The response to the weight is the same in every direction, so under vmap it is found once.
    moves = [] if by_weight is None else [by_weight * push(gram)]
    moves += [push(s * t) for s, t in ((weight, by_gram), (1, by_rest)) if t is not None]
    return white, sum(moves, jnp.zeros_like(white))


def _normal_equations(
    design: Array | Sequence[Array], target: Array, weight: Array
) -> tuple[Array, Array]:
    """The precision and shift of weighted least squares, for coefficients flattened row by row."""

    if weight.ndim == 2:
        shift = linalg.matmul(linalg.cross_products(design, target), weight)
        return jnp.kron(linalg.cross_products(design, design), weight), shift
    terms, responses = len(design), len(target)
    size, weighted_target = terms * responses, linalg.matvec(weight, target)
    if size * (size + 3) // 2 <= linalg.FUSED_SUMS:
        index = list(np.ndindex(terms, responses))
        pairs = itertools.combinations_with_replacement(reversed(index), 2)
        lower = [design[i] * weight[a, b] * design[j] for (i, a), (j, b) in pairs][::-1]
        sums = jnp.stack(linalg.totals([design[i] * weighted_target[a] for i, a in index] + lower))
        return linalg.from_lower(sums[size:], size), sums[:size]
    design = jnp.asarray(design)
    weighted = (design[:, None, None] * weight).reshape(size * responses, -1)
    blocks = (weighted @ design.T).reshape(terms, responses, responses, terms)
    return blocks.transpose(0, 1, 3, 2).reshape(size, size), design @ weighted_target.T
