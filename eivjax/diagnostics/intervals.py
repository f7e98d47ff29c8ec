"""Highest-density intervals, and the Monte Carlo errors of quantiles."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr

from eivjax.diagnostics.effective_size import quantile_size, require_size
from eivjax.diagnostics.series import as_series, pooled
from eivjax.errors import TooShortError, check_between
from eivjax.numerics.entry_points import entry_point

_LEAST_IN_TAIL = 5


def _require_tail(total: int, tail: float, figure: str) -> None:
    if total * tail < _LEAST_IN_TAIL:
        needed = math.ceil(_LEAST_IN_TAIL / tail)
        raise TooShortError(f"{figure} needs {needed} or more draws, and there are {total}.")


@entry_point
def hdi(draws: ArrayLike, probability: float = 0.95) -> Any:
    """The shortest interval that holds a share of the draws.

    Args:
        draws: An array `(chains, draws, ...)`.
        probability: The share to hold.

    Returns:
        Its two ends, on a last axis.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> ej.diagnostics.hdi(draws, 0.95).round()
        array([-2.,  2.])
    """
    probability = check_between("probability", probability, 0, 1)
    series, shaped = as_series(draws, "an interval", least=1)
    ordered = np.sort(pooled(series), axis=1)
    total = ordered.shape[1]
    _require_tail(total, 1 - probability, f"a {100 * probability:g}% interval")
    span = int(probability * total)
    first = np.argmin(ordered[:, span:] - ordered[:, : total - span], axis=1)
    return shaped(np.take_along_axis(ordered, first[:, None] + [0, span], axis=1))


@entry_point
def quantile_mcse(draws: ArrayLike, probability: float) -> Any:
    """The Monte Carlo standard error of a sample quantile (Vehtari et al. 2021, section 4.4).

    Args:
        draws: An array `(chains, draws, ...)`.
        probability: That of the quantile, such as 0.025.

    Returns:
        One figure for each quantity.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> round(float(ej.diagnostics.quantile_mcse(draws, 0.5)), 2)
        0.02
    """
    probability = check_between("probability", probability, 0, 1)
    figure = f"the error of the {100 * probability:g}% quantile"
    series, shaped = as_series(draws, figure)
    ordered = np.sort(pooled(series), axis=1)
    total = ordered.shape[1]
    _require_tail(total, min(probability, 1 - probability), figure)
    size = np.nan_to_num(require_size(quantile_size(series, probability), figure), nan=total)
    shapes = size[:, None] * probability + 1, size[:, None] * (1 - probability) + 1
    low, high = total * betaincinv(*shapes, ndtr([-1.0, 1.0])).T - 1
    at = np.stack([np.floor(low), np.ceil(high)], axis=1).clip(0, total - 1).astype(int)
    return shaped(np.diff(np.take_along_axis(ordered, at, axis=1))[:, 0] / 2)
