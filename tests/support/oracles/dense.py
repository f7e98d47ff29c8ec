"""A whole table as one multivariate normal, which is exact where the model is jointly normal.

Every quantity is held as an array whose first axis is its mean, followed by its loading on each of
many independent standard normals. So the code reads as a simulation of the table.
"""

import numpy as np
from scipy import stats

from tests.support.oracles.regression import Moments, Posterior, root_of

_NORMALS_A_ROW = 16


class _Normals:
    """Hands out independent normal vectors."""

    def __init__(self, count):
        self._unit = np.eye(1 + count)
        self._used = 1

    def constant(self, values):
        return self._unit[:, :1] * np.ravel(values)

    def draw(self, covariance):
        first = self._used
        self._used += len(covariance)
        return self._unit[:, first : self._used] @ root_of(covariance).T


def _errors_between_rows(side, normals):
    if side.matrix is None:
        return np.zeros((1, len(side.values), 1))
    return normals.draw(side.matrix)[..., None]


def _y_error(model, row, standard_x_error, normals):
    """The standardised error of y, given that of x."""
    width = model.x.width
    matrix = model.error_correlation(row)
    gain = np.linalg.solve(matrix[:width, :width], matrix[:width, width:])
    rest = matrix[width:, width:] - matrix[width:, :width] @ gain
    return standard_x_error @ gain + normals.draw(rest)


def _true_y(model, row, true_x, line, normals):
    at_mean = true_x[:1]
    true_y = normals.constant(model.mean(at_mean, row)) + model.own_line(line, at_mean)
    if model.curve is None:
        true_y[1:] += true_x[1:] @ model.slope
    return true_y + normals.draw(model.scatter) if len(model.scatter) else true_y


def dense_posterior(model, rows=None):
    """Given the measurements of ``rows``, which are all of them by default."""
    assert model.is_normal
    x = model.x
    y = model.y
    rows = range(model.rows) if rows is None else rows
    normals = _Normals(_NORMALS_A_ROW * model.rows)
    groups = range(model.groups.max() + 1)
    lines = [normals.draw(model.line_spread) for _ in groups]
    x_means = [normals.draw(model.x_spread) for _ in groups]
    x_offsets = [normals.draw(np.eye(x.width)) for _ in groups]
    y_offsets = [normals.draw(np.eye(y.width)) for _ in groups]
    x_drift = _errors_between_rows(x, normals)
    y_drift = _errors_between_rows(y, normals)
    true_xs = np.zeros((len(lines[0]), model.rows, x.width))
    true_ys = np.zeros((len(lines[0]), model.rows, y.width))
    simulated = []
    measured = []
    for label in np.unique(model.sets):
        members = np.flatnonzero(model.sets == label)
        first = members[0]
        group = model.groups[first]
        standard_x_error = normals.draw(x.correlation[first])
        shared_x_error = x.shared[first] * x_offsets[group] + x_drift[:, first]
        x_error = x.lower[first] * standard_x_error + shared_x_error
        true_x = normals.constant(x.values[first]) - x_error
        if model.components:
            ((_, mean, covariance),) = model.components
            true_x = normals.constant(mean + model.x_shift(first)) + normals.draw(covariance)
            if len(model.x_spread):
                true_x = true_x + x_means[group]
        if model.components and any(row in rows for row in members):
            for reading in x.readings:
                simulated.append(true_x + x_error)
                measured.append(reading[first])
                x_error = x.lower[first] * normals.draw(x.correlation[first]) + shared_x_error
        for row in members:
            true_xs[:, row] = true_x
            true_ys[:, row] = _true_y(model, row, true_x, lines[group], normals)
            y_error = y.lower[row] * _y_error(model, row, standard_x_error, normals)
            y_error = y_error + y.shared[row] * y_offsets[group] + y_drift[:, row]
            if row in rows:
                simulated.append(true_ys[:, row] + y_error)
                measured.append(y.values[row])
    is_present = np.isfinite(np.concatenate(measured))
    simulated = np.hstack(simulated)[:, is_present]
    residual = np.concatenate(measured)[is_present] - simulated[0]
    loadings = simulated[1:]
    covariance = loadings.T @ loadings

    def given_the_table(quantity):
        cross = loadings.T @ quantity[1:]
        gain = np.linalg.solve(covariance, cross).T
        return Moments(quantity[0] + gain @ residual, quantity[1:].T @ quantity[1:] - gain @ cross)

    def by_cell(quantity):
        mean, spread = given_the_table(quantity.reshape(len(quantity), -1))
        return Moments(mean.reshape(model.rows, -1), np.diag(spread).reshape(model.rows, -1))

    return Posterior(
        stats.multivariate_normal.logpdf(residual, cov=covariance),
        0.0,
        by_cell(true_xs),
        by_cell(true_ys),
        [given_the_table(line) for line in lines],
        [given_the_table(x_mean) for x_mean in x_means],
    )
