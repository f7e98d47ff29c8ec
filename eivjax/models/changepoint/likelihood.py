"""The changepoint model: its parameters, the law of each segment's rows, and their likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.residuals import residuals_of
from eivjax.models.parts.row_law import ErrorFactor, Population, RowLaw
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace
from eivjax.priors.coefficients import Bases
from eivjax.priors.entrywise import InverseGamma
from eivjax.protocol.parameters import Prior
from eivjax.protocol.residuals import Residuals

EACH_SEGMENT = np.array([[True], [False]])


class Params(NamedTuple):
    """Each but the first has an axis of the two segments. A variance that is not drawn is None."""

    changepoint: Array  # The last row of the first segment.
    line: Array  # (2, 2): the level at a scaled x of zero, and the slope.
    true_x_mean: Array
    true_x_var: Array
    y_var: Array | None = None
    x_err_var: Array | None = None


class Data(NamedTuple):
    """Rows of padding are zero."""

    x: Array  # (1, n)
    y: Array
    errors: ErrorFactor  # The bars that are known.
    mask: Array
    count: Array  # type: ignore[assignment]
    bases: dict[str, Bases]
    ratio: Array | None  # Of y_var to x_err_var, if that is known.
    drift: Array | None  # From 0 at the first row to 1 at the last, if the population drifts.


@dataclass(frozen=True)
class UniformRow(Prior[Array]):
    """A whole number from 1 to the count of rows."""

    @property
    def size(self) -> int:
        return 1

    def log_density(self, value: Array, hyper: Named, data: Data) -> Array:
        return 0 * value - array_namespace(data).log(data.count)

    def record(self, value: Array, data: Data) -> Array:
        return value[None]

    def restore(self, quantities: Array, data: Data) -> Array:
        xp = array_namespace(quantities, data)
        return xp.clip(xp.round(quantities[0].real), 1, data.count)

    def marginal(self, index: int, at: Floats, hyper: Named, data: Data) -> Array:
        return np.zeros_like(at)


class TiedVariances(InverseGamma):
    """``x_err_var``. The ``y_var`` that follows from it by the known ratio is reported first."""

    @property
    def size(self) -> int:
        return 2 * self.dimension

    def record(self, value: Array, data: Data) -> Array:
        assert data.ratio is not None
        return array_namespace(value).concatenate([data.ratio * value, value])

    def restore(self, quantities: Array, data: Data) -> Array:
        return super().restore(quantities[-2:], data)

    def marginal(self, index: int, at: Floats, hyper: Named, data: Data) -> Array | None:
        assert data.ratio is not None
        return super().marginal(
            index % 2, at / np.asarray(data.ratio) if index < 2 else at, hyper, data
        )


def segments_law(params: Params, in_first: Array, hyper: Named, data: Data) -> RowLaw:
    """Equations 3 and 4 of Usuga and Hernández (2012), for the segment that ``in_first`` picks.

    A drifting population takes no notice of the segments. Its mean moves evenly from its first
    value to its second, and its two variances are those of the two halves of the table.
    """
    xp = array_namespace(params, in_first)

    def own(pair: Array, first: Array = in_first) -> Array:
        return xp.where(first, pair[0], pair[1])[None, None]

    errors = data.errors.times(hyper.get("x_err_scale", 1.0), hyper.get("y_err_scale", 1.0))
    y_var = params.y_var
    if params.x_err_var is not None:
        errors = errors._replace(x=own(xp.sqrt(params.x_err_var)))
        if data.ratio is not None:
            y_var = data.ratio * params.x_err_var
    if data.drift is None:
        population = Population(own(params.true_x_mean)[0], own(params.true_x_var))
    else:
        mean = params.true_x_mean[0] * (1 - data.drift) + params.true_x_mean[1] * data.drift
        population = Population(mean[None], own(params.true_x_var, data.drift < 0.5))
    scatter = None if y_var is None else own(y_var)
    return RowLaw(own(params.line[0])[0], own(params.line[1]), scatter, errors, population)


def rows_in_first(params: Params, data: Data) -> Array:
    return np.arange(data.mask.shape[-1]) < params.changepoint


def row_law(params: Params, hyper: Named, data: Data) -> RowLaw:
    return segments_law(params, rows_in_first(params, data), hyper, data)


def changepoint_rows(params: Params, hyper: Named, data: Data) -> Array:
    """Equation 5: the true x is integrated out."""
    return row_law(params, hyper, data).measured(data.x, data.y).log_densities() * data.mask


def changepoint_residuals(params: Params, hyper: Named, data: Data) -> list[Residuals]:
    """Each segment is judged apart, since it has its own line and its own noise."""
    law, first = row_law(params, hyper, data), rows_in_first(params, data)
    (found,) = residuals_of(law, data.x, data.y, data.mask, [data.mask])
    return [found._replace(used=found.used & own) for own in (first, ~first)]
