"""Errors-in-variables regression: its parameters, the law of its rows, and their likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.cells import GapColumns, cells_of, log_densities_with_gaps
from eivjax.models.parts.residuals import residuals_of
from eivjax.models.parts.row_law import ErrorFactor, Measured, Population, RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.row_priors import moved
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log_gamma, log_sum
from eivjax.priors.coefficients import Coefficients
from eivjax.priors.covariance import HalfT, InverseWishart
from eivjax.priors.entrywise import CentredNormal, LogGamma
from eivjax.priors.mixture import Components, Mixture
from eivjax.protocol.residuals import Residuals

NODES = 40
"""In the quadrature over a row's Student-t weight."""


class Params(NamedTuple):
    """Those that a form of the model lacks are None."""

    coef: Array  # (q + p, m)
    scatter: Array | None = None
    log_df: Array | None = None  # Learnt degrees of freedom are 1 + exp(log_df).
    log_x_factor: Array | None = None  # On the error bars. Replicates give one for each column.
    log_y_factor: Array | None = None
    true_x_coef: Array | None = None
    true_x_cov: Array | None = None
    components: Components | None = None
    group_cov: Array | None = None  # Of the groups' intercepts and slopes.
    group_x_var: Array | None = None  # Of their means of the true x.


class FixedPopulation(NamedTuple):
    """A normal law that the prior states, for all rows or ``by_row``."""

    width: int
    by_row: bool = False


class LearntPopulation(NamedTuple):
    """A normal law whose mean is linear in the covariates: a second regression, of the true x."""

    coef: Coefficients
    spread: HalfT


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

    def law(self, params: Params, hyper: Named, rows: Rows) -> RowLaw:
        """A mixture's has its components as a batch axis. Student-t scatter is at unit weight."""
        return rows.law(params.coef, params.scatter, *self.of_rows(params, hyper, rows))

    def of_rows(
        self, params: Params, hyper: Named, rows: Rows
    ) -> tuple[ErrorFactor, Population | None]:
        """The parts of a row's law that are the same for a line and for a curve."""
        return _errors(params, hyper, rows), self._population(params, hyper, rows)

    def _population(self, params: Params, hyper: Named, rows: Rows) -> Population | None:
        if isinstance(self.population, FixedPopulation):
            if self.population.by_row:
                return None if rows.priors is None else moved(rows.priors, hyper, rows.mask)
            # In a batch's checks the hyperparameters have the batch axes of the rows.
            fits = (*rows.mask.shape[:-1], 1)
            mean, entries = (hyper[f"true_x_{name}"].reshape(-1, *fits) for name in ("mean", "var"))
            stated = linalg.from_lower(
                entries if fits[1:] else entries[:, 0], self.population.width
            )
            return Population(mean * rows.mask, stated)
        coef, covariance, log_shares = params.true_x_coef, params.true_x_cov, None
        if (mixture := params.components) is not None:
            coef, covariance, log_shares = mixture.coef, mixture.covariance, mixture.log_shares
            if log_shares.ndim == 1:
                # For one draw, the components need an axis after them to meet the rows.
                coef, covariance = coef[..., None], covariance[..., None]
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
    def plain(self) -> bool:
        """Whether each row is one normal vector, with nothing drawn beside Brown's blocks."""
        extras = self.student_t or self.factors or self.gaps.all
        return not extras and not isinstance(self.population, Mixture)

    @property
    def passes(self) -> int:
        components = self.population.count if isinstance(self.population, Mixture) else 1
        return components * (NODES if self.student_t else 1)


def error_scales(params: Params, hyper: Named, rows: Rows) -> tuple[Array | float, Array | float]:
    """The factors on the error bars of x and of y, stated or learnt."""
    xp = array_namespace(params, hyper)
    x_scale, y_scale = hyper.get("x_err_scale", 1.0), hyper.get("y_err_scale", 1.0)
    if params.log_y_factor is not None:
        y_scale = y_scale * xp.exp(params.log_y_factor)
    if params.log_x_factor is not None and rows.replicates is None:
        x_scale = x_scale * xp.exp(params.log_x_factor)
    return x_scale, y_scale


def _errors(params: Params, hyper: Named, rows: Rows) -> ErrorFactor:
    xp, errors = (
        array_namespace(params, hyper),
        rows.errors.times(*error_scales(params, hyper, rows)),
    )
    if params.log_x_factor is None or rows.replicates is None or errors.x is None:
        return errors
    by_column = xp.exp(params.log_x_factor)[:, None]
    ndim = max(by_column.ndim, errors.x.ndim)
    return errors._replace(x=linalg.widened(by_column, ndim) * linalg.widened(errors.x, ndim))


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


def _weight_nodes(df: Array, responses: int, ndim: int) -> tuple[Array, Array]:
    """Log weights and their log masses under Gamma(df / 2, df / 2), on a first of ``ndim`` axes.

    This is the trapezoid rule in the log weight, which is good to about 1e-4 in each row.
    """
    xp, half = array_namespace(df), df / 2
    shape = constant(half) + responses / 2
    step, index = 0.95 / xp.sqrt(shape), np.arange(NODES, dtype=shape.dtype)
    logs = xp.log(1 + 7 / xp.sqrt(shape) + 12 / shape) - step * linalg.widened(index, ndim, own=1)
    return logs, half * (xp.log(half) + logs - xp.exp(logs)) - log_gamma(half) + xp.log(step)


@dataclass(frozen=True)
class RowLikelihood:
    """Each row's density, with its true values, its component and its weight integrated out."""

    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        form, law = self.form, self.form.law(params, hyper, rows)
        log_shares = law.population.log_shares if law.population else None
        if form.student_t and law.scatter is not None:
            ndim = 1 + (max(params.coef.ndim - 2, 1) if log_shares is None else log_shares.ndim)
            logs, log_masses = _weight_nodes(form.df(params, hyper), len(rows.y), ndim)
            scatter = linalg.scaled(law.scatter, array_namespace(logs).exp(-logs))
            terms = log_sum(log_masses + self._normal(law._replace(scatter=scatter), rows))
        else:
            terms = self._normal(law, rows)
        if log_shares is not None:
            terms = log_sum(log_shares + terms)
        return (terms + replicates_log_densities(params, rows)) * rows.mask

    def _normal(self, law: RowLaw, rows: Rows) -> Array:
        if rows.gaps is None:
            return law.measured(rows.x, rows.y).log_densities()
        return log_densities_with_gaps(cells_of(law, rows.x, rows.y), rows.gaps, self.form.gaps)


@dataclass(frozen=True)
class PlainLikelihood:
    """The sum of those for a plain form, by a faster route."""

    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        measured = self.form.law(params, hyper, rows).measured(rows.x, rows.y)
        if measured.x is None or not isinstance(self.form.population, FixedPopulation):
            return measured.log_density_sum(rows.mask, rows.count)
        # The density of x is then the same for every draw, and is worked out once.
        of_x, of_y = (
            Measured(part).log_density_sum(rows.mask, rows.count).sum(axis=-1, keepdims=True)
            for part in (measured.x, measured.y_given_x())
        )
        return of_x + of_y


@dataclass(frozen=True)
class RowResiduals:
    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        law, first = self.form.law(params, hyper, rows), int("intercept" in self.form.coef.terms)
        df = self.form.df(params, hyper) if self.form.student_t else None
        ones, covariates = list(rows.exact[:first]), list(rows.exact[first:])
        return residuals_of(law, rows.x, rows.y, rows.mask, ones, covariates, rows.gaps, df)
