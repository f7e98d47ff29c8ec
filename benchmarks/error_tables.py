"""Simulated tables about y = 1 + 2x, with each kind of error and with groups."""

import numpy as np

from eivjax import Errors

TRUTH = {"intercept": 1.0, "slope": 2.0}


def _truth(seed, rows, scatter=0.5):
    random = np.random.default_rng(seed)
    x = random.normal(6, 1.5, rows)
    return random, x, 1 + 2 * x + scatter * random.normal(size=rows)


def _noisy(random, values, sd):
    return values + sd * random.normal(size=len(values))


def relative(seed, rows=100):
    random, x, y = _truth(seed, rows, scatter=1.0)
    measured = {"x": _noisy(random, x, 0.3), "y": _noisy(random, y, 0.2 * y)}
    return measured | {"x_err": 0.3, "y_err": Errors(relative=0.2)}


def logarithm(seed, rows=100):
    """A fifth of the readings are under their bar."""
    random = np.random.default_rng(seed)
    x = random.normal(0, 0.25, rows)
    y = 10 ** _noisy(random, 1 + 2 * x, 0.1)
    return {"x": x, "y": _noisy(random, y, 3.0), "y_err": 3.0, "log_y": True}


def unequal(seed, rows=100):
    random, x, y = _truth(seed, rows)
    sizes = np.where(random.random(rows) < 0.75, -0.9, 0.3) * np.abs(random.normal(size=rows))
    return {"x": x, "y": y + sizes, "y_err": Errors(lower=0.3, upper=0.9)}


def factor(seed, rows=100):
    random, x, y = _truth(seed, rows)
    y = _noisy(random, y * np.exp(0.2 * random.normal()), 0.3)
    return {"x": x, "y": y, "y_err": Errors(0.3, shared_relative=0.2)}


def matrix(seed, rows=100):
    """The errors drift along x, and forget over a tenth of its range."""
    random, x, y = _truth(seed, rows)
    cov = 0.5**2 * np.exp(-np.abs(x[:, None] - x) / 0.6) + 0.2**2 * np.eye(rows)
    y = y + np.linalg.cholesky(cov) @ random.normal(size=rows)
    return {"x": x, "y": y, "y_err": Errors(cov=cov)}


def groups(seed, rows=100):
    """Ten rows in each."""
    (random, x, y), labels = _truth(seed, rows), np.arange(rows) // 10
    means, intercepts = random.normal(size=(2, rows // 10))[:, labels]
    x, y, bars = x + means, y + 2 * means + intercepts, random.uniform(0.2, 0.4, (2, rows))
    measured = {"x": _noisy(random, x, bars[0]), "y": _noisy(random, y, bars[1])}
    return measured | {"x_err": bars[0], "y_err": bars[1], "groups": labels}


def same_x(seed, rows=100):
    """Four rows for each reading."""
    (random, x, _), labels = _truth(seed, rows // 4), np.arange(rows) // 4
    measured = {
        "x": _noisy(random, x, 0.4)[labels],
        "y": _noisy(random, 1 + 2 * x[labels], np.hypot(0.5, 0.3)),
    }
    return measured | {"x_err": 0.4, "y_err": 0.3, "same_x": labels}


TABLES = {
    make.__name__: make for make in (relative, logarithm, unequal, factor, matrix, groups, same_x)
}
