"""The code in the README and the docs runs."""

import re
import warnings
from importlib import import_module
from pathlib import Path

import pytest

import eivjax as ej
from tests.support.cases import slow_but

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def warnings_from(examples):
    """Those of every fit that the examples make, of every result that they name, and Python's."""
    scope, results = {}, []

    def watched(call):
        def keep(*arguments, **options):
            results.append(call(*arguments, **options))
            return results[-1]

        return keep

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ej.ResultWarning)
        for name in "sample", "sample_batch", "sensitivity", "what_if", "tune_burn_in":
            patch.setitem(vars(ej), name, watched(getattr(ej, name)))
        for code in examples:
            exec(compile(code, "example", "exec"), scope)
    results += [value for value in scope.values() if type(value).__name__ in ej.__all__]
    # Among hundreds of clean tables, a few fail a check by chance.
    for batch in [one for one in results if isinstance(one, ej.Batch) and len(one) > 100]:
        assert (batch.converged, (batch.status()["message"] != "").mean() < 0.05) == (True, True)
        results.remove(batch)
    found = [sentence for result in results for sentence in getattr(result, "warnings", [])]
    found += [str(one.message) for one in raised if one.category is ej.ResultWarning]
    return list(dict.fromkeys(found))


@pytest.mark.parametrize(
    "page",
    slow_but(PAGES[0], [p for p in PAGES if "```python" in p.read_text()]),
    ids=lambda p: p.name,
)
def test_examples_run_and_warn_of_nothing_that_the_page_does_not_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = warnings_from(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    assert [sentence for sentence in found if sentence[:40] not in page.read_text()] == []


def test_a_fit_that_does_not_converge_would_be_noticed():
    example = "import eivjax as ej\nfrom tests.support.cases import fixed_model\n"
    example += "ej.sample(fixed_model(), draws=20, burn_in=0, sampler='gibbs').summary()"
    assert any("effective draws" in warning for warning in warnings_from([example]))


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w/.-]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_each_part_that_the_papers_page_names_exists():
    sections = re.split(r"## .*`(papers\.\w+)`", (ROOT / "docs" / "papers.md").read_text())[1:]
    assert len(sections) == 10
    for module, text in zip(sections[::2], sections[1::2], strict=True):
        parts = re.findall(r"^\|[^|]*\| `(\w+)` \|", text, re.MULTILINE)
        assert parts
        assert all(callable(getattr(import_module(module), part)) for part in parts)


def test_every_public_name_exists():
    assert all(getattr(ej, name) for name in ej.__all__)
