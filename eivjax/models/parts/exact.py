"""What the models with exact predictors share: their equations and sufficient statistics."""

from collections.abc import Mapping

import numpy as np

from eivjax.inputs.columns import Columns, check_table
from eivjax.models.parts.equation import Equation, standardise, take_intercept_at
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.elementary import LOG_2PI

_ROWS_AT_ONCE = 2**15


def exact_equation(
    x: Columns,
    y: Columns,
    covariates: Columns,
    intercept: bool,
    prior: dict[str, object],
    prefix: str = "",
) -> Equation:
    """Check a regression's table. Its options are removed from ``prior``."""
    check_table(x, y, covariates, intercept)
    terms: Mapping[str, Columns] = {f"{prefix}coef": covariates, f"{prefix}slope": x}
    names = f"{prefix}intercept", f"{prefix}joint_cov"
    return Equation(
        standardise(y, centre=intercept),
        None,
        terms,
        names[0] if intercept else None,
        cross=names[1],
        prior_at_mean=take_intercept_at(prior, *names),
    )


def compress(*tables: Floats) -> list[Floats]:
    """A few rows with the same cross products as these tables side by side, rows last.

    They are the triangle of a QR decomposition. A sum of squared residuals over them keeps its
    precision where one expanded from X'X and X'y would cancel.
    """
    ends = np.cumsum([table.shape[1] for table in tables])
    triangle: Floats = np.zeros((ends[-1], ends[-1]))
    for first in range(0, len(tables[0]), _ROWS_AT_ONCE):
        rows = np.hstack([table[first : first + _ROWS_AT_ONCE] for table in tables])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    return np.split(np.ascontiguousarray(triangle.T), ends[:-1])


def compressed_log_normal(residual: Array, covariance: Array, count: Array) -> Array:
    """The log density of ``count`` rows, from the residuals of the compressed ones."""
    spread = linalg.log_determinant(covariance) + len(residual) * LOG_2PI
    squares = linalg.quadratic_form(covariance, residual).sum(axis=-1, keepdims=True)
    return -(count * spread + squares) / 2
