"""A user's own sweep, and the functional layer."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import eivjax as ej
from eivjax.numerics.jumps import find_jump
from tests.support import samplers
from tests.support.cases import assert_within, fixed_model

pytestmark = pytest.mark.quick
COUNTS = np.array([3, 0, 4, 2, 9, 1])


def poisson_model():
    def sweep(key, state, prior, counts):
        return {
            "rate": ej.random.gamma(
                key, prior["shape"] + counts.sum(), prior["exposure"] + len(counts)
            )
        }

    def log_likelihood(state, prior, counts):
        return stats.poisson.logpmf(counts, state["rate"])

    def log_density(state, prior, counts):
        own = stats.gamma.logpdf(state["rate"], prior["shape"], scale=1 / prior["exposure"])
        return own + log_likelihood(state, prior, counts).sum()

    densities = {"log_density": log_density, "log_likelihood": log_likelihood}
    return ej.GibbsModel(
        sweep, prior={"shape": 2, "exposure": 1}, start={"rate": 1}, data=COUNTS, **densities
    )


def test_a_users_model_gets_everything():
    fit = ej.sample(poisson_model(), draws=5000)
    assert_within(fit.summary()["mean"], 21 / 7, fit.summary()["mcse"])
    found = ej.sensitivity(fit)
    assert (found.method, fit.burn_in) == ("pathwise", 1)
    for one in found, found.other:
        assert_within(one.jacobian, np.array([[1 / 7, -21 / 49]]), one.mcse)
    other = ej.what_if(fit, {"shape": 4}).summary()
    assert_within(other["mean"], 23 / 7, other["mcse"])
    rows = ej.influence(fit)
    usable = rows.reliable.to_numpy()
    assert_within(
        rows.change["rate"][usable], ((21 - COUNTS) / 6 - 3)[usable], rows.mcse["rate"][usable]
    )


def test_a_symmetric_matrix_moves_both_mirror_entries():
    def sweep(key, state, prior, data):
        return {"w": ej.random.wishart(key, 4.0, prior["scale"])}

    model = ej.GibbsModel(sweep, prior={"scale": [[2, 1], [1, 3]]}, start={"w": np.eye(2)})
    found = ej.sensitivity(ej.sample(model))
    assert list(found.jacobian) == ["scale[0,0]", "scale[1,0]", "scale[1,1]"]
    exact = 4 * np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])
    assert_within(found.jacobian, exact, found.mcse + 1e-12)


def test_whole_numbers_keep_their_type():
    def sweep(key, state, prior, data):
        return {"k": jax.random.categorical(key, jnp.log(data[state["k"]]))}

    model = ej.GibbsModel(
        sweep, prior={}, start=[{"k": 0}, {"k": 1}], data=[[0.8, 0.2], [0.6, 0.4]]
    )
    summary = ej.sample(model).summary()
    assert "whole number" in model.gibbs.discrete_step
    assert_within(summary["mean"], 0.25, summary["mcse"])


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        (lambda key, s, p, d: {"x": jnp.zeros(2)}, r"shape of 'x' from \(\) to \(2,\)"),
        (lambda key, s, p, d: {"y": s["x"]}, r"returns the names \['y'\]"),
        (lambda key, s, p, d: s["x"], "no dictionary"),
        (lambda key, s, p, d: {"x": p["b"]}, "asks for 'b'"),
        (lambda key, s, p, d: {"x": 1.0 if s["x"] > 0 else 2.0}, "cannot be traced"),
    ],
)
def test_a_faulty_sweep_is_refused(sweep, message):
    with pytest.raises(ej.InputError, match=message):
        ej.GibbsModel(sweep, prior={"a": 1.0}, start={"x": 0.0})


@pytest.mark.parametrize("burn_in", [None, 0])
def test_a_sweep_that_returns_nan_is_reported(burn_in):
    def sweep(key, state, prior, data):
        return {"clock": state["clock"] + 1, "x": jnp.sqrt(5.5 - state["clock"])}

    model = ej.GibbsModel(sweep, prior={}, start={"clock": 0.0, "x": 0.0})
    with pytest.raises(ej.SamplingError, match="'x' the value nan at sweep 7 of chain 1"):
        ej.sample(model, burn_in=burn_in)


@pytest.mark.parametrize(
    ("draw", "jumps"),
    [
        (lambda key, x: ej.random.gamma(key, x, x), False),
        (lambda key, x: ej.random.inverse_wishart(key, 9 * x, x * np.eye(6)), False),
        (lambda key, x: jax.random.gamma(key, x), False),
        (lambda key, x: jax.random.beta(key, x, 2.0), False),
        (lambda key, x: jax.random.multivariate_normal(key, np.zeros(2), x * np.eye(2)), False),
        (lambda key, x: jnp.linalg.solve(x * np.eye(2), np.ones(2)), False),
        (lambda key, x: jax.random.truncated_normal(key, x, 9.0), False),
        (lambda key, x: x * jax.random.bernoulli(key, 0.3), False),
        (lambda key, x: 1.0 * jax.random.bernoulli(key, x), True),
        (lambda key, x: 1.0 * jax.random.categorical(key, jnp.array([x, 0])), True),
        (lambda key, x: 1.0 * jax.random.choice(key, 2, p=jnp.array([x, 1 - x])), True),
        (lambda key, x: 1.0 * jax.random.poisson(key, x), True),
        (lambda key, x: jax.random.binomial(key, 9, x), True),
        (lambda key, x: jnp.where(jax.random.uniform(key) < x, x, 0), True),
        (lambda key, x: jax.lax.fori_loop(0, 3, lambda i, v: jnp.floor(v), x), True),
    ],
)
def test_discrete_steps_are_found(draw, jumps):
    assert bool(find_jump(lambda x: draw(jax.random.key(0), x), 0.5)) == jumps


@pytest.mark.parametrize("precise", [False, True], ids=["float32", "float64"])
def test_the_chain_function_under_jit_vmap_and_jacfwd(precise):
    model = samplers.bivariate(0.5)

    @chex.assert_max_traces(n=1)
    def last(key, start, centre):
        return ej.run_chain(model, key, 3, prior={"a_mean": centre}, start={"b": start})["a"][-1]

    chex.clear_trace_counter()
    with jax.enable_x64(precise):
        gradients = jax.jit(jax.vmap(jax.jacfwd(last, (1, 2)), (0, None, None)))
        for centre in 0.0, 1.0:
            by_start, by_centre = gradients(jax.random.split(jax.random.key(0), 3), 2.0, centre)
    assert by_start.dtype == (np.float64 if precise else np.float32)
    np.testing.assert_allclose(by_start, 0.5**5, rtol=1e-6)
    np.testing.assert_allclose(by_centre, 1, rtol=1e-6)


def test_the_chain_function_on_a_built_in_model(line_fit):
    def slopes(centre):
        return ej.run_chain(fixed_model(), jax.random.key(0), 5000, prior={"slope_mean": centre})[
            "slope"
        ][100:]

    found = ej.sensitivity(line_fit, "score")
    exact = line_fit.draws["slope"].mean(), found.jacobian.loc["slope", "slope_mean"]
    errors = line_fit.summary().loc["slope", "mcse"], found.mcse.loc["slope", "slope_mean"]
    for draws, truth, error in zip(
        jax.jit(lambda c: jax.jvp(slopes, (c,), (1.0,)))(1.5), exact, errors, strict=True
    ):
        assert_within(draws.mean(), truth, np.hypot(error, ej.diagnostics.mcse(draws)))
