"""``LinearRegression`` and ``StudentTRegression``: checked tables and priors."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Table, read_columns, read_optional, read_response
from eivjax.inputs.labels import matching_labels
from eivjax.models.linear.likelihood import (
    Data,
    LinearResiduals,
    Params,
    normal_rows,
    normal_table,
    student_rows,
)
from eivjax.models.parts.equation import COEFFICIENTS, Equation, copy_of
from eivjax.models.parts.exact import compress, exact_equation
from eivjax.models.parts.forecast import EVERY_OPTION, LineForecast, sample_population
from eivjax.models.parts.residuals import exact_wording
from eivjax.models.parts.row_law import RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.parts.scatter import scatter_parameter
from eivjax.numerics.arrays import Array, Named
from eivjax.numerics.padding import rows_last
from eivjax.protocol.description import Description
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.hyperparameters import Hyper, hyper
from eivjax.protocol.layout import block
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Checkable
from eivjax.protocol.sweep import Gibbs

_EQUATION = "y = intercept + coef' covariates + slope' x + error"


class _Regression(Model):
    coefficients = COEFFICIENTS

    def __init__(
        self,
        description: Description,
        x: Table,
        y: Table,
        covariates: Table,
        intercept: bool,
        prior: Mapping[str, object] | None,
        settings: Sequence[Hyper] = (),
    ) -> None:
        given, y = copy_of(prior), read_response(y, "y")
        rows = len(y.values)
        x, covariates = read_columns(x, "x", rows), read_optional(covariates, "covariates", rows)
        self._line = line = exact_equation(x, y, covariates, intercept, given)
        coef, scatter = line.parameter("coef"), scatter_parameter(y, line.response.scale, given)
        columns = {"x": x, "y": y, "covariates": covariates}
        description = description.called_with(**columns, intercept=bool(intercept), prior=prior)
        hypers = [*coef.hypers, *scatter.hypers, *settings]
        super().__init__(
            description, Params, [coef, scatter], self._table(line), rows, given, hypers
        )
        self.findings = tuple(line.findings())
        self.prior_options = line.options()
        self._log_units = float(np.log(line.response.scale[0]))

    def _table(self, line: Equation) -> Data:
        y = line.response.values
        design, y, mask = map(rows_last, (line.design, y, np.ones(len(y))))
        return Data(design, y, mask, mask.sum(), {"coef": line.bases})

    def _new_law(self, params: Params, hyper: Named, rows: Rows) -> tuple[RowLaw, Array | None]:
        population = sample_population(self._line.exposure, rows)
        return rows.law(params.coef, params.scatter, rows.errors, population), hyper.get("df")

    @property
    def predictor(self) -> Predictor:
        given = self.description.arguments
        forecast = partial(LineForecast, self._line, self._new_law, EVERY_OPTION)
        return Predictor(forecast, given["x"], given["y"], given["covariates"])

    @cached_property
    def checkable(self) -> Checkable:
        assert self.row_likelihood is not None
        remedy = "If such rows are real, StudentTRegression (--df 4) gives them less weight."
        words = exact_wording(self._line, self.description.arguments["y"], remedy)
        function = LinearResiduals(self._line.intercept is not None)
        return Checkable(function, self.row_likelihood.data, [words])


class LinearRegression(_Regression):
    """The normal linear model, from sufficient statistics.

        y = intercept + coef' covariates + slope' x + N(0, scatter^2)

    Args:
        x: One predictor, or a table of several.
        y: The response.
        covariates: More predictors, whose coefficients have the name and the prior of `coef`.
        intercept: False forces the line through the origin.
        prior: Hyperparameters by name. The defaults scale with the data.

    Raises:
        InputError: If the table or the prior cannot be used. The message gives the remedy.

    Examples:
        >>> import eivjax as ej
        >>> ej.LinearRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9])
        LinearRegression(4 rows; intercept, slope, scatter)
    """

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        *,
        covariates: Table = None,
        intercept: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        description = Description("LinearRegression", "a normal linear regression", _EQUATION)
        super().__init__(description, x, y, covariates, intercept, prior)

    def _table(self, line: Equation) -> Data:
        design, y = compress(line.design, line.response.values)
        return Data(design, y, np.ones(()), np.array(len(line.design), float), {"coef": line.bases})

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(normal_table, self.data)

    @cached_property
    def row_likelihood(self) -> Likelihood:
        rows = super()._table(self._line)
        return Likelihood(normal_rows, rows, separable=True, log_units=self._log_units)

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.linear.sweep import NormalSweep

        return Gibbs(NormalSweep, self.priors.priors)


class StudentTRegression(_Regression):
    """The linear model with Student-t errors, which give outliers less weight.

    Its `scatter` is the errors' scale, and not their standard deviation.

    Args:
        x: One predictor, or a table of several.
        y: The response.
        df: The degrees of freedom, 5 by default. It is a hyperparameter, and has sensitivities.
        covariates: More predictors, whose coefficients have the name and the prior of `coef`.
        intercept: False forces the line through the origin.
        prior: Hyperparameters by name. The defaults scale with the data.

    Raises:
        InputError: If the table or the prior cannot be used. The message gives the remedy.

    Examples:
        >>> import eivjax as ej
        >>> ej.StudentTRegression([1, 2, 3, 4, 5], [2.1, 3.9, 16.2, 7.9, 10.1], df=3).prior["df"]
        3.0
    """

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        *,
        df: float | None = None,
        covariates: Table = None,
        intercept: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        phrase = "a linear regression with Student-t errors"
        description = Description("StudentTRegression", phrase, _EQUATION)
        settings = [hyper(block("df"), "positive", 5.0)]
        super().__init__(description, x, y, covariates, intercept, prior, settings)
        if df is not None:
            if "df" in (prior or {}):
                raise InputError("give df as an argument or in the prior, not both.")
            self.hypers = self.hypers.updated({"df": df})
        self.latents = {"weight": block("weight")}

    @property
    def row_likelihood(self) -> Likelihood:
        return Likelihood(student_rows, self.data, separable=True, log_units=self._log_units)

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.linear.sweep import StudentSweep

        return Gibbs(StudentSweep, self.priors.priors)
