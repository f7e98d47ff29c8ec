"""Rows whose errors are correlated, turned into rows that are independent (ISO/TS 28037).

One transformation T makes both covariance matrices diagonal. The line becomes T y = a T 1 + b T x,
and each row divided by its entry of T 1 is an ordinary point. So the usual search serves.
"""

from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.line.search import Points
from eivjax.numerics.arrays import Floats

_LEAST_PIVOT = 1e-6
_LEAST_LEVEL = 1e-13


class Turned(NamedTuple):
    points: Points
    back: Floats
    """The matrix that takes values for these points to values for the table's rows."""


def _require_definite(total: Floats) -> None:
    sd = np.sqrt(np.diag(total))
    try:
        least = np.diag(np.linalg.cholesky(total / sd / sd[:, None])).min()
    except np.linalg.LinAlgError:
        least = 0.0
    if not least > _LEAST_PIVOT:
        raise InputError(
            "the errors' covariance is singular: some rows have no error but one that they share. "
            "Give each row an error bar of its own as well."
        )


def turned(x: Floats, y: Floats, x_cov: Floats, y_cov: Floats) -> Turned:
    from scipy.linalg import eigh

    x_size, y_size = np.trace(x_cov), np.trace(y_cov)
    of_x = x_cov / (x_size or 1)
    total = of_x + y_cov / (y_size or 1)
    _require_definite(total)
    shares, vectors = eigh(of_x, total)
    shares = shares.clip(0, 1)
    # A contrast of the rows has no intercept. Nearly none does as well, and can be divided by.
    level = vectors.sum(axis=0)
    level = np.copysign(np.maximum(np.abs(level), _LEAST_LEVEL * np.abs(level).max()), level)
    variances = x_size * shares / level**2, y_size * (1 - shares) / level**2
    points = Points(x @ vectors / level, y @ vectors / level, *variances, np.zeros(len(x)))
    return Turned(points, total @ vectors * level)
