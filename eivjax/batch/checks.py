"""The checks of many fits at once. Outliers, bounds and a model's own checks need one at a time."""

from collections import defaultdict
from collections.abc import Iterator

import jax
import numpy as np

from eivjax.batch.stack import Source, Stack, take
from eivjax.checks.examine import LEAST_DRAWS, central_draws, examine
from eivjax.checks.one_fit import as_findings, checks_of, pattern_checks
from eivjax.numerics.arrays import Floats, Integers, Tree
from eivjax.protocol.findings import Finding

_CELLS_AT_ONCE = 2**14  # Fits times rows, so that the arrays stay in the processor's cache.


def _tables(stack: Stack) -> Iterator[tuple[Integers, Tree]]:
    """The fits' rows, by length. A model that samples from sufficient statistics has its own."""
    assert stack.like.checkable is not None
    if stack.like.checkable.data is stack.like.data:
        yield np.arange(len(stack)), stack.fits.data
        return
    by_length: dict[int, dict[int, Tree]] = defaultdict(dict)
    for place, position in enumerate(stack.fits.position.tolist()):
        if checkable := stack.models[position].checkable:
            by_length[len(checkable.data.mask)][place] = checkable.data
    for tables in by_length.values():
        yield np.array(list(tables)), jax.tree.map(lambda *a: np.array(a), *tables.values())


def check_stack(stack: Stack, draws: Floats, source: Source) -> dict[int, list[Finding]]:
    """What failed, by place in the stack. ``draws`` is ``(fits, quantities, chains, draws)``."""
    if stack.like.checkable is None or draws[0, 0].size < LEAST_DRAWS:
        return {}
    found, central = {}, central_draws(draws)
    needs_own_model = bool(stack.like.bounds or stack.like.checkable.further)
    for places, tables in _tables(stack):
        size = max(_CELLS_AT_ONCE // tables.mask.shape[-1], 1)
        for part in (slice(first, first + size) for first in range(0, len(places), size)):
            at = places[part]
            examined = examine(stack.like, take(tables, part), stack.fits.hyper[at], central[at])
            alone = np.any([one.has_far_rows for one in examined], axis=0) | needs_own_model
            failed = [o.failed(one.level) for one in examined for o in one.outcomes.values()]
            for fit in np.flatnonzero(alone | np.any(failed, axis=0)).tolist():
                position = int(stack.fits.position[at[fit]])
                if alone[fit]:
                    checks = checks_of(source[position], np.moveaxis(draws[at[fit]], 0, 2))
                else:
                    checkable = stack.models.get(position, stack.like).checkable
                    checks = pattern_checks(examined, checkable.wordings if checkable else [], fit)
                found[int(at[fit])] = as_findings(checks)
    return found
