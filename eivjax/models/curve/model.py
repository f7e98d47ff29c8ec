"""``CurveRegression``: a checked table, curve and prior for regression on any function of x."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Table, as_columns
from eivjax.inputs.labels import matching_labels
from eivjax.models.curve import review
from eivjax.models.curve.curve import read_curve
from eivjax.models.curve.mean import CurveMean
from eivjax.models.curve.powers import power_of_factor
from eivjax.models.curve.start import coefficients_of, pilot_of, read_guess, rough_fit
from eivjax.models.parts.bounds import Bounded, read_bounds, within_bounds
from eivjax.models.parts.equation import Equation, copy_of, standardise
from eivjax.models.parts.rows import Frame
from eivjax.models.regression.judge import spread_out
from eivjax.models.regression.landmarks import RoughFit
from eivjax.models.regression.likelihood import LearntPopulation, Params
from eivjax.models.regression.options import Options
from eivjax.models.regression.parameters import Typical
from eivjax.models.regression.quadrature_model import FAINT, ByQuadrature
from eivjax.models.regression.structure import Asked
from eivjax.models.regression.table import renumbered
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.padding import padded_length
from eivjax.priors.coefficients import Bases
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.residuals import Checkable, Wording

_MOST_LANDMARKS = 6


class CurveRegression(ByQuadrature):
    """Regression on any function of one x, with the errors of x integrated out.

        true y = curve(true x) + scatter
        y = true y + error,    x = true x + error

    Args:
        x, y: One column each.
        curve: A formula, such as ``"a*exp(-x/tau)"``, or a function ``f(x, a, tau)`` written with
            ``jax.numpy``. Every name but x and the covariates is a parameter.
        guess: Rough values of some parameters, by name. The search also starts elsewhere.
        bounds: (low, high) for parameters by name, with None for an open end. Two equal ends fix
            a parameter.
        covariates: Columns that are known exactly, under the names that the curve has for them.
        x_err, y_err, corr, errors, population, components, scatter, y_upper, y_lower,
            x_replicates, log_x, log_y, groups, varying, same_x: As for ``EIVRegression``. A
            group's intercept moves the whole curve up or down, and no slope can vary.
        missing: "refuse" a row that lacks a value, or "drop" it.
        prior: Hyperparameters by name. A parameter ``a`` is normal, with ``a_mean`` and ``a_var``.
            By default those are a least-squares estimate and a very wide variance.

    Raises:
        InputError: If the table or the curve cannot be used. The message gives the remedy.

    >>> x, y = [0, 1, 2, 3, 4, 5], [8.1, 4.8, 3.0, 1.8, 1.1, 0.7]
    >>> CurveRegression(x, y, "a*exp(-x/tau)", y_err=0.1)
    CurveRegression(6 rows; a, tau, scatter)
    """

    _degree = 3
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
        _refuse_unsupported(x, y, missing)
        chosen = {"errors": errors, "population": population, "components": components}
        options = Options(True, errors, population, components, bool(scatter), None)
        bars = {"x_err": x_err, "y_err": y_err, "corr": corr}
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
        terms = {"coef": table.covariates, "slope": table.x}
        line = Equation(standardise(table.y, centre=True), table.y.axis, terms, "intercept")
        self._curve = read_curve(curve, table.x, table.y, table.covariates)
        self.coefficients = self.curve_parameters = names = self._curve.parameters
        hints = read_guess(guess, self._curve)
        labels = None if self._structure is None else self._structure.groups
        with renumbered(table.numbers):
            self._pilot = pilot_of(
                self._curve, table, self._stated, options, hints, ends, given, labels
            )

        def coefficients(typical: Typical) -> Bounded:
            return within_bounds(
                coefficients_of(self._curve, self._pilot, typical.widening[0]), ends
            )

        settings = {"guess": hints or None, "bounds": ends or None, "prior": prior}
        if callable(curve):
            curve = self._curve.expression  # A refit must not read the function's globals anew.
        description = _describe(curve, names).called_with(
            **arguments, curve=curve, **chosen, scatter=options.scatter, **settings
        )
        self._build(description, line, coefficients, given)
        bases = self.data.bases | {"coef": Bases(*[np.eye(len(names))] * 3)}
        self.data = self.data._replace(bases=bases, frame=self._frame())
        self._integrate(CurveMean(self._curve), self._rough_fits())
        self.findings += (*review.of_search(self._pilot, names, given), *self._of_population())

    def _frame(self) -> Frame:
        best, covariates = self._pilot.optima[0], self._table.covariates.values.T
        x, y = self._line.predictors["slope"], self._line.response
        # Padding repeats the last row, at which the curve is defined.
        padded = np.pad(covariates, [(0, 0), (0, padded_length(self.rows) - self.rows)], "edge")
        return Frame(
            np.array(x.centre[0]),
            np.array(x.scale[0]),
            np.array(y.centre[0]),
            np.array(y.scale[0]),
            best.point[:, None],
            np.linalg.norm(best.root, axis=1, keepdims=True),
            padded if len(padded) else None,
        )

    def _power_of_factor(self, stated: set[str], fixed: list[str], side: str) -> float:
        names, table = self._curve.parameters, self._table
        free = np.array([f"{name}_var" not in stated and name not in fixed for name in names])
        columns = table.x.values[:, 0], table.covariates.values.T
        return power_of_factor(self._curve, self._pilot.optima[0], *columns, free, side)

    def _rough_fits(self) -> list[RoughFit]:
        # Of optima that draw the same curve, the first stands for all.
        families = {one.family: one for one in reversed(self._pilot.optima)}
        optima = [one for one in self._pilot.optima if families[one.family] is one]
        return [rough_fit(one, self.data.frame) for one in optima[:_MOST_LANDMARKS]]

    def _of_population(self) -> list[Finding]:
        if not isinstance(self._form.population, LearntPopulation):
            return []
        if self._is_faint:
            return [] if FAINT in self.findings else [FAINT]
        return review.of_population(self.data, self.rows)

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
            *review.of_domain(self._function.law(params, self.hyper, self.data), self.data),
        ]

    @property
    def predictor(self) -> Predictor:
        return super().predictor._replace(straight=False, curve=self._height)

    def _height(self, params: Params, covariates: Floats, x: Floats) -> Floats:
        frame = self.data.frame
        values = frame.offset[..., None] + frame.unit[..., None] * params.coef[:, 0]
        return np.asarray(self._curve(x, values, covariates))

    @cached_property
    def checkable(self) -> Checkable:
        table = self._table
        for_bend = (
            "So the estimates may be biased. Change the curve, or if it should fit, give a guess "
            "(--guess): the search may have missed the best one."
        )
        if isinstance(self._form.population, LearntPopulation):
            for_bend += " A true x that is far from normal also leaves a bend, at the ends of x."
        wording = Wording(
            table.y.titles[0],
            (*table.x.titles, *table.covariates.titles),
            for_scatter="Leave out scatter=False (--no-scatter) to estimate the scatter.",
            for_bend=for_bend,
        )
        return Checkable(self._function.examiner(self.data, self.hyper), self.data, [wording])


def _refuse_unsupported(x: Table, y: Table, missing: str) -> None:
    for name, given in ("x", x), ("y", y):
        if (width := as_columns(given, name).width) != 1:
            raise InputError(
                f"{name} has {width} columns, and a curve takes one. Give any exact predictors as "
                "covariates."
            )
    if missing == "infer":
        raise InputError("missing='infer' with a curve is not supported. Drop those rows.")


def _describe(curve: object, names: Sequence[str]) -> Description:
    name = getattr(curve, "__name__", "f")
    text = curve.strip() if isinstance(curve, str) else f"{name}(x, {', '.join(names)})"
    phrase = f"the curve {text}, with the errors of x integrated out,"
    return Description("CurveRegression", phrase, f"true y = {text} + scatter, at the true x")
