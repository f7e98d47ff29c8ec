"""What if, the breaking point, and the influence of rows."""

import numpy as np
import pytest
from scipy import optimize, stats

import eivjax as ej
from tests.support import cases, samplers
from tests.support.cases import GRIDS, LINE, PRIOR, assert_within, fixed_model
from tests.support.oracles.line import LinePosterior


@pytest.mark.parametrize("change", [{"slope_mean": 2.2, "slope_var": 0.1}, {"x_err_scale": 1.15}])
def test_what_if_agrees_with_quadrature(line_fit, change):
    found, exact = ej.what_if(line_fit, change), LinePosterior(LINE, PRIOR | change, *GRIDS)
    assert found.reliable
    for name, row in found.summary().iterrows():
        assert_within(row["mean"], exact.mean(name), row["mcse"])
        assert_within(row["sd"], exact.sd(name), row["mcse"])
        # For a normal law, the 2.5% quantile has 2.7 times the error of the mean.
        assert_within(row["q2.5"], exact.quantile(name, 0.025), 2.7 * row["mcse"])


def test_what_if_warns_of_a_large_step(line_fit):
    found = ej.what_if(line_fit, {"slope_mean": 0, "slope_var": 0.01})
    assert not found.reliable
    assert "too large" in found.warnings[0]
    np.testing.assert_allclose(ej.what_if(line_fit, {}).summary()["shift"], 0, atol=1e-9)


def test_what_if_without_a_density_is_linear():
    fit = ej.sample(samplers.bivariate(log_density=None))
    near, far = (ej.what_if(fit, {"a_mean": value}) for value in (0.7, 5))
    assert (near.method, near.reliable, far.reliable) == ("linear", True, False)
    assert_within(near.summary()["mean"], np.array([0.7, 0]), near.summary()["mcse"])


@pytest.mark.slow
def test_breaking_point_is_the_nearest_prior(line_fit):
    value = line_fit.summary().loc["slope", "q2.5"] - 0.12
    found = ej.breaking_point(line_fit, "slope", value, wrt=["slope_mean", "slope_var"])

    def excess(distance, angle):
        sd = 0.5 * 2 ** (distance * np.sin(angle))
        prior = PRIOR | {"slope_mean": 1.5 - sd * distance * np.cos(angle), "slope_var": sd**2}
        return (
            LinePosterior(LINE, prior, GRIDS[0][::2], GRIDS[1][::3]).quantile("slope", 0.025)
            - value
        )

    nearest = min(
        optimize.brentq(excess, 0, 3, (a,), xtol=1e-3) for a in np.linspace(-1.4, -0.5, 10)
    )
    assert found.overturned
    assert found.interval[0] < value
    assert LinePosterior(LINE, PRIOR | found.prior, *GRIDS).quantile("slope", 0.025) < value
    # The search moves in steps of 0.1, and goes a few Monte Carlo errors past the point.
    assert nearest < found.distance < nearest + 0.2


def test_no_reasonable_prior_makes_the_slope_zero(line_fit):
    found = ej.breaking_point(line_fit, "slope", 0, wrt=["slope_mean", "slope_var"], max_distance=2)
    assert not found.overturned
    assert found.distance == pytest.approx(2)
    assert found.message.startswith("No prior")


@pytest.mark.slow
@pytest.mark.long
def test_an_interval_that_holds_the_value_can_be_made_to_miss_it(line_fit):
    value = line_fit.summary().loc["slope", "q2.5"] + 0.03
    found = ej.breaking_point(line_fit, "slope", value)
    assert found.overturned
    assert "includes" in found.message
    assert LinePosterior(LINE, PRIOR | found.prior, *GRIDS).quantile("slope", 0.025) > value


def test_influence_agrees_with_leaving_each_row_out(line_fit):
    found, whole = ej.influence(line_fit), LinePosterior(LINE, PRIOR, *GRIDS)
    assert found.reliable.all()
    for row in range(46):
        exact = LinePosterior({k: np.delete(v, row) for k, v in LINE.items()}, PRIOR, *GRIDS)
        change = [exact.mean(name) - whole.mean(name) for name in found.change]
        # Each error comes from 32 batches, and there are 138 comparisons.
        assert_within(found.change.loc[row], change, found.mcse.loc[row], errors=5)


@pytest.mark.slow
def test_influence_ranks_the_galaxies_as_refits_do():
    table, options = cases.galaxies(), {"draws": 20_000, "burn_in": 100, "sampler": "gibbs"}
    fit = ej.sample(fixed_model(table, cases.PAPER_PRIOR), **options)
    found = ej.influence(fit).change["slope"].to_numpy()
    rest = [{k: np.delete(v, row) for k, v in table.items()} for row in range(46)]
    refits = [
        ej.sample(fixed_model(t, cases.PAPER_PRIOR), **options).draws["slope"].mean() for t in rest
    ]
    change = np.array(refits) - fit.draws["slope"].mean()
    print("rank correlation", stats.spearmanr(found, change).statistic)
    assert stats.spearmanr(found, change).statistic > 0.98
    assert list(np.argsort(-np.abs(found))[:2]) == list(np.argsort(-np.abs(change))[:2])


def test_a_gross_outlier_is_refitted():
    y = LINE["y"] + 40 * (np.arange(46) == 7)
    fit = ej.sample(fixed_model(LINE | {"y": y}), sampler="gibbs")
    found = ej.influence(fit)
    assert list(found.refitted[found.refitted].index) == [7]
    exact = LinePosterior({k: np.delete(v, 7) for k, v in LINE.items()}, PRIOR, *GRIDS)
    without = fit.summary()["mean"] + found.change.loc[7]
    assert_within(without, [exact.mean(name) for name in without.index], found.mcse.loc[7])
