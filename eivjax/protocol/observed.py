"""What a model keeps of its input, for saving and for figures."""

from typing import Any, NamedTuple

from eivjax.protocol.layout import Floats


class Recipe(NamedTuple):
    """The public name that builds a model, and its checked arguments."""

    maker: str
    arguments: dict[str, Any]


class ErrorBars(NamedTuple):
    """Of some rows, in the user's units. Covariances are ``(rows, columns, columns)``."""

    x_cov: Floats | None = None
    y_err: Floats | None = None
    corr: Floats | None = None
