"""Fixed points, relative and correlated errors, and new rows, against general-purpose solvers."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import eivjax as ej

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
RANDOM, N = np.random.default_rng(0), 14
TRUE_X, SX, SY = np.linspace(2, 15, N), RANDOM.uniform(0.1, 0.4, N), RANDOM.uniform(0.2, 0.6, N)
X, Y = TRUE_X + SX * RANDOM.normal(size=N), 3 + 2 * TRUE_X + SY * RANDOM.normal(size=N)
DRIFT = 0.09 * np.exp(-np.abs(np.arange(N)[:, None] - np.arange(N)) / 4)
VX, VY, ONES = np.diag(SX**2), np.diag(SY**2), np.ones((N, N))


def gauss_markov(covariance, through=None):
    """Least squares over the line and every true x. ``covariance`` takes the true x and y."""

    def unpacked(p):
        line = p[:2] if through is None else [through[1] - p[0] * through[0], p[0]]
        return np.concatenate([line, p[-N:], line[0] + line[1] * p[-N:]])

    p = np.concatenate([[3, 2] if through is None else [2], X])
    for _ in range(12):
        root = np.linalg.cholesky(covariance(*unpacked(p)[2:].reshape(2, N)))
        found = optimize.least_squares(
            lambda p, root=root: np.linalg.solve(root, np.append(X, Y) - unpacked(p)[2:]),
            p, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14,
        )  # fmt: skip
        p = found.x
    steps = 1e-6 * np.eye(len(p))
    jacobian = np.transpose([unpacked(p + step) - unpacked(p - step) for step in steps]) / 2e-6
    return (
        unpacked(p),
        jacobian @ np.linalg.inv(found.jac.T @ found.jac) @ jacobian.T,
        2 * found.cost,
    )


def both(x_cov, y_cov):
    return linalg.block_diag(x_cov, y_cov)


CASES = {
    "through": (SX, SY, (1.0, 5.2), lambda x, y: both(VX, VY)),
    "weighted Deming": (
        ej.Errors(relative=0.04), ej.Errors(0.1, relative=0.03), None,
        lambda x, y: np.diag(np.append((0.04 * x) ** 2, 0.01 + (0.03 * y) ** 2)),
    ),
    "offsets and factors": (
        ej.Errors(SX, shared=0.3, shared_relative=0.05),
        ej.Errors(SY, shared=0.5, shared_relative=0.2), None,
        lambda x, y: both(
            VX + 0.09 * ONES + np.outer(x, x) / 400, VY + 0.25 * ONES + np.outer(y, y) / 25
        ),
    ),
    "matrices": (
        ej.Errors(SX, cov=DRIFT), ej.Errors(cov=VY + DRIFT[::-1, ::-1] * np.outer(SY, SY)), None,
        lambda x, y: both(VX + DRIFT, VY + DRIFT[::-1, ::-1] * np.outer(SY, SY)),
    ),
    "a matrix whose contrasts have no intercept": (
        0.2, ej.Errors(0.4, cov=DRIFT), None,
        lambda x, y: both(0.04 * np.eye(N), 0.16 * np.eye(N) + DRIFT),
    ),
    "an offset for half of the rows": (
        SX, ej.Errors(SY, relative=0.02, shared=X > 8), None,
        lambda x, y: both(VX, VY + np.diag(y**2 / 2500) + np.outer(X > 8, X > 8)),
    ),
    "shared errors through a point": (
        ej.Errors(SX, shared_relative=0.05), ej.Errors(SY, shared=0.5, shared_relative=0.1), (0, 3),
        lambda x, y: both(VX + np.outer(x, x) / 400, VY + 0.25 * ONES + np.outer(y, y) / 100),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_against_least_squares_over_every_true_value(name):
    x_err, y_err, through, covariance = CASES[name]
    line = ej.fit_line(X, Y, x_err=x_err, y_err=y_err, through=through)
    values, cov, misfit = gauss_markov(covariance, through)
    points = line.points()
    found = [line.intercept, line.slope, *points["true_x"], *points["true_y"]]
    np.testing.assert_allclose(found, values, rtol=1e-6)
    np.testing.assert_allclose(line.cov, cov[:2, :2], rtol=1e-5, atol=1e-14)
    errors = [*points["true_x_se"], *points["true_y_se"]]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(cov)[2:]), rtol=1e-5)
    assert line.mswd == pytest.approx(misfit / (N - 2 + (through is not None)))


@pytest.mark.parametrize("name", ["through", "matrices"])
def test_the_delta_covariance_is_that_of_refits(name):
    x_err, y_err, through, covariance = CASES[name]

    def refit(values):
        return ej.fit_line(*values.reshape(2, N), x_err=x_err, y_err=y_err, through=through)

    steps, values = 1e-5 * np.eye(2 * N), np.append(X, Y)
    moves = np.array([refit(values + step).slope - refit(values - step).slope for step in steps])
    expected = moves @ covariance(X, Y) @ moves / 4e-10
    assert refit(values).covariances["delta"][1, 1] == pytest.approx(expected, 1e-5)


def test_through_the_origin_with_one_exact_axis():
    line = ej.fit_line(X, Y, x_err=1, through=(0, 0))
    assert (line.intercept, line.cov[0, 0]) == (0, 0)
    assert (line.slope, line.least_squares[1]) == pytest.approx((Y @ Y / (X @ Y), X @ Y / (X @ X)))
    assert ej.fit_line([2, 2], [3, 5], y_err=1, through=(0, 0)).slope == pytest.approx(2)


def test_shares_of_the_true_value_do_not_favour_low_readings():
    x, y = np.repeat(np.arange(1.0, 41), 2), np.outer(np.arange(1.0, 41), [1.6, 2.4]).ravel()
    assert ej.fit_line(x, y, y_err=ej.Errors(relative=0.2)).slope == pytest.approx(2)
    measured = ej.fit_line(x, y, y_err=0.2 * y)
    assert (round(measured.slope, 3), "favours low" in measured.warnings[0]) == (1.846, True)


def test_dropped_rows_keep_their_names():
    table = pd.DataFrame({"x": X, "y": Y, "sx": SX}, list("abcdefghijklmn"))
    table.loc["b", "x"] = table.loc["e", "sx"] = np.nan
    errors = ej.Errors(0.3, cov=DRIFT)
    line = ej.fit_line(table.x, table.y, x_err=table.sx, y_err=errors, missing="drop")
    kept = np.delete(np.arange(N), [1, 4])
    errors = ej.Errors(0.3, cov=DRIFT[np.ix_(kept, kept)])
    assert line.slope == ej.fit_line(X[kept], Y[kept], x_err=SX[kept], y_err=errors).slope
    assert list(line.points().index) == list(table.dropna().index)
    assert line.warnings[0].endswith("dropped: 2 (b) and 5 (e).")
    table.loc["g", "sx"] = -1
    with pytest.raises(ej.InputError, match=r"row 7 \(index 6\), named 'g'"):
        ej.fit_line(table.x, table.y, x_err=table.sx, missing="drop")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y_err": ej.Errors(lower=1, upper=2)}, "unequal error bars"),
        ({"y_err": ej.Errors(relative=5)}, "0.05 for 5%"),
        ({"y_err": ej.Errors(shared=1)}, "both zero"),
        ({"y_err": ej.Errors(cov=ONES)}, "singular"),
        ({"y_err": ej.Errors(cov=np.triu(DRIFT))}, "not symmetric"),
        ({"y_err": ej.Errors(cov=DRIFT), "x_err": 1, "corr": 0.5}, "with corr is not supported"),
        ({"y_err": 1, "through": 0}, "one point"),
        ({"y_err": 1, "through": (0, np.nan)}, "finite"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ej.InputError, match=message):
        ej.fit_line(X, Y, **arguments)


def test_new_rows_are_the_textbooks_where_x_is_exact():
    """With a tiny error in x, Deming's line is that of least squares. The origin is far away."""
    x = X + 1e9
    line, fit = ej.fit_line(x, Y, ratio=1e14), stats.linregress(x - 1e9, Y)
    noise = np.sum((Y - fit.intercept - fit.slope * (x - 1e9)) ** 2) / (N - 2)

    def end(at, sign):
        leverage = 1 / N + (at - X.mean()) ** 2 / (N * X.var())
        half = stats.t.ppf(0.975, N - 2) * np.sqrt(noise * (1 + leverage))
        return fit.intercept + fit.slope * at + sign * half

    found = ej.predict(line, 1e9 + 12).iloc[0]
    assert [found["q2.5"], found["q97.5"]] == pytest.approx([end(12, -1), end(12, 1)])
    found = ej.calibrate(line, 30).iloc[0] - 1e9
    ends = [optimize.brentq(lambda at, s=s: end(at, s) - 30, 0, 30) for s in (1, -1)]
    assert [found["q2.5"], found["q97.5"]] == pytest.approx(ends)


def test_new_rows_with_errors_and_dates():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(N), "D")
    line = ej.fit_line(days, Y, y_err=SY)
    found = ej.predict(line, "2024-01-06", x_err=0.5, y_err=2, corr=0.3).iloc[0]
    draws = RANDOM.multivariate_normal([line.intercept, line.slope], line.cov, 200_000)
    errors = RANDOM.multivariate_normal([0, 0], [[0.25, 0.3], [0.3, 4]], 200_000)
    new = draws[:, 0] + draws[:, 1] * (5 - errors[:, 0]) + errors[:, 1]
    assert [found["mean"], found["sd"]] == pytest.approx([new.mean(), new.std()], 0.007)
    flat = ej.calibrate(ej.fit_line(X, Y, y_err=100), 20)
    assert (flat["q97.5"][0], "could be zero" in flat.attrs["warnings"][-1]) == (np.inf, True)
