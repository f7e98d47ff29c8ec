"""Run a notebook in a kernel, and lay it out as a page of the site."""

import base64
import os

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from manual.examples import Outcome, compact, scratch_folder
from manual.pages import Example, agrees

_LOCAL = Config({"KernelManager": {"transport": "ipc" if os.name == "posix" else "tcp"}})


def _printed(cell: nbformat.NotebookNode) -> str:
    plain = (out for out in cell.outputs if "image/png" not in out.get("data", {}))
    texts = (out.get("text") or out["data"]["text/plain"] for out in plain)
    return "".join(text.rstrip("\n") + "\n" for text in texts)


def run_notebook(text: str, name: str) -> Outcome:
    notebook = nbformat.reads(text, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    shown, figures, faults = list(map(_printed, cells)), {}, []
    with scratch_folder():
        NotebookClient(
            notebook, timeout=600, record_timing=False, coalesce_streams=True, config=_LOCAL
        ).execute()
    notebook.metadata["language_info"] = {"name": "python"}
    for output in (output for cell in cells for output in cell.outputs):
        if output.get("name") == "stderr":
            faults.append(f"a cell warns: {output['text']}")
        if png := output.get("data", {}).get("image/png"):
            figures[f"figures/{name}-{len(figures) + 1}.png"] = small = compact(
                base64.b64decode(png)
            )
            output["data"]["image/png"] = base64.b64encode(small).decode()
    stale = [
        f"the notebook shows\n{old}but the code gives\n{new}"
        for old, new in zip(shown, map(_printed, cells), strict=True)
        if not agrees(old, new)
    ]
    return Outcome(nbformat.writes(notebook) + "\n", figures, stale, faults)


def as_page(outcome: Outcome) -> str:
    paths, parts = iter(outcome.figures), []
    for cell in nbformat.reads(outcome.text, 4).cells:
        if cell.cell_type != "code":
            parts.append(f"{cell.source}\n")
            continue
        drawn = [out for out in cell.outputs if "image/png" in out.get("data", {})]
        images = [("The figure that this code draws", next(paths)) for _ in drawn]
        parts.append(str(Example("python", f"{cell.source}\n", _printed(cell), images)))
    return "\n".join(parts)
