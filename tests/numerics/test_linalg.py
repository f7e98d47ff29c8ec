import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eivjax.numerics import elementary, linalg

pytestmark = pytest.mark.quick


def covariances(size, batch, seed=0):
    roots = np.random.default_rng(seed).normal(size=(*batch, size, 2 * size + 2))
    return roots @ roots.swapaxes(-1, -2)


def rows_last(a):
    return np.moveaxis(a, (-2, -1), (0, 1))


# Sizes on each side of the points at which the method changes.
@pytest.mark.parametrize(
    ("size", "batch"), [(1, ()), (3, ()), (6, ()), (1, (5,)), (5, (5,)), (35, ()), (35, (2,))]
)
def test_algebra_agrees_with_numpy(size, batch, x64):
    a, moved = covariances(size, batch), covariances(size, batch, seed=1)

    def ours(a):
        return linalg.cholesky(a), linalg.inverse(a), linalg.log_determinant(a)

    def theirs(a):
        return (
            rows_last(np.linalg.cholesky(a)),
            rows_last(np.linalg.inv(a)),
            np.linalg.slogdet(a)[1],
        )

    values, tangents = jax.jit(lambda a, t: jax.jvp(ours, (a,), (t,)))(
        rows_last(a), rows_last(moved)
    )
    steps = zip(theirs(a + 1e-6 * moved), theirs(a - 1e-6 * moved), strict=True)
    for value, tangent, exact, (up, down) in zip(values, tangents, theirs(a), steps, strict=True):
        np.testing.assert_allclose(value, exact, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(tangent, (up - down) / 2e-6, rtol=1e-5, atol=1e-6)


def test_log_normal(x64):
    a, v = covariances(3, ()), np.array([0.3, -1.0, 2.0])
    assert linalg.log_normal(v, a) == pytest.approx(stats.multivariate_normal(cov=a).logpdf(v))


def test_an_indefinite_matrix_gives_nan(x64):
    assert np.isnan(linalg.inverse(jax.numpy.array([[1.0, 2.0], [2.0, 1.0]]))).any()


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_is_accurate(x):
    with jax.enable_x64(True):
        assert jax.jit(elementary.log)(x) == pytest.approx(np.log(x), rel=2e-15, abs=1e-300)
