"""Checks of a model's density that need no sampler."""

import jax
import numpy as np

from eivjax.evaluator import Evaluator, LogJoint, Terms, posterior_of
from eivjax.protocol.parameters import ContinuousPrior


def some_draws(model, count=5):
    """Scaled draws, at random points of each parameter's free coordinates."""
    random, parts = np.random.default_rng(0), []
    for prior in model.priors.priors:
        if isinstance(prior, ContinuousPrior):
            value, _ = prior.constrain(
                random.normal(size=(prior.dimension, count)) / 2, False, model.data
            )
        else:
            value = random.integers(1, model.rows + 1, count) * 1.0
        parts.append(prior.record(value, model.data))
    return np.concatenate(parts).T


def assert_numpy_and_jax_agree(model):
    """On the joint density, on each row's, and on that of the collapsed samplers' points."""
    draws, whole, rows = some_draws(model), model.likelihood, model.row_likelihood
    cases = [(LogJoint(model.priors, whole.function), whole, [draws])]
    if rows:
        cases.append((Terms(model.priors, rows.function), rows, [draws]))
    if model.space:
        points = np.random.default_rng(1).uniform(0.2, 1, (5, model.space.dimension))
        cases.append((posterior_of(model), whole, [points, np.True_]))
    for view, likelihood, arguments in cases:
        if likelihood.prefers_numpy:
            continue
        with jax.enable_x64(True):
            by_numpy, by_jax = (Evaluator(view, model, likelihood, n) for n in (1, np.inf))
            assert (by_numpy.compiled, by_jax.compiled) == (False, True)
            by_jax.size = len(draws)
            for ours, theirs in zip(by_numpy(*arguments), by_jax(*arguments), strict=True):
                assert np.isfinite(ours).all()
                np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
