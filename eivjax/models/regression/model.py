"""``EIVRegression``: a checked table and prior for regression with error bars."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from eivjax.inputs.columns import Table, as_columns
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
from eivjax.models.parts.forecast import EVERY_OPTION, LineForecast
from eivjax.models.parts.row_law import RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.funnel import TruePoints
from eivjax.models.regression.integrated import LineMean
from eivjax.models.regression.landmarks import rough_line
from eivjax.models.regression.likelihood import (
    Params,
    PlainLikelihood,
    RowLikelihood,
    RowResiduals,
)
from eivjax.models.regression.options import Options
from eivjax.models.regression.parameters import Typical, has_covariances
from eivjax.models.regression.quadrature_model import ByQuadrature
from eivjax.models.regression.structure import Asked
from eivjax.numerics.arrays import Array, Named, leaves, map_leaves
from eivjax.priors.bounded import BoundedCoefficients, Within
from eivjax.protocol.description import Description
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.layout import block
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Checkable, Wording
from eivjax.protocol.space import Chart, Space
from eivjax.protocol.sweep import Gibbs

_DESCRIPTION = Description(
    "EIVRegression",
    "a linear errors-in-variables regression (Brown 2024)",
    "true y = intercept + coef' covariates + slope' true x + scatter",
)


class EIVRegression(ByQuadrature):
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
        same_x: A label for each row. Rows with one label share a true x, and one reading of it.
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
        same_x: Table = None,
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        options = Options(
            bool(intercept), errors, population, components, bool(scatter), scatter_df
        )
        bars = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "y_cov": y_cov, "corr": corr}
        gaps = {
            "y_upper": y_upper,
            "y_lower": y_lower,
            "missing": missing,
            "x_replicates": x_replicates,
        }
        given = copy_of(prior)
        asked = Asked.read(len(as_columns(y, "y").values), log_x, log_y, groups, varying, same_x)
        arguments = self._read(options, x, y, covariates, bars, gaps, asked, given)
        table, ends = self._table, read_bounds(bounds)
        settings = asdict(options) | {"bounds": ends or None, "prior": prior}
        line = Equation(
            standardise(table.y, centre=options.intercept),
            table.y.axis,
            {"coef": table.covariates, "slope": table.x},
            "intercept" if intercept else None,
            cross="joint_cov" if has_covariances(given, table) else None,
            prior_at_mean=take_intercept_at(
                given, "intercept", "joint_cov", "intercept" in prior_names(ends)
            ),
        )

        def coefficients(typical: Typical) -> Bounded:
            coef = line.parameter("coef", weights=typical.weights, spread=typical.widening)
            return within_bounds(coef, ends)

        self._build(_DESCRIPTION.called_with(**arguments, **settings), line, coefficients, given)
        self.prior_options = line.options()
        self.findings += tuple(line.findings())
        if self._form.student_t:
            self.latents = {**self.latents, "weight": block("weight")}
        if self._structure is not None and self._structure.features:
            self._integrate(LineMean(), [rough_line(self.data)])

    @property
    def row_likelihood(self) -> Likelihood | None:
        return super().row_likelihood if self._is_integrated else self._closed_by_row

    @property
    def likelihood(self) -> Likelihood | None:
        return super().likelihood if self._is_integrated else self._closed

    @cached_property
    def _closed_by_row(self) -> Likelihood | None:
        if self._table.double_limits:
            return None
        function = RowLikelihood(self._form)
        return Likelihood(function, self.data, self._form.passes, True, self._log_units)

    @cached_property
    def _closed(self) -> Likelihood | None:
        if not self._form.plain:
            return self._closed_by_row
        data, errors = self.data, map_leaves(lambda f: f[..., : self.rows], self.data.errors)
        # Rows with the same error bars share one covariance. A small model would gain less by
        # that than it loses by compiling a program of its own.
        if len(data.x) + len(data.y) > 3 and all((f == f[..., :1]).all() for f in leaves(errors)):
            data = data._replace(errors=map_leaves(lambda f: f[..., 0], errors))
        return Likelihood(PlainLikelihood(self._form), data, separable=True)

    @property
    def space(self) -> Space | None:
        """The density of Student-t scatter is a quadrature, which is too slow to sample from."""
        return None if self._form.student_t else super().space

    @property
    def funnel(self) -> Chart | None:
        form, line, hyper, width = self._form, self._line, self.hyper, self._table.x.width
        if self.fixed or self.grouped or not self._is_faint:
            return None
        responses, slope_sd = self._table.y.width, float(np.sqrt(hyper["slope_var"].max()))
        polar = responses == 1 and form.scatter is not None
        chart = TruePoints(
            len(self.data.exact), width, responses, len(line.exposure.origin), polar, slope_sd
        )
        if isinstance(form.coef, BoundedCoefficients):
            return Within(chart, form.coef, self.data)
        return chart

    @property
    def gibbs(self) -> Gibbs | None:
        if self._is_integrated:
            return None
        from eivjax.models.regression.sweep.brown import BrownSweep
        from eivjax.models.regression.sweep.extended import ExtendedSweep

        if self._form.plain:
            return Gibbs(BrownSweep, self._form)
        step = self._options.discrete_step(learnt_errors=bool(self._form.factors))
        return Gibbs(ExtendedSweep, self._form, step, step is not None or self._form.student_t)

    @property
    def predictor(self) -> Predictor:
        if self._is_integrated:
            return super().predictor
        return self._predictor(partial(LineForecast, self._line, self._new_row_law, EVERY_OPTION))

    def _new_row_law(self, params: Params, hyper: Named, rows: Rows) -> tuple[RowLaw, Array | None]:
        law = rows.law(params.coef, params.scatter, *self._of_new_rows(params, hyper, rows))
        return law, self._form.df(params, hyper) if self._form.student_t else None

    @cached_property
    def checkable(self) -> Checkable:
        table = self._table
        remedies = (
            "If such rows are real, scatter_df=4 (--scatter-df 4) gives them less weight.",
            "Leave out scatter=False (--no-scatter) to estimate the scatter.",
        )
        predictors = *table.x.titles, *table.covariates.titles
        if self._is_integrated:
            wording = Wording(table.y.titles[0], predictors, for_scatter=remedies[1])
            return Checkable(self._function.examiner(self.data, self.hyper), self.data, [wording])
        wordings = [Wording(title, predictors, *remedies) for title in table.y.titles]
        return Checkable(RowResiduals(self._form), self.data, wordings)
