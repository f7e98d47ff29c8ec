"""Starting-value sensitivities, and the burn-in that is tuned from them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eivjax as ej
from tests.support import cases, samplers
from tests.support.cases import GRIDS, LINE, PRIOR, assert_within, fixed_model, simulate_line
from tests.support.oracles.line import LinePosterior


@pytest.mark.quick
@pytest.mark.parametrize("r", [0.1, 0.6, 0.99])
def test_contraction_is_r_squared(r):
    found = ej.start_sensitivity(samplers.bivariate(r), 3000)
    assert found.rate == pytest.approx(r**2, rel=1e-9)
    # At r = 0.1 this reaches 1e-6000.
    sweeps = np.arange(1, 3001)
    np.testing.assert_allclose(found.maximum(log10=True)["b"], 2 * sweeps * np.log10(r), rtol=1e-9)
    # The sweep draws a first, and so reads only b.
    assert found.unread == ("a",)
    assert found.average()["overall"].loc[1] == pytest.approx((r + r**2) / 2)


@pytest.mark.slow
def test_the_average_is_over_the_starting_values_of_jacobi_et_al():
    """Their section 5 starts from the first stage and the covariance. With no correlation the
    first stage's start has no effect, and still counts.
    """
    z, w, u, e = np.random.default_rng(0).normal(size=(4, 200))
    model = ej.JointRegression(z + u, z + u + w + e, instruments=z, covariates=w)
    found = ej.start_sensitivity(model, 8, start={"scatter_corr": 0.0})
    assert found.unread == ("intercept", "coef", "slope")
    assert not found.jacobian[..., found.starts.index("first_slope")].any()
    expected = np.abs(found.jacobian[..., 3:]).mean(axis=(0, 2, 3))
    np.testing.assert_allclose(found.average()["overall"], expected)


def test_a_growing_derivative_does_not_overflow():
    found = ej.start_sensitivity(samplers.chaotic(), 20_000)
    assert 308 < found.maximum(log10=True)["overall"].iloc[-1] < np.inf
    assert found.rate > 1


def test_start_jacobian_is_the_same_noise_finite_difference():
    start = {"intercept": 0.0, "slope": 1.0, "scatter": 1.0}
    found = ej.start_sensitivity(fixed_model(), 10, start=start)
    up, down = (
        ej.sample(
            fixed_model(), draws=10, burn_in=0, sampler="gibbs", start=start | {"slope": 1 + s}
        )
        for s in (1e-5, -1e-5)
    )
    assert found.starts == [*start, "latent[0]", "latent[1]", "latent[2]"]
    for i, name in enumerate(found.parameters):
        slopes = (up.draws[name] - down.draws[name]) / 2e-5
        np.testing.assert_allclose(found.jacobian[:, :, i, 1], slopes, atol=1e-8)
    assert np.abs(found.jacobian[:, 0, :, 3:]).min() > 0


@pytest.mark.quick
@pytest.mark.parametrize("r", [0.6, 0.97])
def test_burn_in_of_a_known_contraction(r):
    # The starts are up to six standard deviations apart, and shrink by r^2 in a sweep.
    exact = np.log(0.01 / 6) / np.log(r**2)
    assert 0.8 * exact < ej.tune_burn_in(samplers.bivariate(r)).burn_in < 1.2 * exact + 1


def test_one_distant_start_is_seen_to_be_distant():
    near, far = (samplers.bivariate(0.9, start={"a": 0.0, "b": b}) for b in (0.0, 1e8))
    assert ej.tune_burn_in(far).burn_in >= np.log(0.01 / 1e8) / np.log(0.81) - 3
    assert ej.tune_burn_in(near).burn_in < 40


def test_a_measure_that_falls_and_rises_again():
    def sweep(key, state, prior, data):
        # Down by 2^-15, up by 2^15, and then down for good. The clock is the same in every chain.
        clock = state["clock"]
        gain = jnp.where((clock >= 15) & (clock < 30), 2.0, 0.5)
        hidden = gain * state["hidden"]
        return {"x": hidden + jax.random.normal(key), "hidden": hidden, "clock": clock + 1}

    starts = [{"x": 0.0, "hidden": h, "clock": 0.0} for h in (-1.0, 1.0)]
    model = ej.GibbsModel(sweep, prior={}, start=starts, latent=["hidden", "clock"], discrete=False)
    found = ej.tune_burn_in(model)
    assert found.distance[14] < found.tolerance
    assert found.burn_in > 35


@pytest.mark.slow
@pytest.mark.parametrize("table", ["galaxies", "simulated"])
def test_draws_just_after_the_burn_in_follow_the_posterior(table):
    if table == "galaxies":
        table, prior = cases.galaxies(), cases.PAPER_PRIOR
        exact = LinePosterior(table, prior, np.linspace(2, 7, 150), np.linspace(-5, 0, 200))
    else:
        table, prior, exact = LINE, PRIOR, LinePosterior(LINE, PRIOR, *GRIDS)
    model, random, first, early = fixed_model(table, prior), np.random.default_rng(0), [], []
    for seed in range(200):
        starts = [{"intercept": a, "slope": b} for a, b in 1000 * random.normal(size=(4, 2))]
        first.append(ej.sample(model, seed=seed, draws=1, start=starts, sampler="gibbs").draws)
        early.append(
            ej.sample(model, seed=seed, draws=1, burn_in=2, start=starts, sampler="gibbs").draws
        )

    def bin_z(runs, name):
        levels = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
        values = np.ravel([run[name] for run in runs])
        below = [np.mean(values < exact.quantile(name, p)) for p in levels]
        return (below - levels) / np.sqrt(levels * (1 - levels) / len(values))

    for name in "intercept", "slope", "scatter":
        assert_within(bin_z(first, name), 0, 1)
    assert np.abs(bin_z(early, "scatter")).max() > 8


@pytest.mark.slow
def test_dominant_error_bars_need_a_far_longer_burn_in():
    prior = cases.PAPER_PRIOR | {"true_x_var": 1.0}
    moderate, dominated = (
        ej.tune_burn_in(fixed_model(simulate_line(1000, *errors), prior))
        for errors in ((0.3, 0.3, 0.5), (0.5, 0.2, 0.1))
    )
    print(moderate, dominated)
    assert dominated.warnings or dominated.burn_in > 10 * moderate.burn_in


@pytest.mark.quick
def test_two_modes_are_reported_although_each_chain_contracts():
    model = samplers.two_modes()
    assert ej.start_sensitivity(model).rate < 0.01
    found = ej.tune_burn_in(model, max_sweeps=2000)
    assert (found.burn_in, found.converged) == (None, False)
    assert "several modes" in found.warnings[0]
    assert not ej.sample(model, draws=500).converged
    # Even a user who starts every chain in one mode is told.
    assert not ej.sample(model, draws=500, start={"x": 5}).converged


def test_a_discrete_sweep_is_tuned_by_coupling_alone():
    found = ej.tune_burn_in(samplers.hidden_label())
    assert found.converged
    assert len(found.derivative) == 0
    with pytest.raises(ej.InputError, match="discrete"):
        ej.start_sensitivity(samplers.hidden_label())
