"""The regression with measurement error, written out in full and in the user's units.

It shares no code with eivjax. A *table* is a dictionary of the model's arguments, and a *point*
holds one value of each parameter by label. This module reads the two. ``dense`` gives the posterior
where everything is jointly normal, and ``nested`` gives it by importance sampling elsewhere.

    effects of a group ~ normal
    true x  ~ population + the group's mean              once for each set of ``same_x``
    true y  = mean(true x) + the group's line + scatter  normal or Student-t
    seen    = factor * true + offset                     by the group's instrument
    measured ~ errors about what is seen
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

_PARTS = "sd", "relative", "lower", "upper", "shared", "shared_relative"


class Moments(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


class Posterior(NamedTuple):
    """What a table says at one point."""

    log_likelihood: float
    error: float
    """The Monte Carlo error of the log likelihood."""
    true_x: Moments  # (rows, predictors)
    true_y: Moments  # (rows, responses)
    lines: list[Moments]
    """For each group, the mean and the covariance of its own intercepts and then its slopes."""
    x_means: list[Moments]
    """The same for its means of the true x. Both are differences from the mean of all groups."""


def _columns(values, rows):
    return np.asarray(values, float).reshape(rows, -1)


def _entries(point, name):
    return np.array([value for label, value in point.items() if label.split("[")[0] == name])


def _covariance(sds, correlations):
    matrix = np.eye(len(sds))
    matrix[np.tril_indices(len(sds), -1)] = correlations
    return (matrix + np.tril(matrix, -1).T) * np.outer(sds, sds)


def root_of(covariance):
    variances, basis = np.linalg.eigh(covariance)
    return basis * np.sqrt(variances.clip(0))


def _numbered(labels, default):
    return default if labels is None else np.unique(labels, return_inverse=True)[1]


class Side:
    """The measurements of x or of y, and the parts of their errors, each ``(rows, columns)``."""

    def __init__(self, name, table, point, tilt):
        rows = len(table["y"])
        self.values = _columns(table[name], rows)
        self.width = self.values.shape[1]
        self.is_log = table.get(f"log_{name}", False)
        self.tilt = tilt
        errors = table.get(f"{name}_err")
        given = vars(errors) if hasattr(errors, "shared") else {"sd": errors}
        parts = {part: self._for_every_cell(given.get(part)) for part in _PARTS}
        factor = point.get(f"{name}_err_factor", 1.0)
        self.lower = factor * (parts["sd"] + parts["lower"])
        self.upper = factor * (parts["sd"] + parts["upper"])
        self.relative = factor * parts["relative"]
        self.shared = parts["shared"]
        self.shared_relative = parts["shared_relative"]
        self.matrix = None if given.get("cov") is None else factor**2 * given["cov"]
        self.readings = [self.values]
        if table.get(f"{name}_replicates") is not None:
            self.readings += [_columns(one, rows) for one in table[f"{name}_replicates"]]
            self.lower = self.upper = np.sqrt(_entries(point, "x_err_var")) + self.lower
        self.correlation = np.broadcast_to(np.eye(self.width), (rows, self.width, self.width))
        if table.get(f"{name}_cov") is not None:
            covariance = np.broadcast_to(table[f"{name}_cov"], self.correlation.shape)
            sd = np.sqrt(np.einsum("nii->ni", covariance))
            self.correlation = covariance / sd[:, None] / sd[..., None]
            self.lower = self.upper = factor * sd

    def _for_every_cell(self, part):
        part = np.asarray(0.0 if part is None else part)
        return np.zeros(self.values.shape) + (part[:, None] if part.ndim == 1 else part)

    @property
    def sd(self):
        """The error bar that each measurement would have, if it were its own true value."""
        return np.hypot((self.lower + self.upper) / 2, self.relative * np.nan_to_num(self.values))

    @property
    def is_normal(self):
        return not (self.is_log or self.relative.any() or (self.lower != self.upper).any())

    @property
    def fitted(self):
        """The measurements on the scale that is fitted."""
        if self.is_log:
            return np.log10(np.maximum(self.values, self.sd))
        counts = np.isfinite(self.readings).sum(axis=0)
        return np.nansum(self.readings, axis=0) / np.where(counts > 0, counts, np.nan)


class FullModel:
    """``curve(point, x)`` is the mean, if it is not a line. ``prior`` holds any factor's tilt."""

    def __init__(self, table, point, prior=None, curve=None):
        prior = prior or {}
        self.point = point
        self.curve = curve
        self.rows = rows = len(table["y"])
        self.x = Side("x", table, point, prior.get("x_shared_relative_tilt", 0.0))
        self.y = Side("y", table, point, prior.get("y_shared_relative_tilt", 0.0))
        self.groups = _numbered(table.get("groups"), np.zeros(rows, int))
        self.sets = _numbered(table.get("same_x"), np.arange(rows))
        self.corr = table.get("corr", 0.0)
        self.is_berkson = table.get("errors") == "berkson"
        if self.is_berkson:
            # A fraction is then of the value that was set.
            self.x.lower = self.x.upper = self.x.sd
            self.x.relative = 0 * self.x.relative
        self.limits = np.zeros(self.y.values.shape)
        for name, sign in ("y_upper", 1), ("y_lower", -1):
            self.limits += sign * _columns(table.get(name, np.zeros(rows)), rows)
        self.df = point.get("scatter_df", table.get("scatter_df"))
        self.scatter = self._covariance_of("scatter", "scatter_corr")
        self.line_spread = self._covariance_of("group_sd", "group_corr")
        self.x_spread = self._covariance_of("group_x_sd", "group_x_corr")
        self.varying = table.get("varying", ["intercept"]) if "groups" in table else []
        # A group's line turns about the mean of the measured x.
        self.pivot = np.nanmean(self.x.fitted, axis=0)
        self.covariates = _columns(table.get("covariates", np.zeros((rows, 0))), rows)
        self.components = self._components(table, prior)

    def _covariance_of(self, sds, correlations):
        return _covariance(_entries(self.point, sds), _entries(self.point, correlations))

    def _components(self, table, prior):
        """The share, the mean and the covariance of each component of the true x's population."""
        if table.get("population") == "fixed" and not self.is_berkson:
            return [(1.0, np.ravel(prior["true_x_mean"]), np.atleast_2d(prior["true_x_var"]))]
        shares = _entries(self.point, "component_share")
        if not len(shares):
            mean = _entries(self.point, "true_x_mean")
            covariance = self._covariance_of("true_x_sd", "true_x_corr")
            return [(1.0, mean, covariance)] if len(mean) else []
        means, sds, correlations = (
            np.split(_entries(self.point, f"component_{name}"), len(shares))
            for name in ("mean", "sd", "corr")
        )
        return list(zip(shares, means, map(_covariance, sds, correlations), strict=True))

    @property
    def slope(self):
        return _entries(self.point, "slope").reshape(self.x.width, self.y.width)

    def mean(self, true_x, row):
        """The mean of the true y over all groups. The last axis of ``true_x`` is the predictors."""
        if self.curve is not None:
            return self.curve(self.point, true_x)
        level = self.covariates[row] @ _entries(self.point, "coef").reshape(-1, self.y.width)
        intercept = _entries(self.point, "intercept")
        return true_x @ self.slope + level + (intercept if len(intercept) else 0)

    def own_line(self, line, true_x):
        """What a group adds to the mean. The last axis of ``line`` is its intercepts and slopes."""
        responses = self.y.width
        blocks = [line[..., at : at + responses] for at in range(0, line.shape[-1], responses)]
        added = blocks.pop(0) if "intercept" in self.varying else 0.0
        for predictor, slopes in enumerate(blocks):
            added = added + slopes * (true_x[..., [predictor]] - self.pivot[predictor])
        return added

    def x_shift(self, row):
        """What the centred covariates add to a true x's mean. A set has the mean of its rows'."""
        coef = _entries(self.point, "true_x_coef").reshape(-1, self.x.width)
        if not len(coef):
            return 0.0
        own = self.covariates[self.sets == self.sets[row]].mean(axis=0)
        return (own - self.covariates.mean(axis=0)) @ coef

    def error_correlation(self, row):
        """The correlation matrix of a row's errors of (x, y)."""
        matrix = linalg.block_diag(self.x.correlation[row], self.y.correlation[row])
        matrix[: self.x.width, self.x.width :] = self.corr
        matrix[self.x.width :, : self.x.width] = self.corr
        return matrix

    @property
    def is_normal(self):
        """Whether all the measurements are jointly normal."""
        is_x_exact = not (self.components or self.x.sd.any() or self.x.shared.any())
        is_linear = is_x_exact or (self.curve is None and "slope" not in self.varying)
        has_normal_errors = self.x.is_normal and self.y.is_normal and not self.limits.any()
        has_factor = self.x.shared_relative.any() or self.y.shared_relative.any()
        is_heavy = self.df is not None or len(self.components) > 1
        return is_linear and has_normal_errors and not has_factor and not is_heavy
