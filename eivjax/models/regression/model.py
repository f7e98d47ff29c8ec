"""``EIVRegression``: a checked table and prior for regression with error bars."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eivjax.inputs.columns import Table
from eivjax.inputs.labels import matching_labels
from eivjax.models.parts.bounds import Bounded, read_bounds, within_bounds
from eivjax.models.parts.equation import (
    COEFFICIENTS,
    Equation,
    copy_of,
    prior_names,
    standardise,
    take_intercept_at,
)
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.dataset import Given, read_dataset
from eivjax.models.regression.form import StraightLine
from eivjax.models.regression.funnel import TruePoints
from eivjax.models.regression.parameters import Typical, has_covariances
from eivjax.models.regression.regression import MeanRecipe, Regression
from eivjax.models.regression.spec import Options, read_varying
from eivjax.models.regression.sweep.choice import gibbs_for
from eivjax.priors.bounded import BoundedCoefficients, Within
from eivjax.protocol.description import Description
from eivjax.protocol.space import Chart
from eivjax.protocol.sweep import Gibbs

if TYPE_CHECKING:
    from eivjax.models.regression.landmarks import RoughFit

_DESCRIPTION = Description(
    "EIVRegression",
    "a linear errors-in-variables regression (Brown 2024)",
    "true y = intercept + coef' covariates + slope' true x + scatter",
)


class EIVRegression(Regression):
    """Linear regression with known errors on the predictors and the responses (Brown 2024).

        true y = intercept + coef' covariates + slope' true x + scatter
        y = true y + error,    x = true x + error

    Args:
        x, y: Noisy predictors and responses: one column, or a table of several.
        x_err, y_err: Standard deviations: one number, one for each row, or one for each row and
            column. Zero or absent means exact. An ``Errors`` gives other kinds of error.
        x_cov, y_cov: Covariance matrices instead, one for each row or one for all.
        corr: The correlation of the x and y errors, each taken as measured minus true.
        covariates: Predictors that are known exactly.
        intercept: False forces the line through the origin.
        errors: "classical" if x is a noisy measurement of the true x. "berkson" if x is a nominal
            value about which the true x scatters.
        population: The law of the true x under classical errors: a learnt "normal" or "mixture"
            of ``components`` (3 by default), or "fixed" by the prior.
        scatter: False puts the true points exactly on the line.
        scatter_df: Student-t scatter, with these degrees of freedom, or "learn".
        y_upper, y_lower: True where the measurement fell below, or above, the given y.
        missing: "refuse" a row that lacks a value, "drop" it, or "infer" the value.
        x_replicates: A list of further measurements of x, from which its error is learnt.
        log_x, log_y: Fit the base-10 logarithm of the column. Give its values and its errors on
            the linear scale, where they stay normal, so a reading may be zero or less.
        groups: A label for each row, such as its instrument. Each group gets an intercept of its
            own, from a normal population whose spread is learnt.
        varying: What differs between the groups: "intercept", "slope" or both.
        group_means: Add each group's mean x as a covariate, ``group_mean_x``. The slope is then
            that within the groups, even if their intercepts go with their mean x.
        same_x: A label for each row. Rows with one label share a true x, and one reading of it.
            They must lie in one group. The same labels as ``groups`` give each set an offset.
        bounds: (low, high) for coefficients, by name or label, with None for an open end. Two
            equal ends fix a coefficient.
        prior: Hyperparameters by name. The defaults scale with the data. A fixed population's
            ``true_x_mean`` and ``true_x_var`` may have an entry for each row.

    Raises:
        InputError: If the table or an option cannot be used. The message gives the remedy.

    >>> model = EIVRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> model.prior["x_err_scale"]
    1.0
    """

    coefficients = COEFFICIENTS

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        *,
        x_err: Table = None,
        y_err: Table = None,
        x_cov: Table = None,
        y_cov: Table = None,
        corr: Table = None,
        covariates: Table = None,
        intercept: bool = True,
        errors: str = "classical",
        population: str = "normal",
        components: int | None = None,
        scatter: bool = True,
        scatter_df: float | str | None = None,
        y_upper: Table = None,
        y_lower: Table = None,
        missing: str = "refuse",
        x_replicates: Table = None,
        log_x: bool = False,
        log_y: bool = False,
        groups: Table = None,
        varying: str | Sequence[str] | None = None,
        group_means: bool = False,
        same_x: Table = None,
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        options = Options(
            is_curve=False,
            intercept=bool(intercept),
            errors=errors,
            population=population,
            components=components,
            scatter=bool(scatter),
            scatter_df=scatter_df,
            missing=missing,
            log_x=bool(log_x),
            log_y=bool(log_y),
            varying=read_varying(varying, has_groups=groups is not None),
            group_means=bool(group_means),
        )
        bars = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "y_cov": y_cov, "corr": corr}
        given = Given(x, y, covariates, bars, y_upper, y_lower, x_replicates, groups, same_x)
        stated = copy_of(prior)
        dataset = read_dataset(options, given, stated)
        table = dataset.table
        ends = read_bounds(bounds)
        is_intercept_bounded = "intercept" in prior_names(ends)
        line = Equation(
            standardise(table.y, centre=options.intercept),
            table.y.axis,
            {"coef": table.covariates, "slope": table.x},
            "intercept" if intercept else None,
            cross="joint_cov" if has_covariances(stated, table) else None,
            prior_at_mean=take_intercept_at(stated, "intercept", "joint_cov", is_intercept_bounded),
            made_of_x=table.x.width if group_means else 0,
        )

        def coefficients(typical: Typical) -> Bounded:
            coef = line.parameter("coef", weights=typical.weights, spread=typical.widening)
            return within_bounds(coef, ends)

        mean = MeanRecipe(StraightLine(), coefficients, partial(_powers, line), _rough_fits)
        arguments = dataset.arguments | {"bounds": ends or None, "prior": prior}
        super().__init__(_DESCRIPTION.called_with(**arguments), dataset, line, mean, stated)
        self.prior_options = line.options()
        self.findings += tuple(line.findings())

    @property
    def funnel(self) -> Chart | None:
        if self.fixed or self._dataset.groups is not None or not self._is_x_too_noisy:
            return None
        responses = len(self.data.y)
        chart = TruePoints(
            exact=len(self.data.exact),
            predictors=len(self.data.x),
            responses=responses,
            exposure=len(self._line.exposure.origin),
            polar=responses == 1 and self._form.scatter is not None,
            slope_sd=float(np.sqrt(self.hyper["slope_var"].max())),
        )
        if isinstance(self._form.coef, BoundedCoefficients):
            return Within(chart, self._form.coef, self.data)
        return chart

    @property
    def gibbs(self) -> Gibbs | None:
        return None if self._dataset.has_matrix else gibbs_for(self._form)


def _powers(line: Equation, stated: set[str], fixed: list[str], side: str) -> float:
    """Count one column's coefficients that have default priors, and grow with a factor on it."""
    free = [
        term.name
        for term in line.blocks()
        for label in term.labels
        if f"{term.name}_var" not in stated and label not in fixed
    ]
    if side == "y":
        return len(free) / len(line.response.scale)
    return -free.count("slope") / line.terms["slope"].width


def _rough_fits(rows: Rows) -> list["RoughFit"]:
    from eivjax.models.regression.landmarks import rough_line

    return [rough_line(rows)]
