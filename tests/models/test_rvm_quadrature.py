"""The single-penalty model's quadrature where its prior is extreme, against SciPy's."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize

import eivjax as ej
from eivjax.models.rvm.spectrum import Penalty, decompose

_random = np.random.default_rng(0)
X = _random.uniform(-3, 3, 20)
Y = np.sin(X) + 0.5 * _random.normal(size=20)
NEW = np.array([-1.5, 1.5])


def sprvm(shape, rate=0.0, x=X, y=Y, **options):
    settings = {"kernel_scale": 1.0, "noise_precision": 1.0} | options
    return ej.SPRVM(x, y, **settings, prior={"penalty_shape": shape, "penalty_rate": rate})


def laplace_design(at, x):
    return np.column_stack([np.ones(len(at)), np.exp(-np.abs(at[:, None] - x) / x.std(ddof=1))])


def by_scipy(shape, rate, x=X, y=Y):
    """The log evidence, means and sds with a Laplace kernel, by adaptive quadrature over the whole
    line, and with y as a Gaussian process.
    """
    k, new, z = laplace_design(x, x), laplace_design(NEW, x), (y - y.mean()) / y.std(ddof=1)
    values, axes = np.linalg.eigh(k @ k.T)
    z, cross = axes.T @ z, axes.T @ k @ new.T

    def log_density(t):
        logs = np.logaddexp(0, np.log(values) - t)
        return shape * t - rate * np.exp(min(t, 600)) - (logs + z**2 * np.exp(-logs)).sum() / 2

    def moments(t):
        penalty = np.exp(np.clip(t, -600, 600))
        gain = cross / (penalty + values)[:, None]
        mean, left = z @ gain, np.sum(new**2, axis=1) - np.sum(gain * cross, axis=0)
        weight = log_density(t) - log_density(mode)
        return np.r_[1, mean, 1 + mean**2] * np.exp(weight) + np.r_[0, 0, 0, left] * np.exp(
            weight - t
        )

    grid = np.arange(-60, 60, 0.25)
    best = grid[np.argmax([log_density(t) for t in grid])]
    mode = optimize.minimize_scalar(lambda t: -log_density(t), bounds=(best - 1, best + 1)).x
    edges = mode + np.array([-np.inf, -100, -10, -1, -0.01, 0, 0.01, 1, 10, 100, np.inf])
    total = sum(integrate.quad_vec(moments, a, b, epsrel=1e-9)[0] for a, b in pairwise(edges))
    mean, square = np.split(total[1:] / total[0], 2)
    sd = y.std(ddof=1) * np.sqrt(square - mean**2)
    return np.log(total[0]) + log_density(mode), y.mean() + y.std(ddof=1) * mean, sd


def test_a_shape_near_zero_keeps_its_long_tail():
    np.testing.assert_allclose(sprvm(-0.01).exact_prediction(NEW)[0], [0.041, 0.402], atol=5e-4)


@pytest.mark.parametrize(
    ("shape", "rate"),
    [(-1, 0), (-0.001, 0), (-8.95, 0), (0.01, 1e-20), (3, 1e20), (50, 1), (1e6, 1e6)],
)
def test_predictions_and_evidence_under_any_prior(shape, rate):
    evidence, *expected = by_scipy(shape, rate)
    found = sprvm(shape, rate, kernel="laplace").exact_prediction(NEW)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    spectrum = decompose(laplace_design(X, X), (Y - Y.mean()) / Y.std(ddof=1))
    ours = spectrum.posterior(np.ones(1), Penalty(shape, rate)).log_evidence
    np.testing.assert_allclose(ours, evidence, rtol=1e-9, atol=1e-5)


def test_a_variance_that_does_not_exist_is_infinite():
    _, sd = sprvm(-9.5, kernel="laplace").exact_prediction([X[0], 1.5])
    assert np.isfinite(sd).tolist() == [True, False]


def test_five_rows_can_still_be_tuned():
    model = sprvm(-1, x=X[:5], y=Y[:5], kernel_scale=None, noise_precision=None)
    assert np.isfinite(model.tuning.surface["score"]).any()


def test_the_estimator_shares_the_rule():
    from eivjax.sklearn import SPRVMRegressor

    estimator = SPRVMRegressor(kernel_scale=1, noise_precision=1, prior={"penalty_shape": -0.01})
    found = estimator.fit(X[:, None], Y).predict(NEW[:, None])
    np.testing.assert_allclose(found, [0.041, 0.402], atol=5e-4)
