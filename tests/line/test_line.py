"""The maximum-likelihood line, against published values, closed forms and brute force."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import eivjax as ej
from tests.support.cases import assert_within, sd_error, shared_path

THERMOMETRY = {name: column.to_numpy() for name, column in ej.datasets.thermometry().items()}


def assert_digits(values, printed):
    for value, text in zip(values, printed.split(), strict=True):
        assert f"{value:.{len(text.partition('.')[2])}f}" == text


def entries(cov):
    return cov[0, 0], cov[1, 1], cov[0, 1]


@pytest.mark.quick
def test_thermometry():
    line = ej.fit_line(**THERMOMETRY)
    assert_digits([line.intercept, line.slope, line.chi_square], "-2.313179 1.166274 6.03472")
    assert_digits(entries(line.covariances["observed"]), "5.00360 0.042997 -0.459885")
    assert_digits(entries(line.covariances["hessian"]), "5.15036 0.045048 -0.477696")
    # By derivatives taken to 50 digits. Forward differences give about 5.4412, 0.048024, -0.50719.
    assert_digits(entries(line.covariances["delta"]), "5.4414719 0.04802581 -0.50721135")
    assert_digits([line.attenuation], "0.11")
    assert line.p_value == pytest.approx(stats.chi2(12).sf(6.03472), rel=1e-5)
    naive = np.polyfit(THERMOMETRY["x"], THERMOMETRY["y"], 1, w=1 / THERMOMETRY["y_err"])
    np.testing.assert_allclose(line.least_squares, naive[::-1])
    assert not line.warnings


def test_pearson_and_york():
    t = pd.read_csv(shared_path("pearson_york.csv"))
    line = ej.fit_line(t["x"], t["y"], x_err=t["w_x"] ** -0.5, y_err=t["w_y"] ** -0.5)
    assert_digits(
        line.summary().to_numpy().ravel(), "5.479910224 0.294970735 -0.480533407 0.057985009"
    )
    assert_digits([line.mswd], "1.483294")


def test_isochron():
    t = pd.read_csv(shared_path("isochron_mahon1996.csv"))
    line = ej.fit_line(t["x"], t["y"], x_err=t["err_x"], y_err=t["err_y"], corr=t["rho"])
    assert_digits([line.slope, line.intercept, line.mswd], "-0.0775157621 0.00368416061 1.044317")


def test_creatinine():
    t = pd.read_csv(shared_path("creatinine.csv")).dropna()
    line = ej.fit_line(t["serum.crea"], t["plasma.crea"], ratio=1)
    assert_digits([line.intercept, line.slope], "-0.05891341 1.054539")


def test_deming_has_a_closed_form():
    x, y, ratio = THERMOMETRY["x"], THERMOMETRY["y"], 4.0
    (xx, xy), (_, yy) = np.cov(x, y)
    gap = yy - ratio * xx
    line = ej.fit_line(x, y, ratio=ratio)
    assert line.slope == pytest.approx((gap + np.sqrt(gap**2 + 4 * ratio * xy**2)) / (2 * xy))
    assert np.isnan([line.mswd, line.p_value]).all()
    scaled = ej.fit_line(x, y, x_err=3, y_err=6, scale_by_mswd=True)
    np.testing.assert_allclose(line.cov, scaled.cov)
    np.testing.assert_allclose(ej.fit_line(x, y, x_err=3, y_err=6).cov * scaled.mswd, scaled.cov)


def test_exact_x_is_weighted_least_squares():
    x, y, y_err = (THERMOMETRY[name] for name in ("x", "y", "y_err"))
    line, (coef, cov) = (
        ej.fit_line(x, y, y_err=y_err),
        np.polyfit(x, y, 1, w=1 / y_err, cov="unscaled"),
    )
    np.testing.assert_allclose([line.slope, line.intercept], coef)
    for stated in line.covariances.values():
        np.testing.assert_allclose(stated, cov[::-1, ::-1])


def awkward_table(seed):
    """Error ellipses of very different shapes, which give the misfit several minima."""
    random = np.random.default_rng(seed)
    rows = random.integers(3, 12)
    x, y = random.normal(size=(2, rows))
    x_err, y_err = 10 ** random.uniform(-3, 1, (2, rows))
    return {
        "x": x,
        "y": y,
        "x_err": x_err,
        "y_err": y_err,
        "corr": np.tanh(random.normal(0, 2, rows)),
    }


@given(st.integers(0, 10**6))
def test_the_minimum_is_global_and_the_axes_can_swap(seed):
    t = awkward_table(seed)
    b = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 200_000))[:, None]
    w = 1 / (t["y_err"] ** 2 + (b * t["x_err"]) ** 2 - 2 * b * t["corr"] * t["x_err"] * t["y_err"])
    r = t["y"] - b * t["x"]
    r -= (w * r).sum(1, keepdims=True) / w.sum(1, keepdims=True)
    line = ej.fit_line(**t)
    assert line.chi_square <= (w * r**2).sum(1).min() * (1 + 1e-9)
    swapped = ej.fit_line(t["y"], t["x"], x_err=t["y_err"], y_err=t["x_err"], corr=t["corr"])
    assert swapped.slope * line.slope == pytest.approx(1, rel=1e-8)


def test_the_delta_method_with_correlated_errors_matches_differences():
    t = THERMOMETRY | {"corr": np.linspace(-0.5, 0.9, 14)}

    def moved(name, step):
        pair = [ej.fit_line(**t | {name: t[name] + sign * step}) for sign in (1, -1)]
        return np.subtract(*([line.intercept, line.slope] for line in pair)) / 2e-4

    by_x, by_y = (np.array([moved(n, 1e-4 * e) for e in np.diag(t[f"{n}_err"])]) for n in "xy")
    mixed = by_x.T * t["corr"] @ by_y
    expected = by_x.T @ by_x + by_y.T @ by_y + mixed + mixed.T
    np.testing.assert_allclose(ej.fit_line(**t, covariance="delta").cov, expected, rtol=1e-6)


def test_units_and_steep_lines():
    t, plain = THERMOMETRY, ej.fit_line(**THERMOMETRY)
    far = ej.fit_line(t["x"] + 2.45e6, t["y"] * 1e36, x_err=t["x_err"], y_err=t["y_err"] * 1e36)
    np.testing.assert_allclose(
        far.summary().loc["slope"], plain.summary().loc["slope"] * 1e36, 1e-8
    )
    y = np.arange(6.0)
    x = np.array([1, -1, 0, 0, -1, 1]) + 1e-6 * y
    assert ej.fit_line(x, y, x_err=1, y_err=0).slope == pytest.approx(1e6, rel=1e-6)


def test_a_row_without_a_y_error_can_pin_a_flat_line():
    line = ej.fit_line([0, 1, 2, 3], [5, 5, 5, 5], x_err=0.1, y_err=[1, 0, 1, 1])
    assert (line.intercept, line.slope) == pytest.approx((5, 0), abs=1e-9)
    assert np.isfinite(line.cov).all()


def test_simulation_gives_the_papers_figures():
    check = ej.fit_line(**THERMOMETRY).simulate(6000)
    found, error = (t.loc["simulated"].iloc[:3] for t in (check.table, check.mcse))
    # The reference is itself from 6,000 tables.
    assert_within(found, [5.08, 0.044, -0.47], error * 2**0.5, slack=np.array([5e-3, 5e-4, 5e-3]))
    assert_within(check.true_y_rmse, 0.63, check.true_y_mcse * 2**0.5, slack=0.005)
    assert not check.warnings


def test_bias_and_error_agree_with_a_simulation_by_scipy():
    t, tables = THERMOMETRY, 3000
    line, random, missed = ej.fit_line(**t), np.random.default_rng(1), []
    true_x, sx, sy = (np.asarray(t[name]) for name in ("x", "x_err", "y_err"))
    for u, w in random.normal(size=(tables, 2, 14)):
        x, y = true_x + sx * u, line.intercept + line.slope * true_x + sy * w
        naive = np.polyfit(x, y, 1, w=1 / sy)[::-1]
        best, _ = optimize.leastsq(
            lambda p, x, y: (y - p[0] - p[1] * x) / np.hypot(sy, p[1] * sx), naive, (x, y)
        )
        missed.append(np.array([best, naive]) - [line.intercept, line.slope])
    check = line.simulate(tables)
    expected = np.hstack([np.mean(missed, axis=0), np.mean(np.square(missed), axis=0) ** 0.5])
    assert_within(check.accuracy.iloc[:, :4], expected, 2**0.5 * check.accuracy_mcse.iloc[:, :4])
    # Burr et al., section 4.
    found, error = (one["true_y_rmse"] for one in (check.accuracy, check.accuracy_mcse))
    assert_within(found, [0.63, 0.66], error, slack=0.01)


def test_small_errors_make_every_stated_error_right():
    t = THERMOMETRY
    line = ej.fit_line(t["x"], t["y"], x_err=t["x_err"] / 50, y_err=t["y_err"] / 50, corr=0.6)
    check = line.simulate(6000)
    for name in line.covariances:
        stated = check.table.loc[name]
        assert_within(check.table.iloc[0, :3], stated.iloc[:3], check.mcse.iloc[0, :3])
        assert_within(stated["coverage"], 0.95, check.mcse.loc[name, "coverage"])
    assert_within(check.true_y_rmse, check.true_y_stated, check.true_y_mcse)
    assert "eivjax fit" in line.warnings[0]


def test_fitted_points_and_their_errors():
    random, t = np.random.default_rng(0), THERMOMETRY
    bars, scores = {"x_err": t["x_err"] / 10, "y_err": t["y_err"] / 10, "corr": -0.5}, []
    for u, w in random.normal(size=(400, 2, 14)):
        y = 2 * t["x"] + bars["y_err"] * (-0.5 * u + 0.75**0.5 * w)
        p = ej.fit_line(t["x"] + bars["x_err"] * u, y, **bars).points()
        scores.append([(p.true_x - t["x"]) / p.true_x_se, (p.true_y - 2 * t["x"]) / p.true_y_se])
    assert_within(np.mean(np.square(scores), axis=0), 1, (2 / 400) ** 0.5)


def test_the_flat_prior_posterior():
    prior = dict.fromkeys(["intercept_var", "slope_var", "true_x_var"], 1e8)
    fit = ej.sample(ej.EIVRegression(**THERMOMETRY, scatter=False, population="fixed", prior=prior))
    expected = {"intercept": (-1.524, 2.217, -5.94, 2.76), "slope": (1.0917, 0.2073, 0.69, 1.50)}
    for name, (mean, sd, *ends) in expected.items():
        row, draws = fit.summary().loc[name], fit.draws[name]
        assert_within(row["mean"], mean, row["mcse"])
        assert_within(row["sd"], sd, sd_error(draws))
        errors = [ej.diagnostics.quantile_mcse(draws, p) for p in (0.025, 0.975)]
        assert_within(row[["q2.5", "q97.5"]], ends, errors, slack=0.005)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.ones(14)}, "constant"),
        ({"x_err": 0, "y_err": np.arange(14) != 3}, "both zero in row 4"),
        ({"corr": np.where(np.arange(14) == 2, 1, 0)}, r"outside \(-1, 1\) in row 3"),
        ({"x_err": None, "y_err": None}, "needs error bars"),
        ({"ratio": 1}, "not both"),
        ({"covariance": "hesian"}, "Did you mean 'hessian'"),
        ({"x": [1, 2], "y": [1, 2]}, "too few rows"),
        ({"x": [1, -1, -1, 1], "y": [0, 1, 2, 3], "x_err": 1, "y_err": 0}, "vertical"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ej.InputError, match=message):
        ej.fit_line(**THERMOMETRY | change)


def test_one_fit_does_not_load_jax():
    code = "import sys, eivjax; eivjax.fit_line([1, 2, 3], [1, 3, 4], y_err=1); "
    code += "print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
