"""The linear models' parameters, table and likelihoods."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from eivjax.models.parts.exact import compressed_log_normal
from eivjax.models.parts.residuals import exact_residuals, normal_equivalent
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.elementary import log, log_gamma
from eivjax.priors.coefficients import Bases
from eivjax.protocol.residuals import Residuals


class Params(NamedTuple):
    coef: Array  # (terms, 1)
    scatter: Array  # The variance, (1, 1).


class Data(NamedTuple):
    """Rows run along the last axis. They may be the few that ``compress`` leaves."""

    design: Array
    y: Array
    mask: Array
    count: Array  # type: ignore[assignment]
    bases: dict[str, Bases]

    def residual(self, coef: Array) -> Array:
        return linalg.minus(self.y, linalg.matvec(linalg.transpose(coef), self.design))


def normal_rows(params: Params, hyper: Named, data: Data) -> Array:
    return linalg.log_normal(data.residual(params.coef), params.scatter) * data.mask


def normal_table(params: Params, hyper: Named, data: Data) -> Array:
    """From the sufficient statistics."""
    return compressed_log_normal(data.residual(params.coef), params.scatter, data.count)


def student_rows(params: Params, hyper: Named, data: Data) -> Array:
    df, variance = hyper["df"], params.scatter[0, 0]
    constant = log_gamma((df + 1) / 2) - log_gamma(df / 2) - log(math.pi * df * variance) / 2
    spread = log(1 + data.residual(params.coef)[0] ** 2 / (df * variance))
    return (constant - (df + 1) / 2 * spread) * data.mask


@dataclass(frozen=True)
class LinearResiduals:
    intercept: bool

    def __call__(self, params: Params, hyper: Named, data: Data) -> list[Residuals]:
        residual, variance = data.residual(params.coef)[0], params.scatter[0, 0]
        if "df" in hyper:
            residual = normal_equivalent(residual, variance, variance, hyper["df"])
        design = list(data.design)
        return [exact_residuals(residual, variance, data.y[0], data.mask, design, self.intercept)]
