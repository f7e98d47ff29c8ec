"""Models that combine many of EIVRegression's options serve every ability.

Most random sets of options hold a pair that is refused. So each model here starts from one choice,
and gains others in a seeded order for as long as they are accepted. A new option joins ``OPTIONS``
and ``arguments_of``, and a test fails until it does.
"""

import inspect
from functools import cache

import jax
import numpy as np
import pytest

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
CHOICES_IN_A_MODEL = 6
MOST_PASSES = 300  # A model that costs more takes seconds for each ability.
REFUSALS = ["not supported", "needs error bars", "needs scatter", "Give x_err too", "It belongs to"]
REFUSALS += ["unknown coefficient to bound", "unknown prior name"]  # Without an intercept.
REFUSALS += ["or more groups"]  # Three are too few for the means of two predictors.
ERRORS = [True, False, "relative", "unequal", "shared", "shared_relative", "cov"]
# The first choice of each is the plain one.
OPTIONS = {
    "x": [1, 2],
    "y": [1, 2],
    "x_err": ERRORS,
    "y_err": ERRORS,
    "x_cov": [False, True],
    "y_cov": [False, True],
    "corr": [None, "number", "pairs"],
    "covariates": [False, True],
    "intercept": [True, False],
    "errors": ["classical", "berkson"],
    "population": ["normal", "fixed", "mixture"],
    "components": [None, 2],
    "scatter": [True, False],
    "scatter_df": [None, 4.0, "learn"],
    "y_upper": [False, True],
    "y_lower": [False, True],
    "missing": ["refuse", "drop", "infer"],
    "x_replicates": [False, True],
    "log_x": [False, True],
    "log_y": [False, True],
    "groups": [False, True],
    "varying": [None, "slope", ["intercept", "slope"]],
    "group_means": [False, True],
    "same_x": [False, True],
    "bounds": [None, "one bound", "a fixed slope"],
    "prior": [None, "wishart", "x bars", "y bars", "intercept", "joint", "by row"],
}
BOUNDS = {
    "one bound": {"slope": (0, None)},
    "a fixed slope": {"slope": (1, 1), "intercept": (-1, 2)},
}
PRIORS = {
    "wishart": {"wishart_df": 5.0},
    "x bars": {"x_err_scale_sd": 0.3},
    "y bars": {"y_err_scale_sd": 0.3},
    "intercept": {"intercept_mean": 1.0},
    "joint": {"joint_cov": 4.0},
    "by row": {"true_x_var": np.linspace(1, 2, ROWS)},
}
PLAIN = {name: choices[0] for name, choices in OPTIONS.items()}
NEEDS = {
    "components": {"population": "mixture"},
    "varying": {"groups": True},
    "group_means": {"groups": True},
    "x_cov": {"x_err": False},
    "y_cov": {"y_err": False},
    "x_replicates": {"x_err": False},
    "prior=by row": {"population": "fixed"},
}
# Each choice that is not plain, with any other that it needs.
CHOICES = {
    f"{name}={choice}": {name: choice} | NEEDS.get(name, NEEDS.get(f"{name}={choice}", {}))
    for name, choices in OPTIONS.items()
    for choice in choices[1:]
}


def with_part(bars, part):
    lags = np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
    return {
        "relative": ej.Errors(bars, relative=0.05),
        "unequal": ej.Errors(lower=bars, upper=1.5 * bars),
        "shared": ej.Errors(bars, shared=0.2),
        "shared_relative": ej.Errors(bars, shared_relative=0.05),
        "cov": ej.Errors(bars, cov=0.02 * 0.5**lags),
    }.get(part, bars)


def arguments_of(chosen):
    random = np.random.default_rng(0)
    predictors = chosen["x"]
    responses = chosen["y"]
    source = np.arange(ROWS) // 2 * 2 if chosen["same_x"] else np.arange(ROWS)
    x = random.normal(size=(ROWS, predictors))[source]
    y = x.sum(axis=1, keepdims=True) + 0.3 * random.normal(size=(ROWS, responses))
    x = np.exp(x / 2) if chosen["log_x"] else x
    y = np.exp(y / 2) if chosen["log_y"] else y
    row = np.arange(ROWS)[:, None] * np.ones(responses)
    values = {
        "x_err": with_part(random.uniform(0.1, 0.3, x.shape)[source], chosen["x_err"]),
        "y_err": with_part(random.uniform(0.2, 0.4, y.shape), chosen["y_err"]),
        "x_cov": 0.03 * np.eye(predictors) + 0.01,
        "y_cov": 0.08 * np.eye(responses) + 0.01,
        "covariates": random.normal(size=ROWS),
        # With two responses, one row has both limits.
        "y_upper": row == 3 + np.arange(responses),
        "y_lower": row == 4 + 2 * np.arange(responses),
        "x_replicates": [x + 0.2 * random.normal(size=x.shape)[source]],
        "groups": np.arange(ROWS) // 2 % 3,
        "same_x": np.arange(ROWS) // 2,
    }
    if chosen["missing"] != "refuse":
        x[source == source[9], 0] = np.nan
    arguments = chosen | {name: value if chosen[name] else None for name, value in values.items()}
    correlations = {"number": 0.2, "pairs": 0.3 * np.eye(predictors, responses)}
    return arguments | {
        "x": x,
        "y": y,
        "corr": correlations.get(chosen["corr"]),
        "bounds": BOUNDS.get(chosen["bounds"]),
        "prior": PRIORS.get(chosen["prior"]),
    }


def build(changes):
    return ej.EIVRegression(**arguments_of(PLAIN | changes))


@cache
def grown_from(first):
    """A model that has this choice and several others, and the choices that it has."""
    changes = CHOICES[first]
    model = build(changes)
    for name in np.random.default_rng(list(CHOICES).index(first)).permutation(list(CHOICES)):
        if len(changes) >= CHOICES_IN_A_MODEL:
            break
        if changes.keys() & CHOICES[name].keys():
            continue
        try:
            larger = build(changes | CHOICES[name])
        except ej.InputError as error:
            assert any(words in str(error) for words in REFUSALS), error  # noqa: PT017
            continue
        if larger.likelihood and larger.likelihood.passes <= MOST_PASSES:
            model = larger
            changes = changes | CHOICES[name]
    return model, changes


def test_every_argument_is_among_the_options():
    assert list(inspect.signature(ej.EIVRegression).parameters) == list(OPTIONS)


@pytest.mark.parametrize("first", CHOICES)
def test_a_model_with_many_options_serves_every_ability(first):
    """It uses two draws, by NumPy."""
    model, changes = grown_from(first)
    assert len(changes) >= CHOICES_IN_A_MODEL
    draws = some_draws(model)[:2]
    assert np.isfinite(log_densities(model, draws)).all()
    assert np.isfinite(terms_of(model, model.row_likelihood, 0)(draws)[0][:, : model.rows]).all()
    one_fit = map_leaves(lambda leaf: np.asarray(leaf)[None], model.checkable.data)
    assert examine(model, one_fit, model.hypers.scaled[None], draws[:1])
    table = model.predictor
    x_new = np.nan_to_num(table.x.values)
    asked = ej.Prediction(x_new, x_err=0.1, covariates=table.covariates)
    assert np.isfinite(Predicted(model, asked, noisy=True).law(draws).variance).all()
    assert np.isfinite(draw_latent(model, draws[None], 0)["true_y"]).all()
    if model.grouped:
        params = model.priors.restore(draws.T[..., None], model.data)
        assert np.isfinite(list(model.grouped.values(params, model.hyper).values())).all()
    assert model.without([0, 1]).rows == model.rows - 2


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
    draws = np.zeros((2, len(model.quantities.labels), 2, 2))
    if model.gibbs:
        sweeps = gibbs.GibbsEngine(model, chosen)
        swept = sweeps.advance(sweeps.start(inputs)[0], inputs, 0)[1]
        assert swept.shape[:3] == draws.shape[:3]
    if model.space and not model.likelihood.prefers_numpy:
        engine = collapsed.CollapsedEngine(model, chosen)
        size = engine.space.dimension
        proposal, _ = engine._laws(np.zeros((2, size)), np.tile(np.eye(size), (2, 1, 1)))
        state = proposal, chains_at(np.zeros((2, 2)), draws[..., 0])
        assert engine.advance(state, inputs, 0)[1].shape[3] == collapsed.BLOCK
    if model.likelihood and not model.likelihood.prefers_numpy:
        by_hyperparameter = scores.scores_at(
            score_of(model), 1, take(inputs, [0]), draws[:1, :, 0, :2].swapaxes(1, 2)
        )
        assert by_hyperparameter.shape[2] == len(model.hypers.values)


def every_model(*, everyday=(), slow=()):
    """Parameters for all the models. Each takes seconds to trace, so most are marked long."""
    marks = dict.fromkeys(CHOICES, (pytest.mark.slow, pytest.mark.long))
    marks |= dict.fromkeys(slow, pytest.mark.slow) | dict.fromkeys(everyday, ())
    return [pytest.param(name, marks=mark) for name, mark in marks.items()]


@pytest.mark.parametrize(
    "first", every_model(everyday=["errors=berkson"], slow=["x_err=unequal", "prior=y bars"])
)
def test_one_fit_and_a_batch_trace(first, x64, monkeypatch):
    model, _ = grown_from(first)
    if model.gibbs:
        trace_one_fit(model)
    trace_a_batch(model, monkeypatch)


@pytest.mark.parametrize("first", every_model(slow=["errors=berkson", "x_err=False"]))
def test_numpy_and_jax_agree(first):
    assert_numpy_and_jax_agree(grown_from(first)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"y_upper": True},
        CHOICES["x_replicates=True"],
        {"scatter_df": 4.0},
        {"missing": "infer"},
        {"prior": "x bars"},
        {"prior": "by row", "missing": "infer", "scatter_df": 4.0, "y_upper": True},
    ],
)
def test_a_fixed_population_takes_each_extra(changes, x64):
    trace_one_fit(build({"population": "fixed"} | changes))


def test_two_limits_in_a_row_leave_a_sweep_and_no_density(x64):
    model = build({"y": 2, "y_upper": True, "y_lower": True, "scatter_df": 4.0})
    assert model.likelihood is None
    trace_one_fit(model)


@pytest.mark.parametrize("short", [0.2, np.full((2, 2), 0.2)], ids=["number", "pairs"])
def test_one_correlation_serves_every_row_and_pair(short):
    x, y = np.random.default_rng(0).normal(size=(2, ROWS, 2))
    brief, full = (
        ej.EIVRegression(x, y, x_err=0.1, y_err=0.3, corr=corr)
        for corr in (short, np.full((ROWS, 2, 2), 0.2))
    )
    np.testing.assert_allclose(brief.predictor.error_bars(np.arange(ROWS)).corr, 0.2)
    jax.tree.map(np.testing.assert_array_equal, brief.data, full.data)
