"""A model with no scatter of its own is wrong if the error bars cannot explain the residuals."""

from collections.abc import Callable

import numpy as np

from eivjax.protocol.layout import Floats
from eivjax.protocol.prior import Prior

_UNLIKELY = 1e-3
_WORK = 2**21  # Residuals to work out in all, so that a long table tries fewer draws.


def excess_scatter(
    chi_square: Callable[[Floats], float], draws: Floats, freedom: int, remedy: str
) -> list[str]:
    """A doubt, if even the best of a few draws misfits. ``chi_square`` takes one scaled draw."""
    from scipy.special import chdtrc

    flat = draws.reshape(-1, draws.shape[2])
    if freedom < 1 or not len(flat):
        return []
    places = np.linspace(0, len(flat) - 1, min(max(_WORK // freedom, 4), 64)).astype(int)
    least = np.inf
    for draw in flat[places]:
        least = min(chi_square(draw), least)
        # One draw that fits settles it, and a batch asks this of every table.
        if not chdtrc(freedom, least) < _UNLIKELY:
            return []
    return [
        "The points scatter about the fit more than their error bars allow (the MSWD is about "
        f"{least / freedom:.3g}), so a slope may be biased and its interval is too narrow. {remedy}"
    ]


def error_scale(hypers: Prior, side: str) -> float:
    name = f"{side}_err_scale"
    return hypers[name].item() if name in hypers.layout.blocks else 1.0
