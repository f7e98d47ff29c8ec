"""``EIVRegression``: a checked table and prior for regression with error bars."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from eivjax.errors import InputError, RowError, check_choice, unknown_name
from eivjax.models import columns as table
from eivjax.models.columns import Columns, rows_last
from eivjax.models.eiv.data import Data, ErrorFactor, Form
from eivjax.models.eiv.error_bars import bars_of, factor_errors
from eivjax.models.eiv.forecast import fixed_population, learnt_population
from eivjax.models.equation import (
    DEFAULT_SD,
    Equation,
    Scaled,
    prior_names,
    standardise,
    take_intercept_at,
)
from eivjax.models.forecast import LinearForecast, sample_population
from eivjax.models.scatter import scatter_blocks, scatter_form_of, scatter_hypers
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Layout, block, finite_array, triangle
from eivjax.protocol.model import Model
from eivjax.protocol.observed import ErrorBars
from eivjax.protocol.prior import Hyper, Prior, build_prior, hyper, lower_diagonal

# Names that belong to another form of the model, and how to get that form.
_ELSEWHERE = {
    "true_x_mean": "It belongs to population='fixed', with classical errors.",
    "true_x_var": "It belongs to population='fixed', with classical errors.",
    "scatter_scale": "It needs scatter.",
    "wishart_df": "It needs scatter.",
    "wishart_scale": "It needs scatter.",
    "x_err_scale": "It needs error bars on x.",
    "y_err_scale": "It needs error bars on y.",
}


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
        population: The law of the true x under classical errors: "normal", which is learnt, or
            "fixed" by the prior.
        scatter: False puts the true points exactly on the line.
        prior: Hyperparameters by name. The defaults scale with the data.

    >>> model = EIVRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> model.prior["x_err_scale"]
    1.0
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        x_err: Any = None,
        y_err: Any = None,
        x_cov: Any = None,
        y_cov: Any = None,
        corr: Any = None,
        covariates: Any = None,
        intercept: bool = True,
        errors: str = "classical",
        population: str = "normal",
        scatter: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("kind of errors", errors, ("classical", "berkson"))
        check_choice("population", population, ("normal", "fixed"))
        names = prior_names({} if prior is None else prior)
        given = dict(prior or {})
        y = table.read_columns(y, "y")
        self.rows = len(y.values)
        x = table.read_columns(x, "x", self.rows)
        covariates = table.read_optional(covariates, "covariates", self.rows)
        bars = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "y_cov": y_cov, "corr": corr}
        factor = factor_errors(x, y, **bars)
        table.check_table(x, y, covariates, intercept)

        line = Equation(
            standardise(y, centre=intercept),
            y.axis,
            {"coef": covariates, "slope": x},
            "intercept" if intercept else None,
            cross="joint_cov" if _has_covariances(given, x, y, covariates) else None,
            prior_at_mean=take_intercept_at(given, "intercept", "joint_cov"),
        )
        scatter_form = scatter_form_of(given) if scatter else "none"
        unused = errors == "berkson" or (factor.x is None and population == "normal")
        law: Any = "none" if unused else population
        exposure = _exposure(x, covariates, line) if law == "normal" else None
        if not scatter:
            _check_without_scatter(factor)

        hypers = [
            *line.hypers(),
            *scatter_hypers(scatter_form, y, line.response.scale),
            *_population_hypers(law, x, line.predictors["slope"], exposure),
            *_error_hypers(factor),
        ]
        known = [h.name for h in hypers if h.size]
        for name in sorted(names & _ELSEWHERE.keys() - set(known)):
            raise unknown_name("prior name", name, known, _ELSEWHERE[name])
        self.hypers = build_prior(hypers, given)

        blocks = line.blocks()
        if scatter:
            blocks += scatter_blocks("scatter", "scatter_corr", y.axis, line.response.scale)
        if exposure:
            blocks += exposure.blocks()
            blocks += scatter_blocks("true_x_sd", "true_x_corr", x.axis, exposure.response.scale)
        self.quantities = Layout(blocks)
        self.cautions = (*line.cautions(), *_attenuation_caution(law, x, factor, self.hypers))
        self.data = _scaled_table(line, exposure, factor)
        x_shape, y_shape = (() if c.axis is None else (c.width,) for c in (x, y))
        exposure_terms = exposure.structure if exposure else None
        self._form = Form(line.structure, x_shape, y_shape, scatter_form, law, exposure_terms)
        self._line, self._berkson = line, errors == "berkson"
        modelled = [line.response.scale, *[line.predictors["slope"].scale] * (law != "none")]
        self.log_units = float(np.log(np.concatenate(modelled)).sum())
        options = {
            "intercept": bool(intercept),
            "errors": errors,
            "population": population,
            "scatter": bool(scatter),
        }
        self.recipe = table.recipe(
            "EIVRegression", x=x, y=y, covariates=covariates, **bars, **options, prior=prior
        )
        sides = ("true_x", x.axis, line.predictors["slope"]), ("true_y", y.axis, line.response)
        self.latent_units = {
            n: block(n, axis, unit=s.scale, offset=s.centre) for n, axis, s in sides
        }

    @property
    def kernel(self) -> Kernel:
        from eivjax.models.eiv.kernel import EIVKernel

        return EIVKernel(self._form)

    def error_bars(self, rows: Any) -> ErrorBars:
        x_scale, y_scale = self._line.predictors["slope"].scale, self._line.response.scale
        pairs = zip(self.data.errors, (x_scale, y_scale, y_scale), strict=True)
        blocks = (
            f if f is None else np.moveaxis(f[..., rows], 2, 0) * s[:, None] for f, s in pairs
        )
        return bars_of(ErrorFactor(*blocks))

    def forecast(self, new: NewRows) -> Forecast:
        new.allow("x_err", "y_err", "x_cov", "corr", "covariates")
        if self._form.population == "none":
            population = None if self._berkson else sample_population(self._line)
        else:
            fixed = self._form.population == "fixed"
            population = fixed_population if fixed else learnt_population(self._line)
        uses = "x_err_scale", "y_err_scale", "true_x_mean", "true_x_var"
        return LinearForecast(new, self._line, population, uses)

    @cached_property
    def density_data(self) -> Data:
        """If every row has the same error bars, they share one covariance."""
        data = self.data
        blocks = [f[..., : self.rows] for f in data.errors if f is not None]
        # A small model would gain less than it loses by compiling a program of its own.
        if len(data.x) + len(data.y) <= 3 or any((f != f[..., :1]).any() for f in blocks):
            return data
        return data._replace(
            errors=ErrorFactor(*(f if f is None else f[..., 0] for f in data.errors))
        )

    @property
    def prior(self) -> dict[str, Any]:
        return super().prior | self._line.options()


def _check_without_scatter(factor: ErrorFactor) -> None:
    if factor.y is None:
        raise InputError(
            "a fit without scatter needs error bars on y. Give them, or allow scatter."
        )
    exact = np.flatnonzero((np.einsum("nii->ni", factor.y) == 0).any(axis=1))
    if len(exact):
        after = ". Without scatter, every y needs an error bar: give one, or allow scatter."
        raise RowError("y has no error of its own", int(exact[0]), after)


def _has_covariances(prior: Mapping[str, Any], x: Columns, y: Columns, exact: Columns) -> bool:
    """Whether the prior correlates any coefficients."""
    widths = {"intercept_var": 1, "coef_var": exact.width, "slope_var": x.width}
    sizes = {name: width * y.width for name, width in widths.items() if name in prior}
    shapes = {name: finite_array("prior", name, prior[name]).shape for name in sizes}
    matrices = any(size > 1 and shapes[name] == (size, size) for name, size in sizes.items())
    return matrices or "joint_cov" in prior_names(prior)


def _exposure(x: Columns, covariates: Columns, line: Equation) -> Equation:
    """The regression of the true x on the covariates, in the same scaled x as the line."""
    terms = {"true_x_coef": covariates.select(np.ptp(covariates.values, axis=0) > 0)}
    return Equation(line.predictors["slope"], x.axis, terms, "true_x_mean", output_at_mean=True)


def _population_hypers(
    law: str, x: Columns, scaled: Scaled, exposure: Equation | None
) -> list[Hyper]:
    mean, sd = x.values.mean(axis=0), x.values.std(axis=0)
    if exposure:
        centres = np.zeros((len(exposure.origin), x.width))
        centres[0] = (mean - scaled.centre) / scaled.scale
        spread = hyper(block("true_x_scale", x.axis, unit=scaled.scale), "positive", sd)
        return [*exposure.hypers(centres, DEFAULT_SD * sd / scaled.scale), spread]
    if law != "fixed":
        return []
    centre = block("true_x_mean", x.axis, unit=scaled.scale, offset=scaled.centre)
    variance = lower_diagonal((DEFAULT_SD * sd) ** 2)
    return [
        hyper(centre, "mean", mean, "true_x_var"),
        hyper(triangle("true_x_var", x.axis, scaled.scale), "matrix", variance),
    ]


def _error_hypers(factor: ErrorFactor) -> list[Hyper]:
    sides = {"x_err_scale": factor.x, "y_err_scale": factor.y}
    return [hyper(block(name), "error_scale", 1.0) for name, f in sides.items() if f is not None]


def _attenuation_caution(law: str, x: Columns, factor: ErrorFactor, prior: Prior) -> list[str]:
    """A wide fixed population leaves the slope as attenuated as least squares does."""
    if law != "fixed" or factor.x is None:
        return []
    stated, observed = np.atleast_2d(prior.as_dict()["true_x_var"]).diagonal(), x.values.var(axis=0)
    share = np.mean(np.sum(factor.x**2, axis=2), axis=0) / observed
    return [
        f"The errors make up {100 * min(s, 1):.0f}% of the variance of {title!r}, and a wide fixed "
        "population does not correct for that: the slope is biased towards zero. "
        "population='normal' does correct it."
        for title, s, wide in zip(x.titles, share, stated > 4 * observed, strict=True)
        if wide and s > 0.1
    ]


def _scaled_table(line: Equation, exposure: Equation | None, factor: ErrorFactor) -> Data:
    x, y = line.predictors["slope"], line.response
    scales = x.scale, y.scale, y.scale
    blocks = zip(factor, scales, strict=True)
    return Data(
        x=rows_last(x.values),
        y=rows_last(y.values),
        exact=rows_last(line.design[:, : -len(x.scale)]),
        errors=ErrorFactor(*(None if f is None else rows_last(f / s[:, None]) for f, s in blocks)),
        mask=rows_last(np.ones(len(y.values))),
        count=np.float64(len(y.values)),
        bases=line.bases,
        population_design=rows_last(exposure.design) if exposure else None,
        population_bases=exposure.bases if exposure else None,
    )
