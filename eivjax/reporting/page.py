"""Turn figures and a template into one self-contained page."""

import base64
import hashlib
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from eivjax.files import replacing

_WIDTH = 4.4
_DIGITS = re.compile(rb"(\.\d\d)\d+(?=[ \"])")
# Journals ask for TrueType fonts, which is type 42.
_SETTINGS: Any = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "eivjax",
    "pdf.fonttype": 42,
}


class Drawing(NamedTuple):
    """A figure that is yet to be drawn. ``name`` is the stem of its files."""

    name: str
    caption: str
    draw: Callable[..., Axes]
    height: float = 2.8
    left: float = 0.17
    bottom: float = 0.48  # In inches.


class Picture(NamedTuple):
    name: str
    source: str
    caption: str


class Page(NamedTuple):
    html: str
    drawings: list[Drawing]
    latex: dict[str, str]


@contextmanager
def _own_style() -> Iterator[None]:
    from matplotlib import style

    with style.context(["default", _SETTINGS]):
        yield


def _drawn(drawing: Drawing, layout: Literal["constrained"] | None = None) -> Figure:
    figure, height = Figure((_WIDTH, drawing.height), layout=layout), drawing.height
    if layout is None:
        figure.subplots_adjust(drawing.left, drawing.bottom / height, 0.96, 1 - 0.2 / height)
    ax = drawing.draw(ax=figure.subplots())
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=5)
    return figure


def picture(drawing: Drawing) -> Picture:
    """An image, in which no name from a table can act as markup.

    The margins are fixed, because measuring the labels would double the time.
    """
    image = io.BytesIO()
    with _own_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        _drawn(drawing).savefig(image, format="svg", dpi=150, metadata={"Date": None})
    # A hundredth of a point is as fine as any screen or printer. Text lies outside these tags.
    lean = re.sub(
        rb'<path d="[^"]*"|<use [^>]*>', lambda tag: _DIGITS.sub(rb"\1", tag[0]), image.getvalue()
    )
    encoded = base64.b64encode(lean).decode()
    return Picture(drawing.name, f"data:image/svg+xml;base64,{encoded}", drawing.caption)


def write_figure(drawing: Drawing, folder: Path) -> None:
    with _own_style():
        figure = _drawn(drawing, "constrained")
        for ending in "pdf", "png":
            # Matplotlib's own writers raise unrelated errors as they clean up after a full disk.
            image = io.BytesIO()
            figure.savefig(image, format=ending, dpi=300)
            with replacing(folder / f"{drawing.name}.{ending}") as scratch:
                scratch.write_bytes(image.getvalue())


def render(template: str, **context: object) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    folder = files("eivjax.reporting") / "templates"
    scripts = {name: (folder / f"{name}.js").read_text("utf-8") for name in ("sliders", "copy")}
    digests = [
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        for script in scripts.values()
    ]
    loader = PackageLoader("eivjax.reporting")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(scripts=scripts, digests=digests, **context)
