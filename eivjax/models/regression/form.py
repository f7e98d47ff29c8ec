"""A regression's parameters, and the structure that turns them into the model of its rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.row.cells import GapColumns
from eivjax.models.regression.row.model import Line, MeanFunction, RowModel
from eivjax.models.regression.row.scatter import node_count
from eivjax.models.regression.row_priors import moved
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HalfT, InverseWishart
from eivjax.priors.entrywise import CentredNormal, LogGamma
from eivjax.priors.mixture import Components, Mixture

if TYPE_CHECKING:
    from eivjax.models.regression.links.effects import Effects


class Params(NamedTuple):
    """The parameters of a regression. Those that its form lacks are None."""

    coef: Array  # (q + p, m)
    scatter: Array | None = None
    log_df: Array | None = None  # Learnt degrees of freedom are 1 + exp(log_df).
    log_x_factor: Array | None = None  # On the error bars. Replicates give one for each column.
    log_y_factor: Array | None = None
    true_x_coef: Array | None = None
    true_x_cov: Array | None = None
    components: Components | None = None
    group_cov: Array | None = None  # Of the groups' intercepts and slopes.
    group_x_cov: Array | None = None  # Of the groups' means of the true x.

    def with_value(self, name: str, value: Array) -> Params:
        return Params._make((self._asdict() | {name: value}).values())


class FixedPopulation(NamedTuple):
    """A normal distribution that the prior states, for all rows or ``by_row``."""

    width: int
    by_row: bool = False


class LearntPopulation(NamedTuple):
    """A normal distribution whose mean is linear in the covariates, with priors of its own."""

    coef: Coefficients
    spread: HalfT


class Mean(Protocol):
    """The form of the mean of the true y. It is hashable."""

    def __call__(self, coef: Array, rows: Rows) -> MeanFunction:
        """The mean as a function of the true x, for these coefficients."""


@dataclass(frozen=True)
class StraightLine:
    def __call__(self, coef: Array, rows: Rows) -> Line:
        law = rows.law(coef, None, rows.errors, None)
        return Line(law.level, law.slope)


@dataclass(frozen=True)
class Form:
    """The structure of a model: all that compiled code may depend on."""

    coef: Coefficients
    scatter: HalfT | InverseWishart | None
    population: FixedPopulation | LearntPopulation | Mixture | None
    student_t: bool = False
    learnt_df: LogGamma | None = None
    factors: tuple[CentredNormal, ...] = ()
    gaps: GapColumns = GapColumns()  # noqa: RUF009
    mean: Mean = StraightLine()
    has_uncertain_x: bool = False
    """Whether any x has an error or is missing."""
    has_non_normal_x: bool = False
    has_non_normal_y: bool = False
    effects: Effects | None = None
    has_sets: bool = False
    level: int | None = None
    """How fine the quadrature rules are, or None if the model needs none."""

    def row_model(self, params: Params, hyper: Named, rows: Rows) -> RowModel:
        """The model of each row, before any effects that it shares with others."""
        x_scale, y_scale = error_scales(params, hyper, rows)
        return RowModel(
            x=rows.x,
            y=rows.y,
            mask=rows.mask,
            population=self._population(params, hyper, rows),
            errors=_errors(params, hyper, rows),
            mean=self.mean(params.coef, rows),
            scatter=params.scatter,
            df=self.df(params, hyper) if self.student_t else None,
            gaps=rows.gaps,
            gap_columns=GapColumns() if rows.gaps is None else self.gaps,
            non_normal_x=None if rows.non_normal_x is None else rows.non_normal_x.times(x_scale),
            non_normal_y=None if rows.non_normal_y is None else rows.non_normal_y.times(y_scale),
            log_replicates=replicates_log_densities(params, rows),
            sets=rows.sets,
            level=self.level,
            batch_axes=max(params.coef.ndim - 2, 1),
        )

    def normal_line(self, params: Params, hyper: Named, rows: Rows) -> RowLaw:
        """A line's rows as sweeps take them. Student-t scatter is at a weight of one."""
        return self.row_model(params, hyper, rows).as_normal_line()

    def _population(self, params: Params, hyper: Named, rows: Rows) -> Population | None:
        if isinstance(self.population, FixedPopulation):
            return _fixed_population(self.population, hyper, rows)
        coef = params.true_x_coef
        covariance = params.true_x_cov
        log_shares = None
        if params.components is not None:
            _, coef, covariance = params.components
            log_shares = params.components.log_shares
            if log_shares.ndim == 1:
                # For one draw, the components need an axis after them to meet the rows.
                coef = coef[..., None]
                covariance = covariance[..., None]
                log_shares = log_shares[..., None]
        if coef is None or covariance is None or rows.exposure is None:
            return None
        mean = linalg.matvec(linalg.transpose(coef), rows.exposure)
        return Population(mean, covariance, log_shares)

    def df(self, params: Params, hyper: Named) -> Array:
        if params.log_df is None:
            return hyper["scatter_df"]
        return 1 + array_namespace(params.log_df).exp(params.log_df)

    @property
    def is_straight(self) -> bool:
        return isinstance(self.mean, StraightLine)

    @property
    def is_mixture(self) -> bool:
        return isinstance(self.population, Mixture)

    @property
    def is_plain(self) -> bool:
        """Whether each row is an independent normal vector, as in Brown's (2024) model."""
        has_extras = self.factors or self.gaps.all or self.effects or self.has_sets
        return self.is_straight and self.has_normal_rows and not has_extras

    @property
    def has_normal_y(self) -> bool:
        """Whether the measured y is normal given the true x."""
        return not (self.student_t or self.has_non_normal_y or self.gaps.limited)

    @property
    def has_normal_rows(self) -> bool:
        """Whether each row's measured values are jointly normal."""
        is_normal_x = not (self.integrates_x or self.is_mixture or self.has_non_normal_x)
        return is_normal_x and self.has_normal_y

    @property
    def integrates_x(self) -> bool:
        """Whether the true x is integrated out by quadrature."""
        has_closed_form = self.is_straight and not self.has_non_normal_x
        if self.has_sets:
            has_closed_form = has_closed_form and self.has_normal_y
        return self.has_uncertain_x and not has_closed_form

    @property
    def integrates_y(self) -> bool:
        """Whether the true y is integrated out by quadrature."""
        is_x_left = self.has_uncertain_x and not self.integrates_x
        return self.has_non_normal_y and (self.scatter is not None or is_x_left)

    @property
    def passes(self) -> int:
        """About how many normal densities make up that of one row."""
        passes = self.population.count if isinstance(self.population, Mixture) else 1
        if self.student_t:
            passes *= node_count(self.level, self.coef.shape[1])
        if self.level is None:
            return passes
        from eivjax.numerics.quadrature import RULES

        integrals = self.integrates_x + self.integrates_y
        return passes * (RULES[self.level].evaluations // 3) ** integrals


def _fixed_population(fixed: FixedPopulation, hyper: Named, rows: Rows) -> Population | None:
    if fixed.by_row:
        return None if rows.priors is None else moved(rows.priors, hyper, rows.mask)
    # In a batch's checks the hyperparameters have the batch axes of the rows.
    fit_axes = rows.mask.shape[:-1]
    mean = hyper["true_x_mean"].reshape(-1, *fit_axes, 1)
    entries = hyper["true_x_var"].reshape(-1, *fit_axes, 1)
    covariance = linalg.from_lower(entries if fit_axes else entries[:, 0], fixed.width)
    return Population(mean * rows.mask, covariance)


def error_scales(params: Params, hyper: Named, rows: Rows) -> tuple[Array | float, Array | float]:
    """The factors on the error bars of x and of y, stated or learnt."""
    xp = array_namespace(params, hyper)
    x_scale = hyper.get("x_err_scale", 1.0)
    y_scale = hyper.get("y_err_scale", 1.0)
    if params.log_y_factor is not None:
        y_scale = y_scale * xp.exp(params.log_y_factor)
    if params.log_x_factor is not None and rows.replicates is None:
        x_scale = x_scale * xp.exp(params.log_x_factor)
    return x_scale, y_scale


def _errors(params: Params, hyper: Named, rows: Rows) -> ErrorFactor:
    errors = rows.errors.times(*error_scales(params, hyper, rows))
    if params.log_x_factor is None or rows.replicates is None or errors.x is None:
        return errors
    by_column = array_namespace(params, hyper).exp(params.log_x_factor)[:, None]
    return errors._replace(x=linalg.multiply(by_column, errors.x))


def replicates_log_densities(params: Params, rows: Rows) -> Array | float:
    """What the spread of each row's replicates about their mean says of their error."""
    if rows.replicates is None or params.log_x_factor is None:
        return 0.0
    xp = array_namespace(params, rows)
    terms = [
        freedom * (log_sd + LOG_2PI / 2) + squares * xp.exp(-2 * log_sd) / 2
        for log_sd, freedom, squares in zip(params.log_x_factor, *rows.replicates, strict=True)
    ]
    return -sum(terms[1:], terms[0])
