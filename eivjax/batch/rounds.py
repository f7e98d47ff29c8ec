"""Lengthen a stack's chains in rounds. A fit leaves as soon as it is precise enough."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eivjax.batch.collapsed import MOST_DIMENSIONS, CollapsedEngine
from eivjax.batch.engine import Engine, Inputs, Settings, inputs_for
from eivjax.batch.gibbs import GibbsEngine
from eivjax.batch.stack import Stack, take
from eivjax.numerics.arrays import Flags, Floats, Integers, Tree
from eivjax.runs.summary import describe_series, is_precise

_MOST_HELD = 2**23
_NUMBERS_AT_ONCE = 2**16


class Finished(NamedTuple):
    """Some fits of one length. ``draws`` are ``(fits, quantities, chains, draws)``, and scaled."""

    stack: Stack
    sampler: str
    burn_in: int
    draws: Floats
    columns: dict[str, Floats] | None
    """None if a draw was not finite."""
    precise: Flags


class _Running(NamedTuple):
    at: Integers
    inputs: Inputs
    state: Tree
    draws: Floats


def _describe(draws: Floats, ranked: bool) -> dict[str, Floats]:
    series = draws.reshape(-1, *draws.shape[2:]).astype(float, copy=False)
    pieces = np.array_split(series, min(-(-series.size // _NUMBERS_AT_ONCE), len(series)))
    parts = [describe_series(piece, ranked=ranked) for piece in pieces]
    return {n: np.concatenate([p[n] for p in parts]).reshape(draws.shape[:2]) for n in parts[0]}


class _Rounds:
    def __init__(self, stack: Stack, engine: Engine, settings: Settings, last: bool) -> None:
        self.stack, self.engine, self.settings, self.last = stack, engine, settings, last
        self.cap = int(
            min(settings.draws or settings.max_draws, np.inf if last else engine.patience)
        )
        self.left: list[int] = []
        """The fits that another sampler should try."""

    def __iter__(self) -> Iterator[Finished]:
        inputs, settings = inputs_for(self.stack, self.settings), self.settings
        state, suited = self.engine.start(inputs)
        suited |= self.last
        self.left += np.flatnonzero(~suited).tolist()
        shape = len(self.stack), len(self.stack.like.quantities.labels), settings.chains, 0
        running = _Running(np.arange(shape[0]), inputs, state, np.zeros(shape, settings.dtype))
        yield from self._from(
            take(running, suited), settings.draws or min(self.engine.first, self.cap)
        )

    def _from(self, running: _Running, kept: int) -> Iterator[Finished]:
        while count := len(running.at):
            burn_in = (
                self.engine.burn_in(kept)
                if self.settings.burn_in is None
                else self.settings.burn_in
            )
            if count > 1 and np.prod(running.draws.shape[:3]) * (burn_in + kept) > _MOST_HELD:
                for half in slice(count // 2), slice(count // 2, count):
                    yield from self._from(take(running, half), kept)
                return
            running = self._grown(running, burn_in + kept)
            leaving = np.zeros(count, bool)
            yield from self._judged(running, burn_in, kept, leaving)
            running = take(running, ~leaving)
            blocks = -(-(burn_in + kept) * 4 // (3 * self.engine.block))
            kept = min(
                max(blocks * self.engine.block - self.engine.burn_in(kept * 3 // 2), kept + 1),
                self.cap,
            )

    def _grown(self, running: _Running, length: int) -> _Running:
        state, blocks, block = running.state, [running.draws], self.engine.block
        for index in range(running.draws.shape[3] // block, -(-length // block)):
            state, draws = self.engine.advance(state, running.inputs, index)
            blocks.append(draws)
        return running._replace(state=state, draws=np.concatenate(blocks, axis=3))

    def _judged(
        self, running: _Running, burn_in: int, kept: int, leaving: Flags
    ) -> Iterator[Finished]:
        """Yield the fits that are done, and mark them, and those given up, in ``leaving``."""
        draws, sampler = running.draws[..., burn_in : burn_in + kept], self.engine.sampler
        finite = np.asarray(np.isfinite(draws).all(axis=(1, 2, 3)))
        final = kept >= self.cap and (self.last or self.settings.draws is not None)
        trusted = finite & self.engine.trusted(running.state)
        if len(at := np.flatnonzero(finite if final and self.last else trusted)):
            # Ranks would cost the collapsed sampler more than its draws. Its weights are watched.
            columns = _describe(
                draws[at, : len(self.stack.like.reported.labels)], ranked=sampler == "gibbs"
            )
            precise = (
                is_precise(columns, self.settings.precision) | (self.settings.draws is not None)
            ) & trusted[at]
            done = precise | final
            leaving[at[done]] = True
            stack = self.stack.select(running.at[at[done]])
            yield Finished(
                stack,
                sampler,
                burn_in,
                draws[at[done]],
                {n: c[done] for n, c in columns.items()},
                precise[done],
            )
        stuck = ~leaving & (~finite | (kept >= self.cap))
        leaving |= stuck
        if self.last:
            yield Finished(
                self.stack.select(running.at[stuck]),
                sampler,
                burn_in,
                draws[stuck],
                None,
                np.zeros(stuck.sum(), bool),
            )
        else:
            self.left += running.at[stuck].tolist()


def finish(stack: Stack, settings: Settings) -> Iterator[Finished]:
    """By the collapsed sampler where it applies, and by Gibbs where it does not or gives up."""
    model = stack.like
    suits = model.space and model.identified and len(model.quantities.labels) <= MOST_DIMENSIONS
    only = settings.sampler == "collapsed" or (settings.sampler == "auto" and model.gibbs is None)
    if only or (settings.sampler == "auto" and suits):
        rounds = _Rounds(stack, CollapsedEngine(model, settings), settings, last=only)
        yield from rounds
        stack = stack.select(np.array(rounds.left, int))
    if len(stack):
        yield from _Rounds(stack, GibbsEngine(model, settings), settings, last=True)
