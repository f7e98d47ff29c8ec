"""A curve as the mean of a row's law: on the scaled columns, and with safe derivatives."""

from dataclasses import dataclass

import numpy as np

from eivjax.models.curve.curve import Curve
from eivjax.models.parts.rows import Frame, Rows
from eivjax.numerics.arrays import Array, array_namespace, constant

_STEP = 1e-5  # On the scaled columns and parameters.


@dataclass(frozen=True)
class CurveMean:
    curve: Curve

    def __call__(self, coef: Array, rows: Rows, true_x: Array) -> Array:
        assert rows.frame is not None
        inputs = [true_x, *coef[:, 0]]
        if array_namespace(inputs) is not np:
            return self._traced(inputs, rows.frame)
        if any(map(np.iscomplexobj, inputs)):
            return self._along_imaginary(inputs, rows.frame)
        return self._plain(inputs, rows.frame)

    def slope(self, coef: Array) -> None:
        return None

    def _plain(self, inputs: list[Array], frame: Frame) -> Array:
        x, *coef = inputs
        values = [frame.offset[i, 0] + frame.unit[i, 0] * one for i, one in enumerate(coef)]
        covariates = () if frame.covariates is None else frame.covariates
        found = self.curve(frame.x_centre + frame.x_scale * x, values, covariates)
        return (found - frame.y_centre) * (1 / frame.y_scale)

    def _along_imaginary(self, inputs: list[Array], frame: Frame) -> Array:
        """A complex step would be wrong through abs or max, so a difference stands in for it."""
        size = np.max(np.abs(np.broadcast_arrays(*(a.imag for a in inputs))), axis=0).clip(1e-300)
        down, middle, up = (
            self._plain([np.real(a) + step * (np.imag(a) / size) for a in inputs], frame)
            for step in (-_STEP, 0.0, _STEP)
        )
        return middle + 1j * size * (up - down) / (2 * _STEP)

    def _traced(self, inputs: list[Array], frame: Frame) -> Array:
        """Where the curve is undefined, its NaN must not leak into a gradient."""
        import jax
        import jax.numpy as jnp

        plain = jax.custom_jvp(self._plain)

        @plain.defjvp
        def _(
            primals: tuple[list[Array], Frame], tangents: tuple[list[Array], Frame]
        ) -> tuple[Array, Array]:
            inputs, frame = primals
            known = jnp.isfinite(self._plain(inputs, frame))

            def guarded(inputs: list[Array]) -> Array:
                return self._plain([jnp.where(known, a, constant(a)) for a in inputs], frame)

            value, tangent = jax.jvp(guarded, (inputs,), (tangents[0],))
            return value, jnp.where(known, tangent, 0)

        return plain(inputs, frame)
