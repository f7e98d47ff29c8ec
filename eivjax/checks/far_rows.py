"""Rows that lie far from the others, each judged by a line that was fitted without it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from eivjax.checks.least_squares import LEAST_FREEDOM, Line, dot, fit_line
from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.residuals import Residuals

_SUSPECT = 5.0  # Median absolute deviations: 3.4 standard deviations of a normal law.
_MOST_SHARE = 0.2
_RULING = 30.0  # A row in x that says this many times more of the slope than all the others.
_MUCH_MOVED, _MUCH_WIDER = 1.25, 1.25  # The line's move in its sds, and the noise's growth.


class FarRows(NamedTuple):
    rows: Flags  # (fits, rows)
    in_y: Floats
    """Each row's distance from the line of the others, in standard deviations."""
    in_x: Floats
    """That from their mean, in the predictor where it is largest."""
    p_value: Floats
    matters: Flags


def _median(values: Floats, used: Flags) -> Floats:
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    return np.take_along_axis(ordered, (used.sum(axis=1, keepdims=True) - 1) // 2, axis=1)


def _robust_distance(values: Floats, used: Flags) -> Floats:
    offsets = np.abs(values - _median(values, used))
    spread = _median(offsets, used)
    return np.where(used & (spread > 0), offsets / spread, 0)


def _distances(line: Line) -> tuple[Floats, Floats]:
    """Student's t for each row against the other kept ones, and its degrees of freedom."""
    variance = 1 + (1 - 2 * line.kept) * line.leverage
    own = line.z**2 / variance
    freedom = line.freedom[:, None] - line.kept
    others = np.maximum(line.squares[:, None] - line.kept * own, 1e-14 * own) / freedom
    judged = (variance > 1e-13) & (freedom >= LEAST_FREEDOM) & (line.weight > 0) & (own > 0)
    return np.where(judged, np.sqrt(own / others), 0), freedom


def _chances(distance: Floats, freedom: Floats, used: Flags) -> Floats:
    """That any of the rows would be this far out. Few rows are worth the special function."""
    chances, far = (
        np.ones(distance.shape),
        distance >= distance.max(axis=1, keepdims=True).clip(0, 3),
    )
    chances[far] = 2 * stdtr(np.broadcast_to(freedom, far.shape)[far], -distance[far])
    return np.minimum(chances * used.sum(axis=1, keepdims=True), 1)


def _in_x(found: Residuals, kept: Flags) -> tuple[Floats, Floats]:
    """Each row's distance from the other kept ones in x, and their number."""
    count, distance = kept.sum(axis=1, keepdims=True), np.zeros(kept.shape)
    for measured, _, error_variance, _ in found.predictors:
        offsets = np.where(found.used, measured, 0)
        offsets = offsets - dot(offsets, kept)[:, None] / count
        own = (offsets * count / (count - kept)) ** 2
        spread = (dot(offsets**2, kept)[:, None] - kept * own * (count - 1) / count) / (
            count - kept
        )
        # The one row of a dummy is no outlier, and nor is a row whose own bar is as wide.
        varies = found.used & (spread > 1e-14 * own)
        spread = spread if error_variance is None else spread + error_variance
        distance = np.maximum(distance, np.where(varies, np.sqrt(own / spread), 0))
    return distance, 1.0 * (count - kept)


def _suspects(found: Residuals, whole: Line) -> Flags:
    """Several rows that hide each other from a test of one row still stand out from the median."""
    strangeness = _robust_distance(whole.z, found.used)
    for predictor in found.predictors:
        strangeness = np.maximum(strangeness, _robust_distance(predictor.measured, found.used) / 2)
    most = (_MOST_SHARE * found.used.sum(axis=1, keepdims=True)).astype(int)
    least = np.take_along_axis(-np.sort(-strangeness, axis=1), most, axis=1)
    return strangeness > np.maximum(least, _SUSPECT)


def far_rows(found: Residuals, whole: Line, level: float) -> tuple[FarRows, Line]:
    """And the line without them. ``whole`` is that with every row."""
    used, line, out = found.used, whole, np.zeros_like(found.used)
    far = _suspects(found, whole)
    # Only a lone row can rule: several at one far x are a design, and check each other.
    in_x, others = _in_x(found, used)
    ruling = np.where(in_x**2 > _RULING * others, in_x, 0)
    of_ruling = 10 * _chances(ruling, others - 1, used) if ruling.any() else 1
    for _ in range(4):
        if (far != out).any():
            out, line = far, fit_line(found, used & ~far) if far.any() else whole
        in_y, freedom = _distances(line)
        chances = np.minimum(_chances(in_y, freedom, used), of_ruling)
        far = chances < level
        if (far == out).all():
            break
    spread = line.squares / line.freedom
    moved = np.sqrt(np.maximum(dot(line.z, line.z) - whole.squares, 0) / spread)
    wider = np.sqrt(whole.squares / whole.freedom / spread)
    matters = (moved > _MUCH_MOVED) | (wider > _MUCH_WIDER) | (out & (ruling > 0)).any(axis=1)
    p_value = np.where(in_y.any(axis=1), chances.min(axis=1), np.nan)
    in_x = _in_x(found, used & ~out)[0] if out.any() else in_x
    return FarRows(out, in_y, in_x, p_value, matters & out.any(axis=1)), line
