"""Choose how fine a likelihood's quadrature must be, by comparing each rule with a finer one.

An error that is the same at every draw changes no estimate. So what counts is how much the whole
table's error varies over the posterior: no mean can move by more than that many standard
deviations.
"""

from typing import NamedTuple

import numpy as np

from eivjax.evaluator import some_rows
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form
from eivjax.models.regression.likelihood import TableModel
from eivjax.numerics.arrays import Array, Floats, Integers
from eivjax.numerics.quadrature import RULES
from eivjax.protocol.findings import Finding, warning
from eivjax.protocol.model import Model

DRAWS = 24
AMPLE = 0.015
"""The error at which a rule is chosen, in posterior standard deviations."""
ENOUGH = 0.03
"""The error up to which a rule is kept after a run. The gap spares most fits a second run."""
_OFFSET = 3.0  # A constant error moves only the log evidence, and may be this many times as large.
_WORST_ROWS = 200
_RANDOM_ROWS = 800
_NUMBERS_AT_ONCE = 2**19
_FINEST_NESTED = 4  # One rule inside another costs the square.
_MOST_EFFECT_NODES = 2500
_COST_OF_A_RULE = 6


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


class RuleError(NamedTuple):
    size: float
    row: int
    """The row that errs most."""


class Accuracy:
    """Measures the errors of a model's rules at some scaled draws, ``(draws, quantities)``."""

    def __init__(self, model: Model, table: TableModel, draws: Floats) -> None:
        self._model = model
        self._table = table
        self._draws = draws
        self._level = table.form.level or 0
        self._finest = levels_for(table.form)[-1]
        self._is_separable = table.whole(model.data, model.hyper).separable
        self._rows: Integers = np.arange(model.rows)
        self._sampled = 0
        if model.rows > _WORST_ROWS + _RANDOM_ROWS and self._is_separable:
            # A row whose mode the rule has missed looks unlikely.
            order = np.argsort(self._terms(self._level, draws[:2]).min(axis=0))
            rest = np.random.default_rng(0).choice(order[_WORST_ROWS:], _RANDOM_ROWS, replace=False)
            self._rows = np.concatenate([rest, order[:_WORST_ROWS]])
            self._sampled = _RANDOM_ROWS
        self._terms_by_level: dict[int, Floats] = {}

    def _terms(self, level: int, draws: Floats) -> Floats:
        model = self._model
        table = self._table.at_level(level)
        likelihood = table.whole(model.data, model.hyper)
        room = _NUMBERS_AT_ONCE // likelihood.passes

        def terms(draws: Floats, rows: Rows) -> Array:
            params = model.priors.restore(np.ascontiguousarray(draws.T)[..., None], model.data)
            with np.errstate(all="ignore"):
                return table.shares(params, model.hyper, rows)

        if not self._is_separable:
            pieces = np.array_split(draws, -(-len(draws) // max(room // model.rows, 1)))
            return np.vstack([terms(some, model.data)[:, : model.rows] for some in pieces])
        parts = np.array_split(self._rows, -(-len(self._rows) // max(room // len(draws), 2)))
        return np.hstack([terms(draws, some_rows(likelihood, at).data) for at in parts])

    def error(self, level: int) -> RuleError:
        """The error of the finest rule is unknown, so that of the next one stands for it."""
        coarse = min(level, self._finest - 1)
        fine = min(level + 2, self._finest)
        for one in {coarse, fine} - self._terms_by_level.keys():
            self._terms_by_level[one] = self._terms(one, self._draws).clip(-1e9)
        gaps = self._terms_by_level[coarse] - self._terms_by_level[fine]
        sampled = gaps[:, : self._sampled]
        others = gaps[:, self._sampled :].sum(axis=1)
        copies = (self._model.rows - _WORST_ROWS) / _RANDOM_ROWS if self._sampled else 0.0
        # Errors that the sampled rows share grow with the table. Their own grow as its root.
        independent = sampled.var(axis=0).sum()
        common = max(sampled.sum(axis=1).var() - independent, 0)
        spread = others.std() + np.sqrt(copies * independent + copies**2 * common)
        offset = abs(others.mean() + copies * sampled.sum(axis=1).mean())
        allowed = _OFFSET * max(self._model.rows / 100, 1) ** 0.5
        row = self._rows[np.argmax(np.abs(gaps).max(axis=0))]
        return RuleError(float(max(spread, offset / allowed)), int(row))

    def coarsest(self, first: int) -> int:
        """The cheapest level from ``first`` on that is ample, or else the finest."""
        levels = range(first, self._finest + 1)
        return next((level for level in levels if self.error(level).size < AMPLE), self._finest)

    def finer_level(self) -> int | None:
        """The level to change to, if the model's own is too rough and a finer one exists."""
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
