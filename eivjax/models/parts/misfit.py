"""A model with no scatter of its own is wrong if the error bars cannot explain the residuals."""

from collections.abc import Callable

import numpy as np

from eivjax.models.parts.row_law import RowLaw
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Floats, Named, Tree
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.model import Model

_UNLIKELY = 1e-3
_WORK = 2**21  # Residuals to work out in all, so that a long table tries fewer draws.


def excess_scatter(
    model: Model,
    law: Callable[[Tree, Named, Tree], RowLaw],
    draws: Floats,
    fitted: int,
    remedy: str,
) -> list[Finding]:
    """A warning, if even the best of a few draws misfits. ``fitted`` counts the coefficients."""
    from scipy.special import chdtrc

    data, hyper, flat = model.data, model.hyper, draws.reshape(-1, draws.shape[2])
    freedom = model.rows * len(data.y) - fitted
    if freedom < 1 or not len(flat):
        return []
    places = np.linspace(0, len(flat) - 1, min(max(_WORK // freedom, 4), 64)).astype(int)
    least = np.inf
    for draw in flat[places]:
        about_the_line = (
            law(model.priors.restore(draw, data), hyper, data).measured(data.x, data.y).y
        )
        squares = linalg.quadratic_form(about_the_line.covariance, about_the_line.residual)
        least = min(float(squares @ data.mask), least)
        # One draw that fits settles it, and a batch asks this of every table.
        if not chdtrc(freedom, least) < _UNLIKELY:
            return []
    message = (
        "The points scatter about the fit more than their error bars allow (the MSWD is about "
        f"{least / freedom:.3g}), so a slope may be biased and its interval is too narrow. "
        + remedy
    )
    return [warning(message)]
