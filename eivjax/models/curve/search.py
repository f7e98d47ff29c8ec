"""Search widely for the curves that fit a table best by least squares.

Nothing says what a parameter means, so its trial values are of every size that the table suggests.
"""

import numpy as np

from eivjax.models.curve.squares import Descent, Squares, descend
from eivjax.numerics.arrays import Flags, Floats

_TRIALS, _FOLLOWED, _STEPS, _ROUNDS = 768, 10, 30, 5
_IMPROVED = 1e-4


def _trial_values(problem: Squares, guess: Floats, random: np.random.Generator) -> Floats:
    """``guess`` is NaN for a parameter that has none."""
    shape, x = (_TRIALS, len(guess)), problem.x

    def about(low: float, high: float) -> Floats:
        return 10 ** random.uniform(low, high, shape)

    def power_of(column: Floats, most: int) -> Floats:
        return np.asarray((np.abs(column).max() or 1.0) ** random.integers(-most, most + 1, shape))

    def any_of(*kinds: Floats) -> Floats:
        return np.choose(random.integers(len(kinds), size=shape), kinds)

    span, signs = np.ptp(x), random.choice([1.0, 1.0, 1.0, -1.0], shape)
    others = [power_of(column, 1) * about(-1, 1) for column in problem.covariates[:8]]
    sizes = any_of(
        span * about(-2.5, 1),  # A width or a lifetime.
        about(-1, 2.3) / span,  # A rate or a frequency.
        about(-1, 0.7),  # A power or a phase.
        power_of(x, 3) * power_of(problem.y, 1) * about(-1, 1),
        *([any_of(*others)] if others else []),
    )
    values = np.where(random.random(shape) < 0.2, random.choice(x, shape), signs * sizes)
    guessed = any_of(
        guess * about(-0.3, 0.3), guess * about(-3, 3), guess + span * (about(-1, 0) * signs)
    )
    values = np.where(np.isnan(guess) | (random.random(shape) < 0.4), values, guessed)
    # A value beyond a bound starts again from that bound, or from anywhere between two.
    low, high = problem.low, problem.high
    between = low + (high - low) * any_of(random.random(shape), about(-4, 0))
    mirrored = np.where(values < low, low + np.abs(values), high - np.abs(values))
    inside = (values >= low) & (values <= high)
    return np.where(inside, values, np.where(np.isfinite(between), between, mirrored))


def linear_parameters(problem: Squares, points: Floats, random: np.random.Generator) -> Flags:
    """A set of parameters in which the curve is jointly linear, as far as these points show."""
    linear, middle = np.zeros(points.shape[1], bool), problem.values(points)
    for at in np.flatnonzero(problem.low < problem.high):
        tried = linear | (np.arange(len(linear)) == at)
        move = points * random.uniform(0.1, 0.6, points.shape) * tried
        up, down = problem.values(points + move), problem.values(points - move)
        bent = np.abs(up + down - 2 * middle) > 1e-9 * (np.abs(up) + np.abs(down))
        linear[at] = not (bent | (np.isnan(up) != np.isnan(down))).any()
    return linear


def _promising(problem: Squares, trials: Floats, linear: Flags) -> Floats:
    """The best few whose curves miss the table in different ways."""
    trials, costs = problem.projected(trials, linear)
    if linear.any():
        # The first pass may have started too far off to keep its digits.
        trials, costs = problem.projected(trials[np.argsort(costs)[: _TRIALS // 3]], linear)
    best = np.argsort(costs)[: min(_TRIALS // 6, int(np.isfinite(costs).sum()))]
    misfits, kept = problem.misfits(problem.values(trials[best])), list[int]()
    for at in range(len(best)):
        if (np.sum((misfits[kept] - misfits[at]) ** 2, axis=1) > 0.1 * costs[best[0]]).all():
            kept.append(at)
    rest = [at for at in range(len(best)) if at not in kept[:_FOLLOWED]]
    return trials[best[[*kept[:_FOLLOWED], *rest[:2]]]]


def _mutated(best: Floats, fresh: Floats, linear: Flags, random: np.random.Generator) -> Floats:
    """Copies of the best points, each with one or two of its other parameters drawn afresh."""
    changed = np.zeros(fresh.shape, bool)
    for share in 1, 0.5:
        rows = np.flatnonzero(random.random(len(fresh)) < share)
        changed[rows, random.choice(np.flatnonzero(~linear), len(rows))] = True
    return np.where(changed, fresh, best[random.integers(len(best), size=len(fresh))])


def search(problem: Squares, guess: Floats) -> tuple[Descent, Flags]:
    """Every optimum that was reached, the best first, and which parameters are linear."""
    random = np.random.default_rng(0)
    trials = _trial_values(problem, guess, random)
    linear = linear_parameters(problem, trials[:48], random)
    fixed = problem.low == problem.high
    trials[:4] = np.where(np.isnan(guess), trials[:4], guess)
    trials[0] = np.where(np.isnan(guess), 1.0, guess).clip(problem.low, problem.high)
    starts = problem.projected(trials[:4], linear)[0]
    if (linear | fixed).all():
        return descend(problem, starts, linear, _STEPS).in_order(), linear
    starts = np.vstack([starts, _promising(problem, trials, linear)])
    found = descend(problem, starts, linear, _STEPS).in_order()
    for number in range(_ROUNDS):
        fresh, least = _trial_values(problem, guess, random), found.costs[0]
        trials = _mutated(found.points[:3], fresh, linear | fixed, random)
        starts = _promising(problem, np.vstack([trials, fresh[: _TRIALS // 2]]), linear)
        # A width that is squared, say, fits as well with either sign.
        flipped = found.points[0] * (1 - 2 * np.eye(len(guess))[~(linear | fixed)])
        flipped = problem.projected(flipped.clip(problem.low, problem.high), linear)[0]
        more = descend(problem, np.vstack([starts, flipped]), linear, _STEPS)
        found = found.joined(more).in_order()
        # Each further parameter that is not linear earns more patience.
        if found.costs[0] > (1 - _IMPROVED) * least and number + 2 >= np.sum(~(linear | fixed)):
            break
    return found, linear
