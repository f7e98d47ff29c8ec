"""The manual is whole, and its build would notice a fault. ``make docs`` runs the examples."""

import re
from importlib import import_module

import pytest

import eivjax as ej
from eivjax.reporting.references import REFERENCES
from manual import ROOT
from manual.examples import run_page
from manual.pages import agrees

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]


def test_a_warning_that_the_page_does_not_show_is_noticed():
    code = "import eivjax as ej\nmodel = ej.EIVRegression(**ej.datasets.thermometry())\n"
    hidden = run_page(f"```python\n{code}ej.sample(model, draws=20).summary()\n```\n", "page")
    assert any("effective draws" in fault for fault in hidden.faults)
    assert not run_page(f"```python\n{code}print(ej.sample(model, draws=20))\n```\n", "page").faults


def test_a_stale_output_is_noticed_and_replaced():
    page = "```python\nprint('slope', 2.5)\n```\n\n```output\nslope {}\n```\n\nWords.\n"
    outcome = run_page(page.format(1.5), "page")
    assert (outcome.text, len(outcome.stale)) == (page.format(2.5), 1)
    assert not run_page(outcome.text, "page").stale
    assert agrees("ess  3,655 0.032", "ess 3,690  0.033")
    assert not agrees("without row 5.", "without row 6.")
    assert not agrees("is robust", "is not robust")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w/.-]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("entry", REFERENCES.values(), ids=REFERENCES)
def test_the_bibliography_has_what_a_report_cites(entry):
    assert entry in (ROOT / "docs" / "bibliography.md").read_text("utf-8").replace("*", "")


def test_the_citation_is_of_this_version():
    assert f"\nversion: {ej.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_each_part_that_the_papers_page_names_exists():
    sections = re.split(r"## .*`(papers\.\w+)`", (ROOT / "docs" / "papers.md").read_text())[1:]
    assert len(sections) == 10
    for module, text in zip(sections[::2], sections[1::2], strict=True):
        parts = re.findall(r"^\|[^|]*\| `(\w+)` \|", text, re.MULTILINE)
        assert parts
        assert all(callable(getattr(import_module(module), part)) for part in parts)
