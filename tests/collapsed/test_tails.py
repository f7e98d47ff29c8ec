"""Long tails and second modes: each is reached, or the fit says that it may not have been."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from eivjax.collapsed import independence, setup
from eivjax.collapsed.audit import audit
from tests.support.cases import TABLES, assert_within, sd_error, simulate_line

# By quadrature: the slope's mean, sd and 95% interval, to the digits shown.
FAINT = 2.51, 2.30, 0.66, 7.99


def faint():
    return ej.EIVRegression(**pd.read_csv(TABLES / "faint_x.csv"), x_err=1.5, y_err=0.3)


def assert_is_the_faint_slope(draws):
    mean, sd, low, high = FAINT
    assert_within(draws.mean(), mean, ej.diagnostics.mcse(draws), slack=0.005)
    assert_within(draws.std(), sd, sd_error(draws), slack=0.005)
    for probability, end in (0.025, low), (0.975, high):
        error = ej.diagnostics.quantile_mcse(draws, probability)
        assert_within(np.quantile(draws, probability), end, error, slack=0.005)


def test_a_faint_table_keeps_its_tails():
    fit = ej.sample(faint(), precision=0.01)
    assert (fit.converged, fit.algorithm) == (True, "independence")
    assert not any("tails" in warning for warning in fit.warnings)
    assert_is_the_faint_slope(fit.draws["slope"])


def test_so_does_a_batch():
    table = pd.read_csv(TABLES / "faint_x.csv")
    stack = ej.EIVStack(
        table["x"].to_numpy()[None], table["y"].to_numpy()[None], x_err=1.5, y_err=0.3
    )
    batch = ej.sample_batch(stack, precision=0.01)
    assert batch.converged
    assert_is_the_faint_slope(batch.draws(0)["slope"])


@pytest.mark.slow
def test_gibbs_says_that_it_may_miss_them():
    short = {"sampler": "gibbs", "draws": 500, "burn_in": 100}
    assert any("long tails" in warning for warning in ej.sample(faint(), **short).warnings)
    assert "long tails" in ej.sample_batch([faint()], **short).warnings[0]
    plain = ej.sample(ej.EIVRegression(**simulate_line(30)), **short)
    assert not any("long tails" in warning for warning in plain.warnings)


def test_in_the_usual_coordinates_the_probes_see_what_is_missed(monkeypatch):
    """A first proposal there loses much of the slope's variance."""
    monkeypatch.setattr(ej.EIVRegression, "funnel", None)
    monkeypatch.setattr(
        setup, "adapt", lambda mixture, attempt, count, most: attempt(mixture, most)
    )
    monkeypatch.setattr(independence, "_LONG_STAY", np.inf)
    fit = ej.sample(faint(), sampler="collapsed", draws=1000)
    assert any("seldom reaches tails" in warning for warning in fit.warnings)


def test_the_audit_finds_the_variance_that_a_proposal_misses():
    random, own = np.random.default_rng(0), 100_000
    truth, proposal, probe = stats.t(7), stats.norm(), stats.t(3, scale=3)
    points = np.r_[proposal.rvs(own, random), probe.rvs(own, random)]
    logs = (law.logpdf(points) for law in (truth, proposal, probe))
    grid = np.linspace(0, 200, 400_001)
    thin = truth.logpdf(grid) - proposal.logpdf(grid) > np.log(10)
    terms = grid**2 * truth.pdf(grid)
    assert audit(*logs, points[:, None], own).missed == pytest.approx(
        terms[thin].sum() / terms.sum(), rel=0.03
    )


@pytest.mark.parametrize(
    ("p", "m", "options"),
    [
        (1, 1, {}),
        (3, 1, {"covariates": np.arange(9.0)}),
        (2, 2, {}),
        (2, 1, {"scatter": False, "intercept": False}),
    ],
)
def test_the_funnels_chart_is_one_to_one_and_has_its_jacobian(p, m, options):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(9, p)), random.normal(size=(9, m))
    model = ej.EIVRegression(x, y, x_err=1.0, y_err=0.3, **options)
    chart, size = model.funnel, model.space.dimension
    for point in random.uniform(0.05, 0.8, (5, size)):
        (there,), (log_jacobian,) = chart.to_space(inside := chart.from_space(point[None]))
        np.testing.assert_allclose(there, point, atol=1e-10)
        ahead, behind = (chart.to_space(inside + step * np.eye(size))[0] for step in (1e-6, -1e-6))
        assert np.linalg.slogdet((ahead - behind) / 2e-6)[1] == pytest.approx(
            log_jacobian, abs=1e-5
        )


@pytest.mark.slow
def test_a_batch_finds_the_slopes_other_sign():
    """With Berkson errors and no scatter, y's spread gives the slope's size but not its sign."""
    random = np.random.default_rng(0)
    x = random.uniform(-0.1, 0.1, 60)
    y = 2 * random.normal(x, 1.0)
    model = ej.EIVRegression(x, y, x_err=1.0, y_err=0.1, errors="berkson", scatter=False)
    prior, (level, slope) = (
        model.prior,
        np.meshgrid(np.linspace(-2, 2, 201), np.linspace(-4, 4, 801)),
    )
    logs = stats.norm.logpdf(
        y, level[..., None] + slope[..., None] * (x - x.mean()), np.hypot(slope[..., None], 0.1)
    )
    weights = np.exp(logs.sum(axis=2)) * stats.norm.pdf(slope, 0, prior["slope_var"] ** 0.5)
    weights *= stats.norm.pdf(level, prior["intercept_mean"], prior["intercept_var"] ** 0.5)
    positive = ej.sample_batch([model]).draws(0)["slope"] > 0
    assert_within(
        positive.mean(), np.average(slope > 0, weights=weights), ej.diagnostics.mcse(positive)
    )
    assert 0.1 < positive.mean() < 0.9
