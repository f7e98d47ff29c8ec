"""Rough sizes of the changepoint model's variances, which set their default priors."""

import numpy as np

from eivjax.numerics.arrays import Floats

_LEAST = 1e-12  # Of a column's variance, for points that lie exactly on a line.


def _running_fits(x: Floats, y: Floats) -> Floats:
    """For the first 1, 2, ... rows: the variance of x, that about the line, and its slope."""
    count = np.arange(1, len(x) + 1)
    x, y = x - x[0], y - y[0]
    mx, my, xx, xy, yy = np.cumsum([x, y, x * x, x * y, y * y], axis=1) / count
    spread, shared = np.maximum(xx - mx**2, 1e-4), xy - mx * my
    residual = (yy - my**2 - shared**2 / spread) * count / np.maximum(count - 2, 1)
    return np.stack([spread, np.maximum(residual, _LEAST), shared / spread])


def rough_variances(x: Floats, y: Floats, ratio: float | None, drifting: bool) -> dict[str, float]:
    """From the best split into two least-squares lines, on the scaled columns.

    A column's whole variance would not do. An inverse-gamma prior rules out values far below its
    scale, and the noise about a good line is far below the variance of y.
    """
    rows = len(x)
    least = max(3, min(rows // 4, 8))
    k = np.arange(least, rows - least + 1)
    first, second = _running_fits(x, y)[:, k - 1], _running_fits(x[::-1], y[::-1])[:, rows - k - 1]
    logs = (k * np.log(first[:2]) + (rows - k) * np.log(second[:2])) / rows
    best = np.argmin(logs.sum(axis=0))
    spread, residual = np.exp(logs[:, best]).tolist()
    if drifting:
        spread = max(float(_running_fits(np.linspace(-1, 1, rows), x)[1, -1]), 1e-4)
    steepness = (first[2, best] ** 2 + second[2, best] ** 2) / 2
    # With nothing known, the residuals are shared equally between the two kinds of error.
    x_err = residual / (ratio + steepness) if ratio else residual / max(2 * steepness, _LEAST)
    return {"true_x_var": spread, "y_var": residual / 2, "x_err_var": min(x_err, spread / 2)}
