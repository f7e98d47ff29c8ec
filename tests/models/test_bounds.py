"""Bounded and fixed coefficients, against quadrature and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from eivjax.cli import main
from eivjax.numerics.truncated import log_between, normal_between
from tests.support.cases import LINE, TABLES, assert_within, sd_error, slow_but

X = np.linspace(8, 12, 12)
Y = 0.5 + 0.05 * X + np.random.default_rng(0).normal(size=12)
PRIOR = {"intercept_mean": 0.5, "intercept_var": 4.0, "slope_mean": 0.1, "slope_var": 0.25}
CASES = {
    "both": {"intercept": (0, None), "slope": (0, 0.15)},
    "positive": {"slope": (0, None)},
    "far out": {"slope": (None, -2)},
    "fixed": {"intercept": (1, 1), "slope": (0, None)},
}


def known_noise(bounds, prior=PRIOR):
    return ej.EIVRegression(X, Y, y_err=1.0, scatter=False, bounds=bounds, prior=prior)


def nodes(name, bounds, prior):
    """Gauss-Legendre nodes inside the bounds, and the prior's mass at each."""
    low, high = np.array(bounds.get(name, (None, None)), float)
    if low == high:
        return np.array([low]), np.ones(1)
    mean, sd = prior[f"{name}_mean"], prior[f"{name}_var"] ** 0.5
    law = stats.truncnorm(
        (np.fmax(low, -99) - mean) / sd, (np.fmin(high, 99) - mean) / sd, mean, sd
    )
    reach = 30 if name == "intercept" else 3
    low, high = np.fmax(low, -reach), np.fmin(high, reach)
    at, weights = np.polynomial.legendre.leggauss(500)
    at = low + (high - low) * (at + 1) / 2
    return at, weights * (high - low) / 2 * law.pdf(at)


def quadrature(bounds, prior=PRIOR):
    """The log evidence, and the slope's mean, sd and distribution function."""
    (a, of_a), (b, of_b) = (nodes(name, bounds, prior) for name in ("intercept", "slope"))
    likelihood = np.exp(stats.norm.logpdf(Y - a[:, None, None] - b[:, None] * X).sum(axis=2))
    mass = of_a @ likelihood * of_b
    weights = mass / mass.sum()
    mean, below = weights @ b, np.cumsum(weights) - weights / 2
    return np.log(mass.sum()), mean, (weights @ (b - mean) ** 2) ** 0.5, (below, b)


def assert_matches(draws, mean, sd, distribution):
    assert_within(draws.mean(), mean, ej.diagnostics.mcse(draws))
    assert_within(draws.std(), sd, sd_error(draws))
    for level in 0.025, 0.975:
        error = ej.diagnostics.quantile_mcse(draws, level)
        assert_within(np.quantile(draws, level), np.interp(level, *distribution), error)


def assert_derivatives_match(fit, bounds, method):
    found = ej.sensitivity(fit, method, of="slope", wrt=["slope_mean", "slope_var"])
    for name in found.jacobian:
        up, down = (quadrature(bounds, PRIOR | {name: PRIOR[name] + h})[1] for h in (1e-5, -1e-5))
        assert_within(found.jacobian[name], (up - down) / 2e-5, found.mcse[name])


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_and_the_evidence(case):
    bounds = CASES[case]
    fit, (log_evidence, *slope) = ej.sample(known_noise(bounds)), quadrature(bounds)
    assert fit.converged
    assert_matches(fit.draws["slope"], *slope)
    assert_derivatives_match(fit, bounds, "score")
    found = ej.evidence(fit)
    assert_within(found.log, log_evidence, found.mcse)
    up, down = (quadrature(bounds, PRIOR | {"slope_mean": 0.1 + h})[0] for h in (1e-5, -1e-5))
    error = ej.diagnostics.mcse(fit.draws["slope"]) / PRIOR["slope_var"]
    assert_within(found.sensitivity["slope_mean"], (up - down) / 2e-5, error)


@pytest.mark.parametrize("case", slow_but("both", ["both", "far out", "fixed"]))
def test_gibbs_and_its_tangents(case):
    fit = ej.sample(known_noise(CASES[case]), sampler="gibbs", draws=4000, burn_in=50)
    assert_matches(fit.draws["slope"], *quadrature(CASES[case])[1:])
    assert_derivatives_match(fit, CASES[case], "pathwise")


@pytest.mark.slow
def test_a_batch_may_mix_bounds():
    cases = [{"slope": (0, None)}, {"slope": (None, -2)}]
    batch = ej.sample_batch([known_noise(bounds) for bounds in cases])
    for place, bounds in enumerate(cases):
        assert_matches(batch.draws(place)["slope"], *quadrature(bounds)[1:])
    assert ["contradicts" in message for message in batch.status()["message"]] == [False, True]


def test_a_faint_table_keeps_its_tail_above_a_bound():
    """A bound only cuts the posterior, so the free fit's draws inside it are a reference."""
    table = dict(pd.read_csv(TABLES / "faint_x.csv")) | {"x_err": 1.5, "y_err": 0.3}
    free, cut = (
        ej.sample(ej.EIVRegression(**table, bounds=bounds), precision=0.01)
        for bounds in (None, {"slope": (2, None)})
    )
    assert (cut.converged, cut.algorithm) == (True, "independence")
    wide, narrow = free.draws["slope"], cut.draws["slope"]
    for level in 0.025, 0.5, 0.975:
        end = np.quantile(narrow, level)
        excess = (wide > 2) * ((wide < end) - level) / np.mean(wide > 2)
        error = np.hypot(*(ej.diagnostics.mcse(a) for a in (excess, 1.0 * (narrow < end))))
        assert_within(excess.mean(), 0, error)


def test_a_fixed_slope_is_exact_in_every_output(tmp_path):
    fit = ej.sample(ej.EIVRegression(**LINE, bounds={"slope": (2.1, 2.1)}))
    assert (fit.converged, fit.warnings) == (True, [])
    assert (fit.draws["slope"] == 2.1).all()
    assert np.diff(ej.predict(fit, [0, 1], kind="line")["mean"]) == pytest.approx(2.1)
    assert not ej.sensitivity(fit).jacobian.loc["slope"].any()
    assert "The prior holds slope at 2.1." in ej.report(fit, tmp_path / "fit.html").read_text()
    ej.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "fit.nc").summary(), fit.summary())


@pytest.mark.parametrize(
    ("bounds", "passed"), [((0, None), True), ((2, 2), True), ((1, 1), False), ((None, 0), False)]
)
def test_a_table_that_contradicts_its_bounds_says_so(bounds, passed):
    fit = ej.sample(ej.EIVRegression(**LINE, bounds={"slope": bounds}))
    assert ej.check(fit).loc["bounds", "passed"] == passed
    assert any("contradicts the bounds on 'slope'" in w for w in fit.warnings) != passed


def test_the_flag(tmp_path, capsys):
    pd.DataFrame(LINE).to_csv(tmp_path / "line.csv", index=False)
    flags = "--x x --y y --y-err y_err --bound slope=1.9, --bound intercept=1,1 --json"
    assert main(["fit", str(tmp_path / "line.csv"), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)["parameters"]
    assert (found["intercept"]["mean"], found["intercept"]["sd"]) == (1, 0)
    assert found["slope"]["q2.5"] > 1.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 1)}, "must be a dictionary"),
        ({"bounds": {"slope": 0}}, "or one value twice"),
        ({"bounds": {"slope": ("low", 1)}}, "or one value twice"),
        ({"bounds": {"slope": ([0, 1], 1)}}, "or one value twice"),
        ({"bounds": {"slope": (2, 1)}}, "the lower first"),
        ({"bounds": {"slope": (np.nan, 1)}}, "the lower first"),
        ({"bounds": {"slop": (0, 1)}}, "Did you mean 'slope'"),
        ({"bounds": {"slope": (1e30, None)}}, "Check their units"),
        ({"bounds": {"slope": (1, 1 + 1e-12)}}, "too close"),
        ({"bounds": {"slope": (0, 1)}, "prior": {"joint_cov": 1.0}}, "correlates"),
        ({"bounds": {"intercept": (0, 1)}, "prior": {"intercept_at": "mean"}}, "apply at zero"),
        ({"bounds": {"slope": (1, 1), "intercept": (0, 0)}, "scatter": False}, "nothing is left"),
        ({"prior": {"slope_var": 0}}, r"--bound slope=1,1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ej.InputError, match=message):
        ej.EIVRegression(X, Y, y_err=1.0, **options)


def test_a_start_outside_the_bounds_is_refused():
    with pytest.raises(ej.InputError, match="'slope' cannot take that starting value"):
        ej.sample(known_noise({"slope": (0, None)}), start={"slope": -1})


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (-1e18, 0.3), (40, 1e18), (-301, -300), (3, 3.0001)]
)
def test_the_truncated_normal_is_scipys(low, high):
    law, noise = stats.truncnorm(low, high), np.array([-4, -0.3, 0, 2.5])
    ends = np.full(4, float(low)), np.full(4, float(high))
    drawn = normal_between(*ends, noise)
    np.testing.assert_allclose(drawn, law.ppf(stats.norm.cdf(noise)), rtol=1e-9)
    log_mass = stats.norm.logpdf(drawn) - law.logpdf(drawn)
    np.testing.assert_allclose(log_between(*ends), log_mass, rtol=1e-9)
