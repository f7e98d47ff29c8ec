"""What a table can tell, which sets the scale of the default priors.

A column's plain standard deviation would not do: one vague row inflates it, limits shrink it, and
it knows nothing of the other columns. Here the rows are on the last axis, and ``mask`` is zero
for one that does not count. Any first axes are those of a batch's tables.
"""

import numpy as np

from eivjax.numerics.arrays import Flags, Floats
from eivjax.numerics.elementary import LOG_2PI

_ROUNDS = 30
_TINY = 1e-12  # Of the variance of a scaled column.
_FAINT = 15.0
_WIDEST = 3000.0  # A column of nothing but limits has no finite spread.


def _weighted(values: Floats, weights: Floats) -> Floats:
    return np.sum(weights * values, axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)


def informative_variance(x: Floats, error_var: Floats, mask: Floats) -> Floats:
    """The variance of x, with each row weighted by how much it says. It keeps the last axis.

    With equal error bars it is the plain variance.
    """
    variance = _weighted((x - _weighted(x, mask)) ** 2, mask)
    for _ in range(_ROUNDS):
        weights, old = mask / (variance + error_var), variance
        new = np.maximum(_weighted((x - _weighted(x, weights)) ** 2, weights), _TINY)
        # Each table stops by itself, so that its neighbours in a batch change nothing.
        variance = np.where(np.abs(new / old - 1) > 1e-3, new, old)
        if (variance == old).all():
            break
    return variance


def one_row_covariance(design: Floats, weights: Floats) -> Floats:
    """That of the coefficients from one typical row with unit noise: a unit-information scale.

    ``design`` is ``(terms, rows)``. Where columns are linearly dependent the data cannot separate
    them at all, and each keeps the scale that it would have alone.
    """
    gram = (design * weights[..., None, :]) @ design.swapaxes(-1, -2)
    gram /= weights.sum(axis=-1)[..., None, None]
    sd = np.sqrt(np.einsum("...ii->...i", gram))
    squares = sd[..., None] * sd[..., None, :]
    dependent = np.linalg.eigvalsh(gram / squares)[..., :1, None] < 100 * _TINY
    return np.linalg.inv(np.where(dependent, np.eye(len(sd.T)), gram / squares)) / squares


def uncensored_spread(y: Floats, limits: Floats) -> float:
    """The root mean square about zero that one normal column would have without its limits.

    ``limits`` is 1 for an upper limit, -1 for a lower one, and 0 for a measurement.
    """
    from scipy.special import log_ndtr

    # In one over the sd and the mean over the sd, the log likelihood is concave (Olsen 1978).
    point, design, measured = np.array([1.0, 0.0]), np.stack([y, -np.ones_like(y)]), limits == 0
    for _ in range(_ROUNDS):
        z = point @ design
        hazard = limits * np.exp(-z * z / 2 - LOG_2PI / 2 - log_ndtr(limits * z))
        slopes, bends = np.where(measured, -z, hazard), np.where(measured, 1, hazard * (hazard + z))
        gradient = design @ slopes + [measured.sum() / point[0], 0]
        curvature = design * bends @ design.T + np.diag([measured.sum() / point[0] ** 2, 0])
        step = np.linalg.lstsq(curvature, gradient)[0]
        point += step / max(1, -2 * step[0] / point[0])
        if np.abs(step).max() < 1e-9 or not _WIDEST**-1 < point[0] < _WIDEST:
            break
    return float(min(np.hypot(point[1], 1) / point[0], _WIDEST))


def could_be_all_error(x: Floats, error_var: Floats, mask: Floats) -> Flags:
    """Whether the error bars alone could have given x its spread, if only just.

    The true x may then be nearly constant and the slope very large, which gives it long tails.
    Those hold much of its variance well before they hold much mass, so the test is generous.
    """

    def log_likelihood(true_var: Floats | float) -> Floats:
        """With the mean integrated out."""
        weights = 1 / (true_var + error_var + _TINY)
        terms = np.log(weights) - weights * (x - _weighted(x, mask * weights)) ** 2
        return (np.sum(mask * terms, axis=-1) - np.log(np.sum(mask * weights, axis=-1))) / 2

    variance = informative_variance(x, error_var, mask)
    excess = np.maximum(variance - _weighted(error_var, mask / (variance + error_var)), 0)
    return (
        np.maximum(log_likelihood(variance), log_likelihood(excess)) - log_likelihood(0.0) < _FAINT
    )
