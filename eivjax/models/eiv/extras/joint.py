"""The normal law of each row's measured values, and its conditionals."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv import rows
from eivjax.models.eiv.extras.part import Plain
from eivjax.numerics import elementary
from eivjax.numerics.linalg import add, matmul, outer_square, transpose


class Joint(NamedTuple):
    """One entry for each of the last columns of (x, y). Without a population, x is left out."""

    residual: list[Array]
    covariance: list[list[Array]]

    def given(self, j: int, use: Any = 1.0) -> "Joint":
        """The other columns given column j, in the rows where ``use`` is one."""
        r, c = self
        gains = [0.0 if k == j else use * c[k][j] / c[j][j] for k in range(len(r))]
        covariance = [
            [old - g * new * (k != j) for k, (old, new) in enumerate(zip(row, c[j], strict=True))]
            for row, g in zip(c, gains, strict=True)
        ]
        return Joint([own - g * r[j] for own, g in zip(r, gains, strict=True)], covariance)

    def log_density(self, observed: Any = None) -> tuple[Array, "Joint"]:
        """That of the observed cells, and the law of the others given them."""
        law, total = self, jnp.zeros(())
        for j in range(len(self.residual)):
            use = 1.0 if observed is None else observed[j]
            r = law.residual[j]
            variance = law.covariance[j][j]
            total -= use * (elementary.log(2 * math.pi * variance) + r * r / variance) / 2
            law = law.given(j, use)
        return total, law


def joint_of(plain: Plain) -> Joint:
    params, prior, data = plain
    noise = [c for c in (params.get("scatter"), prior.y_cov) if c is not None]
    noise_cov = add(*noise) if len(noise) > 1 else noise[0]
    errors = prior.errors
    coef = params["coef"]
    if (law := params["law"]) is None:
        found = rows.marginal(coef, noise_cov, None, errors, data)
        return Joint(list(found.residual), [list(row) for row in found.covariance])
    slope = coef[-len(data.x) :].T
    xx, yx = law.covariance, matmul(slope, law.covariance)
    yy = add(noise_cov, matmul(yx, slope.T))
    if errors.x is not None:
        xx = add(xx, outer_square(errors.x))
    if errors.xy is not None:
        yx, yy = add(yx, matmul(errors.xy, transpose(errors.x))), add(yy, outer_square(errors.xy))
    top = [[*own, *cross] for own, cross in zip(xx, transpose(yx), strict=True)]
    bottom = [[*cross, *own] for cross, own in zip(yx, yy, strict=True)]
    return Joint(
        [*(data.x - law.mean), *(data.y - rows.predict(coef, law.mean, data))], top + bottom
    )


def row_log_density(plain: Plain) -> Array:
    return joint_of(plain).log_density()[0] * plain.data.mask
