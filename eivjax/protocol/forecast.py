"""What a model says about new rows, given one draw of its parameters.

A forecast is NumPy arithmetic in the user's units, so a prediction compiles nothing. It must also
hold for complex input, which is how it is differentiated: no ``abs``, and no test of a value that
has a derivative.
"""

from typing import Any, NamedTuple, Protocol, TypeAlias

from eivjax.errors import InputError
from eivjax.protocol.layout import Axis

Values: TypeAlias = dict[str, Any]


class NewRows(NamedTuple):
    """A user's description of new rows, which the model checks."""

    x: Any
    observed: bool
    """Whether a new measurement is meant, or only the line."""
    x_err: Any = None
    y_err: Any = None
    x_cov: Any = None
    corr: Any = None
    covariates: Any = None
    segment: int | None = None

    def allow(self, *options: str) -> None:
        for name in self._fields[2:]:
            if name not in options and getattr(self, name) is not None:
                raise InputError(f"this model's predictions take no {name}. Leave it out.")
        if not self.observed and (self.y_err is not None or self.corr is not None):
            raise InputError("y_err and corr describe a new observation. Use kind='observation'.")


class Law(NamedTuple):
    """A normal variate plus a Student-t one. Each broadcasts to ``(draws, rows, responses)``."""

    mean: Any
    variance: Any
    t_scale: Any = None
    df: Any = None
    parts: Any = None
    """If the normal variate is really a mixture: its chances, means and variances."""


class Forecast(Protocol):
    rows: int
    responses: Axis
    uses: tuple[str, ...]
    """The hyperparameters that it reads."""

    def __call__(self, draws: Values, hyper: Values, rows: slice) -> Law:
        """``draws`` are by name, with the draws on the first axis."""

    def slope(self, draws: Values) -> Any:
        """Each draw's slope, or None unless it is one straight line in one predictor."""
