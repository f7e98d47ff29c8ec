"""A change of prior that moves the posterior to where the fit has few draws, or none."""

import pandas as pd
import pytest

import eivjax as ej
from eivjax.sampling.fit import run_of
from tests.support.cases import TABLES, assert_within

CHANGE = {"true_x_scale": 0.404}
INTERVAL = -1.76, 12.0  # Of the slope under that prior, by quadrature.


def faint():
    return ej.EIVRegression(**pd.read_csv(TABLES / "faint_x.csv"), x_err=1.5, y_err=0.3)


@pytest.fixture(scope="module")
def fit():
    return ej.sample(faint())


def test_a_refit_reverses_the_conclusion(fit):
    found = ej.what_if(fit, CHANGE, refit=True)
    again = ej.sample(fit.model.with_prior(CHANGE))
    assert (found.method, found.reliable) == ("refit", True)
    for column, probability, end in zip(("q2.5", "q97.5"), (0.025, 0.975), INTERVAL, strict=True):
        error = ej.diagnostics.quantile_mcse(again.draws["slope"], probability)
        assert_within(found.summary().loc["slope", column], end, error, slack=0.05)


def test_reweighting_draws_that_reach_the_tails_agrees_with_it(fit):
    found, refit = (ej.what_if(fit, CHANGE, refit=r).summary().loc["slope"] for r in (False, True))
    assert_within(found["mean"], refit["mean"], (found["mcse"] ** 2 + refit["mcse"] ** 2) ** 0.5)
    assert found["q2.5"] < 0


def test_reweighting_draws_that_do_not_is_not_called_reliable(monkeypatch):
    """The fit is cut off from the funnel, as a sampler that never found it would be."""
    fit = ej.sample(faint(), draws=4000)
    run = run_of(fit)
    mouth = run.draws[fit.draws["true_x_sd"] > 0.6]
    monkeypatch.setitem(vars(run), "draws", mouth[: len(mouth) // 4 * 4].reshape(4, -1, 5))
    found = ej.what_if(fit, CHANGE)
    assert not found.reliable
    assert "where the fit has no draws" in found.warnings[0]


@pytest.mark.slow
def test_no_single_hyperparameter_breaks_sooner_than_the_breaking_point(fit):
    """Quartering true_x_scale, two standard changes, already puts zero in the interval."""
    found = ej.breaking_point(fit, "slope")
    assert found.overturned
    assert found.interval[0] < 0
    assert found.distance <= 2


@pytest.mark.slow
def test_the_far_end_of_the_interval_is_pushed_too(fit):
    """The value 3 is nearer the lower end, but a tighter prior brings the upper one down to it."""
    found = ej.breaking_point(fit, "slope", 3.0, wrt="slope_var")
    assert found.overturned
    assert found.interval[1] < 3
