"""The two-equation model's parameters, table and likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.exact import compressed_log_normal
from eivjax.models.parts.residuals import exact_residuals
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.priors.coefficients import Bases
from eivjax.protocol.residuals import Residuals, exact


class Params(NamedTuple):
    coef: Array  # (terms, 1)
    other_coef: Array
    scatter: Array  # The covariance of the two equations' errors.


class Data(NamedTuple):
    """Rows run along the last axis. They may be the few that ``compress`` leaves."""

    designs: tuple[Array, Array]
    y: Array  # (2, rows)
    mask: Array
    count: Array  # type: ignore[assignment]
    bases: dict[str, Bases]

    def residual(self, equation: int, coef: Array) -> Array:
        return self.y[equation] - linalg.matvec(linalg.transpose(coef), self.designs[equation])[0]

    def residuals(self, coef: Array, other_coef: Array) -> Array:
        both = [self.residual(0, coef), self.residual(1, other_coef)]
        return array_namespace(both).stack(both)


def joint_rows(params: Params, hyper: Named, data: Data) -> Array:
    residuals = data.residuals(params.coef, params.other_coef)
    return linalg.log_normal(residuals, params.scatter) * data.mask


def joint_table(params: Params, hyper: Named, data: Data) -> Array:
    """From the sufficient statistics."""
    residuals = data.residuals(params.coef, params.other_coef)
    return compressed_log_normal(residuals, params.scatter, data.count)


@dataclass(frozen=True)
class JointResiduals:
    """With instruments, y is checked given the first stage's error, and that stage is not: the
    slope holds even where it is only the best line through a curve, or through a 0/1 treatment.
    """

    intercept: bool
    instrumented: bool

    def __call__(self, params: Params, hyper: Named, data: Data) -> list[Residuals]:
        errors, scatter = data.residuals(params.coef, params.other_coef), params.scatter

        def about(j: int, residual: Array, variance: Array) -> Residuals:
            design = list(data.designs[j])
            return exact_residuals(residual, variance, data.y[j], data.mask, design, self.intercept)

        if not self.instrumented:
            return [about(j, errors[j], scatter[j, j]) for j in range(2)]
        gain = scatter[0, 1] / scatter[1, 1]
        found = about(0, errors[0] - gain * errors[1], scatter[0, 0] - gain * scatter[0, 1])
        return [found._replace(design=[*found.design, exact(np.asarray(errors[1]))])]
