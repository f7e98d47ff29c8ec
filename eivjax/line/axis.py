"""One axis of a line fit, scaled, with its errors at given true values."""

from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Floats


class Axis(NamedTuple):
    """The parts are those of ``Errors``, for each row."""

    values: Floats
    zero: float
    """Where the user's zero lies, from which shares are taken."""
    sd: Floats
    relative: Floats
    shared: Floats
    shared_relative: Floats
    cov: Floats | None
    absorbed: tuple[float, float]
    """An offset and a factor that only move the line, so that no table can show them. They add to
    its covariance, and are not among the parts above."""

    @property
    def links_rows(self) -> bool:
        return self.cov is not None or bool(self.shared.any() or self.shared_relative.any())

    @property
    def follows_the_fit(self) -> bool:
        return bool(self.relative.any() or self.shared_relative.any())

    def own_variances(self, true: Floats) -> Floats:
        return self.sd**2 + (self.relative * (true - self.zero)) ** 2

    def variances(self, true: Floats) -> Floats:
        linked = self.shared**2 + (self.shared_relative * (true - self.zero)) ** 2
        return self.own_variances(true) + linked + (0 if self.cov is None else np.diag(self.cov))

    def covariance(self, true: Floats) -> Floats:
        loads = np.stack([self.shared, self.shared_relative * (true - self.zero)])
        matrix = np.diag(self.own_variances(true)) + loads.T @ loads
        return matrix if self.cov is None else matrix + self.cov

    def absorbed_variances(self, true: Floats) -> Floats:
        offset, factor = self.absorbed
        return offset**2 + (factor * (true - self.zero)) ** 2


def absorbed_covariance(x: Axis, y: Axis, intercept: float, slope: float) -> Floats:
    """That of (intercept, slope). A factor applies to the fitted line, and not to the readings."""
    (x_offset, x_factor), (y_offset, y_factor) = x.absorbed, y.absorbed
    moves = np.array(
        [
            [y_offset, 0],
            [slope * x_offset, 0],
            [y_factor * (intercept - y.zero), y_factor * slope],
            [-x_factor * slope * x.zero, x_factor * slope],
        ]
    )
    return moves.T @ moves
