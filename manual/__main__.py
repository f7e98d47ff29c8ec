"""Run the examples of every page and notebook, check what they show, and build the site."""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from manual import ROOT
from manual.examples import Outcome
from manual.notebooks import as_page
from manual.run import run

STAGE = ROOT / "build" / "manual"  # It is laid out as the repository is, so that links hold.


def _write(path: Path, text: str, figures: dict[str, bytes]) -> None:
    for name, content in {path.name: text.encode(), **figures}.items():
        (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
        (path.parent / name).write_bytes(content)


def _build(outcomes: dict[Path, Outcome]) -> int:
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(ROOT / "docs", STAGE / "docs")
    for name in "CONTRIBUTING.md", "CITATION.cff", "LICENSE", "manual/site.css":
        shutil.copy(ROOT / name, STAGE)
    for path, outcome in outcomes.items():
        page = as_page(outcome) if path.suffix == ".ipynb" else outcome.text
        _write(STAGE / path.relative_to(ROOT).with_suffix(".md"), page, outcome.figures)
    os.environ["NO_MKDOCS_2_WARNING"] = "1"  # pyproject.toml holds MkDocs below that version.
    return subprocess.call([sys.executable, "-m", "mkdocs", "build", "--strict"], cwd=ROOT)


def main() -> int:
    parser = argparse.ArgumentParser("python -m manual", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="run only these, and build no site")
    parser.add_argument("--update", action="store_true", help="write the outputs into the pages")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    every = [*sorted(ROOT.glob("notebooks/*.ipynb")), ROOT / "README.md", *ROOT.glob("docs/*.md")]
    paths, failed = [path.resolve() for path in options.pages] or every, False
    with tempfile.TemporaryDirectory() as cache:
        # The pages share their compiled programs, and leave the user's cache alone.
        os.environ["EIVJAX_CACHE"] = cache
        with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
            outcomes = dict(zip(paths, pool.map(run, paths), strict=True))
    for path, outcome in outcomes.items():
        stale = [] if options.update else [f"{one}Run make docs-update." for one in outcome.stale]
        for fault in *outcome.faults, *stale:
            print(f"{path.relative_to(ROOT)}: {fault}\n", file=sys.stderr)
            failed = True
        if options.update:
            _write(path, outcome.text, {} if path.suffix == ".ipynb" else outcome.figures)
    return 1 if failed else 0 if options.pages else _build(outcomes)


if __name__ == "__main__":
    sys.exit(main())
