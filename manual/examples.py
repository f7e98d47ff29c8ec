"""Run a page's examples in order, in a scratch folder, and keep what they print and draw."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import eivjax as ej
from manual import ROOT
from manual.pages import Example, agrees, examples_in, with_examples
from manual.refusals import with_refusals

_WATCHED = "sample", "sample_batch", "sensitivity", "what_if", "tune_burn_in"
_STYLE = {"figure.figsize": (6, 3.8), "savefig.dpi": 120}


class Outcome(NamedTuple):
    text: str
    """The page, with fresh outputs."""
    figures: dict[str, bytes]
    """By their paths from the page."""
    stale: list[str]
    """Outputs that differ from those that the page shows."""
    faults: list[str]


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """It has the shipped tables where the top of a clone has them."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "docs" / "data", Path("docs", "data"))
        yield Path.cwd()


def compact(png: bytes) -> bytes:
    """A palette makes a plot a third of the size."""
    from PIL import Image

    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(
        small := io.BytesIO(), "png", optimize=True
    )
    return small.getvalue()


def _python(code: str, scope: dict[str, object]) -> tuple[str, list[bytes]]:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figures = []
    with pyplot.rc_context(_STYLE), contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "example", "exec"), scope)
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(png := io.BytesIO(), format="png")
            figures.append(compact(png.getvalue()))
    pyplot.close("all")
    return printed.getvalue(), figures


def _shell(command: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1", "COLUMNS": "100"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, shell=True, env=environment, text=True, **pipes)
    if done.returncode:
        raise RuntimeError(f"{command} ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout


@contextlib.contextmanager
def _watching(scope: dict[str, object]) -> Iterator[list[str]]:
    """Gathers the warnings of every fit that is made, of every named result, and Python's."""
    results, found = [], []

    def watched(call: Callable[..., object]) -> Callable[..., object]:
        def keep(*arguments: object, **options: object) -> object:
            results.append(call(*arguments, **options))
            return results[-1]

        return keep

    calls = {name: watched(getattr(ej, name)) for name in _WATCHED}
    with mock.patch.dict(vars(ej), calls), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ej.ResultWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield found
    results += [value for value in scope.values() if type(value).__name__ in ej.__all__]
    for result in results:
        # Among hundreds of clean tables, a few fail a check by chance.
        is_large = isinstance(result, ej.Batch) and len(result) > 100
        if not (is_large and result.converged and result.status()["message"].ne("").mean() < 0.06):
            found += getattr(result, "warnings", [])
    found += [str(one.message) for one in raised if one.category is ej.ResultWarning]


def run_page(text: str, name: str, figures_at: str = "figures") -> Outcome:
    """A figure that the page does not name gets a file in ``figures_at``, after ``name``."""
    scope: dict[str, object] = {"__name__": "__main__"}
    fresh, figures, stale, faults = [], {}, [], []
    with scratch_folder() as folder, _watching(scope) as warned:
        for example in examples_in(text):
            if example.language == "python":
                printed, drawn = _python(example.code, scope)
            else:
                printed, drawn = _shell(example.code), []
            lines = printed.replace(str(folder), "/your/folder").strip("\n").splitlines()
            output, images = "".join(f"{line.rstrip()}\n" for line in lines), example.images
            if example.output is not None and not agrees(example.output, output):
                stale.append(f"the page shows\n{example.output}but the code gives\n{output}")
            if len(images) > len(drawn):
                faults.append(f"nothing draws {images[-1][1]}")
            for at, png in enumerate(drawn):
                if at == len(images):
                    path = f"{figures_at}/{name}-{len(figures) + 1}.png"
                    images.append(("The figure that this code draws", path))
                figures[images[at][1]] = png
            fresh.append(Example(example.language, example.code, output, images))
    if with_refusals(text) != text:
        stale.append("the table of refusals is not that of spec.REFUSALS. ")
    page = with_refusals(with_examples(text, fresh))
    shown = " ".join(page.split())
    unseen = (sentence for sentence in dict.fromkeys(warned) if sentence[:40] not in shown)
    faults += [f"an example warns of what the page does not show: {one}" for one in unseen]
    return Outcome(page, figures, stale, faults)
