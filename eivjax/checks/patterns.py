"""Residuals that bend with a predictor, fall in lumps, fan out, or run with the rows' order."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy.special import chdtrc, ndtr

from eivjax.checks.least_squares import Line, best_step, chance_of_share, dot
from eivjax.checks.outcome import Outcome, strongest
from eivjax.formatting import either
from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.residuals import Residuals, Wording

_MOST_PREDICTORS = 8
_LEAST_FREEDOM = 8  # For the tests whose null law is known only roughly.
# What matters: the share of the residuals' variance that a pattern explains, and so on.
_MUCH_EXPLAINED, _MUCH_SPLIT, _MUCH_FANNED, _MUCH_CORRELATED = 0.04, 0.76, 1.5, 0.2
_MUCH_JUMPED = 0.1
_HINT = 0.05
_WITHOUT_A_GAP = 5
_GROWING_BARS = "give error bars that grow as the noise does (y_err, --y-err)"


def _for_lumps(words: Wording) -> str:
    return (
        f"One {words.shape} does not fit them, and its coefficients may be those of neither. Fit "
        "each group apart (sample_batch, or --by), or give the group as a covariate (--covariate)."
    )


def _for_bend(words: Wording) -> str:
    remedies = [
        *words.take_logarithms("x", "y"),
        "fit a curve with CurveRegression (eivjax curve)",
        "fit a narrower range",
    ]
    for_line = f"So the slope is only an average, and predictions are biased. {either(remedies)}"
    return words.for_bend or for_line


def _powers(u: Floats, powers: Sequence[int]) -> list[Floats]:
    # Products are several times quicker than NumPy's power.
    every = list(accumulate([u] * max(powers), np.multiply, initial=np.ones_like(u)))
    return [every[power] for power in powers]


def _bend(line: Line, curve: Line, place: int) -> Outcome:
    share = 1 - curve.squares / line.squares

    def describe(fit: int, words: Wording) -> str:
        gap = np.abs((line.z - curve.z) * line.kept)[fit].max()
        return (
            f"The residuals of {words.response!r} bend with {words.predictors[place]!r}: the fit "
            f"misses a curve by up to {gap / (curve.squares / curve.freedom)[fit] ** 0.5:,.1f} "
            f"times the noise about that curve. {_for_bend(words)}"
        )

    p_value = chance_of_share(share, line.freedom - curve.freedom, curve.freedom)
    return Outcome(p_value, share > _MUCH_EXPLAINED, describe)


def _split_share(values: Floats, kept: Floats) -> Floats:
    """The share of their variance that the best split of the kept values in two explains."""
    count, values = kept.sum(axis=1, keepdims=True), np.where(kept > 0, values, 0)
    centred, below = values - values.sum(axis=1, keepdims=True) / count, 1 + np.arange(len(kept.T))
    sums = np.cumsum(np.sort(np.where(kept > 0, centred, np.inf), axis=1), axis=1)
    between = np.where(below < count, sums**2 * count / (below * (count - below)), 0).max(axis=1)
    return np.asarray(between / dot(centred, centred * kept))


def _side_by_side(line: Line, column: Floats, curve: Line, place: int) -> tuple[Outcome, Flags]:
    """Two groups that differ in x too leave a saw's tooth. And whether that fits better."""
    step = best_step(line, np.argsort(np.broadcast_to(column, line.z.shape), axis=1))
    # A cubic can mimic a saw's tooth across a gap in x, so there the step needs no lead.
    has_gap = _split_share(column, line.kept) > _MUCH_SPLIT
    lead = np.where(has_gap, 1.3, 0.7)
    clearly_better = (1 - step.share) * line.squares < lead * curve.squares

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The residuals of {words.response!r} fall in two lumps, at low and at high "
            f"{words.predictors[place]!r}: a jump between those explains {step.share[fit]:.0%} of "
            f"their variance. {_for_lumps(words)}"
        )

    # Two groups that meet without a gap are rare, and so need more evidence.
    p_value = np.minimum(step.p_value * np.where(has_gap, 1, _WITHOUT_A_GAP), 1)
    return Outcome(p_value, step.share > _MUCH_JUMPED, describe), clearly_better


def _one_above_the_other(line: Line) -> Outcome:
    """The best split of the residuals in two (Engelman and Hartigan 1969).

    For one normal law the log odds of its share are near normal. The constants were fitted to
    simulations of 10 to 300 rows, and a test holds them to that.
    """
    share, size = _split_share(line.z, line.kept), line.kept.sum(axis=1) - 2
    excess = np.log(share / np.maximum(1 - share, 0)) - np.log(2 / (np.pi - 2)) - 4 / size
    z = excess * size**0.5 / (1.46 + 13 / size**2)

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The residuals of {words.response!r} fall in two lumps, above and below the "
            f"{words.shape}, whose gap explains {share[fit]:.0%} of their variance. "
            f"{_for_lumps(words)}"
        )

    p_value = np.where(line.freedom >= _LEAST_FREEDOM, ndtr(-z), np.nan)
    return Outcome(p_value, share > _MUCH_SPLIT, describe)


def _fan(line: Line, column: Floats, place: int) -> Outcome:
    """The likelihood ratio for a variance whose logarithm is linear in the predictor."""
    # A row counts by the freedom that the line leaves it, so a dummy's one row counts for nothing.
    free = line.kept * (1 - line.leverage)
    free, u = np.where(free > 1e-6, free, 0), line.standardised(column).clip(-2, 2)
    u = (u - (dot(u, free) / line.freedom)[:, None]) * (free > 0)
    spread = np.sqrt(dot(u * u, free) / line.freedom)[:, None]
    u, squares = np.where(spread > 1e-6, u / spread, np.nan), (free > 0) * line.z**2
    growth, weighted = np.zeros(len(u)), squares
    for _ in range(4):
        total = weighted.sum(axis=1)
        mean = dot(weighted, u) / total
        growth += np.clip(mean / (dot(weighted, u * u) / total - mean**2), -1, 1)
        weighted = squares * np.exp(-growth[:, None] * u)
    statistic = (line.freedom - 2) * np.log(squares.sum(axis=1) / weighted.sum(axis=1))
    # From 1.5 standard deviations below the predictor's mean to as far above, at most.
    ratio = np.exp(np.abs(growth) * np.minimum(np.ptp(u, axis=1), 3) / 2)

    def describe(fit: int, words: Wording) -> str:
        large, small = ("high", "low") if growth[fit] > 0 else ("low", "high")
        return (
            f"The residuals of {words.response!r} fan out: they are about {ratio[fit]:,.1f} times "
            f"as wide at {large} {words.predictors[place]!r} as at {small}, beyond what the error "
            f"bars say. So intervals are too narrow at the {large} end and too wide at the other. "
            + either([*words.take_logarithms("y"), _GROWING_BARS])
        )

    p_value = np.where(line.freedom >= _LEAST_FREEDOM, chdtrc(1, statistic.clip(0)), np.nan)
    return Outcome(p_value, ratio > _MUCH_FANNED, describe)


def _is_sorted(column: Floats, used: Flags) -> Flags:
    steps = np.where(used[:, 1:] & used[:, :-1], np.diff(column, axis=-1), 0)
    return np.asarray((steps >= 0).all(axis=1) != (steps <= 0).all(axis=1))


def _order(found: Residuals, line: Line) -> Outcome:
    """Neighbours that are alike, or a level that jumps between two rows."""
    used, z, basis = found.used, line.z * line.kept, line.basis * line.kept[:, None]
    order = np.broadcast_to(np.arange(z.shape[1]), z.shape)
    step, by_x = best_step(line, order), np.zeros(len(z), bool)
    for column in found.predictors:
        by_x |= (by_this := _is_sorted(column.measured, used))
        if column.error_variance is not None and by_this.any():
            # Sorting by a measurement sorts its errors too. The adjusted x is free of them.
            by_adjusted = np.argsort(np.where(used, column.adjusted, np.inf), axis=1)
            order = np.where(by_this[:, None], by_adjusted, order)
    if by_x.any():
        z, basis = np.take_along_axis(z, order, 1), np.take_along_axis(basis, order[:, None], 2)
    seen = dot(z[:, 1:], z[:, :-1]) / line.squares
    expected = -np.einsum("fkn,fkn->f", basis[..., 1:], basis[..., :-1]) / line.freedom
    remedy = (
        "The rows are not independent about the fit, so the intervals are too narrow. Give "
        "the time as a covariate (--covariate), or look for a change with ChangepointRegression "
        "(eivjax changepoint)."
    )

    def alike(fit: int, words: Wording) -> str:
        start = f"The residuals of {words.response!r} run with the rows' order"
        return f"{start}: neighbours have a correlation of {seen[fit]:.2f}. {remedy}"

    def jumps(fit: int, words: Wording) -> str:
        start = f"The residuals of {words.response!r} run with the rows' order"
        return (
            f"{start}: a jump in level explains {step.share[fit]:.0%} of their variance. {remedy}"
        )

    p_alike = ndtr((expected - seen) * (line.freedom + 2) ** 0.5)
    tests = [
        Outcome(
            np.where(line.freedom >= _LEAST_FREEDOM, p_alike, np.nan),
            seen > _MUCH_CORRELATED,
            alike,
        ),
        Outcome(step.p_value, step.share > _MUCH_JUMPED, jumps).unless(by_x),
    ]
    return strongest(tests, len(z)).unless(_is_sorted(found.y, used) & ~by_x)


def _fans(whole: Line, line: Line, columns: list[Floats]) -> Outcome:
    """Leaving out the far rows trims a fan's wide end. If the rest hint at one, they count."""
    fans = []
    for place, column in enumerate(columns):
        fan = _fan(line, column, place)
        if (hinted := (fan.p_value < _HINT) & (line.freedom < whole.freedom)).any():
            with_them = np.fmin(_fan(whole, column, place).p_value, fan.p_value)
            fan = fan._replace(p_value=np.where(hinted, with_them, fan.p_value))
        fans.append(fan)
    return strongest(fans, len(line.z))


def patterns(found: Residuals, whole: Line, line: Line, level: float) -> dict[str, Outcome]:
    """``line`` is ``whole`` without its far rows.

    One misfit sets off the checks of the others too, so only the likeliest cause is named.
    """
    fits, columns = len(line.z), [c.adjusted for c in found.predictors[:_MOST_PREDICTORS]]
    bends, steps = [], []
    for place, column in enumerate(columns):
        curve = line.extended(_powers(line.standardised(column), found.powers))
        step, is_step = _side_by_side(line, column, curve, place)
        bend = _bend(line, curve, place)
        is_step &= step.failed(level / (len(columns) + 1))
        bends.append(bend.unless(is_step))
        steps.append(step.unless(~is_step & bend.failed(level / len(columns))))
    bend, fan = strongest(bends, fits), _fans(whole, line, columns)
    lumps = strongest([*steps, _one_above_the_other(line).unless(bend.failed(level))], fits)
    shape = np.fmin(*(np.where(one.failed(level), one.p_value, 1) for one in (bend, lumps)))
    # A fan makes the other tests too sure of themselves, so they need a clear lead over it.
    is_fan = fan.failed(level) & (fan.p_value < np.sqrt(shape))
    bend = bend.unless(is_fan)
    return {
        "bend": bend,
        "lumps": lumps.unless(is_fan),
        "fan": fan.unless(~is_fan & (shape < 1)),
        "order": _order(found, line).unless(bend.failed(level)),
    }
