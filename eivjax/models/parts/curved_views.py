"""What a ``CurvedLaw`` says of a row besides its density: a new y, and a residual.

All of it runs on NumPy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from eivjax.models.parts.curved_law import CurvedLaw, GivenX
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.elementary import log_sum

_STEP = 0.15
_GRID = np.arange(-36, 37) * _STEP  # For u. The trapezoid rule on it is exact for a smooth curve.


def _chances(law: CurvedLaw, given: GivenX) -> Array | float:
    """Those of a mixture's components."""
    if not law.is_mixture:
        return 1.0
    logs = np.asarray(given.log_density)
    return np.exp(logs - log_sum(logs))


def _over_components(law: CurvedLaw, terms: Array) -> Array:
    return terms.sum(axis=0) if law.is_mixture else terms


def _on_grid(law: CurvedLaw, x: Array) -> Iterator[tuple[float, Array, Array]]:
    """At each u: the mean of the measured y, and its weight, which is zero if it is undefined."""
    given = law.given(x)
    chances = _chances(law, given)
    for u in [0.0] if law.errors.x is None else _GRID.tolist():
        mean = law.expected(x, given.centre + given.spread * u)
        known = np.isfinite(mean)
        yield u, np.where(known, mean, 0), known * chances * np.exp(-u * u / 2)


class Moments(NamedTuple):
    """Of the mean of the measured y, given the measured x. NaN if no true x gives it a value."""

    mean: Array
    variance: Array
    lowest: Array
    highest: Array
    """The ends of the stretch of u in which the curve is defined."""


def moments(law: CurvedLaw, x: Array) -> Moments:
    if law.slope is not None and not law.is_mixture:
        given, edge = law.given(x), np.array(np.inf)
        mean = law.expected(x, given.centre)
        return Moments(mean, 0 * mean + law.swing(given) ** 2, -edge, edge)
    total = first = second = np.zeros(())
    lowest, highest = np.full((), np.inf), np.full((), -np.inf)
    # Squares about a nearby value keep their digits.
    near = law.expected(x, law.given(x).centre)
    near = np.nan_to_num(near[0] if law.is_mixture else near, posinf=0, neginf=0)
    for u, mean, weight in _on_grid(law, x):
        total = total + _over_components(law, weight)
        first = first + _over_components(law, weight * (mean - near))
        second = second + _over_components(law, weight * (mean - near) ** 2)
        lowest = np.where(weight != 0, np.minimum(lowest, u), lowest)
        highest = np.where(weight != 0, u, highest)
    return Moments(near + first / total, second / total - (first / total) ** 2, lowest, highest)


def at_level(law: CurvedLaw, x: Array, found: Moments, level: Floats) -> Array:
    """The mean of the measured y, at the true x to which these uniform numbers lead."""
    given, (low, high) = law.given(x), special.ndtr([found.lowest, found.highest])
    if not law.is_mixture:
        u = special.ndtri(low + level * (high - low))
        return law.expected(x, given.centre + given.spread * u)
    chances = _chances(law, given) * (high - low).clip(0)
    ends = np.cumsum(chances, axis=0) / chances.sum(axis=0)
    chosen = np.sum(ends[:-1] < level[:, None], axis=1)
    centre, spread, low, high, end, chance = (
        np.choose(chosen, np.broadcast_to(a, ends.shape))
        for a in (given.centre, given.spread, low, high, ends, chances / chances.sum(axis=0))
    )
    return law.expected(
        x, centre + spread * special.ndtri(high - (end - level) / chance * (high - low))
    )


def _misfit(law: CurvedLaw, y: Array, mean: Array, blur: Array) -> Array:
    """The same, given the mean of y up to a variance of ``blur``."""
    plain = (y - mean) / np.sqrt(law.noise + blur)
    if (reading := law.y_reading) is None:
        return plain
    sd = np.sqrt(blur + (0 if law.scatter is None else law.scatter[0, 0]))
    return np.where(reading.exact > 0, plain, reading.normal_score(mean, sd))


def normal_score(law: CurvedLaw, x: Array, y: Array) -> Floats:
    """The standard normal value that is as far out as y is, given the measured x."""
    if law.slope is not None and not law.is_mixture:
        found = moments(law, x)
        return np.asarray(_misfit(law, y, found.mean, found.variance))
    tails, total = np.full((2, 1, 1), -np.inf), np.zeros(())
    before: Array = np.zeros(())
    last: Array = np.zeros(())
    for _, mean, weight in _on_grid(law, x):
        # A node stands for its whole cell, or a precise y would see only steps.
        rise = np.where(last * weight > 0, mean - before, 0)
        h = _misfit(law, y, mean, rise**2 / 12)
        thin = special.log_ndtr(-np.abs(h))
        wide = np.log1p(-np.exp(thin))
        logs = np.log(weight) + np.where(h < 0, [thin, wide], [wide, thin])
        tails = np.logaddexp(tails, np.logaddexp.reduce(logs, axis=1) if law.is_mixture else logs)
        total, before, last = total + _over_components(law, weight), mean, weight
    side = np.where(tails[0] < tails[1], 1, -1)
    return np.asarray(side * special.ndtri_exp(tails.min(axis=0) - np.log(total)))
