"""Error bars that are too large for the table's own spread, or too small to explain it."""

import numpy as np
from scipy.special import chdtr, chdtrc

from eivjax.checks.least_squares import Line, dot
from eivjax.checks.outcome import Outcome, strongest
from eivjax.numerics.arrays import Floats
from eivjax.protocol.residuals import Residuals, Wording

# Mean squares, in units of the stated variances, that matter.
_FAR_UNDER_IN_X, _FAR_UNDER, _FAR_OVER = 0.9, 0.7, 1.2
_FAR_UNDERSTATED = 1.5
_LEAST_CONTRAST = 1.0  # In rows' worth. Error bars that are all alike give none.
_NEARLY_NORMAL = 1000.0  # Degrees of freedom.


def _remedy(*sides: str) -> str:
    flags, priors = (
        " or ".join(name.format(s) for s in sides) for name in ("--{}-sigmas", "{}_err_scale_sd")
    )
    return (
        f"Check that the bars are one standard deviation, in the column's units ({flags}), or let "
        f"the fit learn a factor on them with the prior {priors}."
    )


def _wider_than_x(x: Floats, variance: Floats, kept: Floats, place: int) -> Outcome:
    weights = np.where((kept > 0) & (variance > 0), 1 / variance, 0)
    x = np.where(weights > 0, x, 0)
    offsets = x - (dot(x, weights) / weights.sum(axis=1))[:, None]
    freedom, squares = (weights > 0).sum(axis=1) - 1.0, dot(offsets**2, weights)

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The error bars of {words.predictors[place]!r} are "
            f"{(freedom / squares)[fit] ** 0.5:,.2g} times as wide as the spread of its values, "
            "which errors of that size could not leave. The fit then overcorrects the slope, and "
            f"leans on its prior. {_remedy('x')}"
        )

    # Rows that say nothing of x may well share one guessed value.
    possible = (freedom > 1) & (freedom + 1 >= kept.sum(axis=1) / 2)
    p_value = np.where(possible, chdtr(freedom, squares), np.nan)
    return Outcome(p_value, squares < _FAR_UNDER_IN_X * freedom, describe)


def _wider_than_residuals(found: Residuals, line: Line) -> Outcome:
    stated = found.variance - (0 if found.scatter is None else found.scatter)
    counted = (line.kept > 0) & (stated > 1e-12 * found.variance)
    squares = np.where(counted, found.residual**2 / stated, 0).sum(axis=1)
    freedom = line.freedom - (line.kept.sum(axis=1) - counted.sum(axis=1))

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The points lie closer to the {words.shape} than their error bars allow: the "
            f"residuals of {words.response!r} are {(squares / freedom)[fit] ** 0.5:.2g} times "
            "what the bars alone would give. So the intervals are too wide, any scatter is "
            f"hidden, and x bars that are too large steepen the fit. {_remedy('x', 'y')}"
        )

    p_value = np.where(freedom > 1, chdtr(freedom, squares), np.nan)
    return Outcome(p_value, squares < _FAR_UNDER * freedom, describe)


def too_large(found: Residuals, line: Line, level: float) -> Outcome:
    of_x = strongest(
        [
            _wider_than_x(column.measured, column.error_variance, line.kept, place)
            for place, column in enumerate(found.predictors)
            if column.error_variance is not None
        ],
        len(line.z),
    )
    return strongest(
        [of_x, _wider_than_residuals(found, line).unless(of_x.failed(level))], len(line.z)
    )


def _understated(found: Residuals, line: Line) -> Outcome:
    """Scatter is the same in every row, so it cannot make up for unequal bars that are too small.

    This is the score test of a factor on the stated variances, with the scatter free.
    """
    assert found.scatter is not None
    free = line.kept * (1 - line.leverage)
    of_scatter = np.where(line.kept > 0, found.scatter / found.variance, 0)
    of_bars = line.kept - of_scatter
    overlap = dot(of_bars * free, of_scatter) / dot(of_scatter * free, of_scatter)
    contrast = of_bars - overlap[:, None] * of_scatter
    excess = dot(contrast, line.kept * line.z**2 - free)
    second = dot(contrast * free, contrast)
    third = dot(contrast * contrast * free, contrast)
    # A weighted sum of squares is about a chi-square that has the same first three cumulants.
    freedom = np.minimum(second**3 / np.maximum(third, 0) ** 2, _NEARLY_NORMAL)
    p_value = chdtrc(freedom, np.maximum(freedom + excess * np.sqrt(freedom / second), 0))
    factor = 1 + excess / second

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The residuals of {words.response!r} are too large for their error bars, by about "
            f"{factor[fit] ** 0.5:.2g} times, in the rows whose bars are largest. One scatter for "
            "all the rows cannot make up for that, so the intervals are too narrow. " + _remedy("y")
        )

    is_possible = second > _LEAST_CONTRAST
    return Outcome(np.where(is_possible, p_value, np.nan), factor > _FAR_UNDERSTATED, describe)


def too_small(found: Residuals, line: Line) -> Outcome:
    if found.scatter is not None:
        return _understated(found, line)
    mswd = line.squares / line.freedom

    def describe(fit: int, words: Wording) -> str:
        return (
            "The points scatter about the fit more than their error bars allow (the MSWD is about "
            f"{mswd[fit]:.3g}), so a slope may be biased and its interval is too narrow. "
            + words.for_scatter
        )

    possible = line.freedom > 0
    p_value = np.where(possible, chdtrc(line.freedom, line.squares), np.nan)
    return Outcome(p_value, mswd > _FAR_OVER, describe)
