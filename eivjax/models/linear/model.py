"""``LinearRegression`` and ``StudentTRegression``: checked tables and priors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.models.columns import read_columns, read_optional, read_response, recipe, rows_last
from eivjax.models.equation import Bases, prior_names
from eivjax.models.exact import compress, exact_equation
from eivjax.models.forecast import LinearForecast, sample_population
from eivjax.models.scatter import scatter_blocks, scatter_form_of, scatter_hypers
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Layout, block
from eivjax.protocol.model import Model
from eivjax.protocol.prior import Hyper, build_prior, hyper


class Data(NamedTuple):
    """Rows run along the last axis. They may be the few that ``compress`` leaves."""

    design: Any
    y: Any
    mask: Any  # None for compressed rows.
    count: Any
    bases: Bases


class _Regression(Model):
    separable = True

    def __init__(
        self, x: Any, y: Any, covariates: Any, intercept: bool, prior: Any, extra: list[Hyper]
    ) -> None:
        prior_names({} if prior is None else prior)
        given = dict(prior or {})
        y = read_response(y, "y")
        self.rows = len(y.values)
        x = read_columns(x, "x", self.rows)
        covariates = read_optional(covariates, "covariates", self.rows)
        self._line = line = exact_equation(x, y, covariates, intercept, given)
        self._scatter, scale = scatter_form_of(given), line.response.scale
        self.hypers = build_prior(
            [*line.hypers(), *scatter_hypers(self._scatter, y, scale), *extra], given
        )
        self.quantities = Layout([*line.blocks(), *scatter_blocks("scatter", "", None, scale)])
        self.cautions, self.log_units = tuple(line.cautions()), float(np.log(scale[0]))
        maker = "StudentTRegression" if extra else "LinearRegression"
        self.recipe = recipe(
            maker, x=x, y=y, covariates=covariates, intercept=bool(intercept), prior=prior
        )

    def forecast(self, new: NewRows) -> Forecast:
        new.allow("x_err", "y_err", "x_cov", "corr", "covariates")
        return LinearForecast(new, self._line, sample_population(self._line), ("df",))

    @cached_property
    def row_data(self) -> Data:
        line, ones = self._line, np.ones(self.rows)
        design, y, mask = map(rows_last, (line.design, line.response.values, ones))
        return Data(design, y, mask, np.float64(self.rows), line.bases)

    @property
    def prior(self) -> dict[str, Any]:
        return super().prior | self._line.options()


class LinearRegression(_Regression):
    """The normal linear model, from sufficient statistics.

        y = intercept + coef' covariates + slope' x + N(0, scatter^2)

    Args:
        x: One predictor, or a table of several.
        covariates: More predictors, whose coefficients have the name and the prior of ``coef``.
        intercept: False forces the line through the origin.
        prior: Hyperparameters by name. The defaults scale with the data.

    >>> LinearRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9])
    LinearRegression(4 rows; intercept, slope, scatter)
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        covariates: Any = None,
        intercept: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(x, y, covariates, intercept, prior, [])
        design, y = compress(self._line.design, self._line.response.values)
        self.data = Data(design, y, None, np.float64(self.rows), self._line.bases)

    @property
    def kernel(self) -> Kernel:
        from eivjax.models.linear.kernel import NormalKernel

        return NormalKernel(self._line.structure, self._scatter)


class StudentTRegression(_Regression):
    """The linear model with Student-t errors, whose scale is ``scatter``.

    Args:
        df: The degrees of freedom, 5 by default. It is a hyperparameter, and has sensitivities.

    The other arguments are those of ``LinearRegression``.
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        df: float | None = None,
        covariates: Any = None,
        intercept: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(x, y, covariates, intercept, prior, [hyper(block("df"), "positive", 5.0)])
        if df is not None:
            if "df" in (prior or {}):
                raise InputError("give df as an argument or in the prior, not both.")
            self.hypers = self.hypers.updated({"df": df})
        self.data, self.latent_units = self.row_data, {"weight": block("weight")}

    @property
    def kernel(self) -> Kernel:
        from eivjax.models.linear.kernel import StudentKernel

        return StudentKernel(self._line.structure, self._scatter)
