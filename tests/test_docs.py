"""The manual is whole, and its build would notice a fault. ``make docs`` runs the examples."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

import eivjax as ej
from eivjax.reporting.references import REFERENCES
from manual import ROOT
from manual.examples import run_page
from manual.pages import agrees
from manual.refusals import table_of_refusals

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
REFERENCE = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))


def public_names():
    for name in *ej.__all__, "sklearn":
        value = import_module("eivjax.sklearn") if name == "sklearn" else getattr(ej, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{own}", getattr(value, own)) for own in value.__all__)
        else:
            yield name, value


def lacks(name, value, reference=REFERENCE):
    """What a public function's or class's documentation is without."""
    text, missing = inspect.cleandoc(value.__doc__ or ""), []
    entry = re.search(rf"^::: eivjax\.{re.escape(name)}\n( +options: .*)?", reference, re.MULTILINE)
    if not entry:
        missing.append("an entry in docs/api")
    examples = doctest.DocTestParser().get_examples(text)
    if all(one.options.get(doctest.SKIP) for one in examples):
        missing.append("an example")
    is_result = entry and "merge_init_into_class: false" in entry[0]
    if is_result or (inspect.isclass(value) and issubclass(value, Exception)):
        return missing
    entries = r"^    (?:\w+,\s+)*\w+:|`\w+`"  # An argument may be explained within another's entry.
    arguments = text.partition("Args:")[2].partition("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(entries, arguments, re.MULTILINE)))
    missing += [one for one in inspect.signature(value).parameters if one not in described]
    if not inspect.isclass(value):
        if "Returns:" not in text and inspect.signature(value).return_annotation not in (
            None,
            "None",
        ):
            missing.append("Returns")
        if "Raises:" not in text and re.search(
            r"^ +raise ", inspect.getsource(value), re.MULTILINE
        ):
            missing.append("Raises")
    return missing


def test_every_public_name_has_its_entry_its_arguments_and_an_example():
    found = {name: lacks(name, value) for name, value in public_names()}
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_a_bare_name_would_be_noticed():
    def bare(rows):
        """It has a summary alone."""
        raise ej.InputError(rows)

    assert lacks("bare", bare) == [
        "an entry in docs/api",
        "an example",
        "rows",
        "Returns",
        "Raises",
    ]
    assert lacks("sample", ej.sample, reference="::: eivjax.sample_batch\n") == [
        "an entry in docs/api"
    ]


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


def test_a_stale_table_of_refusals_is_noticed_and_replaced():
    page = (ROOT / "docs" / "combining.md").read_text("utf-8").partition("## What is refused")[2]
    assert table_of_refusals() in page, "Run make docs-update."
    assert not run_page(page, "page").stale
    outcome = run_page(page.replace("has no one slope", "has slopes"), "page")
    assert outcome.text == page
    assert len(outcome.stale) == 1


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
