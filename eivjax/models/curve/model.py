"""``CurveRegression``: a checked table, curve and prior for regression on any function of x."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from eivjax.inputs.columns import Table
from eivjax.inputs.equations import split_equation
from eivjax.inputs.labels import matching_labels
from eivjax.models.curve import review
from eivjax.models.curve.curve import read_curve
from eivjax.models.curve.left_side import check_left_side
from eivjax.models.curve.mean import CurveMean
from eivjax.models.curve.pilot import Pilot
from eivjax.models.curve.powers import power_of_factor
from eivjax.models.curve.start import coefficients_of, pilot_of, read_guess, rough_fit
from eivjax.models.parts.bounds import Bounded, read_bounds, within_bounds
from eivjax.models.parts.equation import Equation, copy_of, standardise
from eivjax.models.parts.rows import CurveUnits, Rows
from eivjax.models.regression.accuracy import spread_out
from eivjax.models.regression.dataset import Dataset, Given, read_dataset
from eivjax.models.regression.form import LearntPopulation, Params
from eivjax.models.regression.landmarks import RoughFit
from eivjax.models.regression.parameters import Typical
from eivjax.models.regression.regression import MeanRecipe, Regression
from eivjax.models.regression.review import TOO_NOISY
from eivjax.models.regression.spec import Options, read_varying
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.padding import padded_length
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import Predictor

_MOST_LANDMARKS = 6


class CurveRegression(Regression):
    """Regression on any function of one x, with the errors of x integrated out.

        true y = curve(true x) + scatter
        y = true y + error,    x = true x + error

    Args:
        x, y: One column each.
        curve: A formula, such as ``"a*exp(-x/tau)"``, or a function ``f(x, a, tau)`` written with
            ``jax.numpy``. Every name but x and the covariates is a parameter. A formula may begin
            with ``y =``, but not with a transform such as ``log(y) =``.
        guess: Rough values of some parameters, by name. The search also starts elsewhere.
        bounds: (low, high) for parameters by name, with None for an open end. Two equal ends fix
            a parameter.
        covariates: Columns that are known exactly, under the names that the curve has for them.
        x_err, y_err, corr, errors, population, components, scatter, scatter_df, y_upper, y_lower,
            missing, x_replicates, log_x, log_y, groups, varying, same_x: As for ``EIVRegression``.
            A group's offset moves the whole curve up or down, and no slope can vary. A covariance
            between the rows of y needs an exact x.
        prior: Hyperparameters by name. A parameter ``a`` is normal, with ``a_mean`` and ``a_var``.
            By default those are a least-squares estimate and a very wide variance.

    Raises:
        InputError: If the table or the curve cannot be used. The message gives the remedy.

    >>> x, y = [0, 1, 2, 3, 4, 5], [8.1, 4.8, 3.0, 1.8, 1.1, 0.7]
    >>> CurveRegression(x, y, "a*exp(-x/tau)", y_err=0.1)
    CurveRegression(6 rows; a, tau, scatter)
    """

    failure_advice = "Check that the curve is defined over the table, and give a guess or bounds."

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        curve: str | Callable[..., Array],
        *,
        x_err: Table = None,
        y_err: Table = None,
        corr: Table = None,
        covariates: Table = None,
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
        guess: Mapping[str, float] | Sequence[float] | None = None,
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        options = Options(
            is_curve=True,
            intercept=True,
            errors=errors,
            population=population,
            components=components,
            scatter=bool(scatter),
            scatter_df=scatter_df,
            missing=missing,
            log_x=bool(log_x),
            log_y=bool(log_y),
            varying=read_varying(varying, has_groups=groups is not None),
        )
        bars = {"x_err": x_err, "y_err": y_err, "corr": corr}
        given = Given(x, y, covariates, bars, y_upper, y_lower, x_replicates, groups, same_x)
        stated = copy_of(prior)
        dataset = read_dataset(options, given, stated)
        table = dataset.table
        ends = read_bounds(bounds)
        terms = {"coef": table.covariates, "slope": table.x}
        line = Equation(standardise(table.y, centre=True), table.y.axis, terms, "intercept")
        self._curve = read_curve(curve, table.x, table.y, table.covariates)
        of_left_side = check_left_side(curve, table.y.titles[0]) if isinstance(curve, str) else []
        self.coefficients = self.curve_parameters = names = self._curve.parameters
        hints = read_guess(guess, self._curve)
        self._pilot = pilot_of(self._curve, dataset, hints, ends, stated)

        def coefficients(typical: Typical) -> Bounded:
            unbounded = coefficients_of(self._curve, self._pilot, typical.widening[0])
            return within_bounds(unbounded, ends)

        mean = MeanRecipe(
            CurveMean(self._curve),
            coefficients,
            self._powers,
            partial(_rough_fits, self._pilot),
            degree=3,
            units=_units(self._pilot, line),
            for_bend=_for_bend(dataset),
        )
        settings = {"guess": hints or None, "bounds": ends or None, "prior": prior}
        if callable(curve):
            curve = self._curve.expression  # A refit must not read the function's globals anew.
        description = _describe(curve, names).called_with(
            **dataset.arguments, curve=curve, **settings
        )
        super().__init__(description, dataset, line, mean, stated)
        of_search = review.of_search(self._pilot, names, stated)
        self.findings += (*of_left_side, *of_search, *self._of_true_x())

    def _powers(self, stated: set[str], fixed: list[str], side: str) -> float:
        table = self._dataset.table
        names = self._curve.parameters
        free = np.array([f"{name}_var" not in stated and name not in fixed for name in names])
        columns = table.x.values[:, 0], table.covariates.values.T
        return power_of_factor(self._curve, self._pilot.optima[0], *columns, free, side)

    def _of_true_x(self) -> list[Finding]:
        if not isinstance(self._form.population, LearntPopulation):
            return []
        if self._is_x_too_noisy:
            return [] if TOO_NOISY in self.findings else [TOO_NOISY]
        return review.of_population(self.data)

    def review(self, draws: Floats) -> list[Finding]:
        names, layout = self._curve.parameters, self.quantities
        points = (layout.offset + layout.unit * draws).reshape(-1, draws.shape[-1])[:, : len(names)]
        default_sd = np.array(
            [self.hypers.layout.blocks[f"{n}_var"].default[0] ** 0.5 for n in names]
        )
        widths = np.array([np.ptp(self.bounds.get(name, (0, np.inf))) for name in names])
        params = self.priors.restore(spread_out(draws)[:2].T[..., None], self.data)
        return [
            *super().review(draws),
            *review.of_modes(self._pilot, names, points),
            *review.undetermined(names, points, default_sd, widths),
            *review.of_domain(self._form.row_model(params, self.hyper, self.data)),
        ]

    @property
    def predictor(self) -> Predictor:
        return super().predictor._replace(straight=False, curve=self._height)

    def _height(self, params: Params, covariates: Floats, x: Floats) -> Floats:
        units = self.data.curve_units
        values = units.offset[..., None] + units.unit[..., None] * params.coef[:, 0]
        return np.asarray(self._curve(x, values, covariates))


def _units(pilot: Pilot, line: Equation) -> CurveUnits:
    best = pilot.optima[0]
    x = line.predictors["slope"]
    y = line.response
    covariates = line.terms["coef"].values.T
    rows = len(line.design)
    # Padding repeats the last row, at which the curve is defined.
    padded = np.pad(covariates, [(0, 0), (0, padded_length(rows) - rows)], "edge")
    return CurveUnits(
        np.array(x.centre[0]),
        np.array(x.scale[0]),
        np.array(y.centre[0]),
        np.array(y.scale[0]),
        best.point[:, None],
        np.linalg.norm(best.root, axis=1, keepdims=True),
        padded if len(padded) else None,
    )


def _rough_fits(pilot: Pilot, rows: Rows) -> list[RoughFit]:
    assert rows.curve_units is not None
    # Of optima that draw the same curve, the first stands for all.
    families = {one.family: one for one in reversed(pilot.optima)}
    optima = [one for one in pilot.optima if families[one.family] is one]
    return [rough_fit(one, rows.curve_units) for one in optima[:_MOST_LANDMARKS]]


def _for_bend(dataset: Dataset) -> str:
    advice = (
        "So the estimates may be biased. Change the curve, or if it should fit, give a guess "
        "(--guess): the search may have missed the best one."
    )
    options = dataset.options
    if dataset.errors.x is not None and options.population == "normal" and not options.is_berkson:
        advice += " A true x that is far from normal also leaves a bend, at the ends of x."
    return advice


def _describe(curve: object, names: Sequence[str]) -> Description:
    name = getattr(curve, "__name__", "f")
    text = split_equation(curve)[1] if isinstance(curve, str) else f"{name}(x, {', '.join(names)})"
    phrase = f"the curve {text}, with the errors of x integrated out,"
    return Description("CurveRegression", phrase, f"true y = {text} + scatter, at the true x")
