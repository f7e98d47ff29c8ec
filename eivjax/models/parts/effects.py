"""Integrate out a few standard normal *effects* that the rows of a group have in common.

Each row's log density is replaced by a parabola in the effects, whose integral has a closed form.
For a line with normal errors that is exact. Otherwise Fisher's scoring fits the parabolas at the
mode, and Gauss and Hermite's rule integrates what they leave out. Either way a row costs O(1).

Effects are ``(effects, points, ..., groups)``. Whoever evaluates rows gets them by row.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, array_namespace, constant
from eivjax.numerics.elementary import log, log_sum
from eivjax.numerics.segments import Blocks, for_each_row, group_sums

_MOST_GROWTH = 13 * np.log(10)  # Of a rounding error.
_REACH = 0.5  # Of a difference, in the effect's standard deviations.


class Residual(NamedTuple):
    """One that is about normal. ``weight`` is the share of such a residual's information."""

    value: Array
    variance: Array
    weight: Array


Evaluate: TypeAlias = Callable[[Array], tuple[Array, list[Residual]]]
"""From the effects to the rows' log densities, and their residuals."""


class Parabola(NamedTuple):
    """slope' z - z' curvature z / 2, where z is measured from the ``Integral``'s centre."""

    slope: Array  # (effects, ...)
    curvature: Array  # (effects, effects, ...)

    @classmethod
    def of(cls, entries: Array, effects: int) -> "Parabola":
        """From the slope's entries, and then those of the curvature's lower triangle."""
        return cls(entries[:effects], linalg.from_lower(entries[effects:], effects))

    def at(self, z: Array) -> Array:
        each = range(len(z))
        bent = [sum(self.curvature[i, j] * z[j] for j in each) for i in each]
        terms = [z[i] * (self.slope[i] - bent[i] / 2) for i in each]
        return sum(terms[1:], terms[0])

    @property
    def precision(self) -> Array:
        """That of the effects, under their standard normal law times the exponential of this."""
        return self.curvature + linalg.eye_like(self.curvature)

    @property
    def mean(self) -> Array:
        return linalg.matvec(linalg.inverse(self.precision), self.slope)

    @property
    def log_mass(self) -> Array:
        precision = self.precision
        return (
            linalg.quadratic_form(precision, self.slope) - linalg.log_determinant(precision)
        ) / 2

    @property
    def keeps_its_digits(self) -> Array:
        """Far out in a tail ``log_mass`` may not, and a sampler would take its error for a mode."""
        precision = constant(self.precision)
        # How nearly singular it is, on the scale of its own diagonal.
        growth = log(linalg.diagonal(precision)).sum(axis=0) - linalg.log_determinant(precision)
        return (
            growth + log(1 + array_namespace(precision).abs(constant(self.log_mass))) < _MOST_GROWTH
        )


class Grouping(NamedTuple):
    of_row: Array
    groups: int
    blocks: Blocks | None = None

    def sums(self, *terms: Array) -> Array:
        """Of each, on a first axis."""
        xp = array_namespace(terms)
        whole = list(xp.broadcast_arrays(*terms))
        if self.blocks is None:
            return group_sums(xp.stack(whole), self.of_row, self.groups)
        return self.blocks.sums(whole, self.groups)

    def by_row(self, values: Array) -> Array:
        return for_each_row(values, self.of_row)


class Integral(NamedTuple):
    grouping: Grouping
    centre: Array | None
    """Near the mode, so that no large numbers cancel. None for zero."""
    rows: Parabola
    groups: Parabola
    """The rows' together, and the slope of the effects' own law at the centre."""
    rest: Array
    """What the rows' parabolas leave out at each node, ``(nodes, ..., rows)``."""
    log_weights: Array
    """The nodes' own, plus their groups' ``rest``."""
    nodes: Array | None
    """None if the parabolas are exact."""

    @property
    def log_densities(self) -> Array:
        """Of each group's rows together. NaN where rounding would decide it."""
        rest = self.log_weights[0] if self.nodes is None else log_sum(self.log_weights)
        own = 0 if self.centre is None else (self.centre**2).sum(axis=0) / 2
        total = self.groups.log_mass + rest - own
        return array_namespace(total).where(self.groups.keeps_its_digits, total, np.nan)

    @property
    def _log_shares(self) -> Array:
        return self.log_weights - log_sum(self.log_weights)

    @property
    def given_the_others(self) -> Array:
        """Each row's log density, given the other rows of its group."""
        by_row = self.grouping.by_row
        others = Parabola(*(by_row(a) - b for a, b in zip(self.groups, self.rows, strict=True)))
        rest = log_sum(by_row(self._log_shares) - self.rest)
        return by_row(self.groups.log_mass) - others.log_mass - rest

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of each group's effects, given its rows."""
        if self.nodes is None:
            return linalg.add(self.groups.mean, self.centre, own=1), linalg.inverse(
                self.groups.precision
            )
        shares = array_namespace(self.nodes).exp(self._log_shares)
        mean = (shares * self.nodes).sum(axis=1)
        offsets = self.nodes - mean[:, None]
        return mean, (shares * offsets[:, None] * offsets).sum(axis=2)


def _about(centre: Array | None, sums: Array, effects: int) -> Parabola:
    groups = Parabola.of(sums, effects)
    return groups if centre is None else groups._replace(slope=groups.slope - centre)


def linear(
    evaluate: Evaluate, effects: int, grouping: Grouping, centre: Array | None = None
) -> Integral:
    """For normal residuals that are linear in the effects. Any ``centre`` gives the same result."""
    at_rows = np.zeros(effects) if centre is None else grouping.by_row(centre)
    terms, residuals = evaluate(at_rows)
    moved = [evaluate(linalg.add(at_rows, z, own=1))[1] for z in np.eye(effects)]
    # Entries stay apart until they are summed, so that XLA makes one loop of it all.
    entries: list[Array] = []
    for at, (value, variance, weight) in enumerate(residuals):
        loads = [one[at].value - value for one in moved]
        weighted = [load * (weight * (1 / variance)) for load in loads]
        own = [-load * value for load in weighted]
        own += [weighted[i] * loads[j] for i in range(effects) for j in range(i + 1)]
        entries = own if at == 0 else [a + b for a, b in zip(entries, own, strict=True)]
    xp, sums = array_namespace(terms), grouping.sums(terms, *entries)
    rows = Parabola.of(xp.stack(xp.broadcast_arrays(terms, *entries)[1:]), effects)
    return Integral(
        grouping, centre, rows, _about(centre, sums[1:], effects), terms[None], sums[:1], None
    )


def _fitted(evaluate: Evaluate, centre: Array, step: Array) -> Parabola:
    """With the rows' slopes at ``centre``, and their Fisher information there."""
    xp, count = array_namespace(centre, step), len(centre)
    signs = linalg.widened(np.kron([1.0, -1.0], np.eye(count)), centre.ndim + 1)
    terms, residuals = evaluate(centre[:, None] + signs * step[:, None])

    def rise(values: Array) -> Array:
        values = xp.broadcast_to(values, terms.shape)
        found = constant(values[:count] - values[count:]) / (2 * step)
        return xp.where(xp.abs(found) < np.inf, found, 0)

    curvature = xp.zeros(())
    for value, variance, weight in residuals:
        of_mean, of_variance = rise(value), rise(log(variance))
        variance, weight = (
            constant(xp.broadcast_to(a, terms.shape)).mean(axis=0) for a in (variance, weight)
        )
        own = weight * (
            of_mean[:, None] * of_mean / variance + of_variance[:, None] * of_variance / 2
        )
        curvature = curvature + xp.where(xp.abs(own) < np.inf, own, 0)
    return Parabola(rise(terms), curvature)


def _standard_nodes(effects: int, each: int) -> tuple[Floats, Floats]:
    points, weights = hermegauss(each)
    picks = np.array(list(itertools.product(range(each), repeat=effects))).T
    return points[picks], np.log(weights / weights.sum())[picks].sum(axis=0)


def adaptive(steps: Sequence[Evaluate], zero: Array, grouping: Grouping, each: int) -> Integral:
    """``steps`` serve the search for the mode in turn, and the last of them is exact.

    ``zero`` is ``(effects, ..., groups)``, and the rule has ``each`` nodes for each effect.
    """
    mode, sd = zero, zero + 1
    for evaluate in steps:
        centre = mode
        rows = _fitted(evaluate, grouping.by_row(centre), grouping.by_row(_REACH * sd))
        sums = grouping.sums(*rows.slope, *linalg.to_lower(rows.curvature))
        groups = _about(centre, sums, len(zero))
        mode, sd = centre + groups.mean, linalg.diagonal(groups.precision) ** -0.5
    root = linalg.transpose(linalg.whitener(groups.precision))
    points, log_weights = _standard_nodes(len(zero), each)
    nodes = mode[:, None] + linalg.matmul(root, points)
    offsets = grouping.by_row(nodes - centre[:, None])
    rest = steps[-1](grouping.by_row(nodes))[0] - rows.at(offsets)
    rest = array_namespace(rest).where(rest.real > -1e200, rest, -1e200)
    weighed = linalg.widened(log_weights, rest.ndim, own=1) + grouping.sums(rest)[0]
    return Integral(grouping, centre, rows, groups, rest, weighed, nodes)
