"""``sample_batch``: from many models to their summaries, chunk by chunk."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax

from eivjax.batch.arrays import EIVStack
from eivjax.batch.checkpoint import Checkpoint
from eivjax.batch.chunk import Chunk, fit_chunk
from eivjax.batch.engine import Settings
from eivjax.batch.exchange import fit_and_exchange
from eivjax.batch.result import Batch
from eivjax.batch.stack import Listed, Source
from eivjax.errors import InputError, check_choice, check_count
from eivjax.gibbs.tape import check_chains
from eivjax.numerics.entry_points import entry_point
from eivjax.numerics.forks import check_not_forked
from eivjax.protocol.model import Model
from eivjax.runs.context import progress_bar
from eivjax.runs.limits import check_run, most_sweeps

_PRECISION = 0.05
_MOST_DRAWS = 50_000
_CHUNK = 4096
_FEW = 100
_EXAMPLES = 8


@entry_point
def sample_batch(
    models: Iterable[Model] | Mapping[Any, Model] | EIVStack,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    burn_in: int | None = None,
    sampler: str = "auto",
    precision: float | None = None,
    max_draws: int | None = None,
    sensitivity: bool = False,
    keep_draws: bool | None = None,
    dtype: str = "float64",
    chunk_size: int | None = None,
    checkpoint: str | Path | None = None,
    progress: bool | None = None,
) -> Batch:
    """Fit many models at once, on all of JAX's devices and processes.

    Args:
        models: A list, a dictionary whose keys name the fits, or an `EIVStack`. The models may
            differ in length, and in kind.
        seed: A fit's random numbers depend on this and on its position alone.
        chains: As for `sample`.
        draws: As for `sample`.
        burn_in: As for `sample`.
        sampler: As for `sample`.
        precision: As for `sample`. The default, 0.05, asks for 400 effective draws.
        max_draws: The cap on each fit's draws per chain, 50,000 by default.
        sensitivity: Also find the derivatives of each posterior mean, by the score.
        keep_draws: Whether to keep the draws. By default, only for up to 100 fits.
        dtype: "float64", or "float32" for a device that is slow in float64.
        chunk_size: The fits held in memory, and checkpointed, at a time: 4,096 by default. It
            changes no result.
        checkpoint: A folder for finished chunks. The same call resumes from it.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The batch. A fit that fails does not raise: its `status` says what happened.

    Raises:
        InputError: If a setting cannot be used, or the checkpoint is of another batch.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> true_x, u, e = np.random.default_rng(0).normal(size=(3, 5, 30))
        >>> stack = ej.EIVStack(true_x + 0.3 * u, 2 * true_x + 0.6 * e, x_err=0.3)
        >>> ej.sample_batch(stack)
        Batch of 5 fits: 5 converged
    """
    check_not_forked()
    source: Source = models if isinstance(models, EIVStack) else Listed(models)
    if not (count := len(source.names)):
        raise InputError("the batch has no models.")
    check_choice("sampler", sampler, ("auto", "gibbs", "collapsed"))
    check_choice("dtype", dtype, ("float64", "float32"))
    if sensitivity and dtype == "float32":
        raise InputError("float32 is too coarse for sensitivities. Use float64 for them.")
    listed = source.models if isinstance(source, Listed) else []
    if sampler == "collapsed" and any(isinstance(m, Model) and m.space is None for m in listed):
        raise InputError("some of these models have no collapsed sampler. Use sampler='auto'.")
    if dtype == "float32" and any(isinstance(m, Model) and m.needs_float64 for m in listed):
        raise InputError(
            "float32 is too coarse for a curve, groups, or errors that are not plain bars. Use "
            "float64."
        )
    chains = check_count("chains", chains, 1)
    keep_draws = count <= _FEW if keep_draws is None else bool(keep_draws)
    examples = _examples(source)
    quantities = max((len(model.quantities.labels) for model in examples), default=1)
    check_run(
        quantities,
        chains=chains,
        draws=draws,
        burn_in=burn_in,
        precision=precision,
        max_draws=max_draws,
        kept_fits=count if keep_draws else 0,
    )
    if swept := [model for model in examples if model.gibbs]:
        check_chains(max(swept, key=lambda model: model.rows), chains)
    settings = Settings(
        check_count("seed", seed, 0),
        chains,
        draws,
        None if burn_in is None else int(burn_in),
        sampler,
        _PRECISION if precision is None else float(precision),
        min(max_draws or _MOST_DRAWS, most_sweeps(chains, quantities, int(burn_in or 0))),
        bool(sensitivity),
        keep_draws,
        dtype,
    )
    hosts = jax.process_count()
    size = (
        min(_CHUNK, -(-count // hosts))
        if chunk_size is None
        else check_count("chunk_size", chunk_size, 1)
    )
    parts = [range(count)[first : first + size] for first in range(0, count, size)]

    def fit_own_share() -> list[Chunk]:
        store = None if checkpoint is None else Checkpoint(checkpoint, source, settings)
        own_parts = parts[jax.process_index() :: hosts]
        with jax.enable_x64(dtype == "float64"):
            return _fit_parts(source, own_parts, settings, store, progress)

    chunks = fit_and_exchange(fit_own_share, len(parts))
    return Batch(source.names, chunks, settings.seed, settings.chains)


def _examples(source: Source) -> list[Model]:
    """Models that show how large a fit is. The tables of an ``EIVStack`` are all of one kind."""
    if isinstance(source, Listed):
        return [model for model in source.models if isinstance(model, Model)]
    stacks, _ = source.stacks(range(min(len(source.names), _EXAMPLES)))
    return [stack.like for stack in stacks]


def _fit_parts(
    source: Source,
    parts: list[range],
    settings: Settings,
    store: Checkpoint | None,
    show: bool | None,
) -> list[Chunk]:
    chunks, done, total = [], 0, sum(map(len, parts))
    with progress_bar(show) as report:

        def advance(fits: int) -> None:
            nonlocal done
            report("fitting", done := done + fits, total)

        for part in parts:
            before, chunk = done, store.read(part) if store else None
            if chunk is None:
                chunk = fit_chunk(source, part, settings, advance)
                if store:
                    store.write(part, chunk)
            chunks.append(chunk)
            advance(before + len(part) - done)
    return chunks
