"""``EIVRegression``: a checked table and prior for regression with error bars."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from eivjax.errors import check_choice, unknown_name
from eivjax.models.columns import as_columns, check_table, recipe, rows_last
from eivjax.models.eiv import setup
from eivjax.models.eiv.data import NODES, Data, ErrorFactor, Form
from eivjax.models.eiv.error_bars import bars_of, factor_errors
from eivjax.models.eiv.extras import setup as extras
from eivjax.models.eiv.forecast import fixed_population, learnt_population
from eivjax.models.eiv.misfit import review_misfit
from eivjax.models.eiv.table import read_table, renumbered
from eivjax.models.equation import (
    Equation,
    prior_names,
    standardise,
    take_intercept_at,
)
from eivjax.models.forecast import LinearForecast, sample_population
from eivjax.models.scatter import scatter_blocks, scatter_form_of, scatter_hypers
from eivjax.models.units import in_units_of
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Floats, Layout, block
from eivjax.protocol.model import Model
from eivjax.protocol.observed import ErrorBars
from eivjax.protocol.prior import build_prior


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
        prior: Hyperparameters by name. The defaults scale with the data.

    >>> model = EIVRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9], x_err=0.1, y_err=0.2)
    >>> model.prior["x_err_scale"]
    1.0
    """

    separable = True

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
        components: int | None = None,
        scatter: bool = True,
        scatter_df: float | str | None = None,
        y_upper: Any = None,
        y_lower: Any = None,
        missing: str = "refuse",
        x_replicates: Any = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("kind of errors", errors, ("classical", "berkson"))
        check_choice("population", population, ("normal", "mixture", "fixed"))
        columns = {"x": as_columns(x, "x"), "y": as_columns(y, "y")}
        bars = {"x_err": x_err, "y_err": y_err, "x_cov": x_cov, "y_cov": y_cov, "corr": corr}
        bars = {n: in_units_of(v, columns.get(n[0]), n, 1 + ("cov" in n)) for n, v in bars.items()}
        convert = partial(in_units_of, like=columns["x"], argument="x_replicates")
        listed = isinstance(x_replicates, list | tuple)
        x_replicates = list(map(convert, x_replicates)) if listed else convert(x_replicates)
        options: dict[str, Any] = {
            "intercept": bool(intercept),
            "errors": errors,
            "population": population,
            "components": components,
            "scatter": bool(scatter),
            "scatter_df": scatter_df,
            "y_upper": y_upper,
            "y_lower": y_lower,
            "missing": missing,
            "x_replicates": x_replicates,
        }
        covariates = None if covariates is None else as_columns(covariates, "covariates")
        self._table = table = read_table(columns["x"], columns["y"], covariates, bars, options)
        self._extras = extras.choose_extras(
            table, options, prior_names({} if prior is None else prior)
        )
        with renumbered(table.numbers):
            factor = factor_errors(table.x, table.y, **table.bars)
            check_table(table.x, table.y, table.covariates, intercept)
            if not scatter:
                setup.check_without_scatter(factor)
        self._build(factor, options, dict(prior or {}))
        self.recipe = recipe(
            "EIVRegression", **columns, covariates=covariates, **bars, **options, prior=prior
        )

    def _build(self, factor: ErrorFactor, options: dict[str, Any], prior: dict[str, Any]) -> None:
        table, parts = self._table, self._extras
        x, y, covariates, intercept = table.x, table.y, table.covariates, options["intercept"]
        self._line = line = Equation(
            standardise(y, centre=intercept),
            y.axis,
            {"coef": covariates, "slope": x},
            "intercept" if intercept else None,
            cross="joint_cov" if setup.has_covariances(prior, x, y, covariates) else None,
            prior_at_mean=take_intercept_at(prior, "intercept", "joint_cov"),
        )
        scatter = scatter_form_of(prior) if options["scatter"] else "none"
        self._berkson = options["errors"] == "berkson"
        law: Any = "fixed" if options["population"] == "fixed" else "normal"
        needed = factor.x is not None or min(parts.missing, default=x.width) < x.width
        law = "none" if self._berkson or (options["population"] == "normal" and not needed) else law
        exposure = setup.exposure_of(x, covariates, line) if law == "normal" else None
        shapes = (() if c.axis is None else (c.width,) for c in (x, y))
        self._form = Form(
            line.structure,
            next(shapes),
            next(shapes),
            scatter,
            law,
            exposure.structure if exposure else None,
        )
        hypers = [
            *line.hypers(),
            *scatter_hypers(scatter, y, line.response.scale),
            *setup.population_hypers(
                law, x, line.predictors["slope"], exposure, bool(parts.components)
            ),
            *setup.error_hypers(factor),
            *extras.extra_hypers(parts, options["scatter_df"], factor),
        ]
        known = [h.name for h in hypers if h.size]
        for name in sorted(prior_names(prior) & setup.ELSEWHERE.keys() - set(known)):
            raise unknown_name("prior name", name, known, setup.ELSEWHERE[name])
        self.hypers = build_prior(hypers, prior)
        self.rows = len(y.values)
        self.row_numbers = table.numbers
        self._label(exposure)
        attenuation = setup.attenuation_caution(law, x, factor, self.hypers)
        self.cautions = (*table.cautions, *line.cautions(), *attenuation)
        self.data = setup.scaled_table(line, exposure, factor)
        if any(parts):
            self._add_parts()

    def _label(self, exposure: Equation | None) -> None:
        line, (x, y), parts = self._line, (self._table.x, self._table.y), self._extras
        blocks = line.blocks()
        if self._form.scatter != "none":
            blocks += scatter_blocks("scatter", "scatter_corr", y.axis, line.response.scale)
        blocks += extras.extra_blocks(parts, self._table)
        if exposure:
            own = exposure.blocks() + scatter_blocks(
                "true_x_sd", "true_x_corr", x.axis, exposure.response.scale
            )
            blocks += extras.component_blocks(own, parts.components) if parts.components else own
        self.quantities = Layout(blocks)
        self.hidden = sum(b.size for b in blocks if b.name.startswith("component"))
        sides = ("true_x", x.axis, line.predictors["slope"]), ("true_y", y.axis, line.response)
        self.latent_units = {
            n: block(n, axis, unit=s.scale, offset=s.centre) for n, axis, s in sides
        }
        self.latent_units |= {"weight": block("weight")} if parts.tails else {}
        logs = np.log(np.concatenate([s.scale for _, _, s in sides]))
        logs[: x.width] *= self._form.population != "none"
        self.log_units = (self._table.gaps == 0) @ logs

    def _add_parts(self) -> None:
        table, parts = self._table, self._extras
        replicates = table.replicates and tuple(map(rows_last, table.replicates[1:]))
        gaps = rows_last(table.gaps) if parts.missing or parts.limited else None
        self.data = self.data._replace(gaps=gaps, replicates=replicates)
        self.jump = extras.discrete_step(parts)
        self.chaotic = bool(self.jump or parts.tails)
        self.has_density = self.has_rows = not table.double_limits
        self.collapsible = self.has_density and not parts.tails
        self.density_passes = max(parts.components, 1) * (NODES if parts.tails else 1)
        if table.replicates:
            self.log_units = (
                self.log_units + table.replicates.freedom @ np.log(table.replicates.variance) / 2
            )

    @property
    def kernel(self) -> Kernel:
        if any(self._extras):
            from eivjax.models.eiv.extras.kernel import ExtendedKernel

            return ExtendedKernel(self._form, self._extras)
        from eivjax.models.eiv.kernel import EIVKernel

        return EIVKernel(self._form)

    @property
    def shown(self) -> dict[str, Any]:
        table = self._table
        covariates = table.covariates if table.covariates.width else None
        return {"x": table.x, "y": table.y, "covariates": covariates, "gaps": table.gaps}

    def review(self, draws: Floats) -> tuple[list[str], list[str]]:
        parts = self._extras
        uncertain = parts.missing or parts.limited or parts.factors or parts.replicates
        if self._form.scatter == "none" and not uncertain:
            return [], review_misfit(self.data, self.hypers, draws)
        if not parts.factors:
            return [], []
        sides = {"x": self.data.errors.x, "y": self.data.errors.y}
        bars = {
            s: np.sum(f[..., : self.rows] ** 2, axis=1) for s, f in sides.items() if f is not None
        }
        alike = {
            s: self._form.scatter != "none" and np.allclose(v, v[:, :1], 0.1, 0)
            for s, v in bars.items()
        }
        return [], extras.unidentified(parts, draws, self.quantities, self.hypers, alike)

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
        uses = "x_err_scale", "y_err_scale", "true_x_mean", "true_x_var", "scatter_df"
        return LinearForecast(new, self._line, population, uses)

    @cached_property
    def density_data(self) -> Data:
        """If every row has the same error bars, they share one covariance."""
        data = self.data
        blocks = [f[..., : self.rows] for f in data.errors if f is not None]
        # A small model would gain less than it loses by compiling a program of its own.
        small = len(data.x) + len(data.y) <= 3
        if small or any(self._extras) or any((f != f[..., :1]).any() for f in blocks):
            return data
        return data._replace(
            errors=ErrorFactor(*(f if f is None else f[..., 0] for f in data.errors))
        )

    @property
    def prior(self) -> dict[str, Any]:
        return super().prior | self._line.options()
