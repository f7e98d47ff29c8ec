"""The two-equation model's parameters, table and likelihood."""

from typing import NamedTuple

from eivjax.models.parts.exact import compressed_log_normal
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.priors.coefficients import Bases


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
