"""A curve as the mean of the row model: on the scaled columns, and with safe derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from eivjax.models.curve.curve import Curve
from eivjax.models.parts.rows import CurveUnits, Rows
from eivjax.numerics.arrays import Array, array_namespace, constant

_STEP = 1e-5  # On the scaled columns and parameters.


@dataclass(frozen=True)
class CurveMean:
    curve: Curve

    def __call__(self, coef: Array, rows: Rows) -> Callable[[Array], Array]:
        assert rows.curve_units is not None
        return partial(self._at, coef, rows.curve_units)

    def _at(self, coef: Array, units: CurveUnits, true_x: Array) -> Array:
        inputs = [true_x[0], *coef[:, 0]]
        if array_namespace(inputs) is not np:
            return self._traced(inputs, units)[None]
        if any(map(np.iscomplexobj, inputs)):
            return self._along_imaginary(inputs, units)[None]
        return self._plain(inputs, units)[None]

    def _plain(self, inputs: list[Array], units: CurveUnits) -> Array:
        x, *coef = inputs
        values = [units.offset[i, 0] + units.unit[i, 0] * one for i, one in enumerate(coef)]
        covariates = () if units.covariates is None else units.covariates
        found = self.curve(units.x_centre + units.x_scale * x, values, covariates)
        return (found - units.y_centre) * (1 / units.y_scale)

    def _along_imaginary(self, inputs: list[Array], units: CurveUnits) -> Array:
        """A complex step would be wrong through abs or max, so a difference stands in for it."""
        size = np.max(np.abs(np.broadcast_arrays(*(a.imag for a in inputs))), axis=0).clip(1e-300)
        down, middle, up = (
            self._plain([np.real(a) + step * (np.imag(a) / size) for a in inputs], units)
            for step in (-_STEP, 0.0, _STEP)
        )
        return middle + 1j * size * (up - down) / (2 * _STEP)

    def _traced(self, inputs: list[Array], units: CurveUnits) -> Array:
        """Where the curve is undefined, its NaN must not leak into a gradient."""
        import jax
        import jax.numpy as jnp

        plain = jax.custom_jvp(self._plain)

        @plain.defjvp
        def _(
            primals: tuple[list[Array], CurveUnits], tangents: tuple[list[Array], CurveUnits]
        ) -> tuple[Array, Array]:
            inputs, units = primals
            known = jnp.isfinite(self._plain(inputs, units))

            def guarded(inputs: list[Array]) -> Array:
                return self._plain([jnp.where(known, a, constant(a)) for a in inputs], units)

            value, tangent = jax.jvp(guarded, (inputs,), (tangents[0],))
            return value, jnp.where(known, tangent, 0)

        return plain(inputs, units)
