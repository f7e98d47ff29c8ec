"""Forward mode through the whole chain (Jacobi, Joshi and Zhu 2018)."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from eivjax.diagnostics.jackknife import Batches, Estimate
from eivjax.diagnostics.statistic import Statistic
from eivjax.gibbs.program import advance_tangents
from eivjax.gibbs.tape import GibbsTape
from eivjax.numerics.arrays import Floats
from eivjax.numerics.compiler import float64
from eivjax.protocol.target import Target
from eivjax.runs.context import Report
from eivjax.sampling.run import Run

_MOST_DIRECTIONS = 36
_TANGENT_NUMBERS = 2**24
_GROWTH = 3.0


class Pathwise(NamedTuple):
    estimate: Estimate  # (directions, outputs)
    growing: bool
    tangents: Floats | None  # (directions, chains, draws, outputs)


def _groups(tape: GibbsTape, wrt: list[int]) -> Floats:
    """Unit directions, ``(groups, directions, hyperparameters)``, padded with zero ones."""
    room = _TANGENT_NUMBERS // (tape.chains * tape.model.work)
    count = -(-len(wrt) // max(min(_MOST_DIRECTIONS, room), 1))
    size = -(-len(wrt) // count)
    directions = np.zeros((count * size, len(tape.model.hypers.values)))
    directions[np.arange(len(wrt)), wrt] = 1
    return directions.reshape(count, size, -1)


def _blocks(tape: GibbsTape, directions: dict[str, Floats]) -> Iterator[tuple[Floats, Floats]]:
    """Replay the run with tangents: each block's draws, and theirs."""
    size = len(next(iter(directions.values())))
    zeros = jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape)), tape.first)
    states, tangents, (seeds, hyper, data), moving = jax.device_put(
        (tape.first, zeros, tape.inputs(), directions)
    )
    for index in range(len(tape) // tape.block):
        states, tangents, draws, moved = advance_tangents(
            tape.program, states, tangents, seeds, index, hyper, moving, data
        )
        yield np.asarray(draws), np.asarray(moved)


def _grows(sums: Floats, spread: Floats) -> bool:
    """Whether the tangents in any direction are much larger late in the run than early."""
    size = (np.abs(sums) / np.where(spread > 0, spread, 1)).max(axis=(1, 3))
    quarter = size.shape[1] // 4
    if quarter < 2 or not np.isfinite(size).all():
        return not np.isfinite(size).all()
    early, late = np.median(size[:, :quarter], axis=1), np.median(size[:, -quarter:], axis=1)
    return bool((late > _GROWTH * early).any())


@float64
def pathwise(
    run: Run,
    target: Target,
    values: Floats,
    statistic: Statistic,
    wrt: list[int],
    keep: bool,
    report: Report,
) -> Pathwise:
    """Tangents are summed as the chain runs, a group of directions at a time."""
    tape = run.tape
    assert isinstance(tape, GibbsTape)
    layout, batches = tape.model.hypers.layout, Batches(tape.chains, run.length)
    means = batches.sums(statistic.features(values))[:, None]
    groups, sweeps = _groups(tape, wrt), run.burn_in + run.length
    # Blocks that do not move stay out of the derivative altogether.
    moving = [name for name, at in layout.slices.items() if groups[..., at].any()]
    estimates, kept, growing = [], [], False
    for number, group in enumerate(groups):
        blocks = _blocks(tape, {name: layout.split(group)[name] for name in moving})
        sums = np.zeros((len(means), len(group), *means.shape[2:]))
        own = wrt[number * len(group) :][: len(group)]
        plain, pieces = np.zeros(sums.shape[1:]), []
        with np.errstate(all="ignore"):
            for first, (draws, moved) in zip(range(0, sweeps, tape.block), blocks, strict=False):
                moved = target.tangents(draws, moved)
                for place, term in target.direct_terms(draws, own):
                    moved[place] += term
                batches.add(plain, moved, first - run.burn_in)
                if (slopes := statistic.slopes(target.values(draws))) is not None:
                    batches.add(sums, slopes[:, None] * moved, first - run.burn_in)
                if keep:
                    pieces.append(moved)
                report("differentiating", number * sweeps + first, len(groups) * sweeps)
            weighted = plain[None] if slopes is None else sums
            estimates.append(batches.jackknife(statistic.combine, means, weighted))
            growing |= _grows(plain, values.std(axis=(0, 1)))
        if keep:
            kept.append(np.concatenate(pieces, axis=2)[:, :, run.burn_in : sweeps])
    parts = zip(*estimates, strict=True)
    estimate = Estimate(*(np.concatenate(part)[: len(wrt)] for part in parts))
    return Pathwise(estimate, growing, np.concatenate(kept)[: len(wrt)] if keep else None)
