"""Every combination of EIVRegression's options either runs or is refused with an InputError.

A new option joins ``OPTIONS`` and ``build``. A test fails until it does.
"""

import inspect

import jax
import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import eivjax as ej
from eivjax.batch import collapsed, devices, gibbs, scores
from eivjax.batch.engine import Settings, inputs_for
from eivjax.batch.stack import Listed, take
from eivjax.checks.examine import examine
from eivjax.collapsed.independence import chains_at
from eivjax.evaluator import log_densities, score_of, terms_of
from eivjax.numerics.arrays import map_leaves
from eivjax.prediction.predicted import Predicted
from eivjax.sampling.latent import draw_latent
from tests.support.densities import assert_numpy_and_jax_agree, some_draws

ROWS = 14
REFUSALS = "not supported", "needs error bars", "needs scatter", "Give x_err too", "It belongs to"
UNSHRUNK = Phase.explicit, Phase.generate  # Each example takes seconds to trace.
# The first choice of each is the plain one.
OPTIONS = {
    "x": [1, 2],
    "y": [1, 2],
    "x_err": [True, False],
    "y_err": [True, False],
    "x_cov": [False, False, True],
    "y_cov": [False, False, True],
    "corr": [None, None, "number", "pairs"],
    "covariates": [False, True],
    "intercept": [True, False],
    "errors": ["classical", "classical", "berkson"],
    "population": ["normal", "fixed", "mixture"],
    "components": [None, 2],
    "scatter": [True, True, False],
    "scatter_df": [None, None, 4.0, "learn"],
    "y_upper": [False, True],
    "y_lower": [False, True],
    "missing": ["refuse", "drop", "infer"],
    "x_replicates": [False, False, True],
    "log_x": [False],
    "log_y": [False],
    "groups": [False],
    "varying": [None],
    "same_x": [False],
    "bounds": [None, None, {"slope": (0, None)}, {"slope": (1, 1), "intercept": (-1, 2)}],
    "prior": [
        {},
        {"wishart_df": 5.0},
        {"x_err_scale_sd": 0.3},
        {"y_err_scale_sd": 0.3},
        {"intercept_mean": 1.0},
        {"joint_cov": 4.0},
        {"true_x_var": np.linspace(1, 2, ROWS)},
    ],
}
PLAIN = {name: choices[0] for name, choices in OPTIONS.items()}
COMBINATIONS = st.fixed_dictionaries({n: st.sampled_from(c) for n, c in OPTIONS.items()})
PARTS = [True, False, "relative", "unequal", "shared", "shared_relative", "cov"]
# These leave no Gibbs sweep, and need one x and one y. Most of the other options stay plain, or
# nearly every example would be refused.
STRUCTURED = {
    "x_err": PARTS,
    "y_err": PARTS,
    "log_x": [False, False, True],
    "log_y": [False, False, True],
    "groups": [False, True],
    "varying": [None, None, "slope", ["intercept", "slope"]],
    "same_x": [False, False, True],
}
ONE_OTHER = [{name: choice} for name, choices in OPTIONS.items() for choice in choices[1:]]
WITH_STRUCTURE = st.builds(
    lambda own, others: PLAIN | others[0] | others[1] | own,
    st.fixed_dictionaries({n: st.sampled_from(c) for n, c in STRUCTURED.items()}),
    st.tuples(*[st.sampled_from([{}, *ONE_OTHER])] * 2),
)
WITH_A_FIXED_POPULATION = [
    PLAIN | {"population": "fixed"} | extra
    for extra in (
        {"y_upper": True},
        {"x_replicates": True},
        {"scatter_df": 4.0},
        {"missing": "infer"},
        {"prior": {"x_err_scale_sd": 0.3}},
        {"prior": OPTIONS["prior"][-1], "missing": "infer", "scatter_df": 4.0, "y_upper": True},
    )
]


def with_part(bars, part):
    sd = bars[:, 0]
    return {
        "relative": ej.Errors(sd, relative=0.05),
        "unequal": ej.Errors(lower=sd, upper=1.5 * sd),
        "shared": ej.Errors(sd, shared=0.2),
        "shared_relative": ej.Errors(sd, shared_relative=0.05),
        "cov": ej.Errors(sd, cov=0.02 * 0.5 ** np.abs(np.subtract.outer(*[range(ROWS)] * 2))),
    }.get(part, bars)


def build(chosen):
    """Of two options that say the same thing, such as x_err and x_cov, the rarer is given."""
    random, p, m = np.random.default_rng(0), chosen["x"], chosen["y"]
    x = random.normal(size=(ROWS, p))
    y = x.sum(axis=1, keepdims=True) + 0.3 * random.normal(size=(ROWS, m))
    row = np.arange(ROWS)[:, None] * np.ones(m)
    values = {
        "x_err": random.uniform(0.1, 0.3, (ROWS, p)),
        "y_err": random.uniform(0.2, 0.4, (ROWS, m)),
        "x_cov": 0.03 * np.eye(p) + 0.01,
        "y_cov": 0.08 * np.eye(m) + 0.01,
        "covariates": random.normal(size=ROWS),
        "y_upper": row == 3 + np.arange(m),
        "y_lower": row == 4 + 2 * np.arange(m),
        "x_replicates": [x + 0.2 * random.normal(size=x.shape)],
        "groups": np.arange(ROWS) // 2 % 3,
        "same_x": np.arange(ROWS) // 2,
    }
    if chosen["same_x"]:
        x[1::2], values["x_err"][1::2] = x[::2], values["x_err"][::2]
    values |= {name: with_part(values[name], chosen[name]) for name in ("x_err", "y_err")}
    x, y = (np.exp(v / 2) if chosen[f"log_{n}"] else v for n, v in (("x", x), ("y", y)))
    arguments = chosen | {name: v if chosen[name] else None for name, v in values.items()}
    arguments["corr"] = {"number": 0.2, "pairs": 0.3 * np.eye(p, m)}.get(chosen["corr"])
    if chosen["x_cov"] or chosen["x_replicates"]:
        arguments["x_err"] = None
    if chosen["y_cov"]:
        arguments["y_err"] = None
    if not chosen["groups"]:
        arguments["varying"] = None
    if chosen["population"] != "mixture":
        arguments["components"] = None
    if chosen["missing"] != "refuse":
        x[9, 0] = np.nan
    return ej.EIVRegression(**arguments | {"x": x, "y": y})


def trace_one_fit(model):
    shapes = jax.eval_shape(lambda key: ej.run_chain(model, key, 2), jax.random.key(0))
    assert shapes.keys() == model.quantities.blocks.keys()


def trace_a_batch(model, monkeypatch):
    def traced(task, *arguments):
        shapes = jax.eval_shape(lambda *a: each_fit.traceable(task, *a), *arguments)
        return jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), shapes)

    each_fit = devices.each_fit
    monkeypatch.setattr(devices, "each_fit", traced)
    (stack,), _ = Listed([model, model]).stacks(range(2))
    chosen = Settings(0, 2, None, None, "auto", 0.05, 1000, True, False, "float64")
    inputs = inputs_for(stack, chosen)
    sweeps = gibbs.GibbsEngine(model, chosen)
    draws = sweeps.advance(sweeps.start(inputs)[0], inputs, 0)[1]
    assert draws.shape[:3] == (2, len(model.quantities.labels), 2)
    if model.space:
        engine = collapsed.CollapsedEngine(model, chosen)
        size = engine.space.dimension
        proposal, _ = engine._laws(np.zeros((2, size)), np.tile(np.eye(size), (2, 1, 1)))
        state = proposal, chains_at(np.zeros((2, 2)), draws[..., 0])
        assert engine.advance(state, inputs, 0)[1].shape[3] == collapsed.BLOCK
    if model.likelihood:
        found = scores.scores_at(
            score_of(model), 1, take(inputs, [0]), draws[:1, :, 0, :2].swapaxes(1, 2)
        )
        assert found.shape[2] == len(model.hypers.values)


def traces_or_is_refused(chosen):
    try:
        model = build(chosen)
    except ej.InputError:
        return
    with jax.enable_x64(True), pytest.MonkeyPatch.context() as monkeypatch:
        trace_one_fit(model)
        trace_a_batch(model, monkeypatch)


def agree_or_are_refused(chosen):
    try:
        model = build(chosen)
    except ej.InputError:
        return
    if model.likelihood:
        assert_numpy_and_jax_agree(model)


def test_every_argument_is_among_the_options():
    assert list(inspect.signature(ej.EIVRegression).parameters) == list(OPTIONS)


@settings(max_examples=300)
@given(COMBINATIONS)
def test_building_succeeds_or_is_refused(chosen):
    try:
        model = build(chosen)
    except ej.InputError as error:
        assert "corr must" not in str(error)  # noqa: PT017
    else:
        if model.likelihood:
            assert np.isfinite(log_densities(model, some_draws(model))).all()


def use_every_ability(model):
    """On two draws, by NumPy."""
    draws = some_draws(model)[:2]
    params = model.priors.restore(draws.T[..., None], model.data)
    assert np.isfinite(log_densities(model, draws)).all()
    assert np.isfinite(terms_of(model, model.row_likelihood, 0)(draws)[0][:, : model.rows]).all()
    assert examine(
        model,
        map_leaves(lambda a: a[None], model.checkable.data),
        model.hypers.scaled[None],
        draws[:1],
    )
    table = model.predictor
    asked = ej.Prediction(table.x, x_err=0.1, covariates=table.covariates)
    assert np.isfinite(Predicted(model, asked, noisy=True).law(draws).variance).all()
    assert np.isfinite(draw_latent(model, draws[None], 0)["true_y"]).all()
    if model.grouped:
        assert np.isfinite(list(model.grouped.values(params, model.hyper).values())).all()
    assert model.without([0, 1]).rows == model.rows - 2


@settings(max_examples=100, phases=UNSHRUNK)
@given(WITH_STRUCTURE)
def test_errors_and_groups_serve_every_ability_or_are_refused_by_name(chosen):
    try:
        model = build(chosen)
    except ej.InputError as error:
        assert any(words in str(error) for words in REFUSALS)  # noqa: PT017
    else:
        if model.likelihood:
            use_every_ability(model)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.timeout(1800)
@settings(max_examples=60, phases=UNSHRUNK)
@given(WITH_STRUCTURE)
def test_numpy_and_jax_agree_with_errors_and_groups(chosen):
    agree_or_are_refused(chosen)


@settings(max_examples=1, phases=UNSHRUNK)
@given(COMBINATIONS)
@example(WITH_A_FIXED_POPULATION[0] | {"scatter_df": 4.0, "missing": "infer"})
def test_some_combinations_trace(chosen):
    traces_or_is_refused(chosen)


@pytest.mark.slow
@settings(max_examples=15, phases=UNSHRUNK)
@given(COMBINATIONS)
@pytest.mark.long
def test_many_combinations_trace(chosen):
    traces_or_is_refused(chosen)


@pytest.mark.slow
@settings(max_examples=12, phases=UNSHRUNK)
@given(COMBINATIONS)
def test_numpy_and_jax_agree_on_any_combination(chosen):
    agree_or_are_refused(chosen)


@pytest.mark.slow
@pytest.mark.parametrize("chosen", WITH_A_FIXED_POPULATION)
def test_a_fixed_population_takes_each_extra(chosen):
    with jax.enable_x64(True):
        trace_one_fit(build(chosen))


@pytest.mark.parametrize("short", [0.2, np.full((2, 2), 0.2)], ids=["number", "pairs"])
def test_one_correlation_serves_every_row_and_pair(short):
    x, y = np.random.default_rng(0).normal(size=(2, ROWS, 2))
    brief, full = (
        ej.EIVRegression(x, y, x_err=0.1, y_err=0.3, corr=corr)
        for corr in (short, np.full((ROWS, 2, 2), 0.2))
    )
    np.testing.assert_allclose(brief.predictor.error_bars(np.arange(ROWS)).corr, 0.2)
    jax.tree.map(np.testing.assert_array_equal, brief.data, full.data)
