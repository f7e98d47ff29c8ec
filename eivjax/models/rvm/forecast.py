"""Forecasts of the two kernel models."""

import numpy as np

from eivjax.inputs.columns import Axis, named_column
from eivjax.models.parts.equation import Scaled
from eivjax.models.parts.forecast import new_errors
from eivjax.models.rvm.basis import Basis
from eivjax.models.rvm.likelihood import LogPenalty, Rotated, Weights, along_rows
from eivjax.numerics.arrays import Array, Flags, Floats, Named, Tree
from eivjax.protocol.forecast import NewRows, Predictive

_NUMBERS_AT_ONCE = 2**19


class _Forecast:
    responses: Axis = None
    uses: tuple[str, ...] = "kernel_scale", "noise_precision"

    def __init__(self, basis: Basis, y: Scaled, data: Tree, new: NewRows) -> None:
        new.allow("y_err")
        self.family, self.pairs, self.observed = basis.family, basis.pairs_with(new.x), new.observed
        self.rows, self.y, self.data = len(self.pairs), y, data
        self._basis, self._x = basis, new.x
        errors = new_errors(new, named_column("x", np.zeros(self.rows)), 1).y
        self.y_var = np.zeros((self.rows, 1)) if errors is None else errors[:, 0] ** 2

    @property
    def far_outside(self) -> Flags:
        return self._basis.far_outside(self._x)

    def slope(self, params: Tree) -> Array:
        raise AssertionError("a kernel model is no straight line")

    def in_units(self, mean: Array, variance: Array, rows: slice) -> Predictive:
        _, centre, scale = self.y
        return Predictive(
            centre + scale * mean[..., None], scale**2 * variance[..., None] + self.y_var[rows]
        )


class WeightsForecast(_Forecast):
    def __call__(self, params: Weights, hyper: Named, rows: slice) -> Predictive:
        design = self.family.design(self.pairs[rows], hyper["kernel_scale"])
        return self.in_units(
            along_rows(params.weights) @ design.T, self.observed / params.precision, rows
        )


class PenaltyForecast(_Forecast):
    """The weights are integrated out, which leaves a far smaller Monte Carlo error."""

    data: Rotated

    def __call__(self, params: LogPenalty, hyper: Named, rows: slice) -> Predictive:
        data, precision = self.data, hyper["noise_precision"]
        design = self.family.design(self.pairs[rows], hyper["kernel_scale"])
        rotated = design @ data.v[: design.shape[1]]
        ridges = np.exp(params.log_penalty[:, 0]) / precision
        parts = np.array_split(ridges, -(-len(ridges) * len(data.s) // _NUMBERS_AT_ONCE))
        change = 1j * hyper["kernel_scale"].imag.item()
        mean, spread = np.hstack([self._moments(part, rotated, change) for part in parts])
        return self.in_units(mean, (spread + self.observed) / precision, rows)

    def _moments(self, ridges: Array, rotated: Array, change: complex) -> Floats:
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
