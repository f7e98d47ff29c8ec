"""What a model says about new rows, given draws of its parameters.

A forecast runs on NumPy, so a prediction compiles nothing. It must also hold for complex input,
which is how it is differentiated: no ``abs``, and no test of a value that has a derivative.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from eivjax.errors import InputError
from eivjax.inputs.columns import Axis, Columns, Table
from eivjax.inputs.error_bars import ErrorBars
from eivjax.numerics.arrays import Array, Flags, Floats, Integers, Named, Tree


class NewRows(NamedTuple):
    """A user's description of new rows, which the model checks."""

    x: Table
    observed: bool
    """Whether a new measurement is meant, or only the line."""
    x_err: Table = None
    y_err: Table = None
    x_cov: Table = None
    corr: Table = None
    covariates: Table = None
    segment: int | Integers | None = None
    groups: Table = None

    def allow(self, *options: str) -> None:
        for name in self._fields[2:]:
            if name not in options and getattr(self, name) is not None:
                raise InputError(f"this model's predictions take no {name}. Leave it out.")
        if not self.observed and (self.y_err is not None or self.corr is not None):
            raise InputError("y_err and corr describe a new observation. Use kind='observation'.")


class Predictive(NamedTuple):
    """A normal variate plus a Student-t one, in the user's units.

    Each entry broadcasts to ``(draws, rows, responses)``.
    """

    mean: Any
    variance: Any
    t_scale: Any = None
    df: Any = None
    component: Callable[[Floats], tuple[Any, Any]] | None = None
    """If the normal variate is really a mixture: the mean and the variance of the component that
    uniform numbers ``(copies, draws, 1, 1)`` choose."""


class Forecast(Protocol):
    """``params`` and ``hyper`` are as a likelihood gets them under NumPy."""

    rows: int
    responses: Axis
    uses: tuple[str, ...]
    """The hyperparameters that it reads."""

    @property
    def far_outside(self) -> Flags:
        """Which of the new rows lie far from all those that were fitted."""

    def __call__(self, params: Tree, hyper: Named, rows: slice) -> Predictive: ...

    def slope(self, params: Tree) -> Array:
        """Each draw's slope in the user's units, if the predictor is ``straight``."""


class Predictor(NamedTuple):
    """The law of a new row, and the fitted rows to set beside it."""

    forecast: Callable[[NewRows], Forecast]
    x: Columns
    y: Columns
    covariates: Columns | None = None
    gaps: Floats | None = None
    """For each cell of (x, y): 0 if measured, 1 or -1 for an upper or lower limit, or MISSING."""
    error_bars: Callable[[Integers], ErrorBars] = lambda rows: ErrorBars()
    """Those that were stated for these rows."""
    own_errors: Callable[[Integers, Mapping[str, Floats]], Mapping[str, Table]] | None = None
    """Given the draws, the options that describe these rows as new ones, if not their bars."""
    straight: bool = True
    """Whether y is linear in x."""
    curve: Callable[[Tree, Floats, Floats], Floats] | None = None
    """A stated curve in the user's units, given the parameters, one row's covariates and x."""
    derived: tuple[str, ...] = ()
    """The titles of the covariates that the model made itself, from the rows' groups."""
    completed: Callable[[Table, Table], Table] = lambda covariates, groups: covariates
    """From the covariates and the groups of new rows, to all of their covariates."""

    @property
    def is_parametric(self) -> bool:
        """Whether the coefficients mean something."""
        return self.straight or self.curve is not None

    @property
    def invertible(self) -> bool:
        return self.is_parametric and self.x.width == self.y.width == 1


MISSING = 2
