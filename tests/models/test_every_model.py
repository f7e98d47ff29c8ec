"""For every model: each hyperparameter's sensitivity agrees with refits, and so the density agrees
with the sweep.

The score differentiates the density, and a refit runs the sweep. The two sides of a refit share
their random numbers, so their difference has a small Monte Carlo error of its own.
"""

import chex
import jax
import numpy as np
import pytest

import eivjax as ej
from tests.support.cases import assert_within, simulate_line, slow_but
from tests.support.densities import assert_numpy_and_jax_agree

ROWS, STEP = 12, 0.1
TABLE = simulate_line(ROWS, x_err=0.4, y_err=0.6, scatter=0.8)
X, Y, ROW = TABLE["x"], TABLE["y"], np.arange(ROWS)
Z, NOISE = (
    X + np.random.default_rng(1).normal(size=ROWS),
    np.random.default_rng(2).normal(size=ROWS),
)
# The priors are informative and off centre, so that every hyperparameter moves something.
LINE = {"intercept_mean": 0.0, "intercept_var": 0.3, "slope_mean": 1.2, "slope_var": 0.2}
LEARNT = LINE | {"true_x_mean_mean": 0.7, "true_x_mean_var": 0.2}
FIXED = LINE | {"true_x_mean": 0.5, "true_x_var": 0.8, "wishart_df": 4.0, "wishart_scale": 2.0}
SEGMENTS = LINE | {
    "true_x_mean_mean": [0.7, -0.6],
    "true_x_mean_var": 0.2,
    "slope_mean": [1.2, 2.8],
}
SEGMENTS |= {f"{name}_shape": 5.0 for name in ("true_x_var", "y_var", "x_err_var")}
SEGMENTS |= {"true_x_var_scale": 3.0, "y_var_scale": 3.0, "x_err_var_scale": 1.0}


def bars(x=1.0, y=1.0):
    return {"x_err": x * TABLE["x_err"], "y_err": y * TABLE["y_err"]}


def eiv(prior=LEARNT, x_values=X, **options):
    return lambda **scales: ej.EIVRegression(x_values, Y, **bars(**scales), prior=prior, **options)


def changepoint(*known, **options):
    def build(**scales):
        given = {name: value for name, value in bars(**scales).items() if name in known}
        return ej.ChangepointRegression(X, Y, **given, **options, prior=SEGMENTS)

    return build


# Each takes factors on its error bars, so that a refit need not trust x_err_scale to apply them.
MODELS = {
    "errors in variables": eiv(corr=0.3),
    "Brown's": eiv(FIXED, population="fixed"),
    "Berkson, no scatter": eiv(LINE, errors="berkson", scatter=False),
    "limits, gaps and Student-t": eiv(
        FIXED,
        np.where(ROW == 2, np.nan, X),
        population="fixed",
        missing="infer",
        y_upper=ROW % 5 == 0,
        scatter_df=3,
    ),
    "mixture": eiv(LEARNT, population="mixture", components=2),
    "learnt factors and tails": eiv(
        LEARNT | {"x_err_scale_sd": 0.3, "y_err_scale_sd": 0.3}, scatter_df="learn"
    ),
    "replicates": lambda x=1.0, y=1.0: ej.EIVRegression(
        X,
        Y,
        y_err=bars(y=y)["y_err"],
        x_replicates=[X + 0.4 * NOISE],
        prior=LEARNT | {"x_err_scale": x, "x_err_scale_sd": 0.2},
    ),
    "linear": lambda: ej.LinearRegression(X, Y, prior=LINE),
    "Student-t": lambda: ej.StudentTRegression(X, Y, df=3, prior=LINE | {"wishart_df": 4.0}),
    "joint": lambda: ej.JointRegression(
        X,
        Y,
        instruments=Z,
        prior=LINE | {f"first_{n}": v for n, v in LINE.items()} | {"wishart_df": 5.0},
    ),
    "changepoint": changepoint(),
    "changepoint, known ratio": changepoint(ratio=2.0),
    "changepoint, known errors": changepoint("x_err", "y_err"),
    "RVM": lambda: ej.RVM(
        X,
        Y,
        kernel_scale=1.5,
        prior={"penalty_shape": 3.0, "penalty_rate": 1.0, "noise_shape": 3.0, "noise_rate": 1.0},
    ),
    "SPRVM": lambda: ej.SPRVM(
        X, Y, kernel_scale=1.5, noise_precision=0.5, prior={"penalty_shape": 2, "penalty_rate": 1}
    ),
}


def run(model):
    return ej.sample(model, sampler="gibbs", draws=10_000, burn_in=300)


def flat_draws(fit):
    return np.dstack([draws.reshape(*fit.shape, -1) for draws in fit.draws.values()])


def refitted(build, label, step):
    """The derivative of each draw's values in one hyperparameter, by a central difference."""
    model, sides = build(), []
    value = model.hypers.values[model.hypers.layout.positions[label]]
    for moved in value + step, value - step:
        if label.endswith("_err_scale"):
            other = build(**{label[0]: moved})
        else:
            other = model.with_prior({label: moved})
        sides.append(flat_draws(run(other)))
    return np.subtract(*sides) / (2 * step)


def moved_together(build, changes):
    """The model with every hyperparameter changed. Error bars are scaled in the table itself."""
    hypers = build().hypers
    values = dict(zip(hypers.layout.labels, hypers.values + changes, strict=True))
    scales = {label[0]: values.pop(label) for label in list(values) if label.endswith("_err_scale")}
    return build(**scales).with_prior(values)


@pytest.mark.parametrize("name", slow_but("linear", MODELS))
def test_the_sensitivities_together_agree_with_two_refits(name):
    """One pair of refits moves every hyperparameter at once, each by its own amount."""
    model = MODELS[name]()
    found = ej.sensitivity(run(model), "score", of=model.quantities.labels)
    sizes = np.array([change.size for change in model.hypers.steps])
    direction = sizes * np.random.default_rng(0).choice([-1, 1], len(sizes)) / len(sizes) ** 0.5
    up = flat_draws(run(moved_together(MODELS[name], STEP * direction)))
    down = flat_draws(run(moved_together(MODELS[name], -STEP * direction)))
    moves = (up - down) / (2 * STEP)
    expected = moves.mean(axis=(0, 1))
    # The columns' errors may be correlated, and their sum is the most that they can come to.
    errors = np.hypot(np.nan_to_num(ej.diagnostics.mcse(moves)), found.mcse @ np.abs(direction))
    assert_within(found.jacobian @ direction, expected, errors, slack=0.01 * np.abs(expected))
    # Without this, a hyperparameter that nothing reads would agree with anything.
    assert (found.jacobian.abs() > 3 * found.mcse).any(axis=0).all()


@pytest.mark.parametrize("name", slow_but("linear", MODELS))
@pytest.mark.long
def test_every_sensitivity_agrees_with_refits(name):
    model = MODELS[name]()
    labels, hypers = model.quantities.labels, model.hypers
    found = ej.sensitivity(run(model), "score", of=labels)
    chex.assert_shape(found.jacobian.to_numpy(), (len(labels), len(hypers.values)))
    for label, change in zip(hypers.layout.labels, hypers.steps, strict=True):
        moves = refitted(MODELS[name], label, STEP * change.size)
        expected, error = moves.mean(axis=(0, 1)), np.nan_to_num(ej.diagnostics.mcse(moves))
        errors = np.hypot(error, found.mcse[label])
        # A central difference of this step is good to about 1%.
        assert_within(found.jacobian[label], expected, errors, 4.5, slack=0.01 * np.abs(expected))
        # Without this, a hyperparameter that nothing reads would agree with anything.
        assert (np.abs(found.jacobian[label]) > 3 * found.mcse[label]).any(), label


@pytest.mark.parametrize("name", slow_but("errors in variables", MODELS))
def test_numpy_and_jax_agree_on_the_density(name):
    assert_numpy_and_jax_agree(MODELS[name]())


@pytest.mark.slow
class TestTheChainFunction(chex.TestCase):
    @chex.variants(with_jit=True, with_device=True)
    def test_it_gives_the_same_draws_however_it_is_called(self):
        model, key = MODELS["linear"](), jax.random.key(0)

        def chain(centre):
            return ej.run_chain(model, key, 3, prior={"slope_mean": centre})

        with jax.enable_x64(True):
            draws = self.variant(chain)(1.2)
            chex.assert_tree_shape_prefix(draws, (3,))
            chex.assert_trees_all_close(draws, jax.jit(lambda: ej.run_chain(model, key, 3))())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["errors in variables", "changepoint", "SPRVM"])
def test_another_key_and_prior_trace_nothing(name):
    model = MODELS[name]()
    label = model.hypers.layout.labels[0]
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def chain(key, value):
        return ej.run_chain(model, key, 2, prior={label: value})

    with jax.enable_x64(True):
        for seed in range(2):
            draws = chain(jax.random.key(seed), model.hypers.values[0] + seed)
            chex.assert_tree_all_finite(draws)
    for block in model.quantities.blocks.values():
        chex.assert_shape(draws[block.name], (2, *block.shape))
