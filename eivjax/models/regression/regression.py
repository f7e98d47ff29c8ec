"""A regression with measurement error as a model: the abilities that lines and curves both have."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from eivjax.models.parts.bounds import Bounded, notes_on
from eivjax.models.parts.equation import Equation, prior_names
from eivjax.models.parts.forecast import sample_population
from eivjax.models.parts.residuals import may_take_logarithms
from eivjax.models.parts.rows import CurveUnits, Rows, stated_bars
from eivjax.models.regression import review, scaling
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import FixedPopulation, Form, Mean, Params
from eivjax.models.regression.likelihood import IndependentRows, TableModel
from eivjax.models.regression.parameters import Typical, statement
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.prediction import RowForecast
from eivjax.models.regression.row_priors import moved, pooled
from eivjax.numerics.arrays import Floats, Named
from eivjax.priors.coefficients import Bases
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import Forecast, NewRows, Predictor
from eivjax.protocol.groups import Grouped
from eivjax.protocol.layout import Block, block
from eivjax.protocol.likelihood import Likelihood, Modelled
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Checkable, Wording

if TYPE_CHECKING:
    from eivjax.models.regression.accuracy import Accuracy
    from eivjax.models.regression.landmarks import RoughFit
    from eivjax.models.regression.links.group_values import FittedGroups

_FOR_OUTLIERS = "If such rows are real, scatter_df=4 (--scatter-df 4) gives them less weight."
_FOR_SCATTER = "Leave out scatter=False (--no-scatter) to estimate the scatter."


class MeanRecipe(NamedTuple):
    """All that differs between a line and a curve, when a regression is built."""

    function: Mean
    coefficients: Callable[[Typical], Bounded]
    """Gives the mean's parameters, with their default priors and their bounds."""
    powers: Callable[[set[str], list[str], str], float]
    """For a shared factor on a side: the number of the mean's parameters that grow with it, less
    the number that shrink. It gets the priors that were stated and the labels that are fixed."""
    rough_fits: Callable[[Rows], Sequence["RoughFit"]]
    """Gives starts for the search for modes, the likeliest first."""
    degree: int = 1
    """That of a polynomial which roughly follows the mean."""
    units: CurveUnits | None = None
    for_bend: str | None = None
    """The advice when the residuals bend, if it is not that for a line."""


class Regression(Model):
    """``line`` scales the columns, and is the mean itself unless ``mean`` is a curve."""

    without_density = "Two limits in one row leave none. Drop such rows, or one of their limits."

    def __init__(
        self,
        description: Description,
        dataset: Dataset,
        line: Equation,
        mean: MeanRecipe,
        prior: dict[str, object],
    ) -> None:
        self._dataset = dataset
        self._line = line
        self._for_bend = mean.for_bend
        form, parameters, hypers, bounded = statement(dataset, line, prior, mean.coefficients)
        form = replace(form, mean=mean.function)
        rows = scaling.scaled_rows(dataset, line, form)._replace(bounds=bounded.scaled)
        if mean.units is not None:
            unchanged = Bases(*[np.eye(form.coef.size)] * 3)
            rows = rows._replace(bases=rows.bases | {"coef": unchanged}, curve_units=mean.units)
        self.bounds = bounded.by_label
        self._table_model: TableModel = IndependentRows(form)
        if dataset.has_links:
            from eivjax.models.regression.links.building import linked_table
            from eivjax.models.regression.links.priors import link_priors

            powers = partial(mean.powers, prior_names(prior), self.fixed)
            of_links = link_priors(dataset, line, form, prior, powers)
            parameters = parameters + of_links.parameters
            hypers = hypers + of_links.hypers
            self._table_model, rows = linked_table(dataset, line, form, rows, of_links)
        table = dataset.table
        super().__init__(description, Params, parameters, rows, len(table.numbers), prior, hypers)
        self.row_numbers = table.numbers
        self.latents = _latents(dataset, line)
        self.findings = (
            *table.findings,
            *notes_on(self.bounds),
            *dataset.findings,
            *review.of_error_bars(dataset, mean.degree),
            *self._of_population(),
        )
        is_non_normal = form.has_non_normal_x or form.has_non_normal_y
        if dataset.has_links or is_non_normal or not form.is_straight:
            self._start_from(mean.rough_fits(rows))

    @property
    def _form(self) -> Form:
        return self._table_model.form

    def _start_from(self, rough_fits: Sequence["RoughFit"]) -> None:
        """Set the landmarks, and take the cheapest quadrature that is ample near the first."""
        from eivjax.models.regression import accuracy, landmarks

        self.needs_float64 = True
        self.landmarks = [landmarks.landmark_at(self, one) for one in rough_fits]
        levels = accuracy.levels_for(self._form)
        if levels:
            draws = landmarks.draws_near(self, self.landmarks[0], accuracy.DRAWS // 2)
            self._table_model = self._table_model.at_level(levels[0])
            judged = accuracy.Accuracy(self, self._table_model, draws)
            self._table_model = self._table_model.at_level(judged.coarsest(levels[0]))

    def _of_population(self) -> list[Finding]:
        dataset = self._dataset
        if isinstance(self._form.population, FixedPopulation):
            own = dataset.row_priors
            variance = np.median(own.covariance, axis=0) if own else self.prior["true_x_var"]
            return review.attenuation(dataset.table.x, dataset.errors, variance)
        if dataset.groups is None:
            return []
        from eivjax.models.regression.links.building import is_x_too_noisy_within_groups

        if self._form.effects is not None and self._form.effects.x_means:
            return [review.TOO_NOISY] if is_x_too_noisy_within_groups(self.data) else []
        return [review.TOO_NOISY] if self._is_x_too_noisy else []

    @property
    def _is_x_too_noisy(self) -> bool:
        """Whether the errors could be all of the spread of x, which makes a funnel."""
        factor = float(self.hyper.get("x_err_scale", 1.0))
        return review.is_x_too_noisy(self._dataset, self._line, self._form, factor)

    @cached_property
    def _log_units(self) -> Floats:
        return scaling.log_units(self._dataset, self._line, self._form)

    @cached_property
    def _has_density(self) -> bool:
        return not self._dataset.table.double_limits

    @property
    def likelihood(self) -> Likelihood | None:
        return self._table_model.whole(self.data, self.hyper) if self._has_density else None

    @property
    def row_likelihood(self) -> Likelihood | None:
        if not self._has_density:
            return None
        return self._table_model.by_row(self.data, self.hyper)._replace(log_units=self._log_units)

    @property
    def modelled(self) -> list[Modelled]:
        return scaling.modelled_columns(self._dataset, self._form)

    def _accuracy_at(self, draws: Floats) -> "Accuracy | None":
        if self._form.level is None:
            return None
        from eivjax.models.regression.accuracy import Accuracy, spread_out

        return Accuracy(self, self._table_model, spread_out(draws))

    def refined(self, draws: Floats) -> Self | None:
        accuracy = self._accuracy_at(draws)
        level = None if accuracy is None else accuracy.finer_level()
        if level is None:
            return None
        finer = copy.copy(self)
        finer._table_model = self._table_model.at_level(level)
        return finer

    def review(self, draws: Floats) -> list[Finding]:
        accuracy = self._accuracy_at(draws)
        of_quadrature = [] if accuracy is None else accuracy.findings()
        return [*review.of_draws(self, self._form, draws), *of_quadrature]

    @property
    def _groups(self) -> "FittedGroups | None":
        if self._dataset.groups is None:
            return None
        from eivjax.models.regression.links.group_values import FittedGroups, HasGroups

        assert isinstance(self._table_model, HasGroups)
        return FittedGroups(self._table_model, self.data, self._dataset.groups, self._line)

    @property
    def grouped(self) -> Grouped | None:
        groups = self._groups
        return None if groups is None else Grouped(groups.labels, groups.values)

    @property
    def predictor(self) -> Predictor:
        table = self._dataset.table
        scales = self._line.predictors["slope"].scale, self._line.response.scale
        predictor = Predictor(
            self._forecast,
            table.x,
            table.y,
            table.covariates if table.covariates.width else None,
            table.gaps,
            partial(stated_bars, self.data.errors, *scales),
        )
        means = self._dataset.group_means
        if means is None:
            return predictor
        return predictor._replace(derived=means.titles, completed=means.completed)

    def _forecast(self, new: NewRows) -> Forecast:
        groups = self._groups
        if groups is None:
            return RowForecast(self._line, self._new_row_model, self.data.curve_units, new)
        from eivjax.models.regression.links.group_values import GroupForecast

        return GroupForecast(groups, self._new_row_model, new)

    def _new_row_model(self, params: Params, hyper: Named, rows: Rows) -> RowModel:
        """The factors on the fit's error bars apply to new ones too, unless from replicates."""
        if self._dataset.table.replicates is not None:
            params = params._replace(log_x_factor=None)
        row = self._form.row_model(params, hyper, rows)
        if self.data.priors is not None:
            own_priors = moved(self.data.priors, hyper, self.data.mask)
            return row._replace(population=pooled(own_priors, self.rows))
        if row.population is None and not self._dataset.options.is_berkson:
            return row._replace(population=sample_population(self._line.exposure, rows))
        return row

    @property
    def latent_sampler(self) -> Callable[[Params, np.random.Generator], Named]:
        def draw(params: Params, random: np.random.Generator) -> Named:
            drawn = self._table_model.true_values(params, self.hyper, self.data, random)
            return {name: getattr(drawn, name) for name in self.latents}

        return draw

    @property
    def checkable(self) -> Checkable:
        table = self._dataset.table
        predictors = *table.x.titles, *table.covariates.titles
        options = self._dataset.options
        logarithms = may_take_logarithms(
            x=None if options.log_x else table.x, y=None if options.log_y else table.y
        )
        for_outliers = "" if self._dataset.has_matrix else _FOR_OUTLIERS
        advice = for_outliers, _FOR_SCATTER, self._for_bend or "", logarithms
        wordings = [Wording(title, predictors, *advice) for title in table.y.titles]
        return Checkable(self._table_model.residuals_of(self.data, self.hyper), self.data, wordings)


def _latents(dataset: Dataset, line: Equation) -> dict[str, Block]:
    x = line.predictors["slope"]
    y = line.response
    latents = {
        "true_x": block("true_x", dataset.table.x.axis, unit=x.scale, offset=x.centre),
        "true_y": block("true_y", dataset.table.y.axis, unit=y.scale, offset=y.centre),
    }
    if dataset.options.scatter_df is not None:
        latents["weight"] = block("weight")
    return latents
