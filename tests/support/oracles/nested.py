"""Integrate out every latent value of a table by importance sampling, in three nested levels.

The levels are a group's effects, a set's true x and a row's true y, on the first three axes of each
array. Nothing is done in closed form: a Student-t density is its own formula, and not a mixture of
normals. The points are randomly shifted lattices, so each level's estimate is unbiased, and
independent repeats give the error. A few trial rounds fit each proposal to its posterior.
"""

from functools import cache

import numpy as np
from scipy import special

from tests.support.oracles.regression import Moments, Posterior, root_of

_REPEATS = 10
_TRIAL_ROUNDS = 3
_POINTS = {0: 1, 1: 16, 2: 55}  # Of a lattice, by its dimension.
_MOST_POINTS = 101
_LOG_2PI = np.log(2 * np.pi)
# A wide proposal makes the integrand smooth at the ends, which is worth less in many dimensions.
_LOGISTIC_SCALES = {1: 1.1, 2: 0.95, 3: 0.8}
_LEAST_LOGISTIC_SCALE = 0.7


class _Proposal:
    """Independent logistic variates, moved and stretched to have about these moments."""

    def __init__(self, mean, covariance):
        self.moments = Moments(np.array(mean, float), np.array(covariance, float))

    def at(self, uniforms):
        """The points to which uniform numbers lead, and the logarithms of their weights."""
        scale = _LOGISTIC_SCALES.get(uniforms.shape[-1], _LEAST_LOGISTIC_SCALE)
        root = scale * np.linalg.cholesky(self.moments.variance)
        below = np.log(uniforms)
        above = np.log1p(-uniforms)
        log_density = _sum_over_last(below + above) - np.log(np.diag(root)).sum()
        return self.moments.mean + _times(below - above, root.T), -log_density

    def refit(self, moments):
        """A little of the old spread is kept, in case a few points have all the weight."""
        self.moments = Moments(moments.mean, moments.variance + 0.03 * self.moments.variance)


def _times(vectors, matrix):
    """A product that is quick for very many short vectors."""
    return np.tensordot(vectors, matrix, 1)


def _sum_over_last(values):
    return _times(values, np.ones(values.shape[-1]))


def _moments(points, weights):
    points = np.broadcast_to(points, (*weights.shape, points.shape[-1]))
    points = points.reshape(weights.size, -1)
    mean = weights.ravel() @ points
    offsets = points - mean
    return Moments(mean, offsets.T @ (offsets * weights.reshape(-1, 1)))


def _average(logs, axis):
    """The logarithm of the mean of some weights, and the same weights normalised."""
    highest = logs.max(axis=axis, keepdims=True)
    weights = np.exp(logs - highest)
    total = weights.sum(axis=axis, keepdims=True)
    return highest + np.log(total / logs.shape[axis]), weights / total


def _log_elliptical(gap, covariance, df=None):
    """The log density of a centred normal, or of a Student-t with this scale matrix."""
    size = len(covariance)
    root = np.linalg.cholesky(covariance)
    squares = _sum_over_last(_times(gap, np.linalg.inv(root).T) ** 2)
    log_volume = np.log(np.diag(root)).sum()
    if df is None:
        return -(squares + size * _LOG_2PI) / 2 - log_volume
    constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
    constant = constant - size * np.log(df * np.pi) / 2 - log_volume
    return constant - (df + size) / 2 * np.log1p(squares / df)


@cache
def _lattice(dimension, size):
    """The Korobov lattice in the unit cube that is best for smooth periodic functions."""
    candidates = [
        np.arange(size)[:, None] * [pow(base, power, size) for power in range(dimension)] / size % 1
        for base in range(1, size // 2 + 2)
    ]
    return min(candidates, key=lambda u: np.prod(1 + 6 * (u * u - u + 1 / 6), axis=1).sum())


class _Instrument:
    """What one side's shared errors make of a true value, given their standard normal effects."""

    def __init__(self, side, offset, log_factor, groups):
        self.side = side
        self._offset = offset
        self._log_factor = log_factor
        self._tilt = 0.0 if side.is_log else side.tilt / groups

    def offset(self, row):
        return self.side.shared[row] * self._offset

    def factor(self, row):
        sd = self.side.shared_relative[row]
        return np.exp(sd * self._log_factor + self._tilt * sd**2)

    def seen(self, true, row):
        return self.factor(row) * (10.0**true if self.side.is_log else true) + self.offset(row)

    def true(self, seen, row):
        """The true value that is seen as this, and the logarithm of its derivative."""
        unstretched = (seen - self.offset(row)) / self.factor(row)
        true = np.log10(unstretched) if self.side.is_log else unstretched
        return true, -np.log(self.factor(row) * np.ones(true.shape)).sum(axis=-1)

    def scores(self, measured, true, row):
        """Each error in standard deviations, and the mean of its two widths."""
        side = self.side
        seen = self.seen(true, row)
        below = side.lower[row]
        above = side.upper[row]
        if side.relative.any():
            signal = seen - self.offset(row) if side.is_log else seen
            below = np.sqrt(below**2 + (side.relative[row] * signal) ** 2)
            above = np.sqrt(above**2 + (side.relative[row] * signal) ** 2)
        sd = below if (side.lower == side.upper).all() else np.where(seen > measured, above, below)
        return (measured - seen) / sd, (below + above) / 2


class _Group:
    """The integral over all that belongs to one group."""

    def __init__(self, model, rows, effort, random):
        self.model = model
        self.rows = rows
        self.effort = effort
        self.random = random
        shared = [
            side.width * part.any()
            for side in (model.x, model.y)
            for part in (side.shared, side.shared_relative)
        ]
        self.sizes = [len(model.line_spread), len(model.x_spread), *shared]
        self.dimension = sum(self.sizes)
        self.effects = _Proposal(np.zeros(self.dimension), np.eye(self.dimension))
        self.proposals = {}
        self.true_x = {}
        self.true_y = {}

    def _uniforms(self, width, outer_shape, axis):
        """A lattice along this axis, with a random shift for each point of the outer levels."""
        points = _lattice(width, _POINTS[width])
        points = points[:, None] if axis == 1 else points
        return (points + self.random.random((*outer_shape, width))) % 1

    def _proposal(self, key, side, row, fallback_mean, fallback_variance):
        """It starts at the measurement, or at the fallback where there is none."""
        if key not in self.proposals:
            stretch = np.log(10) * 10 ** side.fitted[row] if side.is_log else 1.0
            is_measured = np.isfinite(side.fitted[row])
            if side is self.model.y:
                is_measured &= self.model.limits[row] == 0
            shared = np.hypot(side.shared[row], side.shared_relative[row] * side.values[row])
            variance = (side.sd[row] ** 2 + shared**2) / stretch**2
            self.proposals[key] = _Proposal(
                np.where(is_measured, side.fitted[row], fallback_mean),
                np.diag(np.where(is_measured, variance, fallback_variance)),
            )
        return self.proposals[key]

    def _log_population(self, true_x, row):
        model = self.model
        true_x = true_x - model.x_shift(row) - (self.x_mean if len(model.x_spread) else 0)
        each = [
            np.log(share) + _log_elliptical(true_x - mean, covariance)
            for share, mean, covariance in model.components
        ]
        return np.logaddexp.reduce(each) if each else 0.0

    def _draw_true_x(self, row):
        """Points, their log weights with the density of x, and the standardised errors of x."""
        model = self.model
        x = model.x
        if not x.sd[row].any() and np.isfinite(x.values[row]).all():
            true_x, log_slope = self.x.true(x.values[row] + np.zeros((self.count, 1, 1, 1)), row)
            logs = self._log_population(true_x, row) + log_slope * bool(model.components)
            return true_x, logs, 0 * true_x
        centre = sum(share * mean for share, mean, _ in model.components)
        spread = sum(
            share * (np.diag(covariance) + (mean - centre) ** 2)
            for share, mean, covariance in model.components
        )
        proposal = self._proposal(("x", row), x, row, centre + model.x_shift(row), spread)
        true_x, logs = proposal.at(self._uniforms(x.width, (self.count, 1, 1), axis=1))
        logs = logs + self._log_population(true_x, row)
        if model.is_berkson:
            # The density is then that of the true x, and not of the value that was set.
            logs = logs + np.log(self.x.factor(row)).sum(axis=-1)
        for reading in x.readings:
            present = np.isfinite(reading[row])
            if present.any():
                scores, widths = self.x.scores(reading[row], true_x, row)
                correlation = x.correlation[row][np.ix_(present, present)]
                logs = logs + _log_elliptical(scores[..., present], correlation)
                logs = logs - np.log(widths[..., present]).sum(axis=-1)
        return true_x, logs, self.x.scores(x.values[row], true_x, row)[0]

    def _log_reading_of_y(self, true_y, x_scores, row):
        """The measured cells one after another and then any limit, each given those before it."""
        model = self.model
        width = model.x.width
        y_scores, widths = self.y.scores(model.y.values[row], true_y, row)
        if model.limits[row].any():
            # A limit is a threshold and has no sides, so unequal error bars give it their mean.
            gaps = model.y.values[row] - self.y.seen(true_y, row)
            y_scores = np.where(model.limits[row] != 0, gaps / widths, y_scores)
        scores = [*np.moveaxis(x_scores, -1, 0), *np.moveaxis(y_scores, -1, 0)]
        correlation = model.error_correlation(row)
        before = list(np.flatnonzero(np.isfinite(model.x.values[row])))
        logs = 0.0
        for response in np.argsort(np.abs(model.limits[row]), kind="stable"):
            if np.isnan(model.y.values[row, response]):
                continue
            cell = width + response
            gains = np.linalg.solve(correlation[np.ix_(before, before)], correlation[before, cell])
            sd = np.sqrt(1 - gains @ correlation[before, cell])
            pairs = zip(gains, before, strict=True)
            score = (scores[cell] - sum(gain * scores[at] for gain, at in pairs if gain)) / sd
            if model.limits[row, response]:
                logs = logs + special.log_ndtr(model.limits[row, response] * score)
            else:
                logs = logs - (score**2 + _LOG_2PI) / 2 - np.log(sd * widths[..., response])
            before.append(cell)
        return logs

    def _draw_true_y(self, true_x, x_scores, row):
        """Points, and their log weights with the density of the measured y."""
        model = self.model
        mean = model.mean(true_x, row) + model.own_line(self.line, true_x)
        if not len(model.scatter):
            return mean, self._log_reading_of_y(mean, x_scores, row) + 0 * mean[..., 0]
        if not model.y.sd[row].any() and np.isfinite(model.y.values[row]).all():
            true_y, log_slope = self.y.true(model.y.values[row] + 0 * mean, row)
            return true_y, log_slope + _log_elliptical(true_y - mean, model.scatter, model.df)
        spread = mean.var(axis=(0, 1, 2)) + np.diag(model.scatter)
        proposal = self._proposal(("y", row), model.y, row, mean.mean(axis=(0, 1, 2)), spread)
        true_y, logs = proposal.at(self._uniforms(model.y.width, mean.shape[:3], axis=2))
        logs = logs + _log_elliptical(true_y - mean, model.scatter, model.df)
        return true_y, logs + self._log_reading_of_y(true_y, x_scores, row)

    def _draw_effects(self, repeats, size):
        model = self.model
        self.count = repeats * size
        z = np.zeros((self.count, 1, 1, 0))
        logs = np.zeros((self.count, 1, 1))
        if self.dimension:
            shifts = self.random.random((repeats, 1, self.dimension))
            uniforms = (_lattice(self.dimension, size) + shifts) % 1
            z, logs = self.effects.at(uniforms.reshape(self.count, 1, 1, -1))
            logs = logs + _log_elliptical(z, np.eye(self.dimension))
        line, x_mean, *shared = np.split(z, np.cumsum(self.sizes)[:-1], axis=-1)
        shared = [one if one.size else 0.0 for one in shared]
        self.line = line @ root_of(model.line_spread).T
        self.x_mean = x_mean @ root_of(model.x_spread).T
        self.x = _Instrument(model.x, *shared[:2], model.groups.max() + 1)
        self.y = _Instrument(model.y, *shared[2:], model.groups.max() + 1)
        return z, logs

    def _round(self, repeats, size):
        """Weigh some shifted lattices of the effects, and refit every proposal."""
        z, logs = self._draw_effects(repeats, size)
        drawn = []
        for label in np.unique(self.model.sets[self.rows]):
            members = self.rows[self.model.sets[self.rows] == label]
            true_x, x_logs, x_scores = self._draw_true_x(members[0])
            of_rows = []
            for row in members:
                true_y, y_logs = self._draw_true_y(true_x, x_scores, row)
                log_density, y_weights = _average(y_logs, axis=2)
                x_logs = x_logs + log_density
                of_rows.append((row, true_y, y_weights))
            log_density, x_weights = _average(x_logs, axis=1)
            logs = logs + log_density
            drawn.append((true_x, x_weights, of_rows))
        log_likelihood, weights = _average(logs, axis=0)
        if self.dimension:
            self.effects.refit(_moments(z, weights))
        self.line_moments = _moments(self.line, weights)
        self.x_mean_moments = _moments(self.x_mean, weights)
        for true_x, x_weights, of_rows in drawn:
            for row, true_y, y_weights in of_rows:
                self.true_x[row] = _moments(true_x, weights * x_weights)
                self.true_y[row] = _moments(true_y, weights * x_weights * y_weights)
        for (side, row), proposal in self.proposals.items():
            proposal.refit(self.true_x[row] if side == "x" else self.true_y[row])
        relative_estimates = weights.reshape(repeats, size).sum(axis=1) * repeats
        return log_likelihood.item(), relative_estimates.std(ddof=1) / np.sqrt(repeats)

    def integrate(self):
        """The log density of the group's rows, and its Monte Carlo error."""
        size = _POINTS.get(self.dimension, _MOST_POINTS)
        for _ in range(_TRIAL_ROUNDS):
            self._round(2, size)
        return self._round(_REPEATS, size * self.effort)


def nested_posterior(model, rows=None, effort=1):
    """Given the measurements of ``rows``. ``effort`` multiplies the points of the effects."""
    assert model.x.matrix is None
    assert model.y.matrix is None
    rows = np.arange(model.rows) if rows is None else np.asarray(rows)
    random = np.random.default_rng(0)
    labels = model.groups[rows]
    groups = [_Group(model, rows[labels == one], effort, random) for one in np.unique(labels)]
    logs, errors = np.transpose([group.integrate() for group in groups])

    def by_cell(name):
        of_rows = {row: one for group in groups for row, one in getattr(group, name).items()}
        means = [of_rows[row].mean for row in rows]
        return Moments(np.array(means), np.array([np.diag(of_rows[row].variance) for row in rows]))

    return Posterior(
        logs.sum(),
        np.linalg.norm(errors),
        by_cell("true_x"),
        by_cell("true_y"),
        [group.line_moments for group in groups],
        [group.x_mean_moments for group in groups],
    )
