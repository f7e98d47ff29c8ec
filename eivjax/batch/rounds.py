"""Lengthen a stack's chains in rounds. A fit leaves as soon as it is precise enough."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eivjax.batch.collapsed import MOST_DIMENSIONS, CollapsedEngine
from eivjax.batch.engine import Engine, Inputs, Settings, inputs_for
from eivjax.batch.gibbs import GibbsEngine
from eivjax.batch.stack import Source, Stack, take
from eivjax.batch.summaries import summarise
from eivjax.collapsed.density import Allowance
from eivjax.errors import SamplingError
from eivjax.numerics.arrays import Flags, Floats, Integers, Tree
from eivjax.protocol.findings import Finding
from eivjax.protocol.model import Model
from eivjax.runs.context import quiet
from eivjax.runs.starts import stream
from eivjax.runs.summary import is_precise
from eivjax.sampling.choice import Request

_MOST_HELD = 2**23


class Finished(NamedTuple):
    """Some fits of one length. ``draws`` are ``(fits, quantities, chains, draws)``, and scaled."""

    stack: Stack
    sampler: str
    burn_in: int
    draws: Floats
    columns: dict[str, Floats] | None
    """None if a draw was not finite."""
    precise: Flags
    findings: list[Finding] | None = None
    """All that there is to say, if this is one fit that was sampled on its own."""


class _Running(NamedTuple):
    at: Integers
    inputs: Inputs
    state: Tree
    draws: Floats


class _Rounds:
    def __init__(self, stack: Stack, engine: Engine, settings: Settings, last: bool) -> None:
        self.stack, self.engine, self.settings, self.last = stack, engine, settings, last
        self.cap = int(
            settings.draws or min(settings.max_draws, np.inf if last else engine.patience)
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
        final = kept >= self.cap and self.last
        trusted = finite & self.engine.trusted(running.state)
        if len(at := np.flatnonzero(finite if final else trusted)):
            # Ranks would cost the collapsed sampler more than its draws. Its weights are watched.
            judged = draws if len(at) == len(draws) else draws[at]
            columns = summarise(
                judged[:, : len(self.stack.like.reported.labels)], ranked=sampler == "gibbs"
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


def _on_its_own(model: Model, stack: Stack, settings: Settings) -> Finished:
    """As ``sample`` would, with its search for modes and its richer proposal, in float64."""
    seed = int(stream(settings.seed, "batch", int(stack.fits.position[0])).generate_state(1)[0])
    free = np.full((settings.chains, len(model.quantities.labels)), np.nan)
    request = Request(
        model,
        seed,
        free,
        settings.draws,
        settings.burn_in,
        min(settings.precision, model.precision),
        settings.max_draws,
        quiet,
    )
    try:
        # Its program is compiled once for the whole batch.
        run = (
            request.collapsed()
            if settings.sampler == "collapsed"
            else request.carefully(Allowance(0))
        )
    except SamplingError:
        return Finished(stack, "collapsed", 0, np.zeros((1, 0, 0, 0)), None, np.zeros(1, bool))
    draws, columns = (
        np.moveaxis(run.draws, 2, 0)[None],
        {n: c[None] for n, c in run.columns.items()},
    )
    return Finished(
        stack,
        run.tape.sampler,
        run.burn_in,
        draws,
        columns,
        np.ones(1, bool),
        run.all_findings,
    )


def finish(stack: Stack, source: Source, settings: Settings) -> Iterator[Finished]:
    """Together by the collapsed sampler, and one by one where its simple proposal would not do.

    Models that have no collapsed form, or suit it badly, run their Gibbs sweeps together.
    """
    model = stack.like
    suits = model.space and model.identified and len(model.quantities.labels) <= MOST_DIMENSIONS
    if settings.sampler == "gibbs" or (settings.sampler == "auto" and model.gibbs and not suits):
        yield from _Rounds(stack, GibbsEngine(model, settings), settings, last=True)
        return
    linked = model.likelihood is not None and model.likelihood.links_rows
    alone = stack.fits.has_funnel | stack.fits.has_rivals | (linked or not (model.gibbs or suits))
    left, plain = np.flatnonzero(alone), np.flatnonzero(~alone)
    if len(plain):
        rounds = _Rounds(
            stack.select(plain), CollapsedEngine(model, settings), settings, last=False
        )
        yield from rounds
        left = np.concatenate([left, plain[rounds.left]])
    for at in left:
        yield _on_its_own(
            source[stack.fits.position[at]], stack.select(slice(at, at + 1)), settings
        )
