"""A new y whose error bar is a share of its true value."""

from eivjax.numerics.arrays import Array, Flags, Floats, Named, Tree
from eivjax.protocol.forecast import Forecast, Predictive


class WithRelativeError:
    """Another forecast, with this ``(rows, responses)`` share of each y added as an error."""

    def __init__(self, forecast: Forecast, share: Floats) -> None:
        self._forecast, self._share = forecast, share
        self.rows, self.responses, self.uses = forecast.rows, forecast.responses, forecast.uses

    @property
    def far_outside(self) -> Flags:
        return self._forecast.far_outside

    def slope(self, params: Tree) -> Array:
        return self._forecast.slope(params)

    def __call__(self, params: Tree, hyper: Named, rows: slice) -> Predictive:
        law = self._forecast(params, hyper, rows)
        share = self._share[rows] * hyper.get("y_err_scale", 1.0)

        def widened(mean: Array, variance: Array) -> tuple[Array, Array]:
            return mean, variance + share**2 * (mean**2 + variance)

        inner = law.component
        return law._replace(
            variance=widened(law.mean, law.variance)[1],
            component=None if inner is None else lambda level: widened(*inner(level)),
        )
