"""How a curve's parameters must grow to make up for a factor on x or y."""

import numpy as np

from eivjax.models.curve.curve import Curve
from eivjax.models.curve.pilot import Optimum
from eivjax.numerics.arrays import Flags, Floats

_STEP, _NUDGE = 1e-4, 0.05  # The latter is in standard errors.


def power_of_factor(
    curve: Curve, best: Optimum, x: Floats, covariates: Floats, free: Flags, side: str
) -> float:
    """The power of the factor by which the volume of the ``free`` parameters grows.

    For a factor on y it is the number of amplitudes, and on x that of lengths less that of rates.
    """
    steps = _NUDGE * np.diag(np.linalg.norm(best.root, axis=1))

    def flow(point: Floats) -> Floats:
        """The move that comes nearest to a small factor's effect, in steps."""

        def at(point: Floats, stretch: float = 1.0) -> Floats:
            return np.nan_to_num(curve(stretch * x, point, covariates), posinf=0, neginf=0)

        slopes = np.transpose([at(point + step) - at(point - step) for step in steps]) / 2
        along_x = (at(point, 1 - _STEP) - at(point, 1 + _STEP)) / (2 * _STEP)
        return np.asarray(np.linalg.lstsq(slopes, at(point) if side == "y" else along_x)[0])

    rises = [flow(best.point + step) - flow(best.point - step) for step in steps]
    power = np.diag(rises)[free].sum() / 2
    # A curve that cannot make up for the factor fixes it, and then the tilt hardly matters.
    return float(np.clip(np.round(power), -(len(steps) ** 2), len(steps) ** 2))
