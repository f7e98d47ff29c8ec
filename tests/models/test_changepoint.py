"""The changepoint model."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import eivjax as ej
from eivjax.models.changepoint.sweep import ChangepointSweep
from tests.support import invariance as inv
from tests.support.cases import assert_within, slow_but

PAPER = {
    **dict.fromkeys(["intercept_var", "slope_var", "true_x_mean_var"], 15),
    **{f"{v}_shape": 2 for v in ("true_x_var", "y_var", "x_err_var")},
    **{f"{v}_scale": 5 for v in ("true_x_var", "y_var", "x_err_var")},
    "intercept_mean": [2, -1],
    "slope_mean": [2, 4],
    "true_x_mean_mean": [1, 5],
}
FRENCH = PAPER | {"intercept_mean": 0, "slope_mean": 0, "true_x_mean_mean": [15, 5]}
MAIN_MODE = {
    "true_x_var": 4e4,
    "x_err_var": 3,
    "y_var": 3,
    "slope": [0.145, 0.16],
    "intercept": [-6, -1],
}
ROWS = 8
X, Y, BARS = np.random.default_rng(0).uniform(0.5, 2, (3, ROWS)) * [[3], [5], [1]]
TIGHT = PAPER | {"intercept_mean": [1, 0], "slope_mean": [0.5, 1], "true_x_mean_mean": [1, 2]}
TIGHT |= {"intercept_var": [1, 2], "slope_var": [0.5, 0.3], "true_x_mean_var": [2, 1]}
TIGHT |= {"y_var_shape": [3, 4], "x_err_var_scale": [2, 1]}
ASSUMPTIONS = {
    "nothing": {},
    "ratio": {"ratio": 2.0},
    "x": {"x_err": BARS * (np.arange(ROWS) > 0)},
    "y": {"y_err": 1.3},
    "drifting": {"population": "drifting"},
    "drifting, x": {"population": "drifting", "x_err": BARS},
}


def draw_prior(random, model, known, size):
    """The parameters, and the variances of the two errors for each segment and row."""
    prior, values = model.prior, {}
    for name in "intercept", "slope", "true_x_mean":
        values[name] = random.normal(prior[f"{name}_mean"], prior[f"{name}_var"] ** 0.5, (size, 2))
    for name in "true_x_var", "y_var", "x_err_var":
        if f"{name}_shape" in prior:
            law = stats.invgamma(prior[f"{name}_shape"], scale=prior[f"{name}_scale"])
            values[name] = law.rvs((size, 2), random)
    if "ratio" in known:
        values["y_var"] = known["ratio"] * values["x_err_var"]
    return values


def by_row(values, known):
    first = np.arange(ROWS) < values["changepoint"][:, None]
    own = {n: np.where(first, v[:, :1], v[:, 1:]) for n, v in values.items() if n != "changepoint"}
    if known.get("population") == "drifting":
        along, (mean, variance) = (
            np.linspace(0, 1, ROWS),
            (values["true_x_mean"], values["true_x_var"]),
        )
        own["true_x_mean"] = mean[:, :1] + along * (mean[:, 1:] - mean[:, :1])
        own["true_x_var"] = np.repeat(variance, ROWS // 2, axis=1)
    return {"x_err_var": known.get("x_err", 0) ** 2, "y_var": known.get("y_err", 0) ** 2} | own


def log_rows(x, y, p):
    """From the bivariate normal of equation 5."""
    xx = p["true_x_var"] + p["x_err_var"]
    xy, yy = p["slope"] * p["true_x_var"], p["slope"] ** 2 * p["true_x_var"] + p["y_var"]
    dx, dy = x - p["true_x_mean"], y - p["intercept"] - p["slope"] * p["true_x_mean"]
    det = xx * yy - xy**2
    return -(np.log(det) + (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / det) / 2


def joint_z(known, wrong=None):
    random, model = np.random.default_rng(1), ej.ChangepointRegression(X, Y, **known, prior=TIGHT)
    values = draw_prior(random, model, known, inv.REPLICATES)
    values["changepoint"] = random.integers(1, ROWS + 1, inv.REPLICATES).astype(float)
    p = by_row(values, known)
    true_x = random.normal(p["true_x_mean"], p["true_x_var"] ** 0.5)
    x = random.normal(true_x, p["x_err_var"] ** 0.5)
    y = random.normal(p["intercept"] + p["slope"] * true_x, p["y_var"] ** 0.5)
    scaled = {"x": (x - X.mean()) / X.std(), "y": (y - Y.mean()) / Y.std()}
    data = {name: inv.pad(column[..., None], 16) for name, column in scaled.items()}
    after, _ = inv.sweep_replicates(model, values, None, data, wrong)

    def functions(values):
        return [
            *(values[n] for n in model.quantities.blocks),
            log_rows(x, y, by_row(values, known)),
        ]

    return inv.largest_z(functions(values), functions(after))


@pytest.mark.parametrize("name", [*slow_but("nothing", list(ASSUMPTIONS)[:-1]), "drifting, x"])
def test_joint_distribution(name):
    assert joint_z(ASSUMPTIONS[name]) < inv.PASS


class SwapInvertsThePrior(ChangepointSweep):
    def log_prior(self, params):
        return -super().log_prior(params)


class ShapeIgnoresTheRows(ChangepointSweep):
    def draw_variances(self, params, true_x, noise):
        return super().draw_variances(params, true_x, noise._replace(rows=0.8 * noise.rows))


class LeapIsAlwaysTaken(ChangepointSweep):
    def step(self, state, noise):
        return super().step(state, noise._replace(uniform=noise.uniform.at[3].set(1e-300)))


@pytest.mark.parametrize(
    "wrong",
    slow_but(LeapIsAlwaysTaken, [SwapInvertsThePrior, ShapeIgnoresTheRows, LeapIsAlwaysTaken]),
)
def test_wrong_conditionals_fail(wrong):
    assert joint_z({}, wrong) > inv.FAIL


@pytest.mark.slow
def test_probabilities_agree_with_integration_over_the_prior():
    model = ej.ChangepointRegression(X, Y / 2, prior=TIGHT)
    random, estimates = np.random.default_rng(0), []
    for _ in range(16):
        values = draw_prior(random, model, {}, 100_000)
        first, second = (
            log_rows(X, Y / 2, {n: v[:, [s]] for n, v in values.items()}) for s in (0, 1)
        )
        after = second.sum(axis=1, keepdims=True) - second.cumsum(axis=1)
        evidence = logsumexp(first.cumsum(axis=1), axis=0) + logsumexp(after, axis=0)
        estimates.append(np.exp(evidence - logsumexp(evidence)))
    found = ej.changepoints(ej.sample(model))
    error = np.hypot(found.table["mcse"], stats.sem(estimates))
    assert_within(found.table["probability"], np.mean(estimates, axis=0), error)
    assert found.no_change == found.table["probability"][ROWS]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "known", "means"),
    [
        ("ratio", {}, [19.995, 2.24, 1.494, 1.081, -0.10, 3.487, 5.727]),
        ("ratio", {"ratio": 1}, [19.995, 2.06, 1.663, 1.081, -0.27, 3.517, 5.729]),
        ("known_x", {"x_err": 2**0.5}, [19.256, 2.42, 0.931, 1.142, -1.13, 3.853, 4.783]),
        ("known_y", {"y_err": 2**0.5}, [20.183, 3.47, 1.910, 0.431, 0.56, 3.724, 5.127]),
    ],
)
@pytest.mark.long
def test_the_papers_tables(table, known, means):
    fit = ej.sample(
        ej.ChangepointRegression(**ej.datasets.changepoint(table), **known, prior=PAPER)
    )
    labels = [f"{name}[{s}]" for s in "12" for name in ("intercept", "slope", "true_x_mean")]
    found = fit.summary().loc[["changepoint", *labels]]
    assert fit.converged
    assert_within(
        found["mean"], means, found["mcse"], slack=np.array([1, 10, 1, 1, 10, 1, 1]) * 5e-4
    )
    assert any("not identified" in w for w in fit.warnings) == (not known)


def french(prior=None, **known):
    t = ej.datasets.french_imports()
    return ej.ChangepointRegression(t["gdp"], t["imports"], labels=t["year"], prior=prior, **known)


@pytest.mark.slow
def test_the_prior_sets_the_french_means():
    fit = ej.sample(french(FRENCH), start=MAIN_MODE, chains=64, burn_in=50, draws=250)
    # The mode is a local one, which a chain leaves for k = 18 about once in 1,000 sweeps.
    k = fit.draws["changepoint"]
    stayed = k[(k < 18).all(axis=1)] == 14
    assert len(stayed) >= 32
    assert_within(stayed.mean(), 0.895, ej.diagnostics.mcse(stayed) * 2**0.5, slack=5e-4)
    assert ej.changepoints(fit).table["label"][14] == "1962"
    found = ej.sensitivity(fit)
    assert found.method == "score"
    assert "probability[14]" in found.jacobian.index
    for s in "12":
        assert found.shifts().loc[f"true_x_mean[{s}]", f"true_x_mean_mean[{s}]"] > 0.9
    with pytest.raises(ej.InputError, match="discrete step"):
        ej.sensitivity(fit, "pathwise")


def test_chains_in_different_modes_are_reported():
    fit = ej.sample(french(FRENCH), burn_in=500, draws=2000)
    assert not fit.converged
    assert "stayed in different modes" in fit.warnings[0]


def test_default_priors_follow_the_data():
    fit, t = ej.sample(french()), ej.datasets.french_imports()
    assert fit.converged
    assert t["gdp"].min() < fit.draws["true_x_mean"].mean() < t["gdp"].max()
    far = ej.ChangepointRegression(t["gdp"] + 2.45e6, t["imports"] * 1e36)
    near, far = (ej.sample(m, draws=50, burn_in=0).draws for m in (fit.model, far))
    np.testing.assert_array_equal(far["changepoint"], near["changepoint"])
    np.testing.assert_allclose(far["slope"], near["slope"] * 1e36, rtol=1e-4)


def test_a_table_without_a_change():
    random = np.random.default_rng(0)
    true_x, u, e = random.normal(size=(3, 60))
    fit = ej.sample(ej.ChangepointRegression(true_x + 0.3 * u, 2 * true_x + e / 2, x_err=0.3))
    assert fit.converged
    assert ej.changepoints(fit).no_change > 0.5
    assert any("Segment 2 has under three rows" in w for w in fit.warnings)
    found = ej.predict(fit, 1.0, kind="line").iloc[0]
    assert found["q2.5"] < 2 < found["q97.5"]
    # Segment 2 is mostly empty, and then has its prior's spread.
    assert ej.predict(fit, 1.0, kind="line", segment=2)["sd"].item() > 3 * found["sd"]


@pytest.mark.slow
@pytest.mark.long
def test_derivatives_agree_with_refits():
    model = ej.ChangepointRegression(
        **ej.datasets.changepoint("known_x"), x_err=2**0.5, prior=PAPER
    )
    found = ej.sensitivity(ej.sample(model, draws=50_000, burn_in=500))
    for name, centre, step in (
        ("slope_mean[2]", 4, 4),
        ("intercept_mean[1]", 2, 3),
        ("x_err_scale", 1, 0.1),
    ):
        others = [model.with_prior({name: centre + sign * step}) for sign in (1, -1)]
        fits = [ej.sample(m, seed=1 + i, draws=100_000, burn_in=500) for i, m in enumerate(others)]
        k = np.stack([f.draws["changepoint"] for f in fits], axis=-1)
        for label, values in ("changepoint", k), ("probability[20]", k == 20):
            slope = np.subtract(*values.mean(axis=(0, 1))) / (2 * step)
            error = np.hypot(*ej.diagnostics.mcse(values)) / (2 * step)
            error = np.hypot(error, found.mcse.loc[label, name])
            assert_within(found.jacobian.loc[label, name], slope, error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:5], "y": Y[:5]}, "Two segments need at least 6"),
        ({"x": np.ones(ROWS)}, "constant"),
        ({"x_err": -BARS}, "negative in row 1"),
        ({"y_err": 0}, "is zero"),
        ({"ratio": 1, "x_err": 1}, "not both"),
        ({"ratio": -1}, "ratio must be"),
        ({"labels": [1, 2]}, "one for each"),
        ({"prior": {"y_var_shape": 0}}, "greater than 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ej.InputError, match=message):
        ej.ChangepointRegression(**{"x": X, "y": Y} | change)


@pytest.mark.parametrize("start", [{"changepoint": 2.5}, {"changepoint": 9}, {"y_var": -1}])
def test_impossible_starts(start):
    with pytest.raises(ej.InputError, match="cannot take that starting value"):
        ej.sample(ej.ChangepointRegression(X, Y), start=start)
