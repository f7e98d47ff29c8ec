"""``JointRegression``: a checked table and prior for two equations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from eivjax.errors import InputError
from eivjax.models.columns import (
    Columns,
    read_columns,
    read_optional,
    read_response,
    recipe,
    rows_last,
)
from eivjax.models.equation import Bases, Equation, prior_names
from eivjax.models.exact import compress, exact_equation
from eivjax.models.forecast import LinearForecast
from eivjax.models.scatter import scatter_blocks, scatter_form_of, scatter_hypers
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Floats, Layout
from eivjax.protocol.model import Model
from eivjax.protocol.prior import build_prior

_WEAK = 10.0


class Data(NamedTuple):
    """Rows run along the last axis. They may be the few that ``compress`` leaves."""

    designs: tuple[Any, Any]
    y: Any  # (2, rows)
    mask: Any  # None for compressed rows.
    count: Any
    bases: tuple[Bases, Bases]


class JointRegression(Model):
    """Instrumental-variable regression: two equations with correlated normal errors.

        y = intercept + coef' covariates + slope x + error
        x = first_intercept + first_coef' covariates + first_slope' instruments + error

    Args:
        x: The one predictor that is correlated with y's error.
        instruments: Columns that move x, and reach y only through it.
        covariates: Predictors of both.
        intercept: False leaves out both intercepts.
        prior: Hyperparameters by name. The errors' covariance is in the order (y, x).

    ``seemingly_unrelated`` makes the same model for any two equations.
    """

    separable = True

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        instruments: Any,
        covariates: Any = None,
        intercept: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        y = read_response(y, "y")
        rows = len(y.values)
        x, covariates = read_response(x, "x", rows), read_optional(covariates, "covariates", rows)
        instruments = read_columns(instruments, "instruments", rows)
        self._build((x, y, covariates), (instruments, x, covariates), "first_", intercept, prior)
        columns = {"x": x, "y": y, "instruments": instruments, "covariates": covariates}
        self.recipe = recipe("JointRegression", **columns, intercept=bool(intercept), prior=prior)
        self.cautions += _weak_instruments(self._lines[1], instruments)

    @classmethod
    def seemingly_unrelated(
        cls,
        x: Any,
        y: Any,
        second_x: Any,
        second_y: Any,
        *,
        intercept: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> Self:
        """Two regressions that share only their rows. The second's names begin with ``second_``."""
        y = read_response(y, "y")
        rows, model = len(y.values), cls.__new__(cls)
        none = read_optional(None, "covariates", rows)
        second = read_columns(second_x, "second_x", rows), read_response(second_y, "second_y", rows)
        x = read_columns(x, "x", rows)
        model._build((x, y, none), (*second, none), "second_", intercept, prior)
        columns = {"x": x, "y": y, "second_x": second[0], "second_y": second[1]}
        model.recipe = recipe(
            "JointRegression.seemingly_unrelated", **columns, intercept=bool(intercept), prior=prior
        )
        return model

    def _build(
        self,
        main: tuple[Columns, Columns, Columns],
        other: tuple[Columns, Columns, Columns],
        prefix: str,
        intercept: bool,
        prior: Any,
    ) -> None:
        prior_names({} if prior is None else prior)
        given = dict(prior or {})
        self.rows = len(main[1].values)
        lines = (
            exact_equation(*main, intercept, given),
            exact_equation(*other, intercept, given, prefix),
        )
        names = main[1].titles + other[1].titles
        axis = names if names[0] != names[1] else ("0", "1")
        responses = Columns(np.hstack([main[1].values, other[1].values]), axis, names)
        if abs(np.asarray(np.corrcoef(responses.values.T))[0, 1]) > 1 - 1e-14:
            raise InputError(f"{names[0]!r} and {names[1]!r} are the same column, up to its units.")
        self._lines, self._scatter = lines, scatter_form_of(given)
        scale = np.concatenate([line.response.scale for line in lines])
        self.log_units = float(np.log(scale).sum())
        hypers = [
            *lines[0].hypers(),
            *lines[1].hypers(),
            *scatter_hypers(self._scatter, responses, scale),
        ]
        self.hypers = build_prior(hypers, given)
        spread = scatter_blocks("scatter", "scatter_corr", axis, scale)
        self.quantities = Layout([*lines[0].blocks(), *lines[1].blocks(), *spread])
        self.cautions = (*lines[0].cautions(), *lines[1].cautions())
        self.data = self._table(compress(*self._columns()), None)

    def _columns(self) -> list[Floats]:
        responses = np.hstack([line.response.values for line in self._lines])
        return [*(line.design for line in self._lines), responses]

    def _table(self, columns: list[Floats], mask: Floats | None) -> Data:
        bases = self._lines[0].bases, self._lines[1].bases
        return Data((columns[0], columns[1]), columns[2], mask, np.float64(self.rows), bases)

    def forecast(self, new: NewRows) -> Forecast:
        """Of y when x is set from outside, so that x says nothing about y's error."""
        new.allow("y_err", "covariates")
        return LinearForecast(new, self._lines[0], None, ())

    @cached_property
    def row_data(self) -> Data:
        return self._table(list(map(rows_last, self._columns())), rows_last(np.ones(self.rows)))

    @property
    def kernel(self) -> Kernel:
        from eivjax.models.joint.kernel import JointKernel

        return JointKernel((self._lines[0].structure, self._lines[1].structure), self._scatter)

    @property
    def prior(self) -> dict[str, Any]:
        return super().prior | self._lines[0].options() | self._lines[1].options()


def _weak_instruments(first: Equation, instruments: Columns) -> tuple[str, ...]:
    """The usual rule of thumb on the first stage's F statistic."""
    rows, width = first.design.shape
    design, x = compress(first.design, first.response.values)

    def unexplained(columns: Floats) -> float:
        return float(np.sum((x.T - columns.T @ np.linalg.lstsq(columns.T, x.T)[0]) ** 2))

    full, without = unexplained(design), unexplained(design[: -instruments.width])
    f = max(without - full, 0) / instruments.width / max(full / (rows - width), 1e-300)
    caution = (
        f"The instruments are weak (first-stage F = {f:.1f}, under {_WEAK:.0f}), so the slope "
        "leans on its prior and its tails are long."
    )
    return (caution,) * (f < _WEAK)
