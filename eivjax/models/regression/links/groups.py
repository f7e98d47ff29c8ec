"""Rows that are linked by their group's own line, or by errors that they share.

The effects of each group are integrated out by the cheapest of the routes in ``integrals`` that is
right for them. Given the effects, the rows are independent, or fall into sets with the same true x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from eivjax.evaluator import some_rows
from eivjax.models.parts.residuals import one_normal
from eivjax.models.parts.rows import Partition, Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import (
    SEED,
    GivenTheOthers,
    ResidualsOf,
    draws_in,
    fit_by_fit,
    residuals_given,
)
from eivjax.models.regression.links import integrals
from eivjax.models.regression.links.effects import Effects
from eivjax.models.regression.links.integrals import Evaluate, Grouping, Integral
from eivjax.models.regression.links.same_x import SameX
from eivjax.models.regression.links.shifts import Shifts
from eivjax.models.regression.row import density
from eivjax.models.regression.row.approximation import Approximation, approximate
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_values import RowNoise, TrueValues, draw_true_values
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Integers, Named, array_namespace, constant, map_leaves
from eivjax.numerics.segments import Blocks
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals, RowGroups

NODES_BY_LEVEL = 3, 5, 6, 7, 9, 13, 17
"""The number of Gauss-Hermite nodes for each effect that has no closed form."""
SMALL_GROUP = 8
"""The most rows for which the nodes are not trusted to say what a group is without one of them."""
_NORMAL_STEPS = 2
_REWEIGHTED_STEPS = 5  # Where the rows' weights or variances depend much on the effects.
_EXACT_STEPS = 3
_NUMBERS_AT_ONCE = 2**20
_MOST_FILLING = 1.25


def groups_of(rows: Rows) -> Partition:
    assert rows.groups is not None
    return rows.groups


@dataclass(frozen=True)
class GroupEffects:
    """The likelihood has a term for each group. Some of the groups may be empty."""

    form: Form
    largest_small_group: int = 0
    is_precise: bool = False
    """Whether the noise may be so small beside the effects that one pass would lose its digits."""

    @property
    def effects(self) -> Effects:
        assert self.form.effects is not None
        return self.form.effects

    def at_level(self, level: int) -> Self:
        return replace(self, form=replace(self.form, level=level))

    def with_groups(self, count: int) -> Self:
        """The same model, for a part of the table that has this many groups."""
        return replace(self, form=replace(self.form, effects=replace(self.effects, groups=count)))

    @property
    def _is_approximation_exact(self) -> bool:
        """Whether the rows' normal residuals give their exact density, limits included."""
        form = self.form
        has_simple_limits = self.effects.responses == 1 and not form.has_sets
        is_normal_y = not form.student_t and not form.has_non_normal_y
        return is_normal_y and not form.integrates_x and (has_simple_limits or form.has_normal_y)

    def _shifted(self, z: Sequence[Array], params: Params, hyper: Named, rows: Rows) -> RowModel:
        shifts = self.effects.shifts(z, params, hyper, rows)
        return shifts.applied(self.form.row_model(params, hyper, rows))

    def _approximately(self, row: RowModel) -> Approximation:
        return SameX(self.form).approximate(row) if self.form.has_sets else approximate(row)

    def _as_if_normal(self, row: RowModel) -> Approximation:
        """This has one mode, so a search can start on it from anywhere."""
        return self._approximately(row._replace(df=None, population=one_normal(row.population)))

    def _exactly(self, row: RowModel) -> Approximation:
        approximation = self._approximately(row)
        if self._is_approximation_exact:
            return approximation
        if self.form.has_sets:
            return approximation._replace(log_densities=SameX(self.form).log_densities(row))
        return approximation._replace(log_densities=density.log_densities(row))

    def _singly(self, row: RowModel) -> Approximation:
        return SameX(self.form).given_its_set(row) if self.form.has_sets else self._exactly(row)

    def _search_steps(self) -> tuple[int, int, int]:
        """The steps to the mode that take the rows as normal, approximately, and exactly."""
        form = self.form
        is_heavy = form.student_t or form.is_mixture
        has_factors = any(error.role == "factor" for error in self.effects.shared)
        is_reweighted = is_heavy or has_factors or form.gaps.limited
        return (
            _NORMAL_STEPS if is_heavy else 0,
            _REWEIGHTED_STEPS if is_reweighted else _NORMAL_STEPS,
            0 if self._is_approximation_exact else _EXACT_STEPS,
        )

    @property
    def passes(self) -> int:
        count = self.effects.count
        nonlinear = len(self.effects.nonlinear(self.form))
        of_rows = self.form.passes * (2 if self.form.has_sets else 1)
        if not nonlinear:
            return of_rows * (1 + count) * (1 + self.is_precise)
        as_normal, approximately, exactly = self._search_steps()
        search = 2 * count * (as_normal + approximately + exactly * of_rows)
        nodes = NODES_BY_LEVEL[self.form.level or 0] ** nonlinear
        return search + of_rows * nodes * (1 + count - nonlinear)

    def _integral(self, params: Params, hyper: Named, rows: Rows) -> Integral:
        def evaluating(method: Callable[[RowModel], Approximation]) -> Evaluate:
            return lambda z: method(self._shifted(z, params, hyper, rows))

        groups = groups_of(rows)
        grouping = Grouping(groups.index, self.effects.groups, groups.blocks)
        exactly = evaluating(self._exactly)
        count = self.effects.count
        nonlinear = self.effects.nonlinear(self.form)
        if not nonlinear:
            closed_form = partial(integrals.ClosedForm, exactly, count, grouping)
            if self.is_precise:
                return closed_form(constant(closed_form().moments[0]))
            return closed_form()
        methods = self._as_if_normal, self._approximately, self._exactly
        counts = zip(methods, self._search_steps(), strict=True)
        steps = [evaluating(method) for method, times in counts for _ in range(times)]
        zero = array_namespace(params).zeros((count, *params.coef.shape[2:-1], grouping.groups))
        mode = integrals.find_mode(steps, zero, grouping)
        each = NODES_BY_LEVEL[self.form.level or 0]
        if len(nonlinear) == count:
            return integrals.GaussHermite(exactly, mode, grouping, each)
        return integrals.PartlyClosed(exactly, mode, grouping, each, nonlinear)

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self._integral(params, hyper, rows).log_densities

    def _by_row(self, values: Array, rows: Rows) -> Array:
        return Grouping(groups_of(rows).index, self.effects.groups).by_row(values)

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self._by_row(self(params, hyper, rows), rows) / groups_of(rows).size

    @property
    def _rows_left_out_in_turn(self) -> int:
        return self.largest_small_group if self.effects.nonlinear(self.form) else 0

    def _given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        integral = self._integral(params, hyper, rows)
        terms = integral.given_the_others(
            lambda z: self._singly(self._shifted(z, params, hyper, rows))
        )
        groups = groups_of(rows)
        for place in range(self._rows_left_out_in_turn):
            # One row leaves each small group at once.
            leaves = (groups.place == place) & (groups.size <= self.largest_small_group)
            others = self(params, hyper, rows._replace(mask=rows.mask * ~leaves))
            lost = self._by_row(integral.log_densities - others, rows)
            terms = array_namespace(terms).where(leaves, lost, terms)
        return terms

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        if self.effects.groups > 1 and not self.form.has_sets:
            rows = self._in_blocks(rows)
        return Likelihood(self, rows, self.passes, links_rows=True)

    def _in_blocks(self, rows: Rows) -> Rows:
        """The rows, laid out so that most of a sum over a group is a dense one."""
        blocks = Blocks.of(np.asarray(groups_of(rows).index[: int(rows.count)]))
        order = np.ravel(blocks.rows)
        if self.effects.nonlinear(self.form) and len(order) > _MOST_FILLING * len(rows.mask):
            # Under quadrature the rows cost far more than their sums, and so would the fillers.
            return rows
        # A filler repeats the first row, and is masked.
        laid_out = some_rows(Likelihood(self, rows), order.clip(0)).data
        groups = groups_of(laid_out)._replace(blocks=blocks)
        return laid_out._replace(mask=1.0 * (order >= 0), count=rows.count, groups=groups)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        passes = self.passes * (2 + self._rows_left_out_in_turn)
        return Likelihood(GivenTheOthers(self._given_the_others), rows, passes, links_rows=True)

    def moments_of(
        self, groups: Integers, params: Params, hyper: Named, rows: Rows
    ) -> tuple[Array, Array]:
        """The posterior mean and covariance of the effects of some groups, in rising order."""
        index = np.asarray(groups_of(rows).index[: int(rows.count)])
        members = np.flatnonzero(np.isin(index, groups))
        rows = some_rows(Likelihood(self, rows), members).data
        renumbered = np.searchsorted(groups, index[members])
        rows = rows._replace(groups=groups_of(rows)._replace(index=renumbered))
        if rows.sets is not None:
            renumbered = np.unique(rows.sets.index, return_inverse=True)[1]
            rows = rows._replace(sets=rows.sets._replace(index=renumbered))
        fewer = self.with_groups(len(groups))
        size = max(_NUMBERS_AT_ONCE // (len(members) * self.passes), 1)
        pieces = [fewer._integral(few, hyper, rows).moments for few in in_pieces(params, size)]
        means, covariances = zip(*pieces, strict=True)
        return np.concatenate(means, axis=1), np.concatenate(covariances, axis=2)

    def _drawn_shifts(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> Shifts:
        """The effects are drawn from the normal distribution that has their posterior's moments."""
        mean, covariance = self._integral(params, hyper, rows).moments
        noise = linalg.matvec(linalg.cholesky(covariance), random.normal(size=mean.shape))
        return self.effects.shifts(list(self._by_row(mean + noise, rows)), params, hyper, rows)

    def _independent_rows(
        self, shifts: Shifts, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> RowModel:
        row = shifts.applied(self.form.row_model(params, hyper, rows))
        if not self.form.has_sets:
            return row
        return SameX(self.form).made_independent(row, draws_in(params), random)

    def residuals_of(self, rows: Rows, hyper: Named) -> ResidualsOf:
        return fit_by_fit(self._residuals)

    def _residuals(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        """Given a draw of the effects from their posterior, the rows are independent."""
        random = np.random.default_rng(SEED)
        shifts = self._drawn_shifts(params, hyper, rows, random)

        def rows_at(coef: Array) -> RowModel:
            return shifts.applied(self.form.row_model(params._replace(coef=coef), hyper, rows))

        if self.form.has_sets:
            responses = SameX(self.form).residuals_given(rows_at, params, rows, random)
        else:
            responses = residuals_given(rows_at, self.form, params, rows)
        if not self.effects.varying:
            return responses
        return [
            one._replace(groups=self._row_groups(shifts, rows, response))
            for response, one in enumerate(responses)
        ]

    def _row_groups(self, shifts: Shifts, rows: Rows, response: int) -> RowGroups:
        assert rows.groups is not None
        index = np.asarray(rows.groups.index)
        if not self.form.is_straight or self.effects.slopes or shifts.intercept is None:
            return RowGroups(index, None, [])
        return RowGroups(index, np.asarray(shifts.intercept[response]), list(np.asarray(rows.x)))

    def true_values(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> TrueValues:
        shifts = self._drawn_shifts(params, hyper, rows, random)
        row = self._independent_rows(shifts, params, hyper, rows, random)
        seen = draw_true_values(row, RowNoise(random, draws_in(params), row))
        return TrueValues(shifts.x.undone(seen.true_x), shifts.y.undone(seen.true_y), seen.weight)


def in_pieces(params: Params, size: int) -> list[Params]:
    """NumPy's parameters, cut into pieces of at most ``size`` draws."""

    def piece(first: int) -> Params:
        return map_leaves(lambda leaf: leaf[..., first : first + size, :], params)

    return [piece(first) for first in range(0, draws_in(params), size)]
