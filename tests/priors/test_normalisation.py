"""Every proper prior integrates to one, and its curves are its marginals."""

import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from eivjax.priors.covariance import HalfT
from eivjax.protocol.parameters import ContinuousPrior
from tests.models.test_every_model import MODELS
from tests.support.cases import assert_within
from tests.support.eiv_forms import FORMS, Form

POINTS = 100_000
CASES = MODELS | {name: lambda name=name: Form(**FORMS[name]).model for name in FORMS}
CASES["three responses"] = lambda: ej.EIVRegression(
    *np.random.default_rng(0).normal(size=(2, 9, 3)), x_err=0.1, prior={"wishart_df": 6.0}
)


def stretch_of(prior, points):
    """Under a half-t prior each row of the factor scales with its diagonal: a funnel to undo."""
    if not isinstance(prior, HalfT):
        return np.ones_like(points)
    rows, columns = np.tril_indices(prior.width)
    return np.where(rows == columns, 1, np.exp(points[:, prior.spreads][:, rows]))


def weighted_points(prior, model, bounded=False):
    """Values, and importance weights whose mean is the prior's mass.

    The proposal is a t law in the free coordinates, fitted to the weights in a few rounds.
    """
    random, size = np.random.default_rng(0), prior.dimension
    mean, scale = np.zeros(size), 4 * np.eye(size)
    for count in [POINTS // 10] * 8 + [POINTS]:
        law = stats.multivariate_t(mean, scale, df=2)
        points = law.rvs(count, random).reshape(count, size)
        with np.errstate(all="ignore"):
            stretch = stretch_of(prior, points)
            value, log_jacobian = prior.constrain((stretch * points).T, bounded, model.data)
            logs = prior.log_density(value, model.hyper, model.data) + log_jacobian
            logs += np.log(stretch).sum(axis=1)
            weights = np.exp(np.nan_to_num(logs, nan=-np.inf) - law.logpdf(points))
        if prior.spreads:
            # Further out, a matrix is singular to rounding. The mass there is under 0.001.
            weights[np.abs(points[:, prior.spreads]).max(axis=1) > 8] = 0
            weights[np.abs(points).max(axis=1) > 1e3] = 0
        tame = np.minimum(weights, np.sort(weights)[-10 * size])
        mean, scale = tame @ points / tame.sum(), np.atleast_2d(np.cov(points.T, aweights=tame))
    return value, weights


@pytest.mark.parametrize("name", CASES)
def test_each_prior_has_unit_mass_and_the_marginals_that_it_draws(name):
    model = CASES[name]()
    for prior in model.priors.priors:
        if not isinstance(prior, ContinuousPrior):
            rows = np.arange(1.0, model.rows + 1)
            assert np.exp(prior.log_density(rows, model.hyper, model.data)).sum() == pytest.approx(
                1
            )
            continue
        value, weights = weighted_points(prior, model)
        # The smallest slip in a constant, a factor of the root of two, is then 20 errors.
        assert stats.sem(weights) < 0.02
        assert_within(weights.mean(), 1, stats.sem(weights))
        with np.errstate(all="ignore"):
            first = prior.record(value, model.data)[0]
        low, middle, high = np.quantile(
            first[weights > 0], [0.2, 0.5, 0.8], weights=weights[weights > 0], method="inverted_cdf"
        )
        grids = np.linspace([low, middle], [middle, high], 2001).T
        if (logs := prior.marginal(0, grids.ravel(), model.hyper, model.data)) is not None:
            below, above = np.trapezoid(np.exp(logs - logs.max()).reshape(2, -1), grids)
            effective = weights.sum() ** 2 / np.sum(weights**2)
            assert_within(below / (below + above), 0.5, (0.25 / (0.6 * effective)) ** 0.5)


@pytest.mark.parametrize("name", ["default", "berkson"])
def test_the_bounded_coordinates_keep_the_mass(name):
    model = CASES[name]()
    _, weights = weighted_points(model.priors.priors[1], model, np.True_)
    assert_within(weights.mean(), 1, stats.sem(weights))
