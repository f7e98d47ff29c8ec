"""Saved fits, figures and reports. They share their fits, so they share a file."""

import json
import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import eivjax as ej
from eivjax.cli import main
from eivjax.reporting.view import View
from tests.support import cases
from tests.support.cases import LINE, ROOT, assert_within, slow_but
from tests.support.models import HOSTILE, MODELS, X, Y, Z, fit_of, own_model

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
NEW = {"plane": {"x_new": [[1, 2]]}, "linear": {"x_new": 1, "covariates": 2}}


@pytest.mark.parametrize("name", slow_but("line", MODELS, pytest.mark.quick))
def test_a_fit_survives_its_file(name, tmp_path):
    fit = fit_of(name)
    ej.save(fit, tmp_path / "fit.nc")
    loaded, opened = ej.load(tmp_path / "fit.nc"), az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert (repr(loaded), loaded.burn_in, loaded.seed) == (repr(fit), fit.burn_in, fit.seed)
    for block, draws in fit.draws.items():
        np.testing.assert_array_equal(opened.posterior[block], draws)
    if name != "own":
        new = NEW.get(name, {"x_new": [0.5, 1.0]})
        pd.testing.assert_frame_equal(
            ej.predict(loaded, **new), ej.predict(fit, **new), check_exact=True
        )
        assert opened.log_prior["prior"].shape == opened.log_likelihood["y"].shape[:2] == fit.shape


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "joint"])
def test_a_loaded_fit_goes_on(name, tmp_path):
    ej.save(fit := fit_of(name), tmp_path / "fit.nc")
    loaded, length = ej.load(tmp_path / "fit.nc"), fit.shape[1]
    pd.testing.assert_frame_equal(ej.sensitivity(loaded).jacobian, ej.sensitivity(fit).jacobian)
    old, new = np.split(loaded.extend(length).draws["slope"], 2, axis=1)
    np.testing.assert_array_equal(old, fit.draws["slope"])
    assert_within(new.mean(), old.mean(), np.hypot(*map(ej.diagnostics.mcse, (old, new))))
    assert abs(np.corrcoef(old.ravel(), new.ravel())[0, 1]) < 0.1


def test_your_own_sweep_is_given_again(tmp_path):
    ej.save(fit_of("own"), tmp_path / "fit.nc")
    with pytest.raises(ej.InputError, match="model="):
        ej.load(tmp_path / "fit.nc").extend(5)
    assert ej.load(tmp_path / "fit.nc", model=own_model()).extend(5).shape == (4, 2005)


def test_the_densities_are_in_the_users_units(tmp_path):
    fit = fit_of("linear")
    ej.save(fit, tmp_path / "fit.nc")
    opened, prior = az.from_netcdf(tmp_path / "fit.nc"), fit.model.prior
    a, b, c, sd = (fit.draws[name][..., None] for name in ("intercept", "slope", "coef", "scatter"))
    np.testing.assert_allclose(
        opened.log_likelihood["y"], stats.norm(a + b * X + c * Z, sd).logpdf(Y)
    )
    expected = stats.t(2, scale=prior["scatter_scale"]).logpdf(sd)
    for name, value in ("intercept", a + b * X.mean() + c * Z.mean()), ("slope", b), ("coef", c):
        expected += stats.norm(prior[f"{name}_mean"], prior[f"{name}_var"] ** 0.5).logpdf(value)
    assert np.ptp(opened.log_prior["prior"].values - expected[..., 0]) < 1e-9
    loo = az.loo(opened)
    assert 2 < (loo.p if hasattr(loo, "elpd") else loo.p_loo) < 6


def test_format_1_still_opens():
    fit = ej.load(ROOT / "tests" / "fixtures" / "format-1.nc")
    expected = json.loads((ROOT / "tests" / "fixtures" / "format-1.json").read_text())
    pd.testing.assert_frame_equal(fit.summary(), pd.DataFrame(expected["parameters"]).T)
    assert (fit.model.prior["slope_mean"], fit.warnings) == (1, expected["warnings"])
    assert ej.predict(fit, 0.0)["mean"].item() == pytest.approx(fit.summary()["mean"]["intercept"])
    assert fit.extend(10).shape == (2, 210)


def test_a_bad_file_gets_a_clear_message(tmp_path):
    ej.save(fit_of("line"), path := tmp_path / "fit.nc", log_densities=False)
    whole = path.read_bytes()
    at = whole.index(fit_of("line")._run.draws.tobytes()[:16])
    for damaged in b"", whole[: len(whole) // 2], whole[:at] + bytes(8) + whole[at + 8 :]:
        path.write_bytes(damaged)
        with pytest.raises(ej.InputError, match="damaged"):
            ej.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["eivjax_format"] = 99
    with pytest.raises(ej.InputError, match="Upgrade"):
        ej.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", fail)
    (tmp_path / "fit.nc").write_text("old")
    with pytest.raises(ej.InputError, match="No space"):
        ej.save(fit_of("line"), tmp_path / "fit.nc", log_densities=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(LINE).to_csv("t.csv")
    fit = ["fit", "t.csv", "--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err"]
    for flags in ["--save", "no/fit.nc"], ["--report", "t.csv"], ["--save", "a", "--report", "a"]:
        assert main([*fit, *flags]) == 2
    assert main([*fit, "--save", "fit.nc", "--report", "first.html"]) == 0
    assert capsys.readouterr().out.endswith(f"Report: {tmp_path / 'first.html'}\n")
    assert main(["report", "fit.nc"]) == 0
    assert Path("fit.html").read_text() == Path("first.html").read_text()
    assert "eivjax fit t.csv --x=x" in Path("fit.html").read_text()
    capsys.readouterr()
    assert main(["predict", "fit.nc", "t.csv", "--x-err=x_err", "--json", "--output=p.csv"]) == 0
    expected = ej.predict(ej.load("fit.nc"), X, x_err=LINE["x_err"])
    for found in (
        pd.DataFrame(json.loads(capsys.readouterr().out)["predictions"]),
        pd.read_csv("p.csv"),
    ):
        pd.testing.assert_frame_equal(found.drop(columns="row"), expected)


def test_the_intercepts_prior_is_carried_to_zero():
    model = ej.LinearRegression(X + 10, Y).with_prior({"slope_mean": 2.0})
    prior, centre, at = model.prior, X.mean() + 10, np.array([-300.0, 50.0])
    law = stats.norm(
        prior["intercept_mean"] - 2 * centre,
        (prior["intercept_var"] + centre**2 * prior["slope_var"]) ** 0.5,
    )
    assert np.diff(model.log_marginal_prior("intercept", at)) == pytest.approx(
        np.diff(law.logpdf(at))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "plane", "changepoint"])
def test_residuals_are_standardised(name):
    residuals = View(fit_of(name)).residuals()
    assert_within(np.mean(residuals**2), 1, (2 / len(residuals)) ** 0.5, 2)


@pytest.mark.slow
def test_names_stay_text_in_figures_and_notebooks():
    fit, figure = fit_of("plane"), Figure()
    first, second, third = figure.subplots(3)
    assert ej.plot.data(fit, first, predictor=HOSTILE[1]) is first
    ej.plot.sensitivities(ej.sensitivity(fit), second)
    ej.plot.autocorrelation(fit, [f"slope[{HOSTILE[1]}]"], third)
    figure.draw_without_rendering()
    assert first.get_xlabel() == HOSTILE[1].replace("$", r"\$")
    assert "<script>" not in fit._repr_html_()


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a report, and fails on any console error, dialog or request."""
    page, trouble = browser.new_page(viewport={"width": 390, "height": 800}), []
    for event in "console", "pageerror", "dialog":
        page.on(event, lambda what: trouble.append(str(what)))
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url))

    def open_report(result):
        page.goto(ej.report(result, tmp_path / "report.html").as_uri())
        assert (tmp_path / "report.html").stat().st_size < 1e6
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        return page

    yield open_report
    page.close()
    assert not trouble


@pytest.mark.slow
@pytest.mark.parametrize("table", [cases.galaxies, lambda: LINE], ids=["galaxies", "simulated"])
def test_a_slider_agrees_with_a_refit(visit, table):
    page = visit(fit := ej.sample(ej.EIVRegression(**table()), precision=0.01))
    page.locator("#slider-x_err_scale").fill("1")
    assert page.locator("#trust").inner_text() == "Within the trusted range."
    scale = float(page.locator(".slider:has(#slider-x_err_scale) output").inner_text())
    shown = float(
        page.locator("#estimates tr", has_text="scatter").locator("td").nth(2).inner_text()
    )
    refit = ej.sample(fit.model.with_prior({"x_err_scale": scale}), seed=1, precision=0.01)
    old, new = (f.summary().loc["scatter"] for f in (fit, refit))
    error = np.hypot(old["mcse"], new["mcse"])
    assert_within(shown, new["mean"], error, slack=0.02 * old["sd"])
    assert abs(old["mean"] - new["mean"]) > 8 * error
    for slider in page.locator("input").all():
        slider.fill("3")
    assert "Too far" in page.locator("#trust").inner_text()


@pytest.mark.parametrize("name", slow_but("line", MODELS))
def test_every_model_has_a_report(visit, name):
    page = visit(fit_of(name))
    assert page.locator("#sliders input").count() >= 2
    assert page.locator("figure[data-name=fit], figure[data-name=residuals]").count() == (
        0 if name == "own" else 2
    )
    assert page.locator("#posterior tr").count() == len(fit_of(name).summary()) + 1
    if name == "plane":
        assert HOSTILE[0] in page.title()
        assert f"Slope on {HOSTILE[0]}" in page.locator("#estimates").inner_text()


@pytest.mark.slow
def test_the_largest_figures_keep_the_page_small(visit):
    x = np.random.default_rng(0).normal(size=(300, 5))
    model = ej.EIVRegression(x[:, :4], x.sum(axis=1), x_err=0.1, y_err=0.3)
    assert visit(ej.sample(model)).locator("figure[data-name^=fit]").count() == 4


@pytest.mark.slow
def test_a_figure_can_be_saved_and_the_table_copied(visit):
    page = visit(fit_of("line"))
    with page.expect_download() as download:
        page.locator("figure[data-name=corner] a").click()
    assert download.value.suggested_filename == "corner.svg"
    assert "<svg" in Path(download.value.path()).read_text()
    page.locator("#latex-table + button").click()
    assert page.evaluate("getSelection().toString()").startswith(r"\begin{table}")


def test_a_run_too_short_for_its_report_says_so(visit):
    text = visit(ej.sample(fit_of("line").model, draws=3, burn_in=0)).inner_text("body")
    assert "did not converge" in text
    assert "This part is left out" in text


@pytest.mark.slow
def test_a_batch_report_names_its_failures(visit):
    models = {HOSTILE[1]: fit_of("line").model, HOSTILE[0]: ej.InputError("too few rows")}
    assert HOSTILE[0] in visit(ej.sample_batch(models)).inner_text("#trouble")
