"""Forecasts from one segment of a changepoint model."""

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Axis, read_like
from eivjax.models.changepoint.likelihood import Data, Params, segments_law
from eivjax.models.parts.equation import Equation, Scaled
from eivjax.models.parts.forecast import new_errors, predictive
from eivjax.models.parts.row_law import ErrorFactor, Population
from eivjax.models.parts.rows import scaled_errors
from eivjax.numerics.arrays import Array, Flags, Named, map_leaves
from eivjax.protocol.forecast import NewRows, Predictive


class SegmentForecast:
    """By default a new row follows the last one: in segment 2, or in 1 if nothing changed."""

    responses: Axis = None
    uses: tuple[str, ...] = "x_err_scale", "y_err_scale"

    def __init__(self, line: Equation, data: Data, new: NewRows) -> None:
        new.allow("x_err", "y_err", "segment")
        if new.segment is not None and not np.isin(new.segment, (1, 2)).all():
            raise InputError(f"segment must be 1 or 2, not {new.segment!r}.")
        if new.observed and data.errors.y is not None and new.y_err is None:
            raise InputError("the fit's y noise was given. Give the new y_err, or use kind='line'.")
        x = read_like(new.x, "x", line.terms["slope"].titles, named=False)
        self.rows, self._new, self._data = len(x.values), new, data
        self._x = line.design_at({"slope": x.values}).T[1:]
        self._line, self._y = line, Scaled(*(a[:1] for a in line.response))
        self._x_scale = line.predictors["slope"].scale
        self._errors = scaled_errors(new_errors(new, x, 1), self._x_scale, self._y.scale)

    @property
    def far_outside(self) -> Flags:
        return self._line.far_outside(np.column_stack([np.ones(self.rows), self._x[0]]))

    def _in_first(self, params: Params, rows: slice) -> Array:
        if self._new.segment is None:
            return params.changepoint == self._data.count
        return np.broadcast_to(self._new.segment, self.rows)[rows] == 1

    def slope(self, params: Params) -> Array:
        scaled = np.where(self._in_first(params, slice(1)), *params.line[1])
        return scaled * self._y.scale / self._x_scale

    def _population(self, params: Params, in_first: Array) -> Population:
        """A drifting one: where it ended, or over the whole of a segment that was asked for."""
        (first, last), split = params.true_x_mean, params.changepoint / self._data.count
        place, length = (
            np.where(in_first, split / 2, (1 + split) / 2),
            np.where(in_first, split, 1 - split),
        )
        if self._new.segment is None:
            place, length = 1 + 0 * place, 0 * length
        variance = np.where(place < 0.5, params.true_x_var[0], params.true_x_var[1])
        spread = variance + (length * (last - first)) ** 2 / 12
        return Population((first + place * (last - first))[None], spread[None, None])

    def __call__(self, params: Params, hyper: Named, rows: slice) -> Predictive:
        errors = ErrorFactor(*map_leaves(lambda f: np.moveaxis(f[rows], 0, -1), self._errors))
        errors = errors.times(hyper.get("x_err_scale", 1.0), hyper.get("y_err_scale", 1.0))
        in_first = self._in_first(params, rows)
        law = segments_law(params, in_first, hyper, self._data._replace(drift=None))
        if self._data.drift is not None:
            law = law._replace(population=self._population(params, in_first))
        return predictive(
            law._replace(errors=errors), self._x[:, rows], None, self._new.observed, self._y
        )
