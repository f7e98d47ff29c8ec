"""Which sampler "auto" takes, where a density needs quadrature and a sweep needs none."""

import numpy as np
import pytest

import eivjax as ej
from eivjax.sampling.choice import Request
from tests.support.cases import assert_within, simulate_line
from tests.support.options import arguments_for


def grouped_line(rows):
    table = simulate_line(rows)
    groups = np.arange(rows) % 6
    offsets = np.array([0.3, -0.5, 0.1, 0.6, 0.0, -0.2])
    return table | {"y": table["y"] + offsets[groups], "groups": groups}


class TriedGibbsError(Exception):
    pass


class TriedCollapsedError(Exception):
    pass


@pytest.mark.parametrize(
    ("arguments", "first"),
    [
        (simulate_line(50_000), TriedCollapsedError),
        (simulate_line(300) | {"scatter_df": 4}, TriedCollapsedError),
        (grouped_line(3000), TriedCollapsedError),
        (simulate_line(20_000) | {"scatter_df": 4}, TriedGibbsError),
        (grouped_line(300) | {"scatter_df": 4}, TriedGibbsError),
    ],
    ids=["long", "Student-t", "groups", "long Student-t", "groups and Student-t"],
)
def test_gibbs_comes_first_only_for_a_costly_density(monkeypatch, arguments, first):
    def raising(error):
        def method(*_):
            raise error

        return method

    monkeypatch.setattr(Request, "_gibbs_at", raising(TriedGibbsError))
    monkeypatch.setattr(Request, "_independence_first", raising(TriedCollapsedError))
    with pytest.raises(first):
        ej.sample(ej.EIVRegression(**arguments))


def test_student_t_scatter_gives_one_slope_by_either_sampler():
    table = simulate_line(30)
    table["y"][17] += 25
    model = ej.EIVRegression(**table, scatter_df=4)
    chosen = ej.sample(model)
    assert (chosen.algorithm, chosen.converged) == ("independence", True)
    first = chosen.summary()
    second = ej.sample(model, sampler="gibbs", draws=5000, burn_in=500).summary()
    assert_within(first["mean"], second["mean"], np.hypot(first["mcse"], second["mcse"]))


@pytest.mark.slow
def test_a_slow_sweep_is_kept_where_the_density_would_be_slower_still():
    fit = ej.sample(ej.EIVRegression(**arguments_for(["groups", "mixture"])))
    assert (fit.sampler, fit.converged) == ("gibbs", True)


@pytest.mark.slow
def test_a_gibbs_fit_ends_with_a_quadrature_that_suits_its_draws():
    model = ej.EIVRegression(**grouped_line(60), scatter_df=1)
    model._table_model = model._table_model.at_level(0)
    fit = ej.sample(model, sampler="gibbs", draws=2000, burn_in=200)
    draws = fit._run.draws
    assert model.refined(draws) is not None
    assert fit.model.refined(draws) is None
    assert not any("rough" in warning for warning in fit.warnings)
