"""``compare`` and its command."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from eivjax.cli import main
from tests.support.cases import LINE
from tests.support.models import fit_of

X, Y = LINE["x"], LINE["y"]


@cache
def polynomial(degree, bend=0.0):
    return ej.sample(ej.LinearRegression(X[:, None] ** np.arange(1, degree + 1), Y + bend * X * X))


def quietly(fits):
    with warnings.catch_warnings(action="ignore", category=ej.ResultWarning):
        return ej.compare(fits)


def test_loo_agrees_with_arviz(tmp_path):
    import arviz

    fits = {"line": polynomial(1), "parabola": polynomial(2)}
    table = quietly(fits)
    for name, fit in fits.items():
        ej.save(fit, tmp_path / "fit.nc")
        theirs = arviz.loo(arviz.from_netcdf(tmp_path / "fit.nc"), pointwise=True)
        elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
        expected = [elpd, theirs.se, float(theirs.pareto_k.max())]
        assert table.loc[name, ["loo", "loo_se", "pareto_k"]].tolist() == pytest.approx(
            expected, abs=2e-3
        )


def test_loo_agrees_with_refits_in_closed_form():
    """Under a prior this wide, a row that is left out has the classical Student-t law."""
    wide = {"slope_var": 1e8, "intercept_var": 1e8, "wishart_df": 1e-6, "wishart_scale": 1e-6}
    fit = ej.sample(ej.LinearRegression(X, 100 * Y, prior=wide), precision=0.01)
    design, total = np.c_[np.ones(46), X], 0
    for row in range(46):
        rest, y = np.delete(design, row, 0), np.delete(100 * Y, row)
        coef, squares = np.linalg.lstsq(rest, y)[:2]
        spread = squares[0] / 43 * (1 + design[row] @ np.linalg.solve(rest.T @ rest, design[row]))
        total += stats.t(43, design[row] @ coef, spread**0.5).logpdf(100 * Y[row])
    # The Monte Carlo error is about the root of the effective parameters over that of the draws.
    assert quietly([fit, fit])["loo"][0] == pytest.approx(total, abs=4 * (3 / 10_000) ** 0.5)


def test_a_clear_bend_wins_on_both_counts_with_no_warning():
    with warnings.catch_warnings(action="error"):
        table = ej.compare({"line": polynomial(1, 1.5), "parabola": polynomial(2, 1.5)})
    assert (table.loc["parabola"].filter(like="difference") == 0).all()
    assert table.loc["line", "evidence_difference"] < -10
    assert table.loc["line", "loo_difference"] < -2 * table.loc["line", "loo_difference_se"]


def test_a_default_prior_that_decides_is_named():
    with pytest.warns(ej.ResultWarning, match="Default priors decide.*slope_var"):
        table = ej.compare({"line": polynomial(1, 0.4), "parabola": polynomial(2, 0.4)})
    assert len(table.attrs["warnings"]) == 1


def test_an_improper_prior_leaves_a_gap_with_its_reason():
    table = quietly(
        {"kernel": fit_of("sprvm"), "line": ej.sample(ej.LinearRegression(X, np.sin(Y)))}
    )
    assert table.isna().all(axis=1).tolist() == [True, False]
    assert "proper prior" in table.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: fit_of("line"), "density of 'x' too, which 'a' conditions on"),
        (lambda: polynomial(1, 1.5), "values or limits differ"),
        (lambda: ej.sample(ej.LinearRegression(X[1:], Y[1:])), "46 and 45 rows"),
        (lambda: "fit.nc", "expected a fit"),
    ],
)
def test_fits_of_different_things_are_refused(other, reason):
    with pytest.raises(ej.InputError, match=reason):
        ej.compare({"a": polynomial(1), "b": other()})


def test_the_command_prints_the_same_figures(tmp_path, capsys):
    paths = [str(tmp_path / f"{degree}.nc") for degree in (1, 2)]
    for degree, path in enumerate(paths, 1):
        ej.save(polynomial(degree, 1.5), path)
    assert main(["compare", *paths, "--json"]) == 0
    expected = quietly({path: polynomial(degree, 1.5) for degree, path in enumerate(paths, 1)})
    for path, row in json.loads(capsys.readouterr().out)["fits"].items():
        assert row == pytest.approx(expected.loc[path].to_dict())
    assert main(["compare", *paths]) == 0
    assert f"{expected['loo'].iloc[0]:.2f}" in capsys.readouterr().out
    assert main(["compare", paths[0]]) == 2
