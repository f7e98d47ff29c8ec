"""A model with no scatter says when the error bars cannot explain its residuals."""

import re

import numpy as np
import pytest

import eivjax as ej

ROWS = 46


def table(scatter, slope=2.0, corr=0.0):
    random = np.random.default_rng(0)
    true_x, (u, w, extra) = 50 + 3 * random.normal(size=ROWS), random.normal(size=(3, ROWS))
    x_err, y_err = random.uniform(0.1, 0.3, (2, ROWS))
    y = 1 + slope * (true_x - 50) + y_err * (corr * u + (1 - corr**2) ** 0.5 * w) + scatter * extra
    return {"x": true_x + x_err * u, "y": y, "x_err": x_err, "y_err": y_err}


def stated_mswd(model):
    found = re.search(r"MSWD is about ([\d.]+)", " ".join(ej.sample(model, seed=0).warnings))
    return found and float(found[1])


@pytest.mark.parametrize("corr", [None, pytest.param(0.8, marks=pytest.mark.slow)])
def test_a_line_states_the_mswd_of_maximum_likelihood(corr):
    quiet, noisy = (table(scatter, corr=corr or 0) | {"corr": corr} for scatter in (0, 1))
    assert stated_mswd(ej.EIVRegression(**quiet, scatter=False)) is None
    stated = stated_mswd(ej.EIVRegression(**noisy, scatter=False))
    assert stated == pytest.approx(ej.fit_line(**noisy).mswd, rel=0.01)
    wide = {"x_err_scale": stated**0.5, "y_err_scale": stated**0.5}
    assert stated_mswd(ej.EIVRegression(**noisy, scatter=False, prior=wide)) is None


@pytest.mark.slow
def test_a_changepoint_states_the_mswd_of_each_segment():
    first = np.arange(ROWS) < 20
    quiet, noisy = (table(scatter, np.where(first, 2.0, -1.0)) for scatter in (0, 1.5))
    for columns in quiet, noisy:
        columns["y"] += 30 * first
    assert stated_mswd(ej.ChangepointRegression(**quiet)) is None
    each = [ej.fit_line(**{n: c[part] for n, c in noisy.items()}).mswd for part in (first, ~first)]
    warnings = " ".join(ej.sample(ej.ChangepointRegression(**noisy)).warnings)
    stated = list(map(float, re.findall(r"MSWD is about ([\d.]+)", warnings)))
    assert stated == pytest.approx(each, rel=0.02)


@pytest.mark.slow
def test_several_responses_with_a_covariate():
    dose = np.linspace(0, 5, ROWS)

    def model(scatter):
        one, other = table(0), table(scatter, -1.0)
        noise = 0.2 * np.random.default_rng(1).normal(size=ROWS)
        second = other["y"] - table(0, 0.0)["y"] + noise + 3 * dose
        bars = np.c_[one["y_err"], np.full(ROWS, 0.2)]
        columns = one | {"y": np.c_[one["y"], second], "y_err": bars}
        return ej.EIVRegression(**columns, covariates=dose, scatter=False)

    assert stated_mswd(model(0)) is None
    assert stated_mswd(model(1)) > 2
