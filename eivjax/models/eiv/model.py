"""``EIVRegression``: a checked table and prior for regression with error bars."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from eivjax.inputs.columns import Table, as_columns, check_table
from eivjax.inputs.error_bars import StatedErrors, factor_errors
from eivjax.inputs.units import in_units_of
from eivjax.models.eiv import review
from eivjax.models.eiv.funnel import TruePoints, is_faint
from eivjax.models.eiv.likelihood import (
    FixedPopulation,
    LearntPopulation,
    Params,
    PlainLikelihood,
    RowLikelihood,
    RowResiduals,
)
from eivjax.models.eiv.options import Options, check_without_scatter
from eivjax.models.eiv.parameters import has_covariances, statement
from eivjax.models.eiv.row_priors import moved, pooled, read_row_priors, take_row_priors
from eivjax.models.eiv.table import read_table, renumbered
from eivjax.models.parts.bounds import notes_on, read_bounds
from eivjax.models.parts.equation import (
    COEFFICIENTS,
    Equation,
    copy_of,
    prior_names,
    standardise,
    take_intercept_at,
)
from eivjax.models.parts.forecast import EVERY_OPTION, LineForecast, sample_population
from eivjax.models.parts.row_law import RowLaw
from eivjax.models.parts.rows import Rows, padded_errors, stated_bars
from eivjax.numerics.arrays import Array, Floats, Named, leaves, map_leaves
from eivjax.numerics.padding import rows_last
from eivjax.priors.bounded import BoundedCoefficients, Within
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import MISSING, Predictor
from eivjax.protocol.layout import block
from eivjax.protocol.likelihood import Likelihood, Modelled, modelled
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Checkable, Wording
from eivjax.protocol.space import Chart, Space
from eivjax.protocol.sweep import Gibbs

_DESCRIPTION = Description(
    "EIVRegression",
    "a linear errors-in-variables regression (Brown 2024)",
    "true y = intercept + coef' covariates + slope' true x + scatter",
)


class EIVRegression(Model):
    """Linear regression with known errors on the predictors and the responses (Brown 2024).

        true y = intercept + coef' covariates + slope' true x + scatter
        y = true y + error,    x = true x + error

    Args:
        x, y: Noisy predictors and responses: one column, or a table of several.
        x_err, y_err: Standard deviations: one number, one for each row, or one for each row and
            column. Zero or absent means exact.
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
        bounds: (low, high) for coefficients, by name or label, with None for an open end. Two
            equal ends fix a coefficient.
        prior: Hyperparameters by name. The defaults scale with the data. A fixed population's
            ``true_x_mean`` and ``true_x_var`` may have an entry for each row.

    >>> model = EIVRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> model.prior["x_err_scale"]
    1.0
    """

    coefficients = COEFFICIENTS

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
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        options = Options(
            bool(intercept), errors, population, components, bool(scatter), scatter_df
        )
        columns = {"x": as_columns(x, "x"), "y": as_columns(y, "y")}
        bars = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "y_cov": y_cov, "corr": corr}
        bars = {n: in_units_of(v, columns.get(n[0]), n, 1 + ("cov" in n)) for n, v in bars.items()}
        convert = partial(in_units_of, like=columns["x"], argument="x_replicates")
        listed = isinstance(x_replicates, list | tuple)
        x_replicates = list(map(convert, x_replicates)) if listed else convert(x_replicates)
        gaps = {
            "y_upper": y_upper,
            "y_lower": y_lower,
            "missing": missing,
            "x_replicates": x_replicates,
        }
        covariates = None if covariates is None else as_columns(covariates, "covariates")
        given, self._options, by_row = copy_of(prior), options, {}
        if population == "fixed" and not options.berkson:
            by_row = take_row_priors(given, len(columns["y"].values), columns["x"].width)
        self._table = table = read_table(
            columns["x"], columns["y"], covariates, bars, **gaps, needed=by_row.values()
        )
        doubted = not {"x_err_scale_sd", "y_err_scale_sd"}.isdisjoint(given)
        options.check_against(table, learnt_errors=doubted or table.replicates is not None)
        with renumbered(table.numbers):
            stated = factor_errors(table.x, table.y, **table.bars)
            check_table(table.x, table.y, table.covariates, intercept)
            if not scatter:
                check_without_scatter(stated)
            self._row_priors = read_row_priors(by_row, given, table.x, table.numbers)
        ends = read_bounds(bounds)
        settings = asdict(options) | {"bounds": ends or None, "prior": prior}
        description = _DESCRIPTION.called_with(
            **columns, covariates=covariates, **bars, **gaps, **settings
        )
        self._build(description, stated, given, ends)

    def _build(
        self,
        description: Description,
        stated: StatedErrors,
        prior: dict[str, object],
        bounds: dict[str, Floats],
    ) -> None:
        table, intercept = self._table, self._options.intercept
        self._line = line = Equation(
            standardise(table.y, centre=intercept),
            table.y.axis,
            {"coef": table.covariates, "slope": table.x},
            "intercept" if intercept else None,
            cross="joint_cov" if has_covariances(prior, table) else None,
            prior_at_mean=take_intercept_at(
                prior, "intercept", "joint_cov", "intercept" in prior_names(bounds)
            ),
        )
        self._form, parameters, hypers, bounded = statement(
            line, table, stated, self._options, prior, bounds, self._row_priors is not None
        )
        data = self._scaled(stated)._replace(bounds=bounded.scaled)
        super().__init__(description, Params, parameters, data, len(table.y.values), prior, hypers)
        self.bounds = bounded.by_label
        self._stated, self.row_numbers = stated, table.numbers
        self.prior_options = line.options()
        self.findings = (*table.findings, *line.findings(), *notes_on(self.bounds))
        if isinstance(self._form.population, FixedPopulation):
            own = self._row_priors
            typical = np.median(own.covariance, axis=0) if own else self.prior["true_x_var"]
            self.findings += tuple(review.attenuation(table.x, stated, typical))
        sides = ("true_x", table.x, line.predictors["slope"]), ("true_y", table.y, line.response)
        self.latents = {n: block(n, c.axis, unit=s.scale, offset=s.centre) for n, c, s in sides}
        if self._form.student_t:
            self.latents |= {"weight": block("weight")}

    def _scaled(self, stated: StatedErrors) -> Rows:
        table, line, form = self._table, self._line, self._form
        x, y = line.predictors["slope"], line.response
        rows = Rows(
            x=rows_last(x.values),
            y=rows_last(y.values),
            exact=rows_last(line.design[:, : -table.x.width]),
            errors=padded_errors(stated, x.scale, y.scale, has_scatter=form.scatter is not None),
            mask=rows_last(np.ones(len(y.values))),
            count=np.array(len(y.values), float),
            bases={"coef": line.bases},
            gaps=rows_last(table.gaps) if form.gaps.all else None,
            priors=self._row_priors.scaled(x) if self._row_priors else None,
        )
        if table.replicates is not None:
            _, freedom, squares = table.replicates
            rows = rows._replace(replicates=(rows_last(freedom), rows_last(squares)))
        if form.population is None or isinstance(form.population, FixedPopulation):
            return rows
        bases = rows.bases | {"true_x_coef": line.exposure.bases}
        return rows._replace(exposure=rows_last(line.exposure.design), bases=bases)

    @cached_property
    def row_likelihood(self) -> Likelihood | None:
        table, line = self._table, self._line
        if table.double_limits:
            return None
        logs = np.log(np.concatenate([line.predictors["slope"].scale, line.response.scale]))
        if self._form.population is None:
            logs[: table.x.width] = 0
        log_units = (table.gaps == 0) @ logs
        if table.replicates is not None:
            log_units += table.replicates.freedom @ np.log(table.replicates.variance) / 2
            # The Jacobian from a row's readings to their mean and their contrasts.
            log_units += np.log1p(table.replicates.freedom).sum(axis=1) / 2
        function = RowLikelihood(self._form)
        return Likelihood(function, self.data, self._form.passes, True, log_units)

    @cached_property
    def likelihood(self) -> Likelihood | None:
        if not self._form.plain:
            return self.row_likelihood
        data, errors = self.data, map_leaves(lambda f: f[..., : self.rows], self.data.errors)
        # Rows with the same error bars share one covariance. A small model would gain less by
        # that than it loses by compiling a program of its own.
        if len(data.x) + len(data.y) > 3 and all((f == f[..., :1]).all() for f in leaves(errors)):
            data = data._replace(errors=map_leaves(lambda f: f[..., 0], errors))
        return Likelihood(PlainLikelihood(self._form), data, separable=True)

    @property
    def modelled(self) -> list[Modelled]:
        table, width = self._table, self._table.x.width
        of_y = modelled(table.y, table.gaps[:, width:])
        more = () if table.replicates is None else (table.replicates.freedom,)
        of_x = modelled(table.x, table.gaps[:, :width], *more)
        return of_y if self._form.population is None else of_x + of_y

    @property
    def space(self) -> Space | None:
        """The density of Student-t scatter is a quadrature, which is too slow to sample from."""
        return None if self._form.student_t else super().space

    @property
    def funnel(self) -> Chart | None:
        form, line, hyper, width = self._form, self._line, self.hyper, self._table.x.width
        if not isinstance(form.population, LearntPopulation) or self.fixed:
            return None
        known = (self._table.gaps[:, :width] != MISSING).all(axis=1)
        if not is_faint(line, self._stated, float(hyper.get("x_err_scale", 1.0)), known):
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
    def gibbs(self) -> Gibbs:
        from eivjax.models.eiv.brown import BrownSweep
        from eivjax.models.eiv.extended import ExtendedSweep

        if self._form.plain:
            return Gibbs(BrownSweep, self._form)
        step = self._options.discrete_step(learnt_errors=bool(self._form.factors))
        return Gibbs(ExtendedSweep, self._form, step, step is not None or self._form.student_t)

    @property
    def predictor(self) -> Predictor:
        table, line = self._table, self._line
        scales = line.predictors["slope"].scale, line.response.scale
        return Predictor(
            partial(LineForecast, line, self._new_law, EVERY_OPTION),
            table.x,
            table.y,
            table.covariates if table.covariates.width else None,
            table.gaps,
            partial(stated_bars, self.data.errors, *scales),
        )

    def _new_law(self, params: Params, hyper: Named, rows: Rows) -> tuple[RowLaw, Array | None]:
        """The factors on the fit's error bars apply to new ones too, unless from replicates."""
        if self._table.replicates is not None:
            params = params._replace(log_x_factor=None)
        law = self._form.law(params, hyper, rows)
        if self.data.priors is not None:
            own = moved(self.data.priors, hyper, self.data.mask)
            law = law._replace(population=pooled(own, self.rows))
        elif law.population is None and not self._options.berkson:
            law = law._replace(population=sample_population(self._line.exposure, rows))
        return law, self._form.df(params, hyper) if self._form.student_t else None

    @cached_property
    def checkable(self) -> Checkable:
        table = self._table
        remedies = (
            "If such rows are real, scatter_df=4 (--scatter-df 4) gives them less weight.",
            "Leave out scatter=False (--no-scatter) to estimate the scatter.",
        )
        predictors = *table.x.titles, *table.covariates.titles
        wordings = [Wording(title, predictors, *remedies) for title in table.y.titles]
        return Checkable(RowResiduals(self._form), self.data, wordings)

    def review(self, draws: Floats) -> list[Finding]:
        return review.review(self, self._form, draws)
