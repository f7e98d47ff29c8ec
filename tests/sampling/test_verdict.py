"""One verdict, in the terminal, the report and a notebook."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.checks.leaning import Scored
from eivjax.cli import main
from eivjax.protocol.target import Selection
from eivjax.sampling.fit import run_of
from tests.support.cases import TABLES, assert_within, galaxies, simulate_line
from tests.support.models import MODELS, fit_of


def test_the_terminal_and_the_report_agree_and_call_no_misfit_robust(tmp_path, capsys):
    flags = "--x=x", "--y=y", "--x-err=0.2", "--y-err=0.2", f"--report={tmp_path / 'r.html'}"
    assert main(["fit", str(TABLES / "mistyped_x.csv"), *flags]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "r.html").read_text()
    top = re.search(r'<div id="verdict" class="verdict bad">(.*?)</div>', page, re.S)[1]
    sentences = [html.unescape(one) for one in re.findall("<p>(.*?)</p>", top)]
    # The page has plain words where the terminal has a name from the code.
    own = printed[printed.index(sentences[0]) :].splitlines()[: len(sentences)]
    for page_says, terminal_says in zip(sentences, own, strict=True):
        assert page_says.split()[:3] == terminal_says.split()[:3]
        assert re.findall(r"[-+]?\d[\d.,]*", page_says) == re.findall(
            r"[-+]?\d[\d.,]*", terminal_says
        )
    assert sentences[2].startswith(
        "The model does not fit the table: it fails the check 'far rows'"
    )
    assert sentences[3].startswith("The result depends on row 1:")
    assert "robust" not in printed + top


def test_the_galaxies_verdict_names_the_row_that_moves_the_slope():
    fit = ej.sample(ej.EIVRegression(**galaxies()))
    shifts = ej.influence(fit).shifts["slope"]
    row = shifts.abs().idxmax()
    assert abs(shifts[row]) == pytest.approx(1.1, abs=0.1)
    assert (
        f"The result depends on row {row + 1}: without it, slope moves by {shifts[row]:+.1f}"
        in " ".join(fit.verdict)
    )


def test_a_long_table_finds_the_same_row_among_a_few_candidates():
    table = simulate_line(3000)
    table["x"][1234], table["y"][1234] = 5, 4
    fit = ej.sample(ej.LinearRegression(table["x"], table["y"]))
    assert ej.influence(fit).shifts["slope"].abs().idxmax() == 1234
    assert "row 1235" in fit.verdict[3]


@pytest.mark.parametrize("statistic", ["mean", "sd"])
def test_the_quick_shifts_agree_with_forward_mode(line_fit, statistic):
    model = line_fit.model
    scored = Scored(model, run_of(line_fit).draws, thorough=False)
    quick = pd.DataFrame(scored.shifts(Selection(model.quantities, "slope"), of_interval=True))
    quick = quick[quick["statistic"] == statistic].set_index("hyperparameter")
    full = ej.sensitivity(line_fit, "pathwise", statistic, of="slope").ranking()
    full = full.set_index("hyperparameter").loc[quick.index]
    assert len(quick) == 10
    assert_within(quick["shift"], full["shift"], np.hypot(quick["mcse"], full["mcse"]))


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_shows_its_summary_and_verdict_and_compiles_nothing(name, compilations):
    fit = fit_of(name)
    compilations.clear()
    text, page = " ".join(repr(fit).split()), fit._repr_html_()
    assert all(one in text and html.escape(one) in page for one in fit.verdict)
    assert (len(fit.verdict) >= 2, "mean" in text, "<table" in page, compilations) == (
        True,
        True,
        True,
        [],
    )


def test_a_run_that_has_not_converged_makes_no_other_claim():
    table = pd.read_csv(TABLES / "clean.csv")
    verdict = ej.sample(ej.LinearRegression(table["x"], table["y"]), draws=9).verdict
    assert (len(verdict), verdict[0].startswith("The chains did not converge")) == (2, True)
