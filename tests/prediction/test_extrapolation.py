"""A prediction or a calibration far outside the data says so."""

import numpy as np
import pytest

import eivjax as ej
from tests.support.models import X, fit_of

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")


def far(table):
    return [warning for warning in table.attrs["warnings"] if "far outside" in warning]


def test_a_line_names_the_rows(line_fit):
    assert not far(ej.predict(line_fit, X))
    with pytest.warns(ej.ResultWarning, match=r"in 2 of the new rows \(1, 3\)"):
        ej.predict(line_fit, [-20, 0, 20])


def test_so_does_a_calibration(line_fit):
    assert not far(ej.calibrate(line_fit, [0.0, 3.0]))
    assert "(2)" in far(ej.calibrate(line_fit, [0.0, 50.0]))[0]


def test_an_unseen_combination_is_outside_though_each_column_is_in_range():
    random = np.random.default_rng(0)
    x = random.normal(size=(40, 1)) + 0.05 * random.normal(size=(40, 2))
    fit = ej.sample(
        ej.LinearRegression(x, x.sum(axis=1) + random.normal(size=40)), sampler="collapsed"
    )
    assert "(2)" in far(ej.predict(fit, [[1, 1], [1, -1]]))[0]


def test_a_kernel_model_warns_before_it_is_wrong():
    random = np.random.default_rng(0)
    x = random.uniform(0, 5, 60)
    model = ej.SPRVM(
        x, 1 + 2 * x + 0.3 * random.normal(size=60), kernel_scale=1.0, noise_precision=100
    )
    fit = ej.sample(model, draws=1000, burn_in=100)
    assert not far(ej.predict(fit, np.linspace(0, 5, 50)))
    outside = ej.predict(fit, 6.4)
    assert outside["q97.5"].item() < 13.8
    assert far(outside)


@pytest.mark.slow
def test_a_changepoint_model():
    assert "(2)" in far(ej.predict(fit_of("changepoint"), [3.0, 300.0]))[0]
