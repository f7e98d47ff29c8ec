"""Choose how fine a likelihood's quadrature must be, by comparing each rule with a finer one.

An error that is the same at every draw changes no estimate. So what counts is how much the whole
table's error varies over the posterior: no mean can move by more than that many standard
deviations.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from eivjax.evaluator import pieces_of, some_rows
from eivjax.models.parts.rows import Partition, Rows
from eivjax.models.regression.form import Form
from eivjax.models.regression.likelihood import TableModel
from eivjax.numerics.arrays import Floats, Integers
from eivjax.numerics.quadrature import RULES
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model

DRAWS = 24
AMPLE = 0.015
"""The error at which a rule is chosen, in posterior standard deviations."""
ENOUGH = 0.03
"""The error up to which a rule is kept after a run. The gap spares most fits a second run."""
_OFFSET = 3.0  # A constant error moves only the log evidence, and may be this many times as large.
_MOST_SINGLE_ROWS = 1000
_LEAST_ROWS = 32
_WORST_FRACTION = 0.2
# Work is counted in passes times rows. One of those takes about 200 ns and 100 bytes.
_NUMBERS_AT_ONCE = 2**19
_WORK_OF_A_DRAW = 2**16
_WORK_OF_A_COMPARISON = 2**20
_MOST_AT_ONCE = 2**23
_MODEST_PASSES = 256  # A table of any length may take this many, or this multiple of its least.
_MOST_SLOWDOWN = 4
_FINEST_NESTED = 4  # One rule inside another costs the square.
_MOST_EFFECT_NODES = 2500
_COST_OF_A_RULE = 6


@runtime_checkable
class _Integrated(Protocol):
    """A model of a table that may need quadrature. One with a covariance matrix never does."""

    @property
    def passes(self) -> int: ...


def _nonlinear_effects(form: Form) -> int:
    return 0 if form.effects is None else len(form.effects.nonlinear(form))


def levels_for(form: Form) -> range:
    """The levels of quadrature that a model may use. It is empty if the model needs none."""
    integrals = form.integrates_x + form.integrates_y
    effects = _nonlinear_effects(form)
    if not integrals and not effects:
        return range(0)
    first = 0
    if form.has_sets and form.student_t:
        from eivjax.models.regression.links.same_x import SCANNING_LEVEL

        first = SCANNING_LEVEL
    finest = _FINEST_NESTED if integrals == 2 else len(RULES) - 1
    if effects:
        from eivjax.models.regression.links.groups import NODES_BY_LEVEL

        room = _MOST_EFFECT_NODES // _COST_OF_A_RULE**integrals
        finest = min(finest, sum(nodes**effects <= room for nodes in NODES_BY_LEVEL) - 1)
    return range(first, max(finest, first + 1) + 1)


def _passes_of(table: TableModel) -> int:
    assert isinstance(table, _Integrated)
    return table.passes


def passes_by_level(table: TableModel) -> dict[int, int]:
    """The cost of a row under each rule, counted in normal densities."""
    return {level: _passes_of(table.at_level(level)) for level in levels_for(table.form)}


def finest_affordable(model: Model, table: TableModel) -> int:
    """The finest level at which a fit takes minutes at most, and its density fits in memory.

    The cheapest level is always allowed, so a long table may still take longer than that.
    """
    passes = passes_by_level(table)
    cheapest = min(passes)
    rows = len(model.data.mask)
    rows_at_once = rows
    if model.data.groups is None and model.data.sets is None:
        rows_at_once = len(pieces_of(table.whole(model.data, model.hyper))[0].data.mask)
    by_time = max(_WORK_OF_A_DRAW // rows, _MODEST_PASSES, _MOST_SLOWDOWN * passes[cheapest])
    most = min(by_time, _MOST_AT_ONCE // rows_at_once)
    return max((level for level, cost in passes.items() if cost <= most), default=cheapest)


class RuleError(NamedTuple):
    size: float
    row: int
    """The row that errs most."""


class _Units(NamedTuple):
    """Parts of a table whose densities are independent: groups, sets of one true x, or rows."""

    rows: Integers
    """The rows of the first unit, then those of the second, and so on."""
    sizes: Integers

    @classmethod
    def of(cls, rows: Rows) -> "_Units":
        count = int(rows.count)
        links = rows.sets if rows.groups is None else rows.groups
        index = np.arange(count) if links is None else np.asarray(links.index[:count])
        return cls(np.argsort(index, kind="stable"), np.unique(index, return_counts=True)[1])

    @property
    def starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def sums(self, values: Floats) -> Floats:
        """Add up each unit's entries of a last axis that is in the order of ``rows``."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def first_that_fit(self, order: Integers, room: int) -> Integers:
        return order[: np.searchsorted(np.cumsum(self.sizes[order]), room, side="right")]

    def some(self, chosen: Integers, most_rows: int) -> "_Units":
        """The chosen units, each cut to its first ``most_rows`` rows."""
        sizes = self.sizes[chosen].clip(max=most_rows)
        ranges = zip(self.starts[chosen], sizes, strict=True)
        return _Units(np.concatenate([self.rows[at : at + size] for at, size in ranges]), sizes)


class _Sample(NamedTuple):
    """The units on which rules are compared.

    On a long table some are drawn at random to stand for the rest, and those that look least likely
    are added.
    """

    units: _Units
    random: int = 0
    """The number of units, at the front, that were drawn at random."""
    copies: float = 0.0
    """The number of the table's rows that each of their rows stands for."""


def _sample_of(units: _Units, log_densities: Floats, size: int) -> _Sample:
    """Choose at most ``size`` rows. One whose mode a rule has missed has a low log density."""
    order = np.argsort(units.sums(log_densities) / units.sizes)
    worst = units.first_that_fit(order, int(_WORST_FRACTION * size))
    room = int(size - units.sizes[worst].sum())
    others = np.random.default_rng(0).permutation(order[len(worst) :])
    # Part of a large group will do, since fewer rows make its effects harder to integrate.
    count = max(len(units.first_that_fit(others, room)), 1)
    chosen = units.some(np.concatenate([others[:count], worst]), room)
    return _Sample(chosen, count, units.sizes[others].sum() / chosen.sizes[:count].sum())


def _renumbered(links: Partition | None) -> Partition | None:
    if links is None:
        return None
    _, index, sizes = np.unique(links.index, return_inverse=True, return_counts=True)
    return links._replace(index=index, size=1.0 * sizes[index])


def _part_of(table: TableModel, rows: Rows, at: Integers) -> tuple[TableModel, Rows]:
    """The model and the arrays of some of a table's rows."""
    part = some_rows(Likelihood(table.shares, rows), at).data
    part = part._replace(groups=_renumbered(part.groups), sets=_renumbered(part.sets))
    if part.groups is None:
        return table, part
    from eivjax.models.regression.links.groups import GroupEffects

    assert isinstance(table, GroupEffects)
    return table.with_groups(int(part.groups.index.max()) + 1), part


class Accuracy:
    """Measures the errors of a model's rules at some scaled draws, ``(draws, quantities)``.

    Its time and memory are bounded whatever the table: it compares only rules that can be afforded,
    on as many rows as can be afforded.
    """

    def __init__(self, model: Model, table: TableModel, draws: Floats) -> None:
        self._model = model
        self._table = table
        self._draws = draws
        self._level = table.form.level or 0
        self._passes = passes_by_level(table)
        self._finest = max(finest_affordable(model, table), self._level)
        self._sample = self._chosen_sample()
        self._terms_by_level: dict[int, Floats] = {}

    def _chosen_sample(self) -> _Sample:
        units = _Units.of(self._model.data)
        reference = min(self._level + 2, max(self._passes))
        size = max(_WORK_OF_A_COMPARISON // self._passes[reference], _LEAST_ROWS)
        if len(units.sizes) == self._model.rows:
            size = min(size, _MOST_SINGLE_ROWS)
        if size >= self._model.rows:
            return _Sample(units)
        terms = self._terms(self._level, self._draws[:2], units)
        return _sample_of(units, terms.min(axis=0), size)

    def _terms(self, level: int, draws: Floats, units: _Units) -> Floats:
        """Each row's share of the log likelihood, ``(draws, rows)``, in the order of the units."""
        model = self._model
        room = max(_NUMBERS_AT_ONCE // self._passes[level], 1)
        # A piece is made of whole units, and ends with the last one that starts within its room.
        starts = units.starts
        cuts = starts[np.flatnonzero(np.diff(starts // max(room // len(draws), 2))) + 1]

        def of_piece(at: Integers) -> Floats:
            table, rows = _part_of(self._table.at_level(level), model.data, at)
            terms = []
            for some in np.array_split(draws, -(-len(draws) // max(room // len(at), 1))):
                params = model.priors.restore(np.ascontiguousarray(some.T)[..., None], model.data)
                terms.append(table.shares(params, model.hyper, rows))
            return np.vstack(terms)

        with np.errstate(all="ignore"):
            return np.hstack([of_piece(at) for at in np.split(units.rows, cuts)])

    def _compared_levels(self, level: int) -> tuple[int, int]:
        """A level and a finer one. If none can be afforded, the level below stands for it."""
        rows = len(self._sample.units.rows)
        for fine in level + 2, level + 1:
            if self._passes.get(fine, np.inf) * rows <= _WORK_OF_A_COMPARISON:
                return level, fine
        if level - 1 in self._passes:
            return level - 1, level
        return level, level + 1

    def error(self, level: int) -> RuleError:
        """The error of the rule at this level, in posterior standard deviations."""
        units, random, copies = self._sample
        coarse, fine = self._compared_levels(level)
        for one in {coarse, fine} - self._terms_by_level.keys():
            self._terms_by_level[one] = self._terms(one, self._draws, units).clip(-1e9)
        of_rows = self._terms_by_level[coarse] - self._terms_by_level[fine]
        gaps = units.sums(of_rows)
        sampled = gaps[:, :random]
        others = gaps[:, random:].sum(axis=1)
        # Errors that the sampled units share grow with the table. Their own grow as its root.
        independent = sampled.var(axis=0).sum() if random > 1 else 0.0
        common = max(sampled.sum(axis=1).var() - independent, 0)
        spread = others.std() + np.sqrt(copies * independent + copies**2 * common)
        offset = abs(others.mean() + copies * sampled.sum(axis=1).mean())
        allowed = _OFFSET * max(self._model.rows / 100, 1) ** 0.5
        row = units.rows[np.argmax(np.abs(of_rows).max(axis=0))]
        return RuleError(float(max(spread, offset / allowed)), int(row))

    def coarsest(self, first: int) -> int:
        """The cheapest level from ``first`` on that is ample, or else the finest affordable one."""
        levels = range(first, self._finest)
        return next((level for level in levels if self.error(level).size < AMPLE), self._finest)

    def finer_level(self) -> int | None:
        """The level to change to, if the model's own is too rough and it can afford a finer one."""
        if self._level == self._finest or self.error(self._level).size < ENOUGH:
            return None
        return self.coarsest(self._level + 1)

    def findings(self) -> list[Finding]:
        size, row = self.error(self._level)
        if size < ENOUGH:
            return []
        model = self._model
        unknown, remedy = _in_words(self._table.form)
        if self._level < self._finest:
            remedy = "Fit this table on its own, where a finer rule is then taken."
        elif self._finest < max(self._passes):
            remedy = f"A finer rule would take too long. {remedy}"
        harm = f"That could move an estimate by up to {size:.2g} standard deviations."
        if model.gibbs is not None:
            harm = (
                f"That could move an estimate of the collapsed sampler by up to {size:.2g} "
                "standard deviations. The Gibbs sampler's estimates do not use it, but the "
                "evidence and each row's influence do."
            )
        message = (
            f"The integral over {unknown} is rough, most of all in row "
            f"{model.row_text(model.row_numbers[row])}. {harm} {remedy}"
        )
        return [warning(message)]


def _in_words(form: Form) -> tuple[str, str]:
    """What the rules integrate over, and the remedy if even the finest is rough."""
    if _nonlinear_effects(form):
        remedy = "The rows say too little of it for this rule: let fewer things vary or be shared."
        return "what the rows share", remedy
    remedy = "That row's error is very lopsided: check it, or give the row as a limit."
    if not form.is_straight and form.has_uncertain_x:
        remedy = "The curve changes too often or too abruptly within an error bar of x: smooth it."
    return "the true values" if form.integrates_y else "the true x", remedy


def spread_out(draws: Floats) -> Floats:
    """A few of a run's draws, from end to end of its chains."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, min(DRAWS, len(flat))).astype(int)]
