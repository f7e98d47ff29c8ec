"""A curve's posterior, against dense integration and against its own prior."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from benchmarks.curve_tables import CASES, Case
from eivjax.numerics.quadrature import RULES
from tests.support.cases import LINE, assert_within, long_but, slow_but
from tests.support.densities import assert_numpy_and_jax_agree
from tests.support.oracles.curves import GRID, Reference, by_dense_grid, row_densities

ROWS = 40
ROOT = Case(
    "a*sqrt(x + 2.2)", lambda xp, x, a: a * xp.sqrt(xp.abs(x + 2.2)), {"a": 2.0}, 0.4, 0.2, 0.1
)


@cache
def fitted(name):
    table = CASES[name].table(ROWS)
    return ej.sample(ej.CurveRegression(curve=CASES[name].formula, **table)), table


@pytest.mark.parametrize("name", slow_but("exponential", CASES))
def test_the_posterior_and_the_evidence_agree_with_a_dense_grid(name):
    fit, table = fitted(name)
    reference, evidence = by_dense_grid(fit, CASES[name].function, table), ej.evidence(fit)
    assert fit.converged
    assert reference.largest_gap(fit) < 4
    error = np.hypot(evidence.mcse, reference.evidence_error)
    assert_within(evidence.log, reference.log_evidence, error, slack=0.05)


@pytest.mark.slow
def test_a_linearised_curve_would_fail_that():
    fit, table = fitted("parabola")

    def linearised(values):
        a, b, c, scatter, mean, sd = (v[:, None] for v in values.values())
        x, slope = table["x"], b + 2 * c * table["x"]
        total = sd**2 + table["x_err"] ** 2
        shift, variance = (
            (mean - x) * table["x_err"] ** 2 / total,
            (sd * table["x_err"]) ** 2 / total,
        )
        noise = np.sqrt(scatter**2 + table["y_err"] ** 2 + slope**2 * variance)
        of_y = stats.norm.logpdf(table["y"], a + b * x + c * x * x + slope * shift, noise)
        return np.sum(of_y + stats.norm.logpdf(x, mean, total**0.5), axis=1)

    assert Reference(fit, linearised).largest_gap(fit) > 8


@pytest.mark.parametrize(
    "option", long_but(["undefined"], ["corr", "berkson", "limits", "no scatter"])
)
def test_each_option_agrees_with_a_dense_grid(option):
    case = ROOT if option == "undefined" else CASES["exponential"]
    table = case.table(25)
    if option == "corr":
        table["corr"] = -0.6
    if option == "limits":
        table |= {"y": table["y"].clip(min=1.4), "y_upper": table["y"] < 1.4}
    options = {"errors": "berkson" if option == "berkson" else "classical"}
    model = ej.CurveRegression(
        curve=case.formula, **table, **options, scatter=option != "no scatter"
    )
    fit = ej.sample(model)
    curve = (lambda xp, x, a: a * np.sqrt(x + 2.2)) if option == "undefined" else case.function
    assert by_dense_grid(fit, curve, table, option == "berkson").largest_gap(fit) < 4
    assert any("undefined" in note for note in fit.notes) == (option == "undefined")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": 0.4, "y_upper": np.arange(46) % 7 == 0},
        {"population": "mixture", "components": 2},
        {"population": "fixed", "scatter": False},
        {"errors": "berkson", "prior": {"y_err_scale_sd": 0.2}},
        {"x_err": None, "x_replicates": [LINE["x"] + np.cos(np.arange(46)) / 3]},
    ],
    ids=lambda options: " ".join(options) or "plain",
)
def test_a_straight_formula_has_the_density_of_the_line(options):
    def prior(intercept, slope):
        own = {f"{intercept}_mean": 0.5, f"{intercept}_var": 2.0, f"{slope}_mean": 1.0}
        return own | {f"{slope}_var": 0.5} | options.get("prior", {})

    line = ej.EIVRegression(**LINE | options | {"prior": prior("intercept", "slope")})
    curve = ej.CurveRegression(curve="a + b*x", **LINE | options | {"prior": prior("a", "b")})
    curve._table_model = curve._table_model.at_level(3)
    point = curve.landmarks[0].point[:, None] + np.random.default_rng(0).normal(0, 0.2, (1, 4))
    params, _ = curve.space.constrain(point, False, curve.data)
    values = (
        curve.quantities.offset + curve.quantities.unit * curve.priors.record(params, curve.data).T
    )

    def log_joint(model):
        layout, likelihood = model.quantities, model.row_likelihood
        params = model.priors.restore(
            ((values - layout.offset) / layout.unit).T[..., None], model.data
        )
        terms = likelihood.function(params, model.hyper, model.data)[:, :46] - likelihood.log_units
        of_prior = model.priors.log_density(params, model.hyper, model.data)[:, 0]
        return terms.sum(axis=1) + of_prior - np.log(layout.unit[:2]).sum()

    np.testing.assert_allclose(log_joint(curve), log_joint(line), atol=2e-3)


def test_a_straight_formula_has_the_posterior_of_the_line():
    shared = {"mean": 1.0, "var": 0.3}
    line, curve = (
        ej.sample(make(**LINE, prior={f"{n}_{k}": v for n in names for k, v in shared.items()}))
        for make, names in [
            (ej.EIVRegression, ("intercept", "slope")),
            (lambda **given: ej.CurveRegression(curve="a + b*x", **given), "ab"),
        ]
    )
    ours, theirs = curve.summary(), line.summary()
    errors = np.hypot(ours["mcse"].to_numpy(), theirs["mcse"].to_numpy())
    assert_within(ours["mean"].to_numpy(), theirs["mean"].to_numpy(), errors)
    assert_within(ours["sd"].to_numpy(), theirs["sd"].to_numpy(), errors)


def test_a_rule_that_is_too_rough_is_refined_and_otherwise_named():
    case = CASES["parabola"]
    model = ej.CurveRegression(curve=case.formula, **case.table(ROWS))
    chosen = model._form.level
    model._table_model = model._table_model.at_level(0)
    fit = ej.sample(model, draws=300)
    assert fit.model._form.level >= chosen > 0
    assert not any("is rough" in warning for warning in fit.warnings)
    assert "is rough" in model.review(fit._run.draws)[0].message


@pytest.mark.parametrize("level", range(3, len(RULES)))
def test_a_fine_rule_finds_both_modes_of_a_row_about_a_vertex(level):
    def misfit(u):
        return (2.0 - (0.1 + u) ** 2) / 0.2

    u = np.linspace(-8, 8, 200_001)
    exact = np.trapezoid(np.exp(-(u**2 + misfit(u) ** 2) / 2), u)
    nodes = RULES[level].place(misfit, np.zeros(1))
    found = np.sum(nodes.width * np.exp(-(nodes.u**2 + misfit(nodes.u) ** 2) / 2))
    assert found == pytest.approx(exact, rel=10.0**-level)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"population": "mixture", "y_upper": np.arange(20) < 3}])
def test_numpy_and_jax_agree_on_the_density(options):
    assert_numpy_and_jax_agree(ej.CurveRegression(curve="a*exp(b*x)", **ROOT.table(20), **options))


def test_true_points_agree_with_a_dense_grid():
    (fit, table), case = fitted("exponential"), CASES["exponential"]
    values = {name: draws.ravel()[::20] for name, draws in fit.draws.items()}
    density, true_x = row_densities(case.function, table, values)
    chances = (density / density.sum(axis=2, keepdims=True)).mean(axis=0)
    mean = np.sum(chances * true_x, axis=1)
    sd = np.sqrt(np.sum(chances * true_x**2, axis=1) - mean**2)
    found = ej.true_points(fit)
    error = np.hypot(found["true_x_mcse"], sd / len(GRID) ** 0.5)
    assert_within(found["true_x"], mean, error)
    assert_within(found["true_x_sd"], sd, error)


@pytest.mark.slow
def test_simulation_based_calibration():
    """Truths from the prior have uniform ranks. With error bars too small by half, they do not."""
    random, count, rows = np.random.default_rng(0), 300, 16
    prior = {"a_mean": 1.0, "a_var": 0.25, "c_mean": 1.0, "c_var": 0.04, "scatter_scale": 0.1}
    prior |= {"true_x_mean": 0.0, "true_x_var": 1.0}
    truth = {"a": random.normal(1, 0.5, count), "c": random.normal(1, 0.2, count)}
    truth["scatter"] = 0.1 * np.abs(random.standard_t(2, count))
    true_x, column = random.normal(size=(count, rows)), {n: v[:, None] for n, v in truth.items()}
    x = true_x + 0.4 * random.normal(size=true_x.shape)
    noise = np.hypot(0.2, column["scatter"]) * random.normal(size=x.shape)
    y = column["a"] + column["c"] * true_x**2 + noise

    def least_p_value(x_err):
        options = {"x_err": x_err, "y_err": 0.2, "population": "fixed", "prior": prior}
        models = [ej.CurveRegression(*xy, "a + c*x^2", **options) for xy in zip(x, y, strict=True)]
        batch = ej.sample_batch(models, keep_draws=True)
        ranks = [
            [np.mean(batch.draws(i)[n] < v[i]) for i in range(count)] for n, v in truth.items()
        ]
        return min(stats.kstest(one, "uniform").pvalue for one in ranks)

    assert least_p_value(0.4) > 0.001
    assert least_p_value(0.2) < 1e-6
