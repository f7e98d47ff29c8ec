"""A rough fit, made while the model is built. It gives each parameter its scale and its default
prior, and the sampler its starts. No estimate comes from it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.models.curve.search import search
from eivjax.models.curve.squares import Squares, descend
from eivjax.models.parts.equation import DEFAULT_SD
from eivjax.numerics.arrays import Flags, Floats, Integers

_ROWS_SEARCHED, _ROWS_POLISHED = 200, 2000
_MOST_OPTIMA = 12
_HOPELESS, _TIED = 80.0, 0.01  # In chi-squared.
_DEPENDENT = 3e-8
_GRID = 512


class Noise(NamedTuple):
    """Each row's variances and covariance of errors, and whether there is scatter besides."""

    x_var: Floats
    xy_cov: Floats
    y_var: Floats
    has_scatter: bool
    df: float | None = None
    """The degrees of freedom of Student-t scatter, under which outliers get less weight."""


class Optimum(NamedTuple):
    point: Floats
    root: Floats
    """Of the covariance of a normal approximation."""
    scatter: float
    excess: float
    """Its chi-squared, less that of the best."""
    family: int
    """Optima that draw the same curve share it."""


@dataclass(frozen=True)
class Pilot:
    optima: list[Optimum]
    """The first is the best, or of equals the nearest to the guess."""
    prior_sd: Floats
    settled: bool


def _some_rows(problem: Squares, noise: Noise, most: int) -> tuple[Squares, Noise]:
    """From end to end of x, at uneven steps, which a wave cannot hide between."""
    count = len(problem.x)
    if count <= most:
        return problem, noise
    places = (np.arange(most) + np.random.default_rng(0).random(most)) * count / most
    at: Integers = np.argsort(problem.x)[np.r_[0, places[1:-1].astype(int), count - 1]]
    names = "x", "covariates", "y", "limits", "weight", "is_exact"
    cut = replace(problem, **{name: getattr(problem, name)[..., at] for name in names})
    kept = noise._replace(x_var=noise.x_var[at], xy_cov=noise.xy_cov[at], y_var=noise.y_var[at])
    return replace(cut, pull=cut.pull * (most / count) ** 0.5), kept


def _reweighted(problem: Squares, noise: Noise, point: Floats) -> tuple[Squares, float]:
    """With each row's effective variance about this curve, and the scatter that it leaves."""
    sd = np.sqrt(noise.x_var)
    up, down = (replace(problem, x=problem.x + side * sd).values(point) for side in (1, -1))
    values = problem.values(point)
    slope = np.nan_to_num((up - down) / (2 * sd), posinf=0, neginf=0)
    bend = np.nan_to_num(up + down - 2 * values, posinf=0, neginf=0)
    stated = noise.y_var + slope * (slope * noise.x_var - 2 * noise.xy_cov) + bend**2 / 2
    stated, scatter = stated.clip(0), 0.0
    if noise.has_scatter:
        used = np.isfinite(values)
        squares = (problem.misfits(values) / problem.weight)[used] ** 2
        tried = problem.y.std() * np.geomspace(1e-10, 10, 200)
        scores = squares / (stated[used] + tried[:, None] ** 2)
        mean_squares = np.sum(scores * _robust_weights(scores, noise.df), axis=1)
        enough = mean_squares <= max(used.sum() - len(point), 1)
        scatter = max(
            tried[np.argmax(enough) if enough.any() else -1], np.median(stated) ** 0.5 / 5
        )
    variance = stated + scatter**2
    if noise.df is not None:
        scores = np.nan_to_num((problem.misfits(values) / problem.weight) ** 2 / variance)
        variance = variance / _robust_weights(scores, noise.df)
    return replace(problem, weight=variance**-0.5), float(scatter)


def _robust_weights(squared_scores: Floats, df: float | None) -> Floats | float:
    """The expected weights of rows under Student-t scatter."""
    return 1.0 if df is None else (df + 1) / (df + squared_scores)


def _slopes_across_jumps(problem: Squares, point: Floats, slopes: Floats) -> Floats:
    """The place of a step has no derivative. A chord stands in, over which the fit changes."""

    def changes(at: int, steps: Floats) -> tuple[Floats, Floats]:
        """Of the curve on each side, and the chi-squared of the smaller one."""
        moves = np.multiply.outer([steps, -steps], np.eye(len(point))[at])
        found = np.nan_to_num(
            problem.values(point + moves) - problem.values(point), posinf=0, neginf=0
        )
        return found, np.sum((found * problem.weight) ** 2, axis=2).min(axis=0)

    slopes, steps = slopes.copy(), np.ptp(problem.x) * np.geomspace(1e-6, 1, 40)
    for at in np.flatnonzero(problem.low < problem.high).tolist():
        error = 1 / np.linalg.norm(slopes[at] * problem.weight, axis=0, keepdims=True)
        if error < np.inf and changes(at, error)[1] > 1e-9:
            continue
        (up, down), squares = changes(at, steps)
        if (squares > 0).any():
            first = np.argmax(squares >= min(1, squares.max()))
            slopes[at] = (up[first] - down[first]) / (2 * steps[first])
    return slopes


def _default_sds(problem: Squares, point: Floats, slopes: Floats, spread: float) -> Floats:
    """Ten times the errors that one typical row would leave, if the noise were all of y's spread.

    Parameters that the table cannot separate keep the scale that each would have alone.
    """
    sizes = np.sqrt(np.mean(slopes**2, axis=1))
    matters = (sizes > 0) & (sizes < np.inf)
    scaled = np.where(matters[:, None], slopes / sizes[:, None], 0) / slopes.shape[1] ** 0.5
    axes, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    inflation = np.linalg.norm(axes / np.where(singular > _DEPENDENT, singular, 1), axis=1)
    alone = np.where(point == 0, 1, np.abs(point))
    sds = DEFAULT_SD * np.where(matters, spread * inflation / sizes, alone)
    # Between two bounds it is nearly flat.
    width = problem.high - problem.low
    return np.where(width < np.inf, np.maximum(sds, 2 * width), sds).clip(1e-140, 1e140)


def _root(problem: Squares, slopes: Floats, prior_sd: Floats, copies: float) -> Floats:
    """``copies`` is the table's length over the problem's."""
    pull = np.maximum(problem.pull * copies**0.5, 1 / prior_sd)
    # A parameter can be no less certain than its bounds leave it.
    width = problem.high - problem.low
    pull = np.maximum(pull, np.where(width > 0, 2 / width, 0))
    design = np.hstack([slopes * problem.weight * copies**0.5, np.diag(pull)])
    sizes = np.linalg.norm(design, axis=1)
    axes, singular, _ = np.linalg.svd(design / sizes[:, None], full_matrices=False)
    return np.asarray(axes / singular.clip(1e-14) / sizes[:, None])


def _preference(point: Floats, guess: Floats, curve: Floats) -> tuple[float, ...]:
    """Among equal fits: the nearest to the guess, the smoothest, and the least negative."""
    distance = np.nansum(((point - guess) / (np.abs(point) + np.abs(guess))) ** 2)
    roughness = np.log(np.nansum(np.abs(np.diff(curve))))
    negatives, size = float(np.sum(point < 0)), np.sum(np.log(np.abs(point)))
    return round(distance, 3), round(roughness, 1), negatives, size


def _refuse_undefined(problem: Squares, guess: Floats) -> None:
    """Name the row that is to blame, if one is."""
    trials = np.where(np.isnan(guess), np.geomspace(1e-3, 1e3, 13)[:, None], guess)
    undefined = ~np.isfinite(problem.values(trials.clip(problem.low, problem.high)))
    remedy = "Give a guess at which it is defined, change the curve, or drop the row."
    rows = np.flatnonzero(undefined[undefined.sum(axis=1).argmin()] & problem.is_exact)
    if len(rows) and not undefined.all():
        after = f", where x is {problem.x[rows[0]]:g}, for any parameters tried. {remedy}"
        raise RowError("the curve has no finite value", int(rows[0]), after)
    raise InputError(f"the curve has no finite value for any parameters tried. {remedy}")


def _distinct(problem: Squares, points: Floats, costs: Floats) -> Floats:
    kept: list[Floats] = []
    for point in points[costs < np.inf]:
        if not any(np.allclose(point, other, 1e-4, 0) for other in kept):
            kept.append(point)
    return np.array(kept[:_MOST_OPTIMA]).reshape(-1, len(problem.low))


@np.errstate(all="ignore")
def pilot_fit(whole: Squares, noise: Noise, guess: Floats, spread: float) -> Pilot:
    """``guess`` is NaN for a parameter that has none. ``spread`` is that of y."""
    rough, _ = _some_rows(whole, noise, _ROWS_SEARCHED)
    # A prior pulls only once the weights are on the right scale.
    found, linear = search(replace(rough, pull=0 * rough.pull), guess)
    points = _distinct(rough, found.points, found.costs)
    points = points[[np.isfinite(whole.costs(point)) for point in points]]
    if not len(points) or not np.isfinite(whole.values(points[0])).any():
        _refuse_undefined(whole, guess)
    problem, noise = _some_rows(whole, noise, _ROWS_POLISHED)
    # Student-t weights depend on the fit, so they take several rounds to settle.
    for rounds in (30, 120) if noise.df is None else (10, 10, 10, 30, 120):
        problem, _ = _reweighted(problem, noise, points[problem.costs(points).argmin()])
        points, costs, settled = descend(problem, points, linear, rounds)
        kept = costs < costs.min() + _HOPELESS
        points, costs, settled = points[kept], costs[kept], settled[kept]
    copies = len(whole.x) / len(problem.x)
    return _ranked(problem, noise, (points, costs - costs.min(), settled), guess, spread, copies)


def _ranked(
    problem: Squares,
    noise: Noise,
    found: tuple[Floats, Floats, Flags],
    guess: Floats,
    spread: float,
    copies: float,
) -> Pilot:
    points, excess, settled = found
    # Curves that agree at the rows may still differ between them.
    grid = np.linspace(problem.x.min(), problem.x.max(), _GRID)
    covariates = problem.covariates[:, np.arange(_GRID) % len(problem.x)]
    curves = replace(problem, x=grid, covariates=covariates).values(points)
    order = sorted(
        range(len(points)),
        key=lambda i: (excess[i] * (excess[i] > _TIED), _preference(points[i], guess, curves[i])),
    )
    slopes = problem.slopes(points, problem.steps_at(points))[0]
    slopes = np.array(
        [_slopes_across_jumps(problem, *one) for one in zip(points, slopes, strict=True)]
    )
    prior_sd = _default_sds(problem, points[order[0]], slopes[order[0]], spread)
    close, kept = 0.1 / problem.weight.max() / len(problem.x) ** 0.5, dict[int, Optimum]()
    for i in order:
        offsets = (np.linalg.solve(one.root, points[i] - one.point) for one in kept.values())
        if all(np.linalg.norm(offset) > 3 * copies**0.5 for offset in offsets):
            same = (j for j in kept if not np.nanmax(np.abs(curves[i] - curves[j])) > close)
            root = _root(problem, slopes[i], prior_sd, copies)
            scatter = _reweighted(problem, noise, points[i])[1]
            kept[i] = Optimum(points[i], root, scatter, float(excess[i]) * copies, next(same, i))
    return Pilot(list(kept.values()), prior_sd, bool(settled[excess <= _TIED].any()))
