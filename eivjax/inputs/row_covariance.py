"""A covariance matrix between a table's rows, checked."""

import math

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Table, as_columns, is_tabular, to_floats
from eivjax.numerics.arrays import Floats, Integers

MOST_ROWS = 4000
_ROUNDING = 1e-4  # In a correlation. Published matrices are written to few digits.


def as_square(given: Table, argument: str, rows: int) -> Floats:
    """It may be flattened, and then may start with its number of rows."""
    array = as_columns(given, argument).values if is_tabular(given) else to_floats(given, argument)
    if array.ndim == 1 and len(array) == rows**2 + 1 and array[0] == rows:
        array = array[1:]
    if array.shape not in ((rows, rows), (rows**2,)):
        side = math.isqrt(array.size)
        seen = (
            f"is for {side:,} rows"
            if array.size - side**2 < 2 < side
            else f"has shape {array.shape}"
        )
        raise InputError(
            f"{argument} {seen}, and the table has {rows:,}. Give a matrix with a row and a column "
            "for each of the table's rows."
        )
    return array.reshape(rows, rows)


def read_row_covariance(whole: Floats, argument: str, kept: Integers) -> Floats:
    """The part for the rows that were kept. What is amiss by rounding alone is mended."""
    if len(kept) > MOST_ROWS:
        raise InputError(
            f"{argument} has {len(kept):,} rows, and may have {MOST_ROWS:,} at most. Bin the rows, "
            "or give the largest common part as shared."
        )
    matrix = whole[np.ix_(kept, kept)]

    def refuse(bad: Floats, fault: str, remedy: str) -> None:
        if bad.any():
            i, j = np.unravel_index(np.argmax(bad), bad.shape)
            entry = f"row {kept[i] + 1}, column {kept[j] + 1} is {matrix[i, j]:g}"
            raise InputError(f"{argument} is not {fault}: {entry}. {remedy}")

    refuse(1.0 * ~np.isfinite(matrix), "finite", "Correct it, or drop the row.")
    definite, variances = "positive semi-definite", np.diag(matrix)
    refuse(np.diag(1.0 * (variances < 0)), definite, "A variance cannot be negative.")
    product = np.sqrt(np.outer(variances, variances))
    lopsided = (np.abs(matrix - matrix.T) - _ROUNDING * product).clip(0)
    refuse(
        lopsided, "symmetric", "Its mirror image differs. Give the whole matrix, not a triangle."
    )
    beyond = (np.abs(matrix) - (1 + _ROUNDING) * product).clip(0)
    refuse(beyond, definite, "That is a correlation beyond 1. Variances go on the diagonal.")
    correlation = (matrix + matrix.T) / (2 * np.where(product > 0, product, 1))
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * len(matrix) ** 0.5:
        chief = ", ".join(map(str, np.sort(kept[np.argsort(-np.abs(vectors[:, 0]))[:3]]) + 1))
        raise InputError(
            f"{argument} is not {definite}: its correlations have an eigenvalue of "
            f"{values[0]:.2g}, chiefly from rows {chief}. They cannot all hold at once: check "
            "their signs and order, and that the matrix was not rounded."
        )
    if values[0] < 0:
        correlation = (vectors * values.clip(0)) @ vectors.T
    return np.asarray(correlation * product)
