"""Run one page or notebook, in a worker."""

import os
import traceback
from pathlib import Path

from manual import ROOT
from manual.examples import Outcome, run_page
from manual.notebooks import run_notebook


def run(path: Path) -> Outcome:
    text = path.read_text("utf-8")
    try:
        if path.suffix == ".ipynb":
            return run_notebook(text, path.stem)
        return run_page(text, path.stem, os.path.relpath(ROOT / "docs" / "figures", path.parent))
    except Exception:
        return Outcome(text, {}, [], [traceback.format_exc()])
