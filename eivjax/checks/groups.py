"""What groups or sets of rows show that the model does not allow them.

Each check takes one fit at a time, since the groups differ between the tables of a batch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtr

from eivjax.checks.least_squares import Line
from eivjax.checks.outcome import Outcome, strongest
from eivjax.numerics.arrays import Flags, Floats, Integers
from eivjax.protocol.residuals import Residuals, Wording

_MOST_PREDICTORS = 8
_LEAST_GROUPS = 4
_LEAST_FREEDOM = 3
_MUCH_NARROWER = 1.15  # The factor by which an interval would have to grow.
_MUCH_MOVED = 1.5  # In standard deviations of the slope.
_NO_SPREAD = 1e-9
_LITTLE = 0.01  # Of the variance of x.


class _Table(NamedTuple):
    """The rows of one fit that the checks kept."""

    group: Integers
    weight: Floats
    """One over the variance of each residual."""
    residual: Floats

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.group, self.weight * values).astype(float)

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self.sums(np.ones(len(values)))

    def within(self, values: Floats) -> Floats:
        """Less the mean of each row's group."""
        return values - self.means(values)[self.group]


class _Test(NamedTuple):
    p_value: float = np.nan
    size: float = np.nan
    """How much the misfit matters, in the units that its message gives."""


Test = Callable[[_Table, Callable[[Floats], Floats]], _Test]
"""A test of one fit takes its kept rows, and a function that picks those rows from any column."""


def _each_fit(found: Residuals, line: Line, labels: Floats, test: Test) -> tuple[Floats, Floats]:
    """The p-values and the sizes."""
    results = []
    for fit, is_kept in enumerate(line.kept > 0):

        def of_fit(column: Floats, fit: int = fit, is_kept: Flags = is_kept) -> Floats:
            return np.broadcast_to(column, line.z.shape)[fit, is_kept]

        index = np.unique(of_fit(labels), return_inverse=True)[1]
        table = _Table(index, of_fit(line.weight) ** 2, of_fit(found.residual))
        results.append(test(table, of_fit) if is_kept.any() else _Test())
    p_values, sizes = np.transpose(results)
    return p_values, sizes


def _regression(columns: list[Floats], y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted least squares: the coefficients, their unscaled variances and the residuals."""
    design = np.transpose(columns)
    information = design.T @ (design * weight[:, None])
    inverse = np.linalg.pinv(information, 1e-10, hermitian=True).astype(float)
    coefficients = inverse @ (design.T @ (weight * y))
    return coefficients, inverse.diagonal(), y - design @ coefficients


def _varies_within(table: _Table, column: Floats) -> bool:
    return bool(
        table.sums(table.within(column) ** 2).sum() > _NO_SPREAD * table.sums(column**2).sum()
    )


def _is_explained_between(table: _Table, xs: list[Floats], place: int) -> bool:
    """Whether the other columns leave next to nothing of the spread of the groups' mean x."""
    means = [table.means(x) for x in xs]
    ones = np.ones(len(means[0]))
    left = _regression([ones, *means[:place], *means[place + 1 :]], means[place], ones)[2]
    return bool(left.var() < _LITTLE * np.var(xs[place]))


def _between_against_within(table: _Table, offsets: Floats, xs: list[Floats], place: int) -> _Test:
    """Compare the slope among the groups' means with that within the groups (Mundlak 1978)."""
    groups = table.group.max() + 1
    if not _varies_within(table, xs[place]) or _is_explained_between(table, xs, place):
        return _Test()
    between_freedom = groups - len(xs) - 1
    within_freedom = len(offsets) - groups - len(xs)
    if groups < _LEAST_GROUPS or between_freedom < 2 or within_freedom < _LEAST_FREEDOM:
        return _Test()
    deviations = [table.within(x) for x in xs]
    slopes, variances, left = _regression(deviations, table.within(table.residual), table.weight)
    noise = table.sums(left**2).sum() / within_freedom
    within_slope = slopes[place]
    within_variance = variances[place] * noise

    mean_variances = table.means(offsets).var() + noise / table.sums(np.ones(len(offsets)))
    means = [*(table.means(x) for x in xs), np.ones(groups)]
    heights = table.means(table.residual + offsets)
    slopes, variances, left = _regression(means, heights, 1 / mean_variances)
    between_variance = variances[place] * np.sum(left**2 / mean_variances) / between_freedom

    variance = within_variance + between_variance
    # Satterthwaite's degrees of freedom.
    freedom = variance**2 / (
        within_variance**2 / within_freedom + between_variance**2 / between_freedom
    )
    gap = slopes[place] - within_slope
    pooled_sd = np.sqrt(within_variance * between_variance / variance)
    moved = gap * within_variance / variance / pooled_sd
    return _Test(2 * stdtr(freedom, -abs(gap) / variance**0.5), moved)


def _means_go_with_offsets(found: Residuals, line: Line, place: int) -> Outcome:
    groups = found.groups
    assert groups is not None

    def test(table: _Table, of_fit: Callable[[Floats], Floats]) -> _Test:
        assert groups.offset is not None
        xs = [of_fit(column.adjusted) for column in found.predictors]
        return _between_against_within(table, of_fit(groups.offset), xs, place)

    p_value, moved = _each_fit(found, line, groups.index, test)

    def describe(fit: int, words: Wording) -> str:
        x = words.predictors[place]
        return (
            f"The groups' offsets in {words.response!r} go with their mean {x!r}, and the model "
            "takes the two to be independent. So the slope mixes that between the groups with "
            f"that within them, and lies {abs(moved[fit]):.1f} standard deviations "
            f"{'above' if moved[fit] > 0 else 'below'} the latter. For the slope within groups, "
            "give group_means=True (--group-means)."
        )

    return Outcome(p_value, np.abs(moved) > _MUCH_MOVED, describe)


def _heterogeneity(effects: Floats, precisions: Floats, noise: float, freedom: float) -> _Test:
    """Whether some estimates differ by more than their errors (DerSimonian and Laird 1986).

    The size is the factor by which that widens the interval of their weighted mean.
    """
    total = precisions.sum()
    squares = precisions @ (effects - precisions @ effects / total) ** 2 / noise
    count = len(effects) - 1
    concentration = precisions @ precisions / total
    excess = max(squares - count, 0) / (total - concentration)
    return _Test(fdtrc(count, freedom, squares / count), np.sqrt(1 + excess * concentration))


def _own_slopes(table: _Table, xs: list[Floats], place: int) -> _Test:
    deviations = [table.within(x) for x in xs]
    _, _, left = _regression(deviations, table.within(table.residual), table.weight)
    spreads = table.sums(deviations[place] ** 2)
    has_slope = spreads > _NO_SPREAD * table.sums(xs[place] ** 2)
    freedom = len(left) - len(spreads) - has_slope.sum() - len(xs) + 1
    if has_slope.sum() < 2 or freedom < _LEAST_FREEDOM:
        return _Test()
    slopes = table.sums(deviations[place] * left)[has_slope] / spreads[has_slope]
    noise = (table.sums(left**2).sum() - spreads[has_slope] @ slopes**2) / freedom
    return _heterogeneity(slopes, spreads[has_slope], noise, freedom)


def _slopes_differ(found: Residuals, line: Line, place: int) -> Outcome:
    assert found.groups is not None

    def test(table: _Table, of_fit: Callable[[Floats], Floats]) -> _Test:
        return _own_slopes(table, [of_fit(column.adjusted) for column in found.predictors], place)

    p_value, narrower = _each_fit(found, line, found.groups.index, test)

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The slope of {words.response!r} on {words.predictors[place]!r} differs between the "
            "groups, and the model gives them one. So the interval of their typical slope is too "
            f"narrow, by about {narrower[fit]:.1f} times. Let it vary, with varying=['intercept', "
            "'slope'] (--varying slope)."
        )

    return Outcome(p_value, narrower > _MUCH_NARROWER, describe)


def _offsets_of_sets(table: _Table, at_measured_x: Floats, shared: Floats, fitted: int) -> _Test:
    """Set the spread of the sets' means against that within the sets, and the error of x."""
    precisions = table.sums(np.ones(len(shared)))
    between_freedom = len(precisions) - fitted
    within_freedom = len(shared) - len(precisions)
    if between_freedom < 2 or within_freedom < _LEAST_FREEDOM:
        return _Test()
    noise = table.sums(table.within(table.residual) ** 2).sum() / within_freedom
    variances = table.means(np.maximum(shared, 0)) + noise / precisions
    means = table.means(at_measured_x)
    centred = means - np.average(means, weights=1 / variances)
    ratio = np.sum(centred**2 / variances) / between_freedom
    # The part of the variances that the error bars of x give is known, and adds freedom.
    freedom = within_freedom / np.mean(noise / precisions / variances) ** 2
    as_fitted = table.means(np.maximum(shared, 0)) + 1 / precisions
    narrower = np.sqrt(np.sum(centred**2 / as_fitted) / between_freedom)
    return _Test(fdtrc(between_freedom, freedom, ratio), narrower)


def _sets_have_offsets(found: Residuals, line: Line) -> Outcome:
    sets = found.sets
    assert sets is not None

    def test(table: _Table, of_fit: Callable[[Floats], Floats]) -> _Test:
        columns = of_fit(sets.residual), of_fit(sets.shared_variance)
        return _offsets_of_sets(table, *columns, len(found.design))

    p_value, narrower = _each_fit(found, line, sets.index, test)

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The rows that share a true x are more alike in {words.response!r} than its error "
            "explains. Each set has an offset of its own, so the intervals are too narrow, by "
            f"about {narrower[fit]:.1f} times. Give the same labels as groups too (--group)."
        )

    return Outcome(p_value, narrower > _MUCH_NARROWER, describe)


def of_groups(found: Residuals, line: Line) -> dict[str, Outcome]:
    """The checks that apply to these groups and sets, if there are any."""
    outcomes = {}
    fits = len(line.z)
    if found.sets is not None:
        outcomes["set offsets"] = _sets_have_offsets(found, line)
    groups = found.groups
    if groups is None:
        return outcomes
    places = range(min(len(groups.common_slopes), _MOST_PREDICTORS))
    if places:
        each = [_means_go_with_offsets(found, line, place) for place in places]
        outcomes["group means"] = strongest(each, fits)
        outcomes["group slopes"] = strongest([_slopes_differ(found, line, p) for p in places], fits)
    return outcomes
