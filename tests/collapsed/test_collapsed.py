"""The collapsed sampler, and the choice between it and Gibbs."""

import jax
import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from eivjax import evaluator
from eivjax.collapsed import adapt, independence, setup, tape
from eivjax.collapsed.independence import accept, chains_at, log_proposal_at, propose_on_host
from eivjax.collapsed.modes import find_modes, starts_near
from eivjax.collapsed.proposal import Mixture, as_proposal
from eivjax.evaluator import terms_of
from eivjax.numerics.elementary import log_sum
from tests.support import samplers
from tests.support.cases import (
    GRIDS,
    LINE,
    PRIOR,
    assert_within,
    fixed_model,
    simulate_line,
    slow_but,
)
from tests.support.eiv_forms import FORMS, Form
from tests.support.oracles.line import LinePosterior

HALF_T = {"intercept_mean": 0, "intercept_var": 100, "slope_mean": 0, "slope_var": 100}
HALF_T |= {"scatter_scale": 2.0, "true_x_mean": 0, "true_x_var": 1}
WIDE = np.sinh(np.linspace(-3.2, 3.2, 701)) * 3 + 2, np.linspace(-14, 6, 401)

HARD = {
    "five rows": simulate_line(5),
    "no scatter": simulate_line(scatter=0),
    "x errors twice the spread": simulate_line(x_err=2),
}
LEVELS = 0.005, 0.025, 0.5, 0.975, 0.995


def collapsed(model, **options):
    return ej.sample(model, sampler="collapsed", **options)


def assert_follows(fit, exact):
    assert fit.converged, fit.warnings
    for name, row in fit.summary().iterrows():
        assert_within(row["mean"], exact.mean(name), row["mcse"])
        for p in LEVELS:
            below = fit.draws[name] < exact.quantile(name, p)
            assert_within(below.mean(), p, ej.diagnostics.mcse(below))


def assert_agree(first, second):
    assert first.converged, first.warnings
    for one, other in zip(first.draws.values(), second.draws.values(), strict=True):
        for p in 0.05, 0.5, 0.95:
            below = [d < np.quantile(one, p, axis=(0, 1)) for d in (one, other)]
            errors = np.hypot(*map(ej.diagnostics.mcse, below))
            assert_within(*(b.mean(axis=(0, 1)) for b in below), errors, errors=4.5)


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
@pytest.mark.parametrize("case", slow_but("no scatter", HARD))
def test_hard_cases_agree_with_quadrature(case, sampler):
    fit = ej.sample(fixed_model(HARD[case], HALF_T), sampler=sampler, draws=100_000, burn_in=5000)
    assert_follows(fit, LinePosterior(HARD[case], HALF_T, *WIDE))


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("case", HARD)
def test_the_two_samplers_agree_on_hard_cases_of_the_default_model(case):
    model = ej.EIVRegression(**HARD[case])
    gibbs = ej.sample(model, sampler="gibbs", draws=200_000, burn_in=10_000)
    assert_agree(collapsed(model, draws=20_000), gibbs)


@pytest.mark.quick
@pytest.mark.slow
def test_nuts_takes_over_where_no_proposal_fits(monkeypatch):
    monkeypatch.setattr(adapt, "_USABLE", 1.0)
    fit = collapsed(fixed_model(), draws=5000)
    assert (fit.sampler, fit.algorithm) == ("collapsed", "nuts")
    assert_follows(fit, LinePosterior(LINE, PRIOR, *GRIDS))
    np.testing.assert_array_equal(
        collapsed(fixed_model(), draws=30).extend(40).draws["slope"], fit.draws["slope"][:, :70]
    )


def test_a_proposal_that_misses_a_tail_is_noticed(monkeypatch):
    def narrow(first, attempt, count, most):
        shifted = first.mean[0] + 2 * first.root[0, :, 0]
        return attempt(
            Mixture(np.ones(1), shifted[None], 0.4 * first.root[:1], np.array([24])), count
        )

    monkeypatch.setattr(setup, "adapt", narrow)
    assert collapsed(fixed_model(), draws=2000).algorithm == "nuts"


def calibration_p_value(runs=300):
    """Simulation-based calibration (Talts et al. 2018): the truth's rank is uniform."""
    random, ranks = np.random.default_rng(0), []
    prior = {name: value for name, value in PRIOR.items() if "err" not in name}
    for seed in range(runs):
        truth = {
            n: random.normal(prior[f"{n}_mean"], prior[f"{n}_var"] ** 0.5)
            for n in ("intercept", "slope")
        }
        truth["scatter"] = (prior["wishart_scale"] / random.chisquare(prior["wishart_df"])) ** 0.5
        true_x, (x_noise, y_noise, own) = (
            random.normal(0.2, 1.5**0.5, 6),
            random.normal(size=(3, 6)),
        )
        y = truth["intercept"] + truth["slope"] * true_x + truth["scatter"] * own + 0.3 * y_noise
        table = {"x": true_x + 0.5 * x_noise, "y": y, "x_err": 0.5, "y_err": 0.3}
        draws = collapsed(fixed_model(table, prior), seed=seed, draws=500).draws
        ranks.append([np.mean(draws[name] < truth[name]) for name in truth])
    spread = 2 * np.abs(np.array(ranks) - 0.5)
    return min(stats.kstest(column, "uniform").pvalue for column in np.hstack([ranks, spread]).T)


@pytest.mark.slow
def test_simulation_based_calibration():
    assert calibration_p_value() > 1e-4


@pytest.mark.slow
def test_calibration_fails_if_the_proposals_density_is_left_out(monkeypatch):
    monkeypatch.setattr(tape, "log_proposal_at", lambda proposal, points: 0.0)
    monkeypatch.setattr(independence, "_LONG_STAY", np.inf)
    assert calibration_p_value() < 1e-4


def correlated_without_scatter():
    random = np.random.default_rng(0)
    true_x, (z, own, common) = random.normal(size=(40, 2)), random.normal(size=(3, 40))
    x = true_x + 0.3 * np.column_stack([common, random.normal(size=40)])
    y = true_x @ [1, -1] + z + 0.5 * (0.6 * common + 0.8 * own)
    return ej.EIVRegression(x, y, x_err=0.3, y_err=0.5, corr=[0.6, 0], covariates=z, scatter=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [lambda: Form(**FORMS["berkson, y errors"]).model, correlated_without_scatter]
)
def test_multivariate_forms_agree_with_gibbs(build):
    gibbs = ej.sample(build(), sampler="gibbs", draws=30_000, burn_in=1000)
    assert_agree(collapsed(build(), draws=5000), gibbs)


@pytest.mark.slow
@pytest.mark.long
def test_a_funnel_that_defeats_nuts_is_reported_and_auto_avoids_it():
    model = Form(**FORMS["no scatter"]).model  # 15 parameters from 6 rows.
    fit = collapsed(model, draws=1000, chains=2)
    assert fit.algorithm == "nuts"
    assert any("diverged" in warning for warning in fit.warnings)
    chosen = ej.sample(model, precision=0.05)
    assert (chosen.sampler, chosen.converged) == ("gibbs", True)


def test_three_dimensions_and_shared_error_bars_give_the_rows_sum(x64):
    random = np.random.default_rng(0)
    x = random.normal(size=(30, 2))
    y = random.normal(size=(30, 2))
    bars = random.uniform(size=(30, 2))
    plane = ej.EIVRegression(x, y[:, 0], x_err=bars, y_err=0.2, corr=[-0.9, 0])
    shared = ej.EIVRegression(x, y, x_err=[0.3, 0.1], y_err=0.2)
    assert shared.likelihood.data.errors.x.shape == (2, 2)
    for model in plane, shared:
        draws = random.uniform(0.1, 0.9, (3, len(model.quantities.labels)))
        whole, rows = (
            terms_of(model, one, 3)(draws)[0] for one in (model.likelihood, model.row_likelihood)
        )
        np.testing.assert_allclose(whole.sum(axis=1), rows.sum(axis=1), rtol=1e-11)


@pytest.mark.slow
def test_the_joint_model_agrees_with_gibbs():
    z, common, own = np.random.default_rng(0).normal(size=(3, 60))
    model = ej.JointRegression(z + common, z + 2 * common + own, instruments=z)
    assert_agree(
        collapsed(model, draws=10_000), ej.sample(model, sampler="gibbs", draws=50_000, burn_in=500)
    )


def test_a_table_in_pieces_gives_the_same_fit(monkeypatch):
    whole = collapsed(fixed_model(), draws=500)
    expected = ej.sensitivity(whole).jacobian
    monkeypatch.setattr(evaluator, "_PIECE", 16)
    cut = collapsed(fixed_model(), draws=500)
    np.testing.assert_allclose(cut.draws["slope"], whole.draws["slope"], rtol=1e-7)
    np.testing.assert_allclose(ej.sensitivity(cut).jacobian, expected, rtol=1e-5)


@pytest.mark.quick
def test_the_proposal_has_the_density_that_it_states():
    roots = np.array([[[1.0, 0], [0.5, 2]], [[0.3, 0.1], [0, 0.2]]])
    mixture = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 1], [3, -1]]), roots, np.array([2, 10]))
    points = propose_on_host(as_proposal(mixture), 50_000, np.random.default_rng(0)).T
    log_density = log_proposal_at(as_proposal(mixture), points.T)
    parts = list(zip(*mixture, strict=True))
    exact = sum(
        share * stats.multivariate_t(mean, root @ root.T, df).pdf(points)
        for share, mean, root, df in parts
    )
    np.testing.assert_allclose(log_density, np.log(exact), atol=1e-10)
    np.testing.assert_allclose(
        log_sum(mixture.log_terms(mixture.distances(points))), np.log(exact), atol=1e-10
    )

    def cdf(v):
        return sum(
            s * stats.t.cdf(v, df, mean[1], np.linalg.norm(root[1])) for s, mean, root, df in parts
        )

    assert stats.kstest(points[:, 1], cdf).pvalue > 1e-4


def test_the_host_and_jax_hold_the_same_proposals(x64):
    random = np.random.default_rng(0)
    first = chains_at(np.array([-np.inf, 0.0, 9.0]), random.normal(size=(2, 3)))
    block = (
        random.random((3, 200)),
        first,
        random.normal(size=(3, 200)),
        random.normal(size=(2, 3, 200)),
    )
    pairs = zip(*(jax.tree.leaves(f(*block)) for f in (accept, jax.jit(accept))), strict=True)
    for on_host, compiled in pairs:
        np.testing.assert_allclose(on_host, compiled, rtol=1e-12)


def test_newton_finds_each_mode_at_any_scale():
    laws = [
        stats.multivariate_normal(m, np.diag(v))
        for m, v in (([2, 0], [1e-8, 1]), ([-2, 1], [0.01, 0.04]))
    ]

    def log_density(points):
        terms = laws[0].logpdf(points), laws[1].logpdf(points) + np.log(3)
        return np.logaddexp(*terms).reshape(points.shape[:-1])

    modes = find_modes(log_density, *starts_near((), np.array([[2.001, 3], [-1, 0], [-3, 2]])))
    assert len(modes) == 2
    assert modes[0].log_mass - modes[1].log_mass == pytest.approx(np.log(3), abs=1e-3)
    for mode, law in zip(modes, laws[::-1], strict=True):
        np.testing.assert_allclose(mode.point, law.mean, atol=1e-5)
        np.testing.assert_allclose(np.diag(mode.root @ mode.root.T), np.diag(law.cov), rtol=1e-3)


@pytest.mark.quick
def test_extending_and_sensitivities(line_fit):
    fit = collapsed(fixed_model(), draws=700).extend(9300)
    np.testing.assert_array_equal(
        fit.draws["slope"], collapsed(fixed_model(), draws=10_000).draws["slope"]
    )
    found, other = ej.sensitivity(fit), ej.sensitivity(line_fit, "pathwise")
    assert (fit.algorithm, found.method) == ("independence", "score")
    assert_within(found.jacobian, other.jacobian, np.hypot(found.mcse, other.mcse))
    with pytest.raises(ej.InputError, match="sampler='gibbs'"):
        ej.sensitivity(fit, "pathwise")
    with pytest.raises(ej.InputError, match="only its own sweep"):
        collapsed(samplers.bivariate())


def test_a_distant_start_is_left_behind():
    fit = collapsed(fixed_model(), start={"slope": -40, "scatter": 30}, draws=20_000)
    assert_follows(fit, LinePosterior(LINE, PRIOR, *GRIDS))


def test_latent_values_have_their_conditional_law():
    table = LINE | {"x_err": np.r_[0, LINE["x_err"][1:]]}
    fit = collapsed(fixed_model(table), draws=2000)
    latent = fit.latent(2000)
    a, b, scatter = (fit.draws[name][..., None] for name in ("intercept", "slope", "scatter"))
    np.testing.assert_allclose(latent["true_x"][..., 0], table["x"][0])
    x = table["x"][1:]
    y = table["y"][1:]
    x_var = table["x_err"][1:] ** 2
    y_var = table["y_err"][1:] ** 2
    true_x, true_y = latent["true_x"][..., 1:], latent["true_y"][..., 1:]
    precision = 1 / 1.5 + 1 / x_var + b**2 / (scatter**2 + y_var)
    mean = (0.2 / 1.5 + x / x_var + b * (y - a) / (scatter**2 + y_var)) / precision
    assert stats.kstest(((true_x - mean) * precision**0.5).ravel(), "norm").pvalue > 1e-4
    precision = 1 / scatter**2 + 1 / y_var
    mean = ((a + b * true_x) / scatter**2 + y / y_var) / precision
    assert stats.kstest(((true_y - mean) * precision**0.5).ravel(), "norm").pvalue > 1e-4
