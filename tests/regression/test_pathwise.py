"""Forward mode through the sweep's blocks for groups, shared offsets and sets.

The score comes from the collapsed density, and shares no code with those blocks.
"""

import jax
import numpy as np
import pytest

import eivjax as ej
from eivjax.models.regression.sweep.extended import ExtendedSweep
from tests.support.cases import assert_within, slow_but
from tests.support.options import arguments_for

# Each case compares up to 150 derivatives, whose Monte Carlo errors are themselves estimates.
MOST_ERRORS = 5


def with_offset_on_x():
    arguments = arguments_for(["shared offset"])
    return arguments | {"x_err": ej.Errors(arguments["x_err"], shared=0.3)}


BLOCKS = {
    "sets": lambda: arguments_for(["same x"]),
    "intercepts": lambda: arguments_for(["groups"]),
    "slopes": lambda: arguments_for(["varying slopes"]),
    "offsets on x and y": with_offset_on_x,
}


def gibbs_fit(model, **settings):
    return ej.sample(model, sampler="gibbs", draws=5000, **settings)


def disagreements(fit):
    """The gaps between the two methods' derivatives, in Monte Carlo errors."""
    pathwise = ej.sensitivity(fit, "pathwise")
    score = ej.sensitivity(fit, "score")
    errors = np.hypot(pathwise.mcse, score.mcse)
    return ((pathwise.jacobian - score.jacobian) / errors).abs().to_numpy()


@pytest.fixture(scope="module", params=slow_but("sets", BLOCKS))
def fit(request):
    return gibbs_fit(ej.EIVRegression(**BLOCKS[request.param]()))


def test_the_burn_in_is_tuned_by_coupling_and_by_the_derivative(fit):
    assert fit.tuning.method == "coupling"
    assert fit.tuning.derivative[fit.burn_in] < fit.tuning.tolerance < fit.tuning.derivative[0]


def test_the_two_samplers_agree_in_the_middle_and_the_tails(fit):
    collapsed = ej.sample(fit.model, sampler="collapsed")
    for label in "slope", "scatter", "true_x_mean":
        by_density = collapsed.draws[label]
        for end in np.quantile(by_density, [0.025, 0.5, 0.975]):
            below = [1.0 * (draws < end) for draws in (fit.draws[label], by_density)]
            error = np.hypot(*map(ej.diagnostics.mcse, below))
            assert_within(below[0].mean(), below[1].mean(), error)


def test_pathwise_derivatives_agree_with_the_score(fit):
    assert disagreements(fit).max() < MOST_ERRORS


def test_the_start_jacobian_is_the_difference_of_chains_on_the_same_noise(fit):
    sweeps = 6
    step = 1e-5
    start = {"true_x_sd": 1.0}
    jacobian = ej.start_sensitivity(fit.model, sweeps, start=start)
    up, down = (
        ej.sample(fit.model, draws=sweeps, burn_in=0, sampler="gibbs", start={"true_x_sd": 1 + s})
        for s in (step, -step)
    )
    by_difference = (up.draws["slope"] - down.draws["slope"]) / (2 * step)
    at = jacobian.parameters.index("slope"), jacobian.starts.index("true_x_sd")
    assert np.abs(by_difference).max() > 1e-3
    np.testing.assert_allclose(jacobian.jacobian[:, :, *at], by_difference, atol=1e-6)


class EffectsHideTheirTangents(ExtendedSweep):
    def step(self, state, noise):
        params, latent = super().step(state, noise)
        return state._replace(params=params, latent=jax.lax.stop_gradient(latent))


class WithHiddenTangents(ej.EIVRegression):
    @property
    def gibbs(self):
        return super().gibbs._replace(kind=EffectsHideTheirTangents)


@pytest.mark.slow
def test_a_block_that_drops_its_tangents_fails():
    fit = gibbs_fit(WithHiddenTangents(**with_offset_on_x()), burn_in=300)
    assert disagreements(fit).max() > 2 * MOST_ERRORS
