"""The code in the README and the docs runs."""

import re
from pathlib import Path

import pytest

import eivjax as ej
from tests.cases import slow_but

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    slow_but(PAGES[0], [p for p in PAGES if "```python" in p.read_text()]),
    ids=lambda p: p.name,
)
def test_examples_run(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(code, page.name, "exec"), scope)
    assert "warning" not in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w/.-]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_public_name_exists():
    assert all(getattr(ej, name) for name in ej.__all__)
