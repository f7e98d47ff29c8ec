"""The linear, Student-t and joint models."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from eivjax.evaluator import terms_of
from eivjax.models.joint.sweep import JointSweep
from eivjax.models.linear.sweep import NormalSweep, StudentSweep
from tests.support import invariance as inv
from tests.support.cases import GRIDS, LINE, PRIOR, assert_within, shared_path
from tests.support.oracles.line import derivatives

EXACT = dict.fromkeys(["x_err", "y_err"], np.zeros(46))
ROWS = 8
X, Z, W = np.random.default_rng(0).normal(1, 2, (3, ROWS, 2))
COVARIANCE = np.array([[1.0, 0.3, -0.2], [0.3, 0.5, 0.1], [-0.2, 0.1, 2.0]])
FULL = {"joint_cov": COVARIANCE, "slope_mean": [1.0, -0.5], "wishart_df": 4.0, "wishart_scale": 3.0}
LINEAR_PRIOR = {k: v for k, v in PRIOR.items() if "true_x" not in k and "err" not in k}


def triangles(*tables):
    """The compressed rows of each replicate."""
    tables = [np.broadcast_to(t, (inv.REPLICATES, *t.shape[-2:])) for t in tables]
    rows = np.linalg.qr(np.concatenate(tables, axis=2), mode="r").swapaxes(1, 2)
    return np.split(rows, np.cumsum([t.shape[2] for t in tables])[:-1], axis=1)


def design(columns, like):
    scaled = (columns - like.mean(0)) / like.std(0)
    return np.concatenate([np.ones_like(scaled[..., :1]), scaled], axis=-1)


def linear_z(kind, prior, wrong=None):
    random, model = np.random.default_rng(1), kind(X, W[:, 0], prior=prior)
    student, prior = kind is ej.StudentTRegression, model.prior
    values = inv.draw_coefficients(random, prior, ["intercept", "slope"], "joint_cov")
    values["scatter"] = np.sqrt(inv.draw_scatter(random, prior)[:, 0, 0])
    weights = random.gamma(2.5, 1 / 2.5, (inv.REPLICATES, ROWS)) if student else 1.0

    def line(values):
        return values["intercept"][:, None] + values["slope"] @ X.T

    y = (
        line(values)
        + values["scatter"][:, None] * random.normal(size=(inv.REPLICATES, ROWS)) / weights**0.5
    )
    scaled = ((y - W[:, 0].mean()) / W[:, 0].std())[..., None]
    if student:
        latent, data = inv.pad(weights[..., None], 16)[:, 0], {"y": inv.pad(scaled, 16)}
    else:
        latent, data = (
            None,
            dict(zip(("design", "y"), triangles(design(X, X), scaled), strict=True)),
        )

    def functions(values, latent):
        white = (y - line(values)) / values["scatter"][:, None]
        weights = [latent[:, :ROWS], latent[:, :ROWS] * white**2] if student else []
        return [*(values[name] for name in model.quantities.blocks), (white**2).sum(1), *weights]

    after = inv.sweep_replicates(model, values, latent, data, wrong)
    return inv.largest_z(functions(values, latent), functions(*after))


@pytest.mark.parametrize("kind", [ej.LinearRegression, ej.StudentTRegression])
@pytest.mark.parametrize("prior", [FULL, {"joint_cov": COVARIANCE}], ids=["wishart", "half-t"])
def test_joint_distribution(kind, prior):
    assert linear_z(kind, prior) < inv.PASS


class PriorIgnored(NormalSweep):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.draw_coef.shift *= 0


class WrongWeightShape(StudentSweep):
    def noise(self, key, sweeps):
        own, gammas = super().noise(key, sweeps)
        return own, ej.random.gamma(key, self.hyper["df"] / 2, size=gammas.shape)


class UncorrelatedEquations(JointSweep):
    def draw_equation(self, own, other_coef, scatter, noise):
        return super().draw_equation(own, other_coef, scatter * np.eye(2), noise)


@pytest.mark.slow
def test_wrong_conditionals_fail():
    assert linear_z(ej.LinearRegression, FULL, PriorIgnored) > inv.FAIL
    assert linear_z(ej.StudentTRegression, FULL, WrongWeightShape) > inv.FAIL
    assert instrumental_z(UncorrelatedEquations) > inv.FAIL


def instrumental_z(wrong=None):
    prior = {"joint_cov": COVARIANCE[:2, :2], "first_joint_cov": COVARIANCE, "slope_mean": 0.7}
    prior |= {"wishart_df": 5.0, "wishart_scale": [[2.0, 1.2], [1.2, 3.0]]}
    model = ej.JointRegression(W[:, 1], W[:, 0], instruments=Z, prior=prior)
    random, prior = np.random.default_rng(1), model.prior
    values = inv.draw_coefficients(random, prior, ["intercept", "slope"], "joint_cov")
    values |= inv.draw_coefficients(
        random, prior, ["first_intercept", "first_slope"], "first_joint_cov"
    )
    scatter = inv.draw_scatter(random, prior)
    values |= inv.report_covariance(scatter, "scatter", "scatter_corr")
    errors = inv.normal(random, scatter, ROWS)

    def lines(values, x):
        first = values["first_intercept"][:, None] + values["first_slope"] @ Z.T
        return np.stack(
            [values["intercept"][:, None] + values["slope"][:, None] * x, first], axis=2
        )

    x = lines(values, np.zeros(ROWS))[..., 1] + errors[..., 1]
    observed = lines(values, x) + errors
    *designs, y = triangles(
        design(x[..., None], W[:, 1:]), design(Z, Z), (observed - W.mean(0)) / W.std(0)
    )

    def functions(values):
        covariance = inv.read_covariance(values, "scatter", "scatter_corr")[:, None]
        likelihood = inv.log_normal(observed - lines(values, x), covariance)
        return [*(values[name] for name in model.quantities.blocks), likelihood]

    after, _ = inv.sweep_replicates(model, values, None, {"designs": tuple(designs), "y": y}, wrong)
    return inv.largest_z(functions(values), functions(after))


def test_joint_distribution_of_the_two_equations():
    assert instrumental_z() < inv.PASS


@pytest.mark.parametrize("method", ["pathwise", "score"])
def test_linear_jacobian_agrees_with_quadrature(method):
    model = ej.LinearRegression(LINE["x"], LINE["y"], prior=LINEAR_PRIOR)
    found = ej.sensitivity(ej.sample(model, draws=10_000, burn_in=50, sampler="gibbs"), method)
    exact = pd.DataFrame(derivatives(LINE | EXACT, LINEAR_PRIOR, GRIDS, "mean"))
    assert_within(found.jacobian[exact.columns], exact, found.mcse[exact.columns])


@pytest.mark.slow
def test_student_derivatives_agree_with_quadrature():
    prior = {"slope_mean": 1.5, "slope_var": 0.25, "wishart_df": 3.0, "wishart_scale": 1.0}
    x, y = LINE["x"][:16], LINE["y"][:16] - 1
    slope, scatter = np.meshgrid(np.linspace(-1, 5, 200), np.geomspace(0.05, 8, 200))

    def means(df):
        log = stats.t.logpdf(y, df, slope[..., None] * x, scatter[..., None]).sum(-1)
        log += stats.norm.logpdf(slope, 1.5, 0.5) + stats.invgamma.logpdf(
            scatter**2, 1.5, scale=0.5
        )
        return np.array([np.average(v, weights=np.exp(log) * scatter**2) for v in (slope, scatter)])

    model = ej.StudentTRegression(x, y, df=3, intercept=False, prior=prior)
    fit = ej.sample(model, draws=10_000, burn_in=50, sampler="gibbs")
    assert_within(fit.summary()["mean"], means(3), fit.summary()["mcse"])
    found = ej.sensitivity(fit, wrt="df")
    assert found.method == "pathwise"
    for one in found, found.other:
        assert_within(one.jacobian["df"], (means(3.001) - means(2.999)) / 0.002, one.mcse["df"])


def test_sufficient_statistics_keep_a_tiny_scatter():
    """Expanding the sum of squares from X'X would lose every digit here."""
    random = np.random.default_rng(0)
    x = 1e6 + random.normal(size=100_000)
    errors = 1e-8 * random.normal(size=len(x))
    model = ej.LinearRegression(x, 3 * (x - 1e6) + errors, prior={"wishart_scale": 1e-20})
    assert model.data.design.shape == (2, 3)
    row = ej.sample(model, draws=1000, burn_in=50, sampler="gibbs").summary().loc["scatter"]
    assert abs(row["mean"] - errors.std()) < row["sd"]


@pytest.mark.parametrize("kind", ["linear", "joint"])
def test_rows_and_sufficient_statistics_give_one_likelihood(kind, x64):
    model = ej.LinearRegression(X, W[:, 0])
    if kind == "joint":
        model = ej.JointRegression.seemingly_unrelated(X, W[:, 0], Z, W[:, 1])

    draws = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(model.quantities.labels)))
    whole, rows = (
        terms_of(model, one, 3)(draws)[0] for one in (model.likelihood, model.row_likelihood)
    )
    np.testing.assert_allclose(whole.sum(axis=1), rows.sum(axis=1), rtol=1e-10)


def test_the_papers_joint_model_has_134_hyperparameters():
    x, z = np.random.default_rng(0).normal(size=(2, 50, 10))
    model = ej.JointRegression.seemingly_unrelated(
        x[:, 1:], x[:, 0], z[:, 1:], z[:, 0], prior={"wishart_df": 5}
    )
    assert len(model.hypers.values) == 134


def test_weak_instruments_are_pointed_out():
    z, noise, y = np.random.default_rng(0).normal(size=(3, 200))
    (caution,) = ej.JointRegression(0.1 * z + noise, y, instruments=z).findings
    fitted = stats.linregress(z, 0.1 * z + noise)
    assert f"F = {(fitted.slope / fitted.stderr) ** 2:.1f}" in caution.message
    assert not ej.JointRegression(z + noise, y, instruments=z).findings


def card_model():
    table = pd.read_csv(shared_path("card1995.csv"))
    terms = [stage + name for stage in ("", "first_") for name in ("intercept", "coef", "slope")]
    prior = {f"{t}_mean": 0 for t in terms} | {f"{t}_var": 100 for t in terms}
    return ej.JointRegression(
        table["educ"],
        table["lwage"],
        instruments=table["nearc4"],
        covariates=table[["exper", "expersq", "black", "smsa", "south"]],
        prior=prior | {"wishart_df": 5, "wishart_scale": 1},
    )


@pytest.mark.slow
def test_card_effect_of_schooling():
    slope = (
        ej.sample(card_model(), draws=200_000, burn_in=5000, sampler="gibbs").summary().loc["slope"]
    )
    # The reference is a long run too, with a Monte Carlo error of 0.003.
    assert_within(slope[["mean", "sd"]], np.array([0.143, 0.060]), np.hypot(slope["mcse"], 0.003))
