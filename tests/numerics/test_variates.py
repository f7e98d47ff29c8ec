from functools import partial

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import eivjax as ej
from eivjax.numerics import streams
from eivjax.numerics.gamma_derivative import log_draw_derivative
from tests.support.cases import assert_within

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]
SHAPES = [1e-3, 0.03, 0.5, 1.0, 1.9, 5.0, 40.0, 1e3, 1e6]
SCALE = np.array([[2.0, 0.6, 0.1], [0.6, 1.0, -0.3], [0.1, -0.3, 0.5]])


def keys(count):
    return jax.random.split(jax.random.key(0), count)


@jax.jit
def log_draws_and_tangents(shape):
    draw = partial(ej.random.log_gamma, jax.random.key(1), size=(50_000,))
    return jax.jvp(draw, (shape,), (1.0,))


@pytest.mark.parametrize("shape", SHAPES)
def test_gamma_has_its_law(shape):
    logs, _ = log_draws_and_tangents(shape)
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize("shape", SHAPES)
def test_shape_derivative_is_that_of_scipys_inverse_cdf(shape):
    logs, tangents = (np.asarray(a)[:3000] for a in log_draws_and_tangents(shape))
    # SciPy works with the variate itself, which underflows at the smallest shapes.
    logs, tangents = logs[logs > -600], tangents[logs > -600]
    level, step = special.gammainc(shape, np.exp(logs)), 1e-5 * shape
    up, down = (np.log(special.gammaincinv(shape + s, level)) for s in (step, -step))
    np.testing.assert_allclose(tangents, (up - down) / (2 * step), rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_mean_tangent_is_the_derivative_of_the_mean(shape):
    _, tangents = log_draws_and_tangents(shape)
    error = np.std(tangents) / len(tangents) ** 0.5
    assert_within(np.mean(tangents), special.polygamma(1, shape), error)


@pytest.mark.parametrize(("shape", "log_x"), [(1e-3, -3e3), (1e-3, 2.5), (5, -9), (5, 4), (300, 5)])
def test_shape_derivative_far_in_the_tails(shape, log_x):
    with mpmath.workdps(60):
        x = mpmath.exp(log_x)
        slope = mpmath.diff(lambda a: mpmath.gammainc(a, 0, x, regularized=True), shape, h=1e-20)
        exact = -slope * mpmath.gamma(shape) / mpmath.exp(shape * log_x - x)
    found = log_draw_derivative(jnp.float64(shape), jnp.float64(log_x))
    assert found == pytest.approx(float(exact), rel=1e-8)


def test_the_value_that_the_paper_misprints():
    assert 4 * log_draw_derivative(5.0, jnp.log(4.0)) == pytest.approx(0.922726, abs=1e-6)


def test_rate_and_degrees_of_freedom():
    draw, slope = jax.jvp(partial(ej.random.gamma, jax.random.key(0), 3.0), (2.0,), (1.0,))
    assert slope == pytest.approx(-draw / 2)
    chi_square = partial(ej.random.chi_square, jax.random.key(0), size=(20_000,))
    draws, slopes = jax.jvp(chi_square, (2.5,), (1.0,))
    assert stats.kstest(draws, stats.chi2(2.5).cdf).pvalue > 1e-4
    assert_within(slopes.mean(), 1, slopes.std() / len(slopes) ** 0.5)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (ej.random.wishart, lambda df, scale: df * scale),
        (ej.random.inverse_wishart, lambda df, scale: scale / (df - 4)),
    ],
)
def test_matrix_means_and_their_derivatives(draw, mean):
    at, direction = (11.5, SCALE), (0.7, np.array([[0.3, 1, 0], [1, 0, 0], [0, 0, -0.2]]))
    found = jax.jit(jax.vmap(lambda key: jax.jvp(partial(draw, key), at, direction)))(keys(40_000))
    for values, exact in zip(found, jax.jvp(mean, at, direction), strict=True):
        assert_within(values.mean(0), exact, values.std(0) / 200)


def test_wishart_margins_near_the_least_degrees_of_freedom():
    draws = jax.jit(jax.vmap(lambda key: ej.random.wishart(key, 2.6, SCALE)))(keys(20_000))
    v = np.array([1.0, -2.0, 0.5])
    assert stats.kstest(v @ draws @ v / (v @ SCALE @ v), stats.chi2(2.6).cdf).pvalue > 1e-4


def test_multivariate_normal():
    draw = partial(ej.random.multivariate_normal, precision=SCALE, shift=np.arange(3.0))
    centred = jax.jit(jax.vmap(draw))(keys(20_000)) - np.linalg.solve(SCALE, np.arange(3.0))
    distance = np.einsum("ni,ij,nj->n", centred, SCALE, centred)
    assert stats.kstest(distance, stats.chi2(3).cdf).pvalue > 1e-4


def test_an_invalid_shape_gives_nan_and_returns():
    assert np.isnan(ej.random.gamma(jax.random.key(0), np.array([0, -1, np.nan, np.inf]))).all()


def test_float32_follows_its_input():
    with jax.enable_x64(False):
        draws = ej.random.gamma(jax.random.key(0), 2.5, size=(20_000,))
    assert draws.dtype == np.float32
    assert stats.kstest(np.asarray(draws), stats.gamma(2.5).cdf).pvalue > 1e-4


def test_normal_streams_are_normal_and_independent():
    draw = jax.vmap(lambda i: streams.normal(streams.subkey(jax.random.key(0), i), (1000,)))
    z = np.asarray(jax.jit(draw)(np.arange(2000)))
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    beyond = 2 * stats.norm.sf(4) * z.size
    assert_within((np.abs(z) > 4).sum(), beyond, beyond**0.5)
    for series in z, z.T, (z**2 - 1) / 2**0.5, (z.T**2 - 1) / 2**0.5:
        assert_within(np.mean(series[1:] * series[:-1]), 0, z.size**-0.5)
