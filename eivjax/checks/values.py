"""What the values alone give away: one reading of x shared by several rows, or a 0/1 response."""

import numpy as np
from scipy.special import bdtrc

from eivjax.checks.outcome import Outcome, strongest
from eivjax.numerics.arrays import Floats
from eivjax.protocol.residuals import Regressor, Residuals, Wording

_LEAST_REPEATS = 0.15  # The share of rows that repeat an earlier one.
_COARSEST = 3.5  # A grid's step in error bars, if rounding is the whole error.
_MUCH_NARROWER = 1.15
_LEAST_BINARY = 6


def _chance_of_ties(x: Floats, variance: Floats) -> tuple[float, float, int]:
    """That rounding would tie this many pairs, the mean size of a row's group, and their number.

    On a grid that is fine beside the errors, two rows are half as likely to share a value as to
    be one step apart. A step is a smallest gap that recurs, or one of three alike in a row, as
    on a grid that was transformed.
    """
    pairs, counts = np.unique(np.column_stack([variance, x]), axis=0, return_counts=True)
    if len(counts) < 3:
        return 1.0, 1.0, len(counts)
    gaps = np.where(np.diff(pairs[:, 0]) == 0, np.diff(pairs[:, 1]), np.inf)
    alike, least = np.abs(np.log(gaps[1:] / gaps[:-1])) < 0.05, gaps < 1.01 * gaps.min()
    in_a_run = np.convolve(np.r_[0, alike[1:] & alike[:-1], 0], np.ones(3))[1:-1] > 0
    regular = in_a_run | (least & (least.sum() > 1))
    steps = regular & (gaps < _COARSEST * pairs[1:, 0] ** 0.5)
    tied, apart = counts @ (counts - 1) // 2, (counts[1:] * counts[:-1]) @ steps
    # A count of pairs varies more than one of independent events would.
    size = counts @ counts / len(x)
    chance = bdtrc(int(tied / size) - 1, int((tied + apart) / size), 0.4) if tied > apart else 1.0
    return float(chance), float(size), len(counts)


def _shared(found: Residuals, column: Regressor, place: int) -> Outcome:
    assert column.error_variance is not None
    assert column.share is not None
    shape = found.used.shape
    x, variance = (np.broadcast_to(a, shape) for a in (column.measured, column.error_variance))
    noisy = found.used & (variance > 0)
    repeats = (np.diff(np.sort(np.where(noisy, x, np.nan), axis=1), axis=1) == 0).sum(axis=1)
    p_value, size, readings = np.ones((3, len(x)))
    for fit in np.flatnonzero(repeats > np.maximum(_LEAST_REPEATS * noisy.sum(axis=1), 1)):
        own = x[fit, noisy[fit]], variance[fit, noisy[fit]]
        p_value[fit], size[fit], readings[fit] = _chance_of_ties(*own)
    # The rows of a group have the part of their residuals that the x error gives in common.
    common = np.where(noisy, np.nan_to_num(column.share), 0)
    narrower = np.sqrt(1 + (size - 1) * common.sum(axis=1) / noisy.sum(axis=1))

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The {noisy[fit].sum():,} rows have only {readings[fit]:,.0f} different readings of "
            f"{words.predictors[place]!r} with its error bar. If rows share one reading they share "
            f"its error, and the intervals are too narrow, by about {narrower[fit]:.1f} times or "
            "more. Say which rows share a reading, with same_x (--same-x). If x was set and not "
            "measured, use errors='berkson' (--errors berkson)."
        )

    return Outcome(p_value, narrower > _MUCH_NARROWER, describe)


def shared_readings(found: Residuals) -> Outcome:
    noisy = [(c, place) for place, c in enumerate(found.predictors) if c.error_variance is not None]
    return strongest([_shared(found, *one) for one in noisy], len(found.used))


def binary(found: Residuals) -> Outcome:
    """A continuous response never takes just two values. Taking more is no sign of a good fit."""
    y = np.where(found.used, found.y, np.nan)
    at_an_end = (y == np.fmin.reduce(y, axis=1)[:, None]) | (
        y == np.fmax.reduce(y, axis=1)[:, None]
    )
    count = found.used.sum(axis=1)
    is_binary = at_an_end.sum(axis=1) == count

    def describe(fit: int, words: Wording) -> str:
        return (
            f"{words.response!r} takes only two values. A line with normal noise predicts values "
            "that it cannot take, and its intervals are rough at best. Fit a logistic or probit "
            "model, which GibbsModel can hold, or give the measurement behind the two classes."
        )

    return Outcome(np.where((count >= _LEAST_BINARY) & is_binary, 0.0, np.nan), is_binary, describe)
