"""A matrix of regression coefficients, ``(terms, responses)``, under a normal prior."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from eivjax.models.equation import Bases, Terms
from eivjax.numerics import linalg
from eivjax.protocol.kernel import Named
from eivjax.protocol.layout import join, split


class NormalPrior(NamedTuple):
    """The flattened coefficients c have ``root @ c - centre`` standard normal."""

    root: Array
    centre: Array
    log_normaliser: Array
    precision: Array
    shift: Array


@dataclass(frozen=True)
class Coefficients:
    terms: Terms

    @property
    def shape(self) -> tuple[int, int]:
        return self.terms.width, self.terms.responses

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def prepare(self, hyper: Named, bases: Bases) -> NormalPrior:
        mean, variance = (
            jnp.concatenate([hyper[name + suffix].ravel() for name, _ in self.terms.shapes])
            for suffix in ("_mean", "_var")
        )
        if self.terms.cross is None:
            white = jnp.diag(variance**-0.5)
        else:
            off_diagonal = linalg.from_lower(hyper[self.terms.cross], self.size, strict=True)
            white = linalg.whitener(jnp.diag(variance) + off_diagonal)
        identity = jnp.eye(self.terms.responses, dtype=mean.dtype)
        root = linalg.matmul(white, jnp.kron(bases.to_prior, identity))
        centre = linalg.matvec(white, mean)
        log_normaliser = jnp.log(jnp.diag(white)).sum()
        precision, shift = linalg.outer_square(root.T), linalg.matvec(root.T, centre)
        return NormalPrior(root, centre, log_normaliser, precision, shift)

    def draw(self, precision: Array, shift: Array, prior: NormalPrior, noise: Array) -> Array:
        """Combine the prior with a normal likelihood, given by its precision and its shift."""
        drawn = linalg.normal_from_precision(
            precision + prior.precision, shift.ravel() + prior.shift, noise
        )
        return drawn.reshape(self.shape)

    def draw_weighted(
        self, gram: Array, weight: Array, shift: Array, prior: NormalPrior, noise: Array
    ) -> Array:
        """The same, where the likelihood's precision is a fixed matrix times one number."""
        white = _weighted_whitener(weight, gram, prior.precision)
        centre = linalg.matvec(white, shift.ravel() + prior.shift)
        return linalg.matvec(white.T, centre + noise).reshape(self.shape)

    def log_prior(self, coef: Array, prior: NormalPrior) -> Array:
        white = linalg.matvec(prior.root, coef.ravel()) - prior.centre
        return prior.log_normaliser - jnp.sum(white**2) / 2

    def record(self, coef: Array, bases: Bases) -> Named:
        return split(self.terms.shapes, linalg.matmul(bases.to_output, coef).ravel())

    def restore(self, values: Named, bases: Bases) -> Array:
        return linalg.matmul(bases.from_output, join(self.terms.shapes, values).reshape(self.shape))


@jax.custom_jvp
def _weighted_whitener(weight: Array, gram: Array, rest: Array) -> Array:
    return linalg.whitener(weight * gram + rest)


@partial(_weighted_whitener.defjvp, symbolic_zeros=True)
def _weighted_whitener_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    weight, gram, rest = primals
    by_weight, by_gram, by_rest = (None if isinstance(t, SymbolicZero) else t for t in tangents)
    white, push = jax.linearize(linalg.whitener, weight * gram + rest)
    # The response to the weight is the same in every direction, so under vmap it is found once.
    moves = [] if by_weight is None else [by_weight * push(gram)]
    moves += [push(s * t) for s, t in ((weight, by_gram), (1, by_rest)) if t is not None]
    return white, sum(moves, jnp.zeros_like(white))


def normal_equations(design: linalg.Rows, target: Array, weight: Array) -> tuple[Array, Array]:
    """The precision and shift of weighted least squares, for coefficients flattened row by row.

    ``design`` is ``(terms, rows)`` and ``target`` is ``(responses, rows)``. ``weight`` is the
    inverse covariance of the responses: one matrix for each row, or one for all.
    """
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
