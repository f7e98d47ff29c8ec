"""Integrate out a few standard normal effects that the rows of a group have in common.

Each row's log density is replaced by a parabola in the effects, whose integral has a closed form.
For a line with normal errors that is exact. Otherwise Fisher scoring fits the parabolas at the
mode, and a Gauss-Hermite rule integrates what they leave out. Either way a row costs O(1).

Effects have the axes ``(effects, points, ..., groups)``. Whoever evaluates rows gets them by row.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from eivjax.models.regression.row.approximation import Approximation
from eivjax.models.regression.row.cells import Residual
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, array_namespace, constant
from eivjax.numerics.elementary import log, log_sum
from eivjax.numerics.segments import Blocks, for_each_row, group_sums

_MOST_GROWTH = 13 * np.log(10)  # The logarithm of the factor by which a rounding error may grow.
_DIFFERENCE = 0.5  # The step of a finite difference, in the effect's standard deviations.

Evaluate: TypeAlias = Callable[[Sequence[Array]], Approximation]
"""From the value of each effect in each row to the rows' log densities and residuals."""


class Parabola(NamedTuple):
    """The function slope' z - z' curvature z / 2 of the effects z, measured from some centre."""

    slope: Array  # (effects, ...)
    curvature: Array  # (effects, effects, ...)

    @classmethod
    def of(cls, entries: Array, effects: int) -> "Parabola":
        """From the slope's entries, followed by those of the curvature's lower triangle."""
        return cls(entries[:effects], linalg.from_lower(entries[effects:], effects))

    def at(self, z: Array) -> Array:
        each = range(len(z))
        bent = [sum(self.curvature[i, j] * z[j] for j in each) for i in each]
        terms = [z[i] * (self.slope[i] - bent[i] / 2) for i in each]
        return sum(terms[1:], terms[0])

    def less(self, other: "Parabola") -> "Parabola":
        slope = linalg.minus(self.slope, other.slope)
        return Parabola(slope, linalg.add(self.curvature, -other.curvature))

    @property
    def precision(self) -> Array:
        """That of the effects, under their standard normal prior times the exponential of this."""
        return self.curvature + linalg.eye_like(self.curvature)

    @property
    def mean(self) -> Array:
        return linalg.matvec(linalg.inverse(self.precision), self.slope)

    @property
    def log_mass(self) -> Array:
        """The logarithm of the expectation of its exponential, under that prior."""
        precision = self.precision
        squares = linalg.quadratic_form(precision, self.slope)
        return (squares - linalg.log_determinant(precision)) / 2

    @property
    def keeps_its_digits(self) -> Array:
        """Far out in a tail ``log_mass`` may not, and a sampler would take its error for a mode."""
        precision = constant(self.precision)
        near_singularity = log(linalg.diagonal(precision)).sum(axis=0)
        near_singularity = near_singularity - linalg.log_determinant(precision)
        size = array_namespace(precision).abs(constant(self.log_mass))
        return near_singularity + log(1 + size) < _MOST_GROWTH


def parabola_entries(residuals: list[Residual], loadings: list[list[Array]]) -> list[Array]:
    """The entries of the parabola of normal residuals that are linear in the effects.

    Each residual falls by its ``loadings`` for a unit of each effect. The entries stay apart until
    they are summed, so that XLA makes one loop of it all.
    """
    entries: list[Array] = []
    for (value, variance, weight), own in zip(residuals, loadings, strict=True):
        weighted = [loading * (weight * (1 / variance)) for loading in own]
        added = [one * value for one in weighted]
        added += [weighted[i] * own[j] for i in range(len(own)) for j in range(i + 1)]
        entries = [a + b for a, b in zip(entries, added, strict=True)] if entries else added
    return entries


class Grouping(NamedTuple):
    of_row: Array
    groups: int
    blocks: Blocks | None = None

    def sums(self, *terms: Array) -> Array:
        """Each of these summed over every group, on a first axis."""
        xp = array_namespace(terms)
        whole = list(xp.broadcast_arrays(*terms))
        if self.blocks is None:
            return group_sums(xp.stack(whole), self.of_row, self.groups)
        return self.blocks.sums(whole, self.groups)

    def by_row(self, values: Array) -> Array:
        return for_each_row(values, self.of_row)


class Integral(Protocol):
    @property
    def log_densities(self) -> Array:
        """That of each group's rows together. It is NaN where rounding would decide it."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of each group's effects, given its rows."""

    def given_the_others(self, single: Evaluate) -> Array:
        """Each row's log density given the rest of its group.

        ``single`` evaluates each row given the effects, and given the rest of any set of its own.
        """


def _exact_parabolas(evaluate: Evaluate, centre: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The rows' log densities at the centre, and the entries of their parabolas about it."""
    terms, residuals = evaluate(centre)
    moved = [
        evaluate([value + (at == effect) for at, value in enumerate(centre)]).residuals
        for effect in range(len(centre))
    ]
    loadings = [[one.value - each[at].value for each in moved] for at, one in enumerate(residuals)]
    return terms, parabola_entries(residuals, loadings)


def _group_parabolas(sums: Array, centre: Array | None, effects: int) -> Parabola:
    """The rows' parabolas added up, with the slope that the effects' prior has at the centre."""
    groups = Parabola.of(sums, effects)
    return groups if centre is None else groups._replace(slope=linalg.minus(groups.slope, centre))


def _log_total(groups: Parabola, centre: Array | None, rest: Array) -> Array:
    total = groups.log_mass + rest
    if centre is not None:
        total = total - (centre**2).sum(axis=0) / 2
    return array_namespace(total).where(groups.keeps_its_digits, total, np.nan)


def _gain_from_row(grouping: Grouping, groups: Parabola, rows: Parabola) -> Array:
    """By how much each row's parabola raises the log mass of its group."""
    whole = Parabola(grouping.by_row(groups.slope), grouping.by_row(groups.curvature))
    return grouping.by_row(groups.log_mass) - whole.less(rows).log_mass


class ClosedForm:
    """For normal residuals that are linear in the effects.

    Any ``centre`` gives the same result, and one near the mode keeps large numbers from cancelling.
    """

    def __init__(
        self, evaluate: Evaluate, effects: int, grouping: Grouping, centre: Array | None = None
    ) -> None:
        self._grouping = grouping
        self._centre = centre
        self._at_rows: list[Array] = [np.zeros(())] * effects
        if centre is not None:
            self._at_rows = list(grouping.by_row(centre))
        terms, entries = _exact_parabolas(evaluate, self._at_rows)
        sums = grouping.sums(terms, *entries)
        self._at_centre = sums[0]
        self._groups = _group_parabolas(sums[1:], centre, effects)

    @property
    def log_densities(self) -> Array:
        return _log_total(self._groups, self._centre, self._at_centre)

    @property
    def moments(self) -> tuple[Array, Array]:
        mean = linalg.add(self._groups.mean, self._centre, own=1)
        return mean, linalg.inverse(self._groups.precision)

    def given_the_others(self, single: Evaluate) -> Array:
        terms, entries = _exact_parabolas(single, self._at_rows)
        rows = Parabola.of(linalg.vector_of(entries), len(self._at_rows))
        return terms + _gain_from_row(self._grouping, self._groups, rows)


def _fitted_parabolas(evaluate: Evaluate, centre: Array, step: Array) -> Parabola:
    """Parabolas with the rows' slopes at ``centre``, and their Fisher information there."""
    xp = array_namespace(centre, step)
    count = len(centre)
    signs = linalg.widened(np.kron([1.0, -1.0], np.eye(count)), centre.ndim + 1)
    terms, residuals = evaluate(list(centre[:, None] + signs * step[:, None]))

    def derivative(values: Array) -> Array:
        values = xp.broadcast_to(values, terms.shape)
        slopes = constant(values[:count] - values[count:]) / (2 * step)
        return xp.where(xp.abs(slopes) < np.inf, slopes, 0)

    def typical(values: Array | float) -> Array:
        return constant(xp.broadcast_to(values, terms.shape)).mean(axis=0)

    curvature = xp.zeros(())
    for value, variance, weight in residuals:
        of_mean = derivative(value)
        of_variance = derivative(log(variance))
        information = of_mean[:, None] * of_mean / typical(variance)
        information = typical(weight) * (information + of_variance[:, None] * of_variance / 2)
        curvature = curvature + xp.where(xp.abs(information) < np.inf, information, 0)
    return Parabola(derivative(terms), curvature)


class Mode(NamedTuple):
    """The last step of a search for each group's mode, with the parabolas that it fitted."""

    centre: Array
    step: Array
    rows: Parabola
    groups: Parabola

    @property
    def point(self) -> Array:
        return self.centre + self.groups.mean


def find_mode(steps: Sequence[Evaluate], zero: Array, grouping: Grouping) -> Mode:
    """Take a step of Fisher scoring with each function. ``zero`` is ``(effects, ..., groups)``."""
    point = zero
    sd = zero + 1
    for evaluate in steps:
        step = _DIFFERENCE * sd
        rows = _fitted_parabolas(evaluate, grouping.by_row(point), grouping.by_row(step))
        sums = grouping.sums(*rows.slope, *linalg.to_lower(rows.curvature))
        mode = Mode(point, step, rows, _group_parabolas(sums, point, len(zero)))
        point = mode.point
        sd = linalg.diagonal(mode.groups.precision) ** -0.5
    return mode


def _standard_nodes(effects: int, each: int) -> tuple[Floats, Floats]:
    """The points and the log weights of a product rule for standard normal effects."""
    points, weights = hermegauss(each)
    picks = np.array(list(itertools.product(range(each), repeat=effects))).T
    return points[picks], np.log(weights / weights.sum())[picks].sum(axis=0)


def _weighted_moments(log_weights: Array, means: Array) -> tuple[Array, Array]:
    """The mean and the covariance of vectors that have the nodes on their second axis."""
    shares = array_namespace(log_weights).exp(log_weights - log_sum(log_weights))
    mean = (shares * means).sum(axis=1)
    offsets = means - mean[:, None]
    return mean, (shares * offsets[:, None] * offsets).sum(axis=2)


class GaussHermite:
    """A rule over all of the effects, with ``each`` nodes for each of them, about their mode."""

    def __init__(self, evaluate: Evaluate, mode: Mode, grouping: Grouping, each: int) -> None:
        self._grouping = grouping
        self._mode = mode
        root = linalg.transpose(linalg.whitener(mode.groups.precision))
        points, log_weights = _standard_nodes(len(mode.centre), each)
        self._nodes = mode.point[:, None] + linalg.matmul(root, points)
        rest = self._left_out_by(mode.rows, evaluate)
        self._log_rule = linalg.widened(log_weights, rest.ndim, own=1)
        self._log_weights = self._log_rule + grouping.sums(rest)[0]

    def _at_nodes(self, rows: Parabola) -> Array:
        return rows.at(self._grouping.by_row(self._nodes - self._mode.centre[:, None]))

    def _left_out_by(self, rows: Parabola, evaluate: Evaluate) -> Array:
        """Each row's log density at each node, less its parabola."""
        terms = evaluate(list(self._grouping.by_row(self._nodes))).log_densities
        rest = terms - self._at_nodes(rows)
        return array_namespace(rest).where(rest.real > -1e200, rest, -1e200)

    @property
    def log_densities(self) -> Array:
        return _log_total(self._mode.groups, self._mode.centre, log_sum(self._log_weights))

    @property
    def moments(self) -> tuple[Array, Array]:
        return _weighted_moments(self._log_weights, self._nodes)

    def given_the_others(self, single: Evaluate) -> Array:
        """A row's density given the others is its harmonic mean over the effects' posterior.

        For the parabolas alone that has a closed form, which corrects most of the rule's error.
        """
        by_row = self._grouping.by_row
        rows = _fitted_parabolas(single, by_row(self._mode.centre), by_row(self._mode.step))
        log_shares = by_row(self._log_weights - log_sum(self._log_weights))
        parabolas = self._at_nodes(rows)
        by_rule = -log_sum(log_shares - parabolas - self._left_out_by(rows, single))
        of_parabolas = -log_sum(self._log_rule - parabolas)
        return by_rule + _gain_from_row(self._grouping, self._mode.groups, rows) - of_parabolas


class PartlyClosed:
    """A Gauss-Hermite rule over the ``nonlinear`` effects, with a closed form for the others."""

    def __init__(
        self, evaluate: Evaluate, mode: Mode, grouping: Grouping, each: int, nonlinear: list[int]
    ) -> None:
        self._grouping = grouping
        self._nonlinear = nonlinear
        self._linear = [at for at in range(len(mode.centre)) if at not in nonlinear]
        covariance = linalg.inverse(mode.groups.precision)[np.ix_(nonlinear, nonlinear)]
        root = linalg.cholesky(covariance)
        points, log_weights = _standard_nodes(len(nonlinear), each)
        self._nodes = mode.point[np.array(nonlinear), None] + linalg.matmul(root, points)
        centre = mode.point[np.array(self._linear), None]
        self._inner = ClosedForm(self._at_nodes(evaluate), len(self._linear), grouping, centre)
        # The rule is for a standard normal, so its weights get the prior over the rule's density.
        log_weights = log_weights + (points**2).sum(axis=0) / 2
        log_prior = linalg.log_determinant(covariance) / 2 - (self._nodes**2).sum(axis=0) / 2
        of_nodes = linalg.widened(log_weights, log_prior.ndim, own=1) + log_prior
        self._log_weights = of_nodes + self._inner.log_densities

    def _in_order(self, nonlinear: Sequence[Array], linear: Sequence[Array]) -> list[Array]:
        values = dict(zip([*self._nonlinear, *self._linear], [*nonlinear, *linear], strict=True))
        return [values[at] for at in sorted(values)]

    def _at_nodes(self, evaluate: Evaluate) -> Evaluate:
        nodes = list(self._grouping.by_row(self._nodes))
        return lambda linear: evaluate(self._in_order(nodes, linear))

    @property
    def log_densities(self) -> Array:
        return log_sum(self._log_weights)

    @property
    def moments(self) -> tuple[Array, Array]:
        """It runs on NumPy."""
        inner_means, inner_covariances = self._inner.moments
        means = linalg.vector_of(self._in_order(list(self._nodes), list(inner_means)))
        mean, covariance = _weighted_moments(self._log_weights, means)
        shares = np.exp(self._log_weights - self.log_densities)
        covariance[np.ix_(self._linear, self._linear)] += (shares * inner_covariances).sum(axis=2)
        return mean, covariance

    def given_the_others(self, single: Evaluate) -> Array:
        log_shares = self._grouping.by_row(self._log_weights - self.log_densities)
        return -log_sum(log_shares - self._inner.given_the_others(self._at_nodes(single)))
