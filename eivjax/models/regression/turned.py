"""The likelihood under covariance matrices between the rows, on the turned table."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from eivjax.models.parts.curved_forecast import curved_residuals
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.parts.rows import Rows
from eivjax.models.parts.shifts import near_normal
from eivjax.models.regression.integrated import Examiner, IntegratedLikelihood
from eivjax.models.regression.likelihood import Form, Params, PlainLikelihood
from eivjax.models.regression.matrices import Matrices, Turn, decorrelated
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.numerics.padding import rows_last
from eivjax.protocol.likelihood import Likelihood, LogLikelihood
from eivjax.protocol.residuals import Residuals

_PRODUCTS_PER_PASS = 100  # Of a matrix product, which take as long as reading one number.


def _without_scales(hyper: Named) -> Named:
    return {name: value for name, value in hyper.items() if not name.endswith("_err_scale")}


@dataclass(frozen=True)
class TurnedLine:
    """For a line's turned rows, which are independent."""

    form: Form

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return PlainLikelihood(self.form)(params, _without_scales(hyper), rows)


class _Normals(NamedTuple):
    """The turned rows at some draws, with no padding. y is given x."""

    law: CurvedLaw
    y: Array
    y_variance: Array
    x: Array | None = None
    x_variance: Array | None = None


@dataclass(frozen=True, eq=False)
class _Turned:
    """The views of a table under one ``Turn``. They ignore the rows that they are handed."""

    function: IntegratedLikelihood
    turn: Turn
    rows: Rows
    """A line's are turned. A curve's x is exact, and its residuals are turned."""

    def _normals(self, params: Params, hyper: Named) -> _Normals:
        rows, count = self.rows, len(self.turn.basis)
        law = self.function.law(params, _without_scales(hyper), rows)
        found = near_normal(law, rows.x[0], rows.y[0], rows.mask, None)
        xp = array_namespace(params)
        y, *rest = (
            xp.broadcast_to(a, found[0].value.shape)[..., :count] for one in found for a in one[:2]
        )
        return _Normals(law, y if self.function.is_straight else y @ self.turn.basis, *rest)

    def _covariance(self, variance: Array) -> Array:
        assert self.turn.dense is not None
        return variance[..., None] * np.eye(variance.shape[-1]) + self.turn.dense

    def whole(self, params: Params, hyper: Named, rows: Rows) -> Array:
        _, y, variance, x, x_variance = self._normals(params, hyper)
        xp = array_namespace(y)
        if self.turn.dense is not None:
            y, variance = decorrelated(self._covariance(variance), y)
        terms = -(LOG_2PI + xp.log(variance) + y * y / variance) / 2
        if x is None or x_variance is None:
            return terms
        return terms - (LOG_2PI + xp.log(x_variance) + x * x / x_variance) / 2

    def _gain(self, found: _Normals) -> Array:
        """The slope of each turned row's y on its measured x."""
        slope, population = found.law.slope, found.law.population
        assert slope is not None
        assert population is not None
        return slope * population.covariance[0, 0] / np.asarray(found.x_variance)

    def _solved(self, variance: Array, values: Array) -> Array:
        if self.turn.dense is None:
            return values / variance
        return np.linalg.solve(self._covariance(variance), values[..., None])[..., 0]

    def _diagonals(self, variance: Array, pairs: list[tuple[Array, Array]]) -> list[Array]:
        """Those of a P b turned back, for diagonal a and b, and the precision P of y given x."""
        basis = self.turn.basis
        if self.turn.dense is None:
            return [(a * b / variance) @ (basis * basis).T for a, b in pairs]
        precision = np.linalg.inv(self._covariance(variance))
        return [
            np.sum((basis * a[:, None]) @ precision * (basis * b[:, None]), -1) for a, b in pairs
        ]

    def given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """From the joint precision of all the rows, and its product with their residuals."""
        found, basis = self._normals(params, hyper), self.turn.basis
        pull, one = self._solved(found.y_variance, found.y), np.ones_like(found.y)
        of_y = pull @ basis.T
        if found.x is None or found.x_variance is None:
            (yy,) = self._diagonals(found.y_variance, [(one, one)])
            return (np.log(yy) - LOG_2PI - of_y**2 / yy) / 2
        gain = self._gain(found)
        yy, xy, xx = self._diagonals(found.y_variance, [(one, one), (-gain, one), (gain, gain)])
        xx = xx + (1 / found.x_variance) @ (basis * basis).T
        of_x, determinant = (found.x / found.x_variance - gain * pull) @ basis.T, xx * yy - xy**2
        squares = (yy * of_x**2 - 2 * xy * of_x * of_y + xx * of_y**2) / determinant
        return (np.log(determinant) - squares) / 2 - LOG_2PI

    def whitened(self, params: Params, hyper: Named) -> tuple[Floats, Floats]:
        """At one draw: the independent standard normals nearest to the residuals, and the variance
        of each y given the others."""
        found, basis = self._normals(params, hyper), self.turn.basis
        y, variance = found.y[0], found.y_variance[0]
        if self.turn.dense is not None:
            variance, again = np.linalg.eigh(self._covariance(variance))
            y, basis = y @ again, basis @ again
        return basis @ (y / np.sqrt(variance)), 1 / ((basis * basis) @ (1 / variance))

    def offsets(self, params: Params, hyper: Named, random: np.random.Generator) -> list[Array]:
        """Draws of each row's x error and scatter: draws given x alone, then corrected by y."""
        found, (basis, x_var, y_var, dense) = self._normals(params, hyper), self.turn
        law, count = found.law, len(basis)
        given = law.given(self.rows.x[0])
        centre, spread = ((a * self.rows.mask)[..., :count] for a in given[:2])
        bar = np.zeros(count) if x_var is None else np.sqrt(x_var)
        slope = 0.0 if law.slope is None else law.slope
        scatter = 0.0 if law.scatter is None else law.scatter[0, 0]
        u, v, w = random.normal(size=(3, *found.y.shape))
        if dense is None:
            error = w * (0 if y_var is None else np.sqrt(y_var))
        else:
            values, vectors = np.linalg.eigh(dense)
            error = (w * np.sqrt(values.clip(0))) @ vectors.T
        load = -slope * bar * spread
        pull = self._solved(found.y_variance, found.y - load * u - np.sqrt(scatter) * v - error)
        turned = bar * (centre + spread * (u + load * pull)), np.sqrt(scatter) * v + scatter * pull
        return [rows_last((one @ basis.T).T) for one in turned]


@dataclass(frozen=True)
class TurnedLikelihood(IntegratedLikelihood):
    matrices: Matrices = field(default_factory=lambda: Matrices({}, {}))

    def is_exact(self, rows: Rows) -> bool:
        return True

    def _turned(self, rows: Rows, hyper: Named) -> _Turned:
        turn = self.matrices.turn(hyper)
        count = len(turn.basis)

        def turned(columns: Array) -> Floats:
            return rows_last((np.asarray(columns)[:, :count] @ turn.basis).T)

        x, y = (None if v is None else rows_last(np.sqrt(v))[None, None] for v in (turn.x, turn.y))
        if self.form.scatter is None:
            # Padding needs a variance too.
            y = np.asarray(1 - rows.mask)[None, None] + (0 if y is None else y)
        rows = rows._replace(errors=ErrorFactor(x, None, y))
        if self.is_straight:
            exposure = None if rows.exposure is None else turned(rows.exposure)
            rows = rows._replace(
                x=turned(rows.x), y=turned(rows.y), exact=turned(rows.exact), exposure=exposure
            )
        return _Turned(self, turn, rows)

    def _on_host(self, function: LogLikelihood, rows: Rows, products: float) -> Likelihood:
        passes = 1 + int(products / _PRODUCTS_PER_PASS)
        scales = self.matrices.scales
        return Likelihood(
            function, rows, passes, links_rows=True, folded=scales, prefers_numpy=True
        )

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        table, count = self._turned(rows, hyper), float(rows.count)
        if self.is_straight and not self.matrices.is_dense:
            scales = self.matrices.scales
            return Likelihood(TurnedLine(self.form), table.rows, links_rows=True, folded=scales)
        return self._on_host(table.whole, rows, 10 * count if self.matrices.is_dense else count / 4)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        count = float(rows.count)
        products = count**2 if self.matrices.is_dense else count
        return self._on_host(self._turned(rows, hyper).given_the_others, rows, products)

    def examiner(self, rows: Rows, hyper: Named) -> Examiner:
        return partial(self._residuals, rows, hyper)

    def _residuals(
        self, own: Rows, scales: Named, params: Params, hyper: Named, rows: Rows
    ) -> list[Residuals]:
        """``own`` and ``scales`` are the model's rows and hyperparameters, with no axis of fits."""
        score, variance = (
            rows_last(a)[None] for a in self._turned(own, scales).whitened(params, scales)
        )
        variance = variance + 1 - rows.mask
        alone = curved_residuals(self.law, params, _without_scales(hyper), rows)
        # Rows that share an x error are not a fault here.
        predictors = [one._replace(error_variance=None, share=None) for one in alone.predictors]
        return [
            alone._replace(residual=score * variance**0.5, variance=variance, predictors=predictors)
        ]

    def truth(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        x_error, scatter = self._turned(rows, hyper).offsets(params, hyper, random)
        true_x = np.asarray(rows.x[0] - x_error)
        return true_x, np.asarray(self.mean(params.coef, rows, true_x) + scatter)
