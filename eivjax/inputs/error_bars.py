"""Check error bars in each of their forms, and factor every row's error covariance."""

from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import Columns, Table, read_columns, to_floats
from eivjax.numerics.arrays import Flags, Floats

_ROUNDING = 1e-8


class StatedErrors(NamedTuple):
    """Each row's Cholesky factor [[x, 0], [xy, y]] of its errors' covariance, in the user's units.

    The rows are on the first axis. A block that is zero throughout is None.
    """

    x: Floats | None
    xy: Floats | None
    y: Floats | None


class ErrorBars(NamedTuple):
    """Of some rows, in the user's units. Covariances are ``(rows, columns, columns)``."""

    x_cov: Floats | None = None
    y_err: Floats | None = None
    corr: Floats | None = None


def _per_row(value: Table, argument: str, rows: int, width: int) -> Columns:
    """Broadcast one number, one for each row, or one for each column."""
    if not isinstance(value, Columns | dict) and not hasattr(value, "columns"):
        array = to_floats(value, getattr(value, "name", None) or argument)
        if array.ndim == 0 and not np.isfinite(array):
            raise InputError(f"{argument} is {array}. Give a finite number.")
        per_column = width > 1 and width != rows and array.shape in ((width,), (1, width))
        if array.ndim == 0 or per_column:
            value = np.broadcast_to(array, (rows, width) if per_column else rows)
    return read_columns(value, argument, rows)


def read_error_bars(value: Table, argument: str, of: Columns) -> Floats:
    """Standard deviations, ``(rows, columns)``."""
    if hasattr(value, "shared_relative"):
        raise InputError(
            f"this model's {argument} takes no Errors, and no percentages. Give standard "
            "deviations in the unit of the values."
        )
    bars = _per_row(value, argument, len(of.values), of.width)
    if bars.width not in (1, of.width):
        raise InputError(
            f"{argument} has {bars.width} columns for the {of.width} of {argument[0]}. "
            "Give one for each, in the same order."
        )
    remedy = "Error bars are standard deviations: zero or more."
    bars.refuse(bars.values < 0, "is negative", remedy)
    return np.broadcast_to(bars.values, of.values.shape)


def _refuse_rows(bad: Flags, fault: str, remedy: str) -> None:
    rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
    if len(rows):
        raise RowError(fault, int(rows[0]), f". {remedy}")


def _read_covariances(value: Table, argument: str, of: Columns) -> tuple[Floats, Floats]:
    """Standard deviations and correlation matrices."""
    rows, width = of.values.shape
    array = to_floats(value, argument)
    if width == 1 and array.shape in ((), (rows,)):
        array = array[..., None, None]
    if array.shape not in ((width, width), (rows, width, width)):
        raise InputError(
            f"{argument} has shape {array.shape}. Give one {width} by {width} covariance matrix, "
            f"or one for each row: {(rows, width, width)}."
        )
    array = np.broadcast_to(array, (rows, width, width))
    _refuse_rows(~np.isfinite(array), f"{argument} is not finite", "Correct it, or drop the row.")
    indefinite = f"{argument} is not positive semi-definite"
    remedy = "Variances go on the diagonal, and each correlation must lie in [-1, 1]."
    variances = np.einsum("nii->ni", array)
    _refuse_rows(variances < 0, indefinite, remedy)
    sd = np.sqrt(variances)
    product = sd[:, :, None] * sd[:, None]
    lopsided = np.abs(array - array.transpose(0, 2, 1)) > _ROUNDING * product
    _refuse_rows(lopsided, f"{argument} is not symmetric", "Give the whole covariance matrix.")
    _refuse_rows((product == 0) & (array != 0), indefinite, remedy)
    correlation = array / np.where(product > 0, product, 1)
    _refuse_rows(np.linalg.eigvalsh(correlation) < -_ROUNDING, indefinite, remedy)
    return sd, correlation


def _read_side(bars: Table, cov: Table, side: str, of: Columns) -> tuple[Floats, Floats]:
    if bars is not None and cov is not None:
        raise InputError(f"give {side}_err or {side}_cov, not both.")
    if cov is not None:
        return _read_covariances(cov, f"{side}_cov", of)
    sd = np.zeros_like(of.values) if bars is None else read_error_bars(bars, f"{side}_err", of)
    return sd, np.eye(of.width)


def read_correlation(corr: Table, rows: int, p: int, m: int, *, closed: bool = True) -> Floats:
    """The correlation of each x error with each y error, ``(rows, p, m)``."""
    shape = None if isinstance(corr, Columns | dict) else to_floats(corr, "corr").shape
    if shape == (rows, p, m):
        corr = to_floats(corr, "corr").reshape(rows, -1)
    elif shape == (p, m) and p != rows:
        corr = np.tile(to_floats(corr, "corr").ravel(), (rows, 1))
    columns = _per_row(corr, "corr", rows, p * m)
    # One number serves every pair. A single column more likely belongs to one of them.
    if columns.width != p * m and shape != () and columns.values.any():
        raise InputError(
            f"corr must be one number, or give a correlation for each of the {p * m} pairs of an "
            f"x and a y column, with 0 for none: shape {(p, m)} or {(rows, p, m)}."
        )
    if not closed:
        remedy = "A line fit needs a correlation strictly between them."
        columns.refuse(np.abs(columns.values) >= 1, "is outside (-1, 1)", remedy)
    columns.refuse(np.abs(columns.values) > 1, "is outside [-1, 1]", "Give a correlation.")
    return np.broadcast_to(columns.values, (rows, p * m)).reshape(rows, p, m)


def _semidefinite_cholesky(matrices: Floats) -> Floats:
    """Cholesky factors of correlation matrices, with a zero column for each zero pivot."""
    rest, factor = matrices.copy(), np.zeros_like(matrices)
    for j in range(matrices.shape[1]):
        pivot = rest[:, j, j, None]
        usable = pivot > _ROUNDING**1.5
        column = np.where(usable, rest[:, j:, j] / np.sqrt(np.where(usable, pivot, 1)), 0)
        factor[:, j:, j] = column
        rest[:, j:, j:] -= column[:, :, None] * column[:, None]
    return factor


def factor_errors(
    x: Columns,
    y: Columns,
    *,
    x_err: Table = None,
    y_err: Table = None,
    x_cov: Table = None,
    y_cov: Table = None,
    corr: Table = None,
) -> StatedErrors:
    (rows, p), m = x.values.shape, y.width
    noisy_x = x_err is not None or x_cov is not None
    noisy_y = y_err is not None or y_cov is not None
    joint = np.zeros((rows, p + m, p + m))
    x_sd, joint[:, :p, :p] = _read_side(x_err, x_cov, "x", x)
    y_sd, joint[:, p:, p:] = _read_side(y_err, y_cov, "y", y)
    if corr is not None:
        if not (noisy_x and noisy_y):
            raise InputError("corr correlates the x and y errors, so it needs error bars on both.")
        joint[:, :p, p:] = read_correlation(corr, rows, p, m)
        joint[:, p:, :p] = joint[:, :p, p:].transpose(0, 2, 1)
    sd = np.hstack([x_sd, y_sd])
    joint *= (sd[:, :, None] > 0) & (sd[:, None] > 0)
    if corr is not None and p + m > 2:
        _refuse_rows(
            np.linalg.eigvalsh(joint) < -_ROUNDING,
            "corr makes the errors' covariance not positive semi-definite",
            "These correlations cannot all hold at once: check their order and their signs.",
        )
    factor = sd[:, :, None] * _semidefinite_cholesky(joint)
    return StatedErrors(
        factor[:, :p, :p] if noisy_x else None,
        factor[:, p:, :p] if corr is not None else None,
        factor[:, p:, p:] if noisy_y else None,
    )


def without_x_cells(factor: StatedErrors, absent: Flags) -> StatedErrors:
    """Remove the errors of the cells of x that are ``absent``, and leave the others' as they were.

    A cell that was never measured has no error, so no other error can depend on it.
    """
    if factor.x is None or not absent.any():
        return factor
    rows, p, _ = factor.x.shape
    whole = factor.x * ~absent[..., None]
    if factor.xy is not None and factor.y is not None:
        top = np.concatenate([whole, np.zeros((rows, p, factor.y.shape[2]))], axis=2)
        whole = np.concatenate([top, np.concatenate([factor.xy, factor.y], axis=2)], axis=1)
    sd = np.linalg.norm(whole, axis=2, keepdims=True)
    unit = whole / np.where(sd > 0, sd, 1)
    lower = sd * _semidefinite_cholesky(unit @ unit.swapaxes(1, 2))
    if factor.xy is None:
        return factor._replace(x=lower)
    return StatedErrors(lower[:, :p, :p], lower[:, p:, :p], lower[:, p:, p:])


def bars_of(factor: StatedErrors) -> ErrorBars:
    """The way back from ``factor_errors``, but for correlations among the responses."""
    x_cov = None if factor.x is None else factor.x @ factor.x.swapaxes(1, 2)
    parts = [np.sum(f**2, axis=2) for f in factor[1:] if f is not None]
    y_err = np.sqrt(np.sum(parts, axis=0)) if parts else None
    if factor.x is None or factor.xy is None or x_cov is None or y_err is None:
        return ErrorBars(x_cov, y_err)
    product = np.sqrt(np.einsum("nii->ni", x_cov))[..., None] * y_err[:, None]
    corr = factor.x @ factor.xy.swapaxes(1, 2) / np.where(product > 0, product, 1)
    return ErrorBars(x_cov, y_err, corr.clip(-1, 1))
