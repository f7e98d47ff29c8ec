"""The posterior density of a line with one or two predictors. It shares no code with eivjax.

The true x are integrated out. The population's mean and the intercept then enter linearly, so they
are integrated out too. Vectors and matrices are lists of arrays, which broadcast over many points.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from benchmarks.calibration.grid import Table

HALF_T_DF = 2
_PRIOR_NAMES = {
    *("intercept_mean", "intercept_var", "intercept_at", "slope_mean", "slope_var"),
    *("scatter_scale", "true_x_mean_mean", "true_x_mean_var", "true_x_scale"),
    *("x_err_scale", "y_err_scale"),
}


class Point(NamedTuple):
    """``spread`` is the sd of each true x, and the cosine of ``angle`` is their correlation.

    Limits spoil the closed integral. ``offsets`` then places the population's mean and the
    intercept, in standard normal units of the law that they would have without the limits.
    """

    slope: list
    scatter: np.ndarray
    spread: list
    angle: np.ndarray | None = None
    offsets: list | None = None


class Likelihood(NamedTuple):
    """Its log, up to a constant, and the normal law of the intercept at each point."""

    log: np.ndarray
    intercept: np.ndarray
    intercept_sd: np.ndarray


class _Sums(NamedTuple):
    count: int
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "_Sums":
        mean = values.sum(axis=0) / max(len(values), 1)
        return cls(len(values), mean, (values - mean).T @ (values - mean))


class _Level(NamedTuple):
    """The rows that share their error bars."""

    x_var: np.ndarray
    y_var: float
    x: _Sums
    detected: _Sums
    limits: np.ndarray


def _dot(first, second):
    terms = [a * b for a, b in zip(first, second, strict=True)]
    return sum(terms[1:], terms[0])


def _inverse(matrix: list) -> tuple[list, np.ndarray]:
    """And the determinant."""
    if len(matrix) == 1:
        return [[1 / matrix[0][0]]], matrix[0][0]
    (a, b), (_, d) = matrix
    determinant = a * d - b * b
    off = -b / determinant
    return [[d / determinant, off], [off, a / determinant]], determinant


def _complete_square(precision: list, shift: list) -> tuple[list, list]:
    """The Cholesky factor of a lower triangle, and the shift divided by that factor."""
    factor, white = [], []
    for i, entries in enumerate(precision):
        factor.append(row := [])
        for j, entry in enumerate(entries):
            rest = entry - _dot(row, factor[j][:j]) if j else entry
            row.append(np.sqrt(rest) if i == j else rest / factor[j][j])
        white.append((shift[i] - _dot(row[:i], white) if i else shift[i]) / row[i])
    return factor, white


class Posterior:
    def __init__(self, table: Table, prior: dict) -> None:
        if unknown := set(prior) - _PRIOR_NAMES:
            raise ValueError(f"the references do not know the prior's {sorted(unknown)}.")
        self.width, self.has_limits = table.x.shape[1], bool(table.upper.any())
        self.slope_mean, self.slope_var, self.spread_scale, centre, centre_var = (
            np.reshape(prior[name], self.width)
            for name in (
                *("slope_mean", "slope_var", "true_x_scale"),
                *("true_x_mean_mean", "true_x_mean_var"),
            )
        )
        self.scatter_scale = prior["scatter_scale"]
        # x is counted from where the intercept's prior applies, and y from that prior's mean.
        self.x_origin = {"mean": table.x.mean(axis=0), "zero": 0 * centre}[prior["intercept_at"]]
        self.y_origin = prior["intercept_mean"]
        self.linear_mean = np.append(centre - self.x_origin, 0)
        self.linear_var = np.append(centre_var, prior["intercept_var"])

        values = np.column_stack([table.x - self.x_origin, table.y - self.y_origin])
        bars = np.column_stack(
            [table.x_err * prior.get("x_err_scale", 1), table.y_err * prior.get("y_err_scale", 1)]
        )
        self.levels = []
        for level in np.unique(bars, axis=0):
            inside = (bars == level).all(axis=1)
            rows, upper = values[inside], table.upper[inside]
            sums = _Sums.of(rows[:, :-1]), _Sums.of(rows[~upper])
            self.levels.append(_Level(level[:-1] ** 2, level[-1] ** 2, *sums, rows[upper]))

    def log_prior(self, at: Point) -> np.ndarray:
        """As a density of the slopes, log scatter, log spreads, angle and offsets."""
        df, width = HALF_T_DF, self.width
        total = np.log(at.scatter) - (df + 1) / 2 * np.log(
            df + (at.scatter / self.scatter_scale) ** 2
        )
        # Huang and Wand (2013), with the auxiliary scales integrated out.
        sine = 1.0 if at.angle is None else np.sin(at.angle)
        total = total - (df + 2 * width - 1) * np.log(sine)
        for k, spread in enumerate(at.spread):
            rate = df / (spread * sine) ** 2 + self.spread_scale[k] ** -2
            total = total - ((df + width - 1) * np.log(spread) + (df + width) / 2 * np.log(rate))
            total = total - (at.slope[k] - self.slope_mean[k]) ** 2 / (2 * self.slope_var[k])
        return total - _dot(at.offsets, at.offsets) / 2 if at.offsets else total

    def likelihood(self, at: Point) -> Likelihood:
        width, axes = self.width, range(self.width)
        covariance = [[a * b for b in at.spread] for a in at.spread]
        if width == 2:
            covariance[0][1] = covariance[1][0] = covariance[0][1] * np.cos(at.angle)
        with_y = [_dot(row, at.slope) for row in covariance]

        # Twice the negative log density is misfit - 2 shift'u + u'precision u, where u holds the
        # population's mean and then the intercept.
        precision = [[0.0] * i + [1 / v] for i, v in enumerate(self.linear_var)]
        shift, misfit, censored = list(self.linear_mean / self.linear_var), 0.0, []
        for x_var, y_var, x, detected, limits in self.levels:
            inverse, determinant = _inverse(
                [[covariance[i][j] + x_var[i] * (i == j) for j in axes] for i in axes]
            )
            moments = x.squares + x.count * np.outer(x.mean, x.mean)
            misfit = misfit + (x.count * np.log(determinant) + sum(map(_dot, inverse, moments)))
            for i in axes:
                shift[i] = shift[i] + _dot(inverse[i], x.count * x.mean)
                for j in range(i + 1):
                    precision[i][j] = precision[i][j] + x.count * inverse[i][j]

            # Given its row's measured x, y is normal about seen'x + design'u.
            seen = [_dot(row, with_y) for row in inverse]
            design = [*(at.slope[i] - seen[i] for i in axes), 1.0]
            variance = at.scatter**2 + (y_var + _dot(seen, map(np.multiply, at.slope, x_var)))
            contrast = [*(-s for s in seen), 1.0]
            gap, weight = _dot(contrast, detected.mean), detected.count / variance
            squares = _dot(contrast, [_dot(contrast, row) for row in detected.squares])
            misfit = misfit + (squares + detected.count * gap**2) / variance
            misfit = misfit + detected.count * np.log(variance)
            for i in range(width + 1):
                shift[i] = shift[i] + weight * (design[i] * gap)
                for j in range(i + 1):
                    precision[i][j] = precision[i][j] + weight * (design[i] * design[j])
            censored.append((limits, contrast, design, variance))

        factor, white = _complete_square(precision, shift)
        log = (_dot(white, white) - misfit) / 2 - sum(np.log(row[-1]) for row in factor)
        if not self.has_limits:
            height, sd = white[-1] / factor[-1][-1], 1 / factor[-1][-1]
        else:
            linear = [0.0] * (width + 1)
            for i in reversed(range(width + 1)):
                later = sum(factor[j][i] * linear[j] for j in range(i + 1, width + 1))
                linear[i] = (white[i] + at.offsets[i] - later) / factor[i][i]
            for limits, contrast, design, variance in censored:
                centre, sd = _dot(design, linear), np.sqrt(variance)
                for row in limits:
                    log = log + log_ndtr((_dot(contrast, row) - centre) / sd)
            height, sd = linear[-1], np.zeros_like(log)
        return Likelihood(log, height + (self.y_origin - _dot(at.slope, self.x_origin)), sd)
