"""The distribution of a new row's y, as a view of the row model."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from eivjax.models.parts.equation import Equation, Scaled
from eivjax.models.parts.forecast import (
    EVERY_OPTION,
    NewTable,
    predictive,
    refuse_derivatives_of_a_choice,
)
from eivjax.models.parts.rows import CurveUnits, Rows
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_x import given_measured_x
from eivjax.numerics.arrays import Array, Floats, Named, Tree
from eivjax.protocol.forecast import NewRows, Predictive

NewRowModel: TypeAlias = Callable[[Tree, Named, Rows], RowModel]
"""From the parameters and the hyperparameters to the model of some new rows."""


class RowForecast(NewTable):
    def __init__(
        self, line: Equation, model_of: NewRowModel, units: CurveUnits | None, new: NewRows
    ) -> None:
        super().__init__(line, EVERY_OPTION, new)
        self._model_of = model_of
        self._units = units

    def __call__(self, params: Tree, hyper: Named, rows: slice) -> Predictive:
        return self.predictive(self.row_model(params, hyper, rows))

    def row_model(self, params: Tree, hyper: Named, rows: slice) -> RowModel:
        new = self.some(rows)
        new = new._replace(y=np.zeros((len(self._line.response.scale), len(new.mask))))
        if self._units is not None:
            units = self._units._replace(covariates=self._covariates[rows].T)
            new = new._replace(curve_units=units)
        row = self._model_of(params, hyper, new)
        return row if new.errors.x is not None else row._replace(population=None)

    def predictive(self, row: RowModel) -> Predictive:
        response = self._line.response
        if row.line is None:
            return _of_curve(row, self._observed, response)
        return predictive(row.as_normal_line(), row.x, row.df, self._observed, response)


@np.errstate(all="ignore")
def _of_curve(row: RowModel, is_observed: bool, response: Scaled) -> Predictive:
    from eivjax.models.regression.row.curve_moments import mean_at_level, moments

    given = given_measured_x(row)
    spread = moments(row, given)
    noise: Array = np.zeros(())
    if is_observed:
        noise = (row if row.df is None else row._replace(scatter=None)).noise[0, 0]
    noise = np.asarray(noise)[..., None] * response.scale**2

    def in_units(mean: Array) -> Array:
        return response.centre + response.scale * mean[..., None]

    @np.errstate(all="ignore")
    def component(level: Floats) -> tuple[Array, Array]:
        if row.is_mixture:
            refuse_derivatives_of_a_choice(spread.mean)
        return in_units(mean_at_level(row, given, spread, level[..., 0])), noise

    result = Predictive(
        in_units(spread.mean),
        noise + spread.variance[..., None] * response.scale**2,
        component=None if row.is_x_known else component,
    )
    if not is_observed or row.df is None or row.scatter is None:
        return result
    t_scale = np.sqrt(row.scatter[0, 0])[..., None] * response.scale
    return result._replace(t_scale=t_scale, df=np.reshape(row.df, (-1, 1, 1)))
