"""A model computes what its function did when the model was built, whatever changes later."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eivjax as ej

CENTRE = 1.0
SHORT = {"draws": 64, "burn_in": 0}
X = np.linspace(1, 4, 12)
Y = 6 * X + 0.01 * np.cos(7 * X)


def sweep(key, state, prior, data):
    return {"mu": CENTRE + prior["shift"] + 0 * state["mu"]}


def line(x, slope):
    return CENTRE * slope * x


def model_of(function=sweep, **options):
    return ej.GibbsModel(function, prior={"shift": 0.0}, **{"start": {"mu": 0.0}} | options)


def mean_of(model):
    return ej.sample(model, **SHORT).draws["mu"].mean()


def test_each_model_keeps_the_global_that_it_was_built_with(monkeypatch, compilations):
    first = model_of()
    monkeypatch.setitem(globals(), "CENTRE", 50.0)
    assert mean_of(first) == 1
    assert mean_of(model_of()) == 50
    compiled = len(compilations)
    assert mean_of(model_of()) == 50
    assert len(compilations) == compiled


def test_a_jitted_sweep_reads_the_global_anew(monkeypatch):
    jitted = jax.jit(sweep)
    assert mean_of(model_of(jitted)) == 1
    monkeypatch.setitem(globals(), "CENTRE", 50.0)
    assert mean_of(model_of(jitted)) == 50


def test_an_array_in_a_closure_may_be_overwritten():
    values = np.ones(2000)

    def total(key, state, prior, data):
        return {"mu": jnp.dot(values, jnp.ones(2000)) + 0 * state["mu"]}

    first = model_of(total)
    values[1000] = 2
    assert mean_of(first) == 2000
    assert mean_of(model_of(total)) == 2001


def test_the_start_and_the_densities_are_fixed_too(monkeypatch, x64):
    def start(key):
        return {"mu": CENTRE}

    def stay(key, state, prior, data):
        return state

    def density(state, prior, data):
        return CENTRE * state["mu"]

    first = model_of(stay, start=start, log_density=density)
    monkeypatch.setitem(globals(), "CENTRE", 50.0)
    second = model_of(stay, start=start, log_density=density)
    for model, centre in (first, 1), (second, 50):
        assert ej.run_chain(model, jax.random.key(0), 1)["mu"] == centre
        assert model.likelihood.function({"mu": np.ones(())}, model.hyper, model.data) == centre


def test_a_program_that_must_be_traced_again_is_refused_after_a_change(monkeypatch):
    model = model_of()
    copy = pickle.loads(pickle.dumps(model))
    assert ej.run_chain(copy, jax.random.key(0), 1)["mu"] == 1
    monkeypatch.setitem(globals(), "CENTRE", 50.0)
    with pytest.raises(ej.InputError, match="has changed since the model was built"):
        ej.run_chain(model, jax.random.key(0), 1)  # It is in single precision.


def slope_of(model):
    return ej.sample(model).draws["slope"].mean()


def test_a_curve_and_its_refits_keep_their_global(monkeypatch):
    first = ej.CurveRegression(X, Y, line, y_err=0.01, scatter=False)
    monkeypatch.setitem(globals(), "CENTRE", 3.0)
    second = ej.CurveRegression(X, Y, line, y_err=0.01, scatter=False)
    assert slope_of(second) == pytest.approx(2, abs=0.01)
    assert slope_of(first) == pytest.approx(6, abs=0.01)
    assert slope_of(first.without([0])) == pytest.approx(6, abs=0.01)


@pytest.mark.slow
def test_a_batch_keeps_each_models_global(monkeypatch):
    models = []
    for centre in 1.0, 50.0:
        monkeypatch.setitem(globals(), "CENTRE", centre)
        models.append(model_of())
    batch = ej.sample_batch(models, **SHORT)
    assert [batch.draws(place)["mu"].mean() for place in range(2)] == [1, 50]
