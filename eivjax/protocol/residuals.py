"""What a model's rows look like about its fitted line: all that the checks of a fit read.

Every array is scaled, and broadcasts to ``(fits, rows)``, so that one fit is a batch of one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from eivjax.numerics.arrays import Flags, Floats, Named, Tree


class Regressor(NamedTuple):
    """A column that the line depends on."""

    measured: Floats
    adjusted: Floats
    """Less the part of its error that the residual reveals. If the model holds, the residual is
    independent of this, whatever the population of the true x (Stefanski and Carroll 1987)."""
    error_variance: Floats | None = None
    """If it is a noisy measurement of a true value."""
    share: Floats | None = None
    """Then also the share of the residual's variance that its error gives."""


def exact(column: Floats) -> Regressor:
    return Regressor(column, column)


class Residuals(NamedTuple):
    """One response. If the model holds, each residual is a centred normal of this variance."""

    residual: Floats
    variance: Floats
    scatter: Floats | None
    """The part of the variance that no error bar gives, if the model has any."""
    used: Flags
    """False for padding, and for a row that lacks a value."""
    y: Floats
    design: list[Regressor]
    """The columns whose coefficients were fitted."""
    predictors: list[Regressor]
    """Those of the user's columns along which a pattern is looked for."""
    powers: Sequence[int] = (2, 3)
    """Those of a predictor that make up a bend."""


class Wording(NamedTuple):
    """The names and the remedies that messages about one response use."""

    response: str
    predictors: Sequence[str]
    for_outliers: str = ""
    for_scatter: str = ""
    for_bend: str = (
        "So the slope is only an average, and predictions are biased. Take logarithms (--log-x, "
        "--log-y), fit a curve with CurveRegression (eivjax curve), or fit a narrower range."
    )


class Checkable(NamedTuple):
    """``function(params, hyper, data)`` and ``wordings`` go by response, or by segment.

    It is hashable, and runs on NumPy. The parameters and the hyperparameters have the last axes
    ``(fits, 1)``, and the table has ``(fits, rows)``.
    """

    function: Callable[[Tree, Named, Tree], list[Residuals]]
    data: Tree
    wordings: list[Wording]
