"""The options of a regression, and the one table of those that do not go together.

Any combination that the table does not list is accepted. The manual's table is made from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, check_between, check_choice, check_count

_COMPONENTS = 3
_MOST_COMPONENTS = 12
_MAY_VARY = "intercept", "slope"


@dataclass(frozen=True)
class Options:
    """The arguments of a regression that are choices, and not columns of its table."""

    is_curve: bool
    intercept: bool
    errors: str
    population: str
    components: int | None
    scatter: bool
    scatter_df: float | str | None
    missing: str
    log_x: bool
    log_y: bool
    varying: tuple[str, ...]
    """What differs between the groups. It is empty if there are none."""
    group_means: bool = False

    def __post_init__(self) -> None:
        check_choice("kind of errors", self.errors, ("classical", "berkson"))
        check_choice("population", self.population, ("normal", "mixture", "fixed"))
        check_choice("way with missing values", self.missing, ("refuse", "drop", "infer"))
        if self.group_means and not self.varying:
            raise InputError("group_means takes the mean x of each group. Give groups too.")
        if self.components is not None and not self.is_mixture:
            raise InputError("components belongs to population='mixture'.")
        if self.component_count > _MOST_COMPONENTS:
            raise InputError(
                f"components is {self.component_count}, and may be {_MOST_COMPONENTS} at most."
            )
        if self.scatter_df is not None and self.scatter_df != "learn":
            check_between("scatter_df (a number, or 'learn')", self.scatter_df, 0, np.inf)

    @property
    def is_berkson(self) -> bool:
        return self.errors == "berkson"

    @property
    def is_mixture(self) -> bool:
        return self.population == "mixture"

    @property
    def has_fixed_population(self) -> bool:
        return self.population == "fixed" and not self.is_berkson

    @property
    def component_count(self) -> int:
        return check_count("components", self.components or _COMPONENTS, 2)

    def as_arguments(self) -> dict[str, object]:
        """The constructor's arguments that give these options again."""
        names = ["errors", "population", "components", "scatter", "scatter_df", "missing"]
        names += [] if self.is_curve else ["intercept"]
        rare = "log_x", "log_y", "varying", "group_means"
        names += [name for name in rare if getattr(self, name)]
        return {name: getattr(self, name) for name in names}


def read_varying(varying: str | Sequence[str] | None, *, has_groups: bool) -> tuple[str, ...]:
    if varying is None:
        return ("intercept",) if has_groups else ()
    if not has_groups:
        raise InputError("varying says what differs between groups. Give groups too.")
    names = list(varying) if isinstance(varying, list | tuple | set) else [str(varying)]
    for name in names or [""]:
        check_choice("thing that may vary", name, _MAY_VARY)
    return tuple(name for name in _MAY_VARY if name in names)


class Feature(StrEnum):
    """Something that a model has, in the words that the manual and the messages use for it."""

    CURVE = "a curve"
    CURVE_IN_UNCERTAIN_X = "a curve with errors on x or a missing x"
    SEVERAL_X = "several columns of x"
    SEVERAL_Y = "several columns of y"
    NO_SCATTER = "scatter=False"
    STUDENT_T = "Student-t scatter"
    LEARNT_DF = "learnt degrees of freedom"
    MIXTURE = "a mixture population"
    FIXED_POPULATION = "a fixed population"
    ROW_PRIORS = "a prior for each row's true x"
    BERKSON = "Berkson errors"
    CORR = "corr"
    LIMITS = "limits"
    TWO_LIMITS = "two limits in one row"
    MISSING_X = "a missing x"
    MISSING_Y = "a missing y"
    REPLICATES = "x_replicates"
    STATED_X_BARS = "x_err or x_cov"
    LEARNT_SCALE = "learnt error bars"
    GROUPS = "groups"
    VARYING_SLOPES = "a slope that varies between groups"
    VARYING_SLOPES_IN_UNCERTAIN_X = "a varying slope beside errors on x or a missing x"
    SAME_X = "same_x"
    NON_NORMAL_SETS = "same_x on several predictors beside limits or non-normal y"
    NON_NORMAL_X = "non-normal errors on x"
    NON_NORMAL_Y = "non-normal errors on y"
    LOG_X = "log_x"
    LOG_Y = "log_y"
    X_COV = "x_cov"
    Y_COV = "y_cov"
    SHARED_OFFSET = "a shared offset"
    SHARED_FACTOR = "a shared factor"
    X_MATRIX = "a covariance between the rows of x"
    Y_MATRIX = "a covariance between the rows of y"


class Refusal(NamedTuple):
    """None of ``these`` goes with any of ``those``."""

    these: tuple[Feature, ...]
    those: tuple[Feature, ...]
    reason: str
    remedy: str = "Leave out one of the two."


_F = Feature
_MATRICES = _F.Y_MATRIX, _F.X_MATRIX

REFUSALS = (
    Refusal(
        (_F.CURVE,),
        (_F.SEVERAL_X,),
        "each row would need an integral in several dimensions",
        "A curve takes one column: give any exact predictors as covariates.",
    ),
    Refusal(
        (_F.CURVE,),
        (_F.SEVERAL_Y,),
        "a formula gives one value for each row",
        "A curve takes one column: fit each response on its own.",
    ),
    Refusal(
        (_F.VARYING_SLOPES,),
        (_F.CURVE,),
        "a curve has no one slope",
        "Let only the intercept vary, or fit each group on its own.",
    ),
    Refusal(
        (_F.MIXTURE, _F.MISSING_X, _F.REPLICATES, _F.NON_NORMAL_X),
        (_F.BERKSON,),
        "a Berkson x is a value that was set, so it has no population and is not a measurement",
    ),
    Refusal(
        (_F.STUDENT_T, _F.MISSING_Y),
        (_F.NO_SCATTER,),
        "it is defined by the scatter about the line",
    ),
    Refusal(
        (_F.REPLICATES,),
        (_F.STATED_X_BARS,),
        "replicates are there to measure the error of x",
        "Give one of x_replicates, x_err and x_cov.",
    ),
    Refusal(
        (_F.REPLICATES,),
        (_F.CORR,),
        "one correlation does not say how the error of y goes with that of each replicate",
    ),
    Refusal(
        (_F.LOG_X,),
        (_F.REPLICATES,),
        "the replicates' error is learnt on the scale that is fitted",
        "Give the logarithms of x and of its replicates.",
    ),
    Refusal(
        (_F.NON_NORMAL_X, _F.NON_NORMAL_Y),
        (_F.CORR,),
        "a correlation fixes the joint distribution of two errors only if both are normal",
    ),
    Refusal(
        (_F.NON_NORMAL_X,),
        (_F.SEVERAL_X,),
        "each row would need an integral in several dimensions",
        "Give plain error bars, or give the exact predictors as covariates.",
    ),
    Refusal(
        (_F.NON_NORMAL_Y,),
        (_F.SEVERAL_Y,),
        "the responses' scatter is correlated, so each row would need an integral in several "
        "dimensions",
        "Give plain error bars, or fit each response on its own.",
    ),
    Refusal(
        (_F.LOG_X,),
        (_F.X_COV, _F.X_MATRIX),
        "correlated errors on the linear scale are not normal in the logarithm",
        "Give the logarithms, and their covariance.",
    ),
    Refusal(
        (_F.LOG_Y,),
        (_F.Y_COV, _F.Y_MATRIX),
        "correlated errors on the linear scale are not normal in the logarithm",
        "Give the logarithms, and their covariance.",
    ),
    Refusal(
        (_F.SAME_X,),
        (_F.ROW_PRIORS,),
        "the rows of a set have one true x, which cannot have a prior from each of them",
    ),
    Refusal(
        (_F.NON_NORMAL_SETS,),
        (_F.SEVERAL_Y, _F.CORR),
        "each set would need an integral in several dimensions",
    ),
    Refusal(
        (_F.TWO_LIMITS,),
        (
            _F.MIXTURE,
            _F.LEARNT_DF,
            _F.LEARNT_SCALE,
            _F.REPLICATES,
            _F.GROUPS,
            _F.SAME_X,
            _F.SHARED_OFFSET,
            _F.SHARED_FACTOR,
            _F.NON_NORMAL_X,
        ),
        "such a row's density has no closed form, and the other option needs one",
    ),
    Refusal(
        _MATRICES,
        (
            _F.CURVE_IN_UNCERTAIN_X,
            _F.STUDENT_T,
            _F.MIXTURE,
            _F.LIMITS,
            _F.NON_NORMAL_X,
            _F.NON_NORMAL_Y,
        ),
        "the rows are then not normal, and the matrix makes their integrals into one with a "
        "dimension for each row",
        "Leave out one of the two, or give the matrix's largest common part as shared.",
    ),
    Refusal(
        _MATRICES,
        (_F.SHARED_FACTOR, _F.VARYING_SLOPES_IN_UNCERTAIN_X),
        "it changes the covariance, which would be factorised again at every node of a quadrature",
        "Leave out one of the two. A small factor can go into the matrix, if it is taken of a "
        "fitted line.",
    ),
    Refusal(
        _MATRICES,
        (_F.SEVERAL_Y,),
        "the matrix describes one column, and does not say how the others' errors go with it",
        "Fit each response on its own.",
    ),
    Refusal(
        (_F.X_MATRIX,),
        (
            _F.SEVERAL_X,
            _F.GROUPS,
            _F.SAME_X,
            _F.CORR,
            _F.MISSING_X,
            _F.REPLICATES,
            _F.LEARNT_SCALE,
            _F.FIXED_POPULATION,
        ),
        "no one rotation then makes the rows' x independent, so each draw would factorise the "
        "covariance of all of x and y together",
    ),
)


def check_features(features: Mapping[Feature, str]) -> None:
    """Refuse the first combination that the table lists. Each feature comes with its own words."""
    for these, those, reason, remedy in REFUSALS:
        first = [features[one] for one in these if one in features]
        second = [features[one] for one in those if one in features]
        if first and second:
            raise InputError(f"{first[0]} with {second[0]} is not supported: {reason}. {remedy}")
