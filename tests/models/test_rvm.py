"""The relevance vector machines, against dense algebra and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import eivjax as ej
from eivjax.models.rvm import variational
from eivjax.models.rvm.single_sweep import SPRVMSweep
from eivjax.models.rvm.sweep import RVMSweep
from tests.support import invariance as inv
from tests.support.cases import assert_within, sd_error, shared_path, slow_but

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")


def curve(rows, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(-3, 3, (rows, 2)) * [1, 100]
    return x, 5 + 3 * np.sin(x[:, 0]) + x[:, 1] / 200 + 0.4 * random.normal(size=rows)


X, Y = curve(30)
NEW = curve(3, seed=1)[0]
SETTINGS = {"penalty_shape": -1.0, "kernel_scale": 1.5, "noise_precision": 20.0}
LOG_PENALTY = np.linspace(-14, 14, 561)


def design(kernel, new, scale, x=X):
    a, b = ((v - x.mean(0)) / x.std(0, ddof=1) for v in (new, x))
    if kernel == "polynomial":
        values = (1 + a @ b.T / scale**2) ** 2
    else:
        values = np.exp(
            -cdist(a, b, "sqeuclidean") / scale**2 if kernel == "gaussian" else -cdist(a, b) / scale
        )
    return np.column_stack([np.ones(len(a)), values])


def exact(kernel, settings, x=X, y=Y):
    """By a dense solve at each penalty: means and sds of the log penalty and the new y, and the
    log marginal likelihood.
    """
    k, new = (design(kernel, rows, settings["kernel_scale"], x) for rows in (x, NEW))
    z, noise = (y - y.mean()) / y.std(ddof=1), 1 / settings["noise_precision"]
    spread = np.exp(-LOG_PENALTY)[:, None, None]
    covariance, cross = spread * (k @ k.T) + noise * np.eye(len(k)), spread * (k @ new.T)
    log_density = settings["penalty_shape"] * LOG_PENALTY - np.linalg.slogdet(covariance)[1] / 2
    log_density -= (
        np.linalg.solve(covariance, z) @ z / 2 + settings.get("penalty_rate", 0) / spread.ravel()
    )
    weights, gain = np.exp(log_density - logsumexp(log_density)), np.linalg.solve(covariance, cross)
    means = np.column_stack([LOG_PENALTY, y.mean() + y.std(ddof=1) * (z @ gain)])
    within = y.var(ddof=1) * (noise + spread[:, 0] * np.sum(new**2, 1) - np.sum(gain * cross, 1))
    mean = weights @ means
    sd = np.sqrt(weights @ (means - mean) ** 2 + np.append(0, weights @ within))
    return {"mean": mean, "sd": sd, "evidence": logsumexp(log_density)}


# At this scale the Gaussian kernel is the identity, and all but two singular values are equal.
CASES = {
    "gaussian": ("gaussian", SETTINGS),
    "laplace": ("laplace", SETTINGS | {"penalty_shape": 2.0, "penalty_rate": 0.5}),
    "polynomial": ("polynomial", SETTINGS),
    "repeated singular values": ("gaussian", SETTINGS | {"kernel_scale": 0.05}),
}


@pytest.mark.parametrize("case", slow_but("gaussian", CASES))
def test_sprvm_agrees_with_quadrature(case):
    kernel, settings = CASES[case]
    model, truth = ej.SPRVM(X, Y, kernel, prior=settings), exact(kernel, settings)
    fit = ej.sample(model)
    found, draws = pd.concat([fit.summary(), ej.predict(fit, NEW)]), fit.draws["log_penalty"]
    assert fit.converged
    assert_within(found["mean"], truth["mean"], found["mcse"] + 1e-12)
    assert_within(draws.std(), truth["sd"][0], sd_error(draws))
    np.testing.assert_allclose(found["sd"][1:], truth["sd"][1:], rtol=0.01)
    np.testing.assert_allclose(
        model.exact_prediction(NEW), [truth["mean"][1:], truth["sd"][1:]], 1e-5
    )

    np.testing.assert_allclose(
        ej.sensitivity(fit, "score", of=ej.Prediction(NEW)).spread, truth["sd"][1:], 0.02
    )

    def derivatives(statistic):
        moved = [[settings | {n: v + step} for step in (1e-4, -1e-4)] for n, v in settings.items()]
        pairs = [[exact(kernel, one)[statistic] for one in pair] for pair in moved]
        return np.transpose([np.subtract(*pair) / 2e-4 for pair in pairs])

    for method in "pathwise", "score":
        for statistic in "mean", "sd":
            both = [
                ej.sensitivity(fit, method, statistic, of=of, wrt=list(settings))
                for of in (None, ej.Prediction(NEW))
            ]
            value, mcse = (np.vstack([getattr(s, t) for s in both]) for t in ("jacobian", "mcse"))
            assert_within(value, derivatives(statistic), mcse + 1e-7, errors=4.5)


def test_the_weights_give_the_same_predictions():
    fit = ej.sample(ej.SPRVM(X, Y, prior=SETTINGS))
    latent = fit.latent(1000)
    line = latent["intercept"][..., None] + latent["weight"] @ design("gaussian", NEW, 1.5)[:, 1:].T
    assert_within(
        line.mean(axis=(0, 1)), exact("gaussian", SETTINGS)["mean"][1:], ej.diagnostics.mcse(line)
    )


@pytest.mark.slow
def test_the_monte_carlo_error_of_a_prediction_covers():
    model, truth = ej.SPRVM(X, Y, prior=SETTINGS), exact("gaussian", SETTINGS)["mean"][1]
    runs = pd.concat(
        ej.predict(ej.sample(model, seed=s, draws=1000, burn_in=100), NEW[0]) for s in range(400)
    )
    covered = np.mean(np.abs(runs["mean"] - truth) < 1.96 * runs["mcse"])
    assert_within(covered, 0.95, (0.95 * 0.05 / 400) ** 0.5)


def single_z(wrong=None):
    x, random = X[:6], np.random.default_rng(1)
    model = ej.SPRVM(x, Y[:6], prior=SETTINGS | {"penalty_shape": 3.0, "penalty_rate": 2.0})
    k, penalty = design("gaussian", x, 1.5, x), random.gamma(3, 1 / 2, inv.REPLICATES)
    weights = random.normal(size=(inv.REPLICATES, 7)) / penalty[:, None] ** 0.5
    y = weights @ k.T + random.normal(size=(inv.REPLICATES, 6)) / 20**0.5
    # The sign of each rotated y does not reach the penalty.
    data = {"z": np.pad(y @ np.linalg.svd(k)[0], [(0, 0), (0, 10)])}
    before = {"log_penalty": np.log(penalty)}
    after, _ = inv.sweep_replicates(model, before, None, data, wrong)
    sides = (v["log_penalty"] for v in (before, after))
    return inv.largest_z(*([t, t + np.log(np.sum(y**2, axis=1))] for t in sides))


def many_z(wrong=None):
    x, random, shape = X[:6], np.random.default_rng(1), (inv.REPLICATES, 7)
    prior = {"penalty_shape": 2.0, "penalty_rate": 1.0, "noise_shape": 3.0, "noise_rate": 0.5}
    model, k = ej.RVM(x, Y[:6], kernel_scale=1.5, prior=prior), design("gaussian", x, 1.5, x)
    weights = random.normal(size=shape) / random.gamma(2, 1, shape) ** 0.5
    scatter, unit = random.gamma(3, 2, inv.REPLICATES) ** -0.5, Y[:6].std(ddof=1)
    y = weights @ k.T + scatter[:, None] * random.normal(size=(inv.REPLICATES, 6))
    before = {"scatter": unit * scatter, "intercept": Y[:6].mean() + unit * weights[:, 0]}
    before["weight"] = unit * weights[:, 1:]

    def functions(values):
        line = values["intercept"][:, None] + values["weight"] @ k[:, 1:].T
        return [*values.values(), (Y[:6].mean() + unit * y - line) / values["scatter"][:, None]]

    after, _ = inv.sweep_replicates(model, before, None, {"y": y}, wrong)
    return inv.largest_z(functions(before), functions(after))


class OneWeightShort(SPRVMSweep):
    def __init__(self, form, hyper, data):
        super().__init__(form, hyper, data._replace(count=data.count - 1))


class NoHalfInTheShape(RVMSweep):
    def __init__(self, form, hyper, data):
        super().__init__(form, hyper | {"penalty_shape": hyper["penalty_shape"] - 0.5}, data)


@pytest.mark.parametrize(("z", "wrong"), [(single_z, OneWeightShort), (many_z, NoHalfInTheShape)])
def test_joint_distribution(z, wrong):
    assert z() < inv.PASS
    assert z(wrong) > inv.FAIL


@pytest.mark.slow
@pytest.mark.long
def test_rvm_predicts_and_its_derivatives_agree_with_refits():
    model = ej.RVM(X, Y, kernel_scale=1.5, prior={"penalty_shape": 1.0, "penalty_rate": 0.5})
    fit = ej.sample(model, draws=4000)
    assert fit.converged
    assert fit.tuning.method == "coupling"
    for name, value in ("kernel_scale", 1.5), ("penalty_rate", 0.5):
        models = [model.with_prior({name: value + step}) for step in (1e-4, -1e-4)]
        fits = [ej.sample(m, draws=4000, burn_in=fit.burn_in) for m in models]
        expected = np.subtract(*(ej.predict(f, NEW)["mean"] for f in fits)) / 2e-4
        path, score = (
            ej.sensitivity(fit, m, of=ej.Prediction(NEW), wrt=name) for m in ("pathwise", "score")
        )
        np.testing.assert_allclose(path.jacobian[name], expected, rtol=1e-3)
        assert_within(score.jacobian, path.jacobian, np.hypot(path.mcse, score.mcse))


@pytest.mark.slow
def test_a_chaotic_rvm_still_gets_a_burn_in():
    fit = ej.sample(ej.RVM(X, Y))
    assert (fit.converged, fit.tuning.method) == (True, "agreement")
    assert ej.sensitivity(fit, of="scatter").method == "score"


@pytest.mark.slow
@pytest.mark.long
def test_tuned_intervals_cover():
    shares = []
    for seed in range(30):
        (x, y), (new, truth) = curve(60, seed), curve(200, 100 + seed)
        mean, sd = ej.SPRVM(x, y, folds=5).exact_prediction(new)
        shares.append(np.mean(np.abs(truth - mean) < 1.96 * sd))
    # A tuned precision is treated as known, which costs a little coverage.
    assert_within(np.mean(shares), 0.95, stats.sem(shares), slack=0.02)


def test_cross_validation_holds_rows_out():
    found = ej.SPRVM(X, Y, kernel_scale=1.5, folds=30).tuning.surface.iloc[10]
    k, z, missed = design("gaussian", X, 1.5), (Y - Y.mean()) / Y.std(ddof=1), []
    for i in range(30):
        kept, rest = np.delete(k, i + 1, axis=1), np.arange(30) != i
        gram, spread = kept @ kept.T, np.exp(-LOG_PENALTY)
        covariance = (
            spread[:, None, None] * gram[rest][:, rest] + np.eye(29) / found["noise_precision"]
        )
        solved = np.linalg.solve(covariance, z[rest])
        log_density = -LOG_PENALTY - (np.linalg.slogdet(covariance)[1] + solved @ z[rest]) / 2
        missed.append(
            z[i]
            - np.exp(log_density - logsumexp(log_density)) @ (spread * (solved @ gram[i, rest]))
        )
    assert found["rmse"] == pytest.approx(
        Y.std(ddof=1) * np.sqrt(np.mean(np.square(missed))), rel=1e-4
    )


def test_the_rvm_is_tuned_on_predictions_that_hold():
    """Held-out rows are missed by more than their noise, and by clearly less than by the mean."""
    tuning = ej.RVM(X, Y, folds=5).tuning
    chosen = tuning.surface.set_index("kernel_scale").loc[tuning.kernel_scale]
    assert 0.4 < chosen["rmse"] < 0.75 * Y.std()


def test_the_approximation_that_tunes_the_rvm_is_a_ridge_under_a_tight_prior():
    prior = {"penalty_shape": 2e9, "penalty_rate": 1e9, "noise_shape": 5e9, "noise_rate": 1e9}
    k, new = design("gaussian", X, 1.5), design("gaussian", NEW, 1.5)
    covariance = np.linalg.inv(5 * k.T @ k + 2 * np.eye(31))
    (mean,), (variance,) = variational.predict(prior, k, Y, new)
    np.testing.assert_allclose(mean, new @ covariance @ (5 * k.T @ Y), rtol=1e-6)
    np.testing.assert_allclose(variance, np.diag(new @ covariance @ new.T) + 1 / 5, rtol=1e-6)


def test_the_marginal_likelihood_is_maximised():
    tuning = ej.SPRVM(X, Y, tuning="marginal-likelihood").tuning
    best = SETTINGS | {name: getattr(tuning, name) for name in ("kernel_scale", "noise_precision")}
    assert not tuning.warnings
    for name in "kernel_scale", "noise_precision":
        around = [
            exact("gaussian", best | {name: best[name] * f})["evidence"] for f in (0.98, 1, 1.02)
        ]
        assert np.argmax(around) == 1


def test_the_edge_of_the_grid_is_reported():
    model = ej.SPRVM(X[:, 0], np.sin(X[:, 0]))
    assert "noise_precision, 1.31e+05, is on the edge" in model.tuning.warnings[0]


@pytest.mark.parametrize("kind", [ej.SPRVM, ej.RVM])
@pytest.mark.parametrize("scale", [None, 300.0])
def test_awkward_tables_give_finite_results(kind, scale):
    rows = np.r_[:25, :5]
    x = np.column_stack([X[rows] + 2.45e6, np.full(30, 7.0)])
    fit = ej.sample(kind(x, Y[rows] * 1e36, kernel_scale=scale), draws=500, burn_in=500)
    assert np.isfinite(ej.predict(fit, x[:3])).iloc[:, :4].all(axis=None)
    assert np.isfinite(ej.sensitivity(fit, of=ej.Prediction(x[:3])).jacobian).all(axis=None)
    assert "ergodicity is not established" in fit.notes[0]
    assert not any("ergodic" in warning for warning in fit.warnings)


def test_what_is_proven():
    assert "geometrically ergodic" in ej.sample(ej.SPRVM(X, Y, prior=SETTINGS), draws=1).notes[0]
    assert "rank 6, not 30" in ej.SPRVM(X, Y, "polynomial", prior=SETTINGS).findings[0].message
    assert not ej.SPRVM(X, Y, prior=SETTINGS | {"penalty_shape": -14.9}).geometrically_ergodic


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (ej.SPRVM, {"prior": {"penalty_shape": 0}}, "improper.*large penalties"),
        (ej.SPRVM, {"prior": {"penalty_shape": -16}}, "improper.*small penalties"),
        (ej.SPRVM, {"kernel": "polynomial", "prior": SETTINGS | {"penalty_shape": -3}}, "rank 6"),
        (ej.RVM, {"prior": {"penalty_shape": 0, "penalty_rate": 0}}, "improper"),
        (ej.RVM, {"kernel_scale": 0.5, "prior": {"noise_rate": 0}}, "improper.*fit y exactly"),
        (ej.SPRVM, {"kernel": "gauss"}, "Did you mean 'gaussian'"),
        (ej.SPRVM, {"kernel_scale": -1}, "kernel_scale must be"),
        (ej.SPRVM, {"degree": 3}, "belongs to"),
        (ej.SPRVM, {"x": np.ones(30)}, "constant"),
        (ej.SPRVM, {"x": np.arange(1e5), "y": np.arange(1e5)}, "limit is 4,000.*1,280.0 GB"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises(ej.InputError, match=message):
        kind(**{"x": X, "y": Y} | options)


def test_another_kernel_scale_is_decomposed_afresh():
    fit = ej.sample(ej.SPRVM(X, Y, prior=SETTINGS))
    found = ej.what_if(fit, {"kernel_scale": 1.6}).summary().iloc[0]
    truth = exact("gaussian", SETTINGS | {"kernel_scale": 1.6})
    assert_within(found["mean"], truth["mean"][0], found["mcse"])
    with pytest.raises(ej.InputError, match="improper"):
        fit.model.with_prior({"penalty_shape": 1})


def test_gasoline():
    table = pd.read_csv(shared_path("gasoline_nir.csv"))
    y, out = table.pop("octane"), table.index % 6 == 0
    found = ej.predict(ej.sample(ej.SPRVM(table[~out], y[~out])), table[out].iloc[:, ::-1])
    assert np.sqrt(np.mean((found["mean"] - y[out]) ** 2)) < 0.25 * y.std()


@pytest.mark.slow
def test_the_estimator():
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.utils.estimator_checks import check_estimator

    from eivjax.sklearn import SPRVMRegressor

    check_estimator(SPRVMRegressor(folds=2))
    assert (
        cross_val_score(make_pipeline(StandardScaler(), SPRVMRegressor()), *curve(90), cv=3).min()
        > 0.9
    )
