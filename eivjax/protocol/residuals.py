"""What a model's rows look like about its fitted line: all that the checks of a fit read.

Every array is scaled, and broadcasts to ``(fits, rows)``, so that one fit is a batch of one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from eivjax.numerics.arrays import Flags, Floats, Named, Tree
from eivjax.protocol.findings import Check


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


class RowGroups(NamedTuple):
    """The groups of the rows, whose effects have been taken out of the residuals."""

    index: Floats  # type: ignore[assignment]
    offset: Floats | None
    """What was taken out for the intercept of each row's group, if the intercepts vary."""
    common_slopes: list[Floats]
    """The columns of x whose slope is the same in every group, although it need not be."""


class RowSets(NamedTuple):
    """Sets of rows that share a true x. A draw of it has been taken out of the residuals."""

    index: Floats  # type: ignore[assignment]
    residual: Floats
    """The residual at the measured x instead."""
    shared_variance: Floats
    """The part of its variance that the error of x gives to the whole set."""


class NormalPopulation(NamedTuple):
    """The one x, where the fit relies on the shape of its normal population."""

    score: Floats
    """The measured x, in standard deviations from its mean."""
    pull: Floats
    """How far the mean of y moves if the log density of the score gets a slope of one."""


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
    groups: RowGroups | None = None
    sets: RowSets | None = None
    population: NormalPopulation | None = None


class Wording(NamedTuple):
    """The names and the remedies that messages about one response use."""

    response: str
    predictors: Sequence[str]
    for_outliers: str = ""
    for_scatter: str = ""
    for_bend: str = ""
    """The advice when the residuals bend, if the fit is a curve."""
    logarithms: Sequence[str] = ()
    """Which of "x" and "y" are positive, and not logarithms already."""

    @property
    def shape(self) -> str:
        return "curve" if self.for_bend else "line"

    def take_logarithms(self, *sides: str) -> list[str]:
        """The advice to take them of these sides, as far as that can be done."""
        flags = [f"--log-{side}" for side in sides if side in self.logarithms]
        return [f"take logarithms ({', '.join(flags)})"] if flags else []


class Checkable(NamedTuple):
    """``function(params, hyper, data)`` and ``wordings`` go by response, or by segment.

    It is hashable, and runs on NumPy. The parameters and the hyperparameters have the last axes
    ``(fits, 1)``, and the table has ``(fits, rows)``.
    """

    function: Callable[[Tree, Named, Tree], list[Residuals]]
    data: Tree
    wordings: list[Wording]
    further: Callable[[Floats], list[Check]] | None = None
    """Gives the checks that only this model has, from one of its scaled draws."""
