"""Forecasts from one segment of a changepoint model."""

from functools import partial
from typing import Any

import numpy as np

from eivjax.errors import InputError
from eivjax.models.changepoint.data import Form
from eivjax.models.forecast import add_errors, new_errors, read_like, scaled_errors
from eivjax.protocol.forecast import Law, NewRows, Values
from eivjax.protocol.layout import Axis


class SegmentForecast:
    """By default a new row follows the last one: in segment 2, or in 1 if nothing changed."""

    responses: Axis = None
    uses: tuple[str, ...] = "x_err_scale", "y_err_scale"

    def __init__(self, new: NewRows, titles: tuple[str, ...], form: Form, fitted_rows: int) -> None:
        new.allow("x_err", "y_err", "segment")
        if new.segment not in (None, 1, 2):
            raise InputError(f"segment must be 1 or 2, not {new.segment!r}.")
        if new.observed and form.y_known and new.y_err is None:
            raise InputError("the fit's y noise was given. Give the new y_err, or use kind='line'.")
        x = read_like(new.x, "x", titles, named=False)
        self.x, self.rows, self.errors = x.values, len(x.values), new_errors(new, x, 1)
        self.segment, self.fitted_rows = new.segment, fitted_rows
        self.noisy = new.observed and not form.y_known

    def _own(self, draws: Values, name: str) -> Any:
        unchanged = draws["changepoint"].real == self.fitted_rows
        first = unchanged if self.segment is None else self.segment == 1
        return np.where(first, *draws[name].T)[:, None, None]

    def slope(self, draws: Values) -> Any:
        return self._own(draws, "slope").ravel()

    def __call__(self, draws: Values, hyper: Values, rows: slice) -> Law:
        own = partial(self._own, draws)
        x, errors = self.x[rows], scaled_errors(self.errors, draws, hyper, rows)
        law = Law(own("intercept") + own("slope") * x, own("y_var") if self.noisy else 0.0)
        return add_errors(
            law, own("slope"), x, errors, [(1.0, own("true_x_mean"), own("true_x_var"))]
        )
