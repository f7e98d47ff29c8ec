"""The residuals of a line with no scatter, against the error bars alone."""

import numpy as np

from eivjax.models.eiv.data import Data
from eivjax.models.misfit import error_scale, excess_scatter
from eivjax.protocol.layout import Floats
from eivjax.protocol.prior import Prior


def review_misfit(data: Data, hypers: Prior, draws: Floats) -> list[str]:
    rows, responses = int(data.count), len(data.y)
    design = np.vstack([data.exact, data.x])[:, :rows].T
    x, xy, y = (
        None
        if factor is None
        else error_scale(hypers, side) * np.moveaxis(factor[..., :rows], 2, 0)
        for factor, side in zip(data.errors, "xyy", strict=True)
    )
    size = design.shape[1] * responses

    def chi_square(draw: Floats) -> float:
        coef = data.bases.from_output @ draw[:size].reshape(-1, responses)
        loads = [] if y is None else [y]
        if x is not None:
            loads.append((0 if xy is None else xy) - coef[len(data.exact) :].T @ x)
        load = np.concatenate(loads, axis=2)
        residual = (data.y[:, :rows].T - design @ coef)[..., None]
        return float(np.sum(residual * np.linalg.solve(load @ load.swapaxes(1, 2), residual)))

    remedy = "Leave out scatter=False (--no-scatter) to estimate the scatter."
    return excess_scatter(chi_square, draws, rows * responses - size, remedy)
