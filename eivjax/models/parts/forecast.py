"""Forecasts of the straight-line models, at an x that is exact or noisy: the law of y given x."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, has_names, read_like
from eivjax.inputs.error_bars import StatedErrors, factor_errors
from eivjax.inputs.error_parts import bars_at, new_bars
from eivjax.models.parts.equation import Equation, Scaled
from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.models.parts.rows import Rows, scaled_errors
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Flags, Floats, Named, Tree, map_leaves
from eivjax.numerics.elementary import log_sum
from eivjax.protocol.forecast import NewRows, Predictive

NewLaw: TypeAlias = Callable[[Tree, Named, Rows], tuple[RowLaw, Array | None]]
"""From parameters and hyperparameters to the rows' law, and the df of any Student-t scatter."""

_HYPERPARAMETERS = (
    *("x_err_scale", "y_err_scale", "scatter_df", "df"),
    *("true_x_mean", "true_x_var", "true_x_mean_shift", "true_x_var_scale"),
)


def new_errors(new: NewRows, x: Columns, responses: int) -> StatedErrors:
    """Without any part of ``y_err`` that is a share of y."""
    y = Columns(np.zeros((len(x.values), responses)), None, ("y",) * responses)
    x_err, y_err = bars_at(new.x_err, "x_err", x), new_bars(new.y_err, "y_err", y)[0]
    return factor_errors(x, y, x_err=x_err, y_err=y_err, x_cov=new.x_cov, corr=new.corr)


def predictive(law: RowLaw, x: Array, df: Array | None, observed: bool, y: Scaled) -> Predictive:
    """The law of y at a measured x. Unless ``observed``, it leaves out the scatter."""
    width = len(law.slope)
    scatter = law.scatter if observed and df is None else None
    if scatter is None:
        scatter = np.zeros((width, width))
    measured = law._replace(scatter=scatter).measured(x, np.zeros(width))
    residual, covariance = measured.y_given_x()

    def in_units(vector: Array, power: int = 1) -> Array:
        return np.moveaxis(np.asarray(linalg.widened(vector, 3, own=1)), 0, -1) * y.scale**power

    means, variances = y.centre - in_units(residual), in_units(linalg.diagonal(covariance), 2)
    found = Predictive(means, variances)
    if observed and df is not None and law.scatter is not None:
        t_scale = in_units(np.sqrt(linalg.diagonal(law.scatter)))
        found = found._replace(t_scale=t_scale, df=np.reshape(df, (-1, 1, 1)))
    if measured.x is None or law.population is None or law.population.log_shares is None:
        return found
    logs = law.population.log_shares + measured.x.log_density()
    chances, means, variances = np.broadcast_arrays(
        np.exp(logs - log_sum(logs))[..., None], means, variances
    )
    mean = np.sum(chances * means, axis=0)
    spread = np.sum(chances * (variances + (means - mean) ** 2), axis=0)

    def component(level: Floats) -> tuple[Array, Array]:
        refuse_derivatives_of_a_choice(mean)
        chosen = np.sum(chances.cumsum(axis=0)[:-1, None] < level, axis=0)
        return np.choose(chosen, means), np.choose(chosen, variances)

    return found._replace(mean=mean, variance=spread, component=component)


def refuse_derivatives_of_a_choice(mean: Array) -> None:
    if np.iscomplexobj(mean):
        raise InputError(
            "with a mixture and a noisy x, only the mean of a prediction has derivatives."
        )


def sample_population(exposure: Equation, rows: Rows) -> Population:
    """Where the fit's x is exact, its own spread about the covariates is the population."""
    assert rows.exposure is not None
    design, x = exposure.design, exposure.response.values
    coef = np.linalg.lstsq(design, x)[0]
    offsets = x - design @ coef
    return Population(coef.T @ rows.exposure, offsets.T @ offsets / (len(x) - len(coef)))


class NewTable:
    """A user's new rows, checked and scaled like the fitted ones."""

    uses: tuple[str, ...] = _HYPERPARAMETERS

    def __init__(self, line: Equation, allowed: tuple[str, ...], new: NewRows) -> None:
        new.allow(*allowed)
        slope, coef = line.terms["slope"], line.terms["coef"]
        x = read_like(new.x, "x", slope.titles, has_names(slope))
        self.rows, self.responses = len(x.values), line.axis
        covariates = np.zeros((self.rows, 0))
        if coef.width:
            given = read_like(new.covariates, "covariates", coef.titles, has_names(coef)).values
            if len(given) not in (1, self.rows):
                raise InputError(f"covariates has {len(given)} rows where x has {self.rows}.")
            covariates = np.broadcast_to(given, (self.rows, coef.width))
        elif new.covariates is not None:
            raise InputError("the fit has no covariates. Leave them out.")
        self._line, self._observed, self._covariates = line, new.observed, covariates
        stated = new_errors(new, x, len(line.response.scale))
        errors = scaled_errors(stated, line.predictors["slope"].scale, line.response.scale)
        self._design = design = line.design_at({"coef": covariates, "slope": x.values}).T
        self._columns = (
            design[-x.width :],
            design[: -x.width],
            ErrorFactor(*map_leaves(lambda f: np.moveaxis(f, 0, -1), errors)),
            line.exposure.design_at({"true_x_coef": covariates[:, line.in_exposure]}).T,
        )

    @property
    def far_outside(self) -> Flags:
        return self._line.far_outside(self._design.T)

    def slope(self, params: Tree) -> Array:
        return params.coef[-1, 0] * self._line.response.scale / self._line.predictors["slope"].scale

    def some(self, rows: slice) -> Rows:
        x, exact, errors, exposure = map_leaves(lambda a: a[..., rows], self._columns)
        mask = np.ones(x.shape[1])
        return Rows(x, x[:0], exact, errors, mask, mask.sum(), {}, exposure)


class LineForecast(NewTable):
    def __init__(self, line: Equation, law: NewLaw, allowed: tuple[str, ...], new: NewRows) -> None:
        super().__init__(line, allowed, new)
        self._law = law

    def __call__(self, params: Tree, hyper: Named, rows: slice) -> Predictive:
        new = self.some(rows)
        law, df = self._law(params, hyper, new)
        if new.errors.x is None:
            law = law._replace(population=None)
        return predictive(law, new.x, df, self._observed, self._line.response)


EVERY_OPTION = "x_err", "y_err", "x_cov", "corr", "covariates"
