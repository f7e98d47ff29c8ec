import arviz
import numpy as np
import pytest
from scipy import signal, stats

import eivjax as ej
from eivjax import diagnostics
from eivjax.diagnostics.weights import pareto_shape
from tests.support.cases import assert_within

pytestmark = pytest.mark.quick


def autoregression(rho, chains, length, seed=0):
    """Stationary from the first draw, with unit variance."""
    noise = np.random.default_rng(seed).normal(size=(chains, length))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)


CASES = {
    "independent": autoregression(0, 4, 500),
    "slow": autoregression(0.9, 4, 1001),
    "antithetic": autoregression(-0.5, 4, 500),
    "skewed": np.exp(2 * autoregression(0.6, 3, 700)),
    "ties": np.round(2 * autoregression(0.7, 4, 600)),
    "apart": autoregression(0.5, 4, 300) + np.arange(4)[:, None],
    "unequal spreads": autoregression(0.5, 4, 300) * np.array([1, 1, 1, 4])[:, None],
}


@pytest.mark.parametrize("name", CASES)
def test_agreement_with_arviz(name):
    draws = CASES[name]
    assert diagnostics.r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)
    for kind, options in ("bulk", {}), ("mean", {}), ("tail", {"prob": (0.05, 0.95)}):
        theirs = float(arviz.ess(draws, method=kind, **options))
        # The two generations of ArviZ differ slightly in how they end the sum.
        assert diagnostics.ess(draws, kind) == pytest.approx(theirs, rel=0.01)


def test_errors_and_intervals_agree_with_arviz():
    draws = CASES["skewed"]
    assert diagnostics.mcse(draws) == pytest.approx(float(np.squeeze(arviz.mcse(draws))), rel=0.01)
    theirs = float(np.squeeze(arviz.mcse(draws, method="quantile", prob=0.9)))
    assert diagnostics.quantile_mcse(draws, 0.9) == pytest.approx(theirs, rel=0.02)
    np.testing.assert_allclose(diagnostics.hdi(draws, 0.9), arviz.hdi(draws.ravel(), 0.9))


def test_closed_forms_for_an_autoregression():
    draws = autoregression(0.8, 4, 100_000)
    # Bartlett's formula bounds the variance of each autocorrelation by (1 + r^2) / (1 - r^2) / n.
    error = np.sqrt(1.64 / 0.36 / draws.size)
    assert_within(diagnostics.autocorrelation(draws, 5), 0.8 ** np.arange(6), error)
    assert_within(diagnostics.inefficiency(draws), 9, 9 * np.sqrt(4 * 40 / draws.size))


def test_trailing_axes_are_kept():
    draws = autoregression(0.3, 4, 600).reshape(4, 100, 2, 3)
    assert diagnostics.ess(draws)[1, 2] == diagnostics.ess(draws[:, :, 1, 2])
    assert diagnostics.hdi(draws).shape == (2, 3, 2)


@pytest.mark.parametrize("lugsail", [False, True])
def test_batch_means_of_a_vector_autoregression(lugsail):
    step, shock = np.array([[0.7, 0.2], [-0.1, 0.5]]), np.array([[1.0, 0], [0.5, 0.8]])
    roots, vectors = np.linalg.eig(step)
    noise = np.linalg.solve(vectors, shock @ np.random.default_rng(0).normal(size=(2, 800_000)))
    modes = [signal.lfilter([1], [1, -root], row) for root, row in zip(roots, noise, strict=True)]
    draws = (vectors @ modes).real.T.reshape(4, -1, 2)
    gain = np.linalg.solve(np.eye(2) - step, shock)
    exact = gain @ gain.T

    found = diagnostics.batch_means(draws, lugsail=lugsail)
    # The lugsail estimate has three times the variance.
    relative = np.sqrt(2 * (1 + 2 * lugsail) * found.batch_size / found.draws)
    sd = np.sqrt(np.diag(exact))
    assert found.lugsail == lugsail
    assert_within(found.covariance, exact, relative * np.outer(sd, sd))
    assert_within(found.eigenvalues / np.sqrt(np.linalg.eigvalsh(exact)), 1, relative / 2)
    size = 800_000 * np.sqrt(np.linalg.det(np.cov(draws.reshape(-1, 2).T)) / np.linalg.det(exact))
    assert_within(diagnostics.multivariate_ess(draws, lugsail=lugsail) / size, 1, relative)


def test_intervals_cover_for_a_slow_chain():
    runs = autoregression(0.99, 600, 50_000)

    def coverage(batch_size):
        found = [diagnostics.batch_means(run, batch_size) for run in runs]
        return np.mean([abs(f.mean[0]) < 1.96 * f.mcse[0] for f in found])

    assert_within(coverage("auto"), 0.95, np.sqrt(0.95 * 0.05 / len(runs)), errors=3)
    assert coverage("cube_root") < 0.8


def test_quantile_errors_match_the_spread_of_repeats():
    runs = autoregression(0.7, 400, 4000)
    stated = np.mean([diagnostics.quantile_mcse(run, 0.025) for run in runs])
    assert_within(np.quantile(runs, 0.025, axis=1).std() / stated, 1, (2 * 400) ** -0.5)


def test_minimum_effective_sizes_are_the_published_ones():
    assert [diagnostics.minimum_ess(p) for p in (1, 2, 3, 5, 10)] == [6146, 7529, 8123, 8605, 8831]


def test_scale_reduction_factors():
    draws = CASES["apart"]
    within, between = draws.var(axis=1, ddof=1).mean(), draws.mean(axis=1).var(ddof=1)
    exact = np.sqrt(299 / 300 + 1.25 * between / within)
    assert diagnostics.gelman_rubin(draws) == pytest.approx(exact)
    # The disagreement hides in a difference of two quantities, which only the joint factor sees.
    common = 100 * autoregression(0, 4, 300, seed=1)
    pair = np.stack([common + draws, common], axis=2)
    assert diagnostics.gelman_rubin(pair).max() < 1.01
    assert diagnostics.brooks_gelman(pair) == pytest.approx(exact, rel=0.01)


def test_nested_r_hat_of_many_short_chains():
    draws = autoregression(0, 400 * 16, 1)
    # For stationary chains of one draw, its square is 1 + 1 / (chains in a group).
    assert_within(diagnostics.nested_r_hat(draws, 400) ** 2, 1 + 1 / 16, np.sqrt(2 / 400) / 16)
    assert diagnostics.nested_r_hat(draws + np.repeat(np.arange(400) % 2, 16)[:, None], 400) > 1.1


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_shape(shape):
    weights = stats.genpareto(shape).rvs(100_000, np.random.default_rng(0))
    assert_within(pareto_shape(weights), shape, (1 + shape) / np.sqrt(3 * 100_000**0.5))


@pytest.mark.parametrize(
    "call",
    [
        lambda: diagnostics.ess(np.arange(5.0)),
        lambda: diagnostics.r_hat(np.ones((4, 3))),
        lambda: diagnostics.mcse(autoregression(0.999, 1, 200)),
        lambda: diagnostics.inefficiency(autoregression(0.999, 1, 200)),
        lambda: diagnostics.batch_means(autoregression(0.999, 1, 200)),
        lambda: diagnostics.batch_means(autoregression(0, 1, 100), 50),
        lambda: diagnostics.autocorrelation(autoregression(0, 1, 30), 20),
        lambda: diagnostics.quantile_mcse(autoregression(0, 1, 100), 0.001),
        lambda: diagnostics.hdi(autoregression(0, 1, 30)),
        lambda: diagnostics.gelman_rubin(autoregression(0, 1, 100)),
        lambda: diagnostics.nested_r_hat(autoregression(0, 2, 100), 2),
    ],
)
def test_a_run_that_is_too_short_is_refused(call):
    with pytest.raises(ej.TooShortError, match=r"needs?"):
        call()


def test_draws_that_are_not_finite_or_never_move():
    with pytest.raises(ej.InputError, match="draw 3 of chain 0"):
        diagnostics.ess([0, 1, 2, np.nan, *range(10)])
    assert np.isnan(diagnostics.ess(np.full((2, 50), 0.1)))
    assert diagnostics.r_hat(np.repeat([[0.1], [0.3]], 50, axis=1)) == np.inf
