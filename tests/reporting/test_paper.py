"""What the report offers for a paper: the equation, the table, the methods and the figures."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

import eivjax as ej
from eivjax.reporting import latex
from eivjax.reporting.corner import regions
from eivjax.reporting.equation import equations, pivots
from eivjax.reporting.names import Names
from eivjax.reporting.paper import for_paper
from eivjax.reporting.prior_words import priors
from eivjax.reporting.typeset import typeset
from eivjax.sampling.fit import run_of
from eivjax.sampling.verdict.whole import Verdict
from tests.support.models import MODELS, X, Y, Z

NASTY = [r"\input{secret} $a_b^c$ 5% #1 & ~", "[1em]*<x>|--\"'' `σ` \\end{table} ^^5c"]  # noqa: RUF001


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    table = pd.DataFrame({"mass": X + 2.45e6, "flux": Y}, [f"star {i}" for i in range(len(X))])
    return ej.sample(ej.EIVRegression(table["mass"], table["flux"], x_err=0.1, y_err=0.2))


def test_the_written_equation_gives_the_prediction_and_its_error(fit):
    (line,) = equations(fit)
    height, height_sd, slope, slope_sd, pivot = map(float, re.findall(r"-?\d[\d.]*", line.text))
    assert line.text.startswith("flux = ")
    for x in pivot, pivot - 1, pivot + 1:
        expected = ej.predict(fit, x, kind="line").iloc[0]
        assert abs(height + slope * (x - pivot) - expected["mean"]) < 0.1 * expected["sd"]
        # Errors add in squares only if they are uncorrelated.
        assert np.hypot(height_sd, slope_sd * (x - pivot)) == pytest.approx(expected["sd"], 0.05)
    at_zero = np.corrcoef(fit.draws["intercept"].ravel(), fit.draws["slope"].ravel())
    assert at_zero[0, 1] < -0.999


def test_pivots_serve_several_slopes_and_leave_a_fixed_one_alone():
    a, b, c = np.random.default_rng(0).normal(size=(3, 4000))
    slopes = np.column_stack([b, 1e-6 * (b + c), np.ones(4000)])
    intercept = a - slopes @ [-30, 4e7, 5]
    at = pivots(intercept, slopes)
    assert at == pytest.approx([-30, 4e7, 0], rel=0.01)
    assert np.abs(np.corrcoef(intercept + slopes @ at, slopes[:, :2].T)[0, 1:]).max() < 0.03


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"intercept": False}, r"y = \([^()]+\) . x"),
        ({"bounds": {"slope": (2, 2)}}, r"y = \([^()]+\) \+ \(2\) . x"),
        ({"bounds": {"intercept": (1, 1)}}, r"y = \(1\) \+ \([^()]+\) . x"),
    ],
)
def test_a_line_with_a_fixed_part_has_no_pivot(options, pattern):
    (line,) = equations(ej.sample(ej.EIVRegression(X, Y, y_err=0.2, **options)))
    assert re.fullmatch(pattern, line.text)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y = a - (b - x)", r"a - \left(b - t\right)"),
        ("(a*x)^b^2", r"\left(a \cdot t\right)^{b^{2}}"),
        ("-x^2/(a + 1e-07)", r"\frac{-t^{2}}{a + 1 \times 10^{-7}}"),
        ("a*-`m_1%`*(x >= b)", r"a \cdot \left(-\textrm{m\_1\%}\right) \cdot [t \ge b]"),
        ("log(sqrt(x))/lambda", r"\frac{\ln\left(\sqrt{t}\right)}{\lambda }"),
    ],
)
def test_a_typeset_formula_keeps_its_meaning(formula, expected):
    assert typeset(formula, "t") == expected


def test_the_methods_state_the_priors_that_were_used():
    prior = {"slope_mean": 1.5, "slope_var": 0.04, "wishart_df": 6, "wishart_scale": 0.5}
    model = ej.EIVRegression(X, Y, x_err=0.1, bounds={"slope": (0, None)}, prior=prior)
    said = " ".join(priors(model.with_prior({"x_err_scale": 1.25})))
    assert "the slope, normal with mean 1.5 and standard deviation 0.2, cut off below 0;" in said
    assert "the square of the scatter in y, inverse-gamma with shape 3 and scale 0.25" in said
    assert "the size of the error bars on x was 1.25" in said


@pytest.mark.parametrize("name", [*MODELS, "mixture"])
def test_no_hyperparameter_goes_unsaid_or_unexplained(name):
    options = {"population": "mixture", "scatter_df": "learn", "prior": {"x_err_scale_sd": 0.2}}
    model = MODELS[name]() if name in MODELS else ej.EIVRegression(X, Y, x_err=0.1, **options)
    said, names = priors(model), Names(model)
    for label, value in zip(model.hypers.layout.labels, model.hypers.values, strict=True):
        if "joint_cov" not in label:
            assert priors(model.with_prior({label: 1.5 * value + 0.25 * (value >= 0)})) != said
            assert (names.setting(label) == label) == (name == "own")


def test_a_fit_that_did_not_converge_says_so_in_every_text():
    short = ej.sample(ej.EIVRegression(X, Y, y_err=0.2), draws=3, burn_in=0)
    texts = for_paper(short, None, Verdict(run_of(short))).latex
    assert ["DID NOT CONVERGE" in text for text in texts.values()] == [True] * 3


def test_no_name_reaches_latex_as_a_command():
    commands = {word for name in NASTY for word in re.findall(r"\\([a-z]+)", latex.text(name))}
    assert commands == {
        *("textbackslash", "textasciicircum", "textasciitilde", "textless", "textgreater"),
        *("textbar", "textasciigrave", "texttt", "char", "sigma"),
    }
    assert not re.search(r"(?<!\\)[$%#&_^~]", latex.text(NASTY[0]))


@pytest.mark.slow
def test_the_files_typeset_with_hostile_names_intact(tmp_path):
    x = pd.DataFrame(dict(zip(NASTY, (X, 1e36 * Z), strict=True)))
    fit = ej.sample(ej.EIVRegression(x, pd.Series(Y, name="../y"), y_err=0.2))
    ej.report(fit, tmp_path / "report.html", figures=(folder := tmp_path / "paper"))
    assert {path.name for path in tmp_path.iterdir()} == {"paper", "report.html"}
    assert (folder / "corner.pdf").read_bytes().startswith(b"%PDF")
    drawn = (tmp_path / "report.html").read_text().count("<figure")
    assert len(list(folder.glob("*.png"))) == len(list(folder.glob("*.pdf"))) == drawn
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not installed")
    body = r"\input{equation}\input{table}\input{methods}"
    source = (
        rf"\documentclass{{article}}\textwidth=200cm\pdfpagewidth=220cm\begin{{document}}{body}"
    )
    (folder / "paper.tex").write_text(source + r"\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=folder, check=True, input=b"")
    printed = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=folder, text=True)
    assert printed.count(r"\input{secret}") >= 3
    assert "[1em]*<x>|--" in printed


def test_the_wider_band_is_that_of_a_new_true_point(fit):
    ax = ej.plot.data(fit, axes())
    for band, kind in zip(ax.collections, ("line", "observation"), strict=True):
        corners = band.get_paths()[0].vertices
        edge = corners[corners[:, 0] == corners[:, 0].max()]
        expected = ej.predict(fit, edge[0, 0], kind=kind).iloc[0]
        ends = [edge[:, 1].min(), edge[:, 1].max()]
        assert ends == pytest.approx(expected[["q2.5", "q97.5"]], abs=0.2 * expected["sd"])


@pytest.mark.slow
def test_a_changepoint_with_all_its_noise_given_has_no_band_for_scatter():
    model = ej.ChangepointRegression(**ej.datasets.changepoint("known_y"), y_err=1.0)
    ax = ej.plot.data(ej.sample(model, draws=100, burn_in=50), axes())
    assert len(ax.collections) == 2


def test_a_corner_plot_holds_its_shares_even_on_a_thin_ridge():
    (x, e), (new_x, new_e) = np.random.default_rng(0).normal(size=(2, 2, 8000))
    *grid, density, levels = regions(x, 5e6 * x + e)
    fresh = np.column_stack([new_x, 5e6 * new_x + new_e])
    for level, share in zip(levels, (0.95, 0.68), strict=True):
        (outline,) = axes().contour(*grid, density, [level]).get_paths()
        assert Outline(outline.vertices).contains_points(fresh).mean() == pytest.approx(share, 0.03)


def test_figures_name_the_rows_of_the_users_table():
    y = pd.Series(Y, pd.Index(range(1901, 1901 + len(Y)), name="year")).copy()
    y.iloc[[2, 9]] = np.nan, y.iloc[9] + 40
    fit = ej.sample(ej.EIVRegression(X, y, y_err=0.2, missing="drop"))
    for ax in (
        ej.plot.influence(ej.influence(fit), "scatter", axes(), fit=fit),
        ej.plot.residuals(fit, axes()),
    ):
        assert ax.texts[0].get_text() == "1910"


def test_the_page_names_rows_and_columns(fit, tmp_path):
    page = ej.report(fit, tmp_path / "report.html").read_text()
    verdict = page[page.index('id="verdict"') : page.index("<nav>")]
    number, name = re.search(r"row (\d+) \(star (\d+)\)", verdict).groups()
    assert int(number) == int(name) + 1
    assert "Spread of the true mass <code>true_x_sd</code>" in page


def test_dates_get_an_axis_of_dates():
    days = pd.Series(pd.date_range("2021-03-01", periods=len(Y), freq="7D"), name="day")
    fit = ej.sample(ej.EIVRegression(days, Y, y_err=0.2))
    first = dates.num2date(ej.plot.data(fit, axes()).dataLim.x0)
    assert str(first.date()) == "2021-03-01"
    assert "[day in days from 2021-03-01]" in equations(fit)[0].text


@pytest.fixture(scope="module")
def grouped():
    labels = np.resize([NASTY[0], "_b", "c", "d", "e"], len(X))
    y = Y + np.resize([0, 8, -8, 4, -4], len(X))
    return ej.sample(ej.EIVRegression(X, y, y_err=0.2, groups=pd.Series(labels, name="lab")))


def test_each_group_has_its_own_line_and_residuals(grouped):
    ax = ej.plot.data(grouped, axes())
    (line,) = [line for line in ax.lines if line.get_label() == " _b"]
    expected = ej.predict(grouped, line.get_xdata()[0], kind="line", groups="_b").iloc[0]
    assert line.get_ydata()[0] == pytest.approx(expected["mean"], abs=0.3 * expected["sd"])
    residuals = ej.plot.residuals(grouped, axes()).lines[0].get_ydata()
    assert abs(residuals[1::5].mean()) < 0.3 < 0.7 < residuals.std() < 1.2


def test_the_paper_has_the_groups(grouped):
    paper = for_paper(grouped, None, Verdict(run_of(grouped)), ej.group_values(grouped))
    assert "5 groups by lab. Each had its own intercept" in paper.methods
    assert "for the spread of the groups' heights, half-t" in paper.methods
    assert latex.text(NASTY[0]) + " & $10$ & " in paper.latex["groups"]


def test_many_groups_are_drawn_in_order():
    means = np.random.default_rng(0).normal(size=700)
    index = pd.MultiIndex.from_product([range(700), ["slope"]], names=["group", "value"])
    values = pd.DataFrame({"mean": means, "q2.5": means - 1, "q97.5": means + 1}, index)
    drawn = ej.plot.groups(values, ax=axes()).lines[0].get_xdata()
    np.testing.assert_array_equal(drawn, np.sort(means)[::3])
