"""Covariance matrices between the rows, and the basis in which the rows are independent.

The table is *turned* to the eigenvectors of one side's matrix. Scatter and the population are the
same in every row, so turning leaves them as they are, and the turned rows are independent. That
fails only if the other side's errors differ between rows. Those of y then stay a dense matrix,
which is factorised at each draw.

The scales of the errors are inside the factorisation, so another scale needs another one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from eivjax.numerics.arrays import Array, Floats, Named, array_namespace

MOST_DENSE = 400

Parts: TypeAlias = Mapping[str, Floats]
"""One side's scaled covariances, by the name of their scale. A diagonal one is a vector."""


def is_uniform(parts: Parts) -> bool:
    """Whether the errors are independent and all alike, so that turning leaves them so."""
    return all(part.ndim == 1 and np.ptp(part) == 0 for part in parts.values())


class Turn(NamedTuple):
    basis: Floats
    x: Floats | None
    """The variances of the turned rows' errors."""
    y: Floats | None
    dense: Floats | None
    """In place of ``y``."""


@dataclass(frozen=True, eq=False)
class Matrices:
    x: Parts
    y: Parts

    @property
    def scales(self) -> tuple[str, ...]:
        return *self.x, *self.y

    @property
    def is_dense(self) -> bool:
        return not is_uniform(self.x) and not is_uniform(self.y)

    def turn(self, hyper: Named) -> Turn:
        return _turn(self, tuple(float(hyper[name]) for name in self.scales))


@lru_cache(maxsize=3)
def _turn(matrices: Matrices, values: tuple[float, ...]) -> Turn:
    scales = dict(zip(matrices.scales, values, strict=True))

    def total(parts: Parts) -> Floats | None:
        each = [scales[name] ** 2 * (p if p.ndim == 2 else np.diag(p)) for name, p in parts.items()]
        return sum(each[1:], each[0]) if each else None

    x, y = total(matrices.x), total(matrices.y)
    by_x = not is_uniform(matrices.x)
    chosen, other = (x, y) if by_x else (y, x)
    assert chosen is not None
    variances, basis = np.linalg.eigh(chosen)
    if other is not None and matrices.is_dense:
        return Turn(basis, variances.clip(0), None, basis.T @ other @ basis)
    pair = variances.clip(0), None if other is None else np.diag(other)
    return Turn(basis, pair[not by_x], pair[by_x], None)


def decorrelated(covariance: Array, residual: Array) -> tuple[Array, Array]:
    """Each residual given those before it, and its variance. NaN where there is no density."""
    xp = array_namespace(covariance)
    if xp is not np:
        from jax.scipy.linalg import solve_triangular

        root = xp.linalg.cholesky(covariance)
        return xp.diag(root) * solve_triangular(root, residual, lower=True), xp.diag(root) ** 2
    from scipy.linalg.lapack import dpotrf, dtrtrs

    found = np.full((2, *residual.shape), np.nan)
    for at, (matrix, values) in enumerate(zip(covariance, residual, strict=True)):
        root, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            found[:, at] = (
                root.diagonal() * dtrtrs(root, values, lower=True)[0],
                root.diagonal() ** 2,
            )
    return found[0], found[1]
