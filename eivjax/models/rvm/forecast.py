"""Forecasts of the two kernel models."""

from typing import Any

import numpy as np

from eivjax.models.columns import named_column
from eivjax.models.equation import Scaled
from eivjax.models.forecast import new_errors
from eivjax.models.rvm.basis import Basis
from eivjax.models.rvm.data import Rotated
from eivjax.protocol.forecast import Law, NewRows, Values
from eivjax.protocol.layout import Axis, Floats

_NUMBERS_AT_ONCE = 2**19


class _Forecast:
    responses: Axis = None
    uses: tuple[str, ...] = "kernel_scale", "noise_precision"

    def __init__(self, new: NewRows, basis: Basis) -> None:
        new.allow("y_err")
        self.family, self.pairs, self.observed = basis.family, basis.pairs_with(new.x), new.observed
        self.rows = len(self.pairs)
        errors = new_errors(new, named_column("x", np.zeros(self.rows)), 1).y
        self.y_var = np.zeros((self.rows, 1)) if errors is None else errors[:, 0] ** 2

    def slope(self, draws: Values) -> None:
        return None


class WeightsForecast(_Forecast):
    def __call__(self, draws: Values, hyper: Values, rows: slice) -> Law:
        design = self.family.design(self.pairs[rows], hyper["kernel_scale"])
        mean = draws["intercept"][:, None] + draws["weight"] @ design[:, 1:].T
        return Law(
            mean[..., None], self.observed * draws["scatter"][:, None, None] ** 2 + self.y_var[rows]
        )


class PenaltyForecast(_Forecast):
    """The weights are integrated out, which leaves a far smaller Monte Carlo error."""

    def __init__(self, new: NewRows, basis: Basis, data: Rotated, y: Scaled) -> None:
        super().__init__(new, basis)
        self.data, self.y = data, y

    def __call__(self, draws: Values, hyper: Values, rows: slice) -> Law:
        data, precision = self.data, hyper["noise_precision"]
        design = self.family.design(self.pairs[rows], hyper["kernel_scale"])
        rotated = design @ data.v[: design.shape[1]]
        ridges = np.exp(draws["log_penalty"]) / precision
        parts = np.array_split(ridges, -(-len(ridges) * len(data.s) // _NUMBERS_AT_ONCE))
        change = 1j * np.imag(hyper["kernel_scale"])
        mean, spread = np.hstack([self._moments(part, rotated, change) for part in parts])[
            ..., None
        ]
        variance = (spread + self.observed) / precision * self.y.scale**2
        return Law(self.y.centre + self.y.scale * mean, variance + self.y_var[rows])

    def _moments(self, ridges: Any, rotated: Any, change: complex) -> Floats:
        s, z, turn = self.data[:3]
        inverse = 1 / (ridges[:, None] + s**2)
        weights = inverse * s * z
        spread = inverse @ rotated.T**2
        if change:
            # The training rows' own kernel matrix moves too. Only this step is complex.
            inverse, weights = inverse.real, weights.real
            moved = inverse * ((z - s * weights) @ turn - s * (weights @ turn.T))
            weights = weights + change * moved
            solved = (inverse * row.real for row in rotated)
            spread = spread - 2 * change * np.transpose(
                [np.sum((s * w) @ turn * w, 1) for w in solved]
            )
        return np.stack([weights @ rotated.T, spread])
