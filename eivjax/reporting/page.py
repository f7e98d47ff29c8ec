"""Turn figures and a template into one self-contained page."""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

from matplotlib.axes import Axes

_SETTINGS: Any = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "eivjax"}


class Picture(NamedTuple):
    source: str
    caption: str


def picture(
    draw: Callable[..., Axes],
    *arguments: object,
    caption: str,
    height: float = 2.7,
    left: float = 0.17,
    **options: object,
) -> Picture:
    """An image, in which no name from a table can act as markup.

    The margins are fixed, because measuring the labels would double the time.
    """
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.ticker import AutoLocator

    image = io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        figure = Figure((4.2, height))
        figure.subplots_adjust(left, 0.48 / height, 0.95, 1 - 0.22 / height)
        ax = draw(*arguments, ax=figure.subplots(), **options)
        for axis in ax.xaxis, ax.yaxis:
            if isinstance(locator := axis.get_major_locator(), AutoLocator):
                locator.set_params(nbins=5)
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption)


def render(template: str, **context: object) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    script = (files("eivjax.reporting") / "templates" / "sliders.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    loader = PackageLoader("eivjax.reporting")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(script=script, script_digest=digest, **context)
