"""Fit one chunk of a batch, and hold its results as plain arrays."""

import io
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from eivjax.batch.checks import check_stack
from eivjax.batch.engine import Settings
from eivjax.batch.result import Chunk
from eivjax.batch.rounds import Finished, finish
from eivjax.batch.scores import sensitivities
from eivjax.batch.stack import Source
from eivjax.numerics.arrays import T
from eivjax.protocol.findings import Finding, fault, has_fault, messages
from eivjax.runs.summary import GOOD_ESS, QUANTILES, is_precise, judge
from eivjax.runs.tape import MAY_MISS_A_FUNNEL

_LEAST_FOR_SCORES = 16
_MOST_WAITING = 4


def fit_chunk(
    source: Source, part: range, settings: Settings, progress: Callable[[int], None]
) -> Chunk:
    columns: dict[str, list[Any]] = defaultdict(list)

    def add(table: str, **values: Any) -> None:
        for name, column in zip(values, np.broadcast_arrays(*values.values()), strict=True):
            columns[f"{table}/{name}"].append(column.ravel())

    stacks, refused = source.stacks(part)
    for position, message in refused.items():
        add(
            "status",
            fit=position,
            status="refused",
            rows=0,
            sampler="",
            draws=0,
            burn_in=0,
            message=message,
        )
    drawn: Chunk = {}
    done = (f for stack in stacks for f in finish(stack, source, settings) if len(f.stack))
    for finished, (status, notes) in _overlapped(partial(_verdicts, source=source), done):
        fits, model = finished.stack.fits, finished.stack.like
        run = {
            "sampler": finished.sampler,
            "draws": finished.draws.shape[3],
            "burn_in": finished.burn_in,
        }
        add("status", fit=fits.position, status=status, rows=fits.rows, **run, message=notes)
        progress(len(finished.stack))
        if finished.columns is None:
            continue
        summary = {
            n: v if n in ("ess", "r_hat") else v * model.summarised(fits.unit)
            for n, v in finished.columns.items()
        }
        summary |= {
            name: summary[name] + model.summarised(fits.offset) for name in ("mean", *QUANTILES)
        }
        labels = np.array(model.reported.labels)
        add("summary", fit=fits.position[:, None], label=labels, **summary)
        if settings.sensitivity and model.likelihood and run["draws"] >= _LEAST_FOR_SCORES:
            names = {"label": labels[:, None], "hyperparameter": model.hypers.layout.labels}
            add(
                "sensitivities",
                fit=fits.position[:, None, None],
                **names,
                **sensitivities(finished, settings),
            )
        for i in range(len(finished.stack) if settings.keep_draws else 0):
            values = fits.offset[i] + fits.unit[i] * np.moveaxis(finished.draws[i], 0, 2)
            drawn |= {
                f"draws/{fits.position[i]}/{n}": v
                for n, v in model.quantities.split(values).items()
            }
    return {name: np.concatenate(parts) for name, parts in columns.items()} | drawn


def _overlapped(
    work: Callable[[Finished], T], made: Iterable[Finished]
) -> Iterator[tuple[Finished, T]]:
    """The host works on one group of fits, in a thread, while the devices sample the next."""
    waiting: deque[tuple[Finished, Future[T]]] = deque()
    with ThreadPoolExecutor(1) as host:
        for finished in made:
            waiting.append((finished, host.submit(work, finished)))
            while waiting and (waiting[0][1].done() or len(waiting) > _MOST_WAITING):
                finished, result = waiting.popleft()
                yield finished, result.result()
        yield from ((finished, result.result()) for finished, result in waiting)


def _verdicts(finished: Finished, source: Source) -> tuple[list[str], list[str]]:
    stack, columns, length = finished.stack, finished.columns, finished.draws.shape[3]
    if columns is None:
        message = f"The sampler gave a value that is not finite. {stack.like.failure_advice}"
        return ["failed"] * len(stack), [message] * len(stack)
    if finished.findings is not None:
        return _described([finished.findings])
    # Most fits have nothing to say, and judging each one would cost more than fitting it.
    quiet, findings = is_precise(columns, GOOD_ESS**-0.5), []
    misfits = check_stack(stack, finished.draws, source)
    for i, position in enumerate(stack.fits.position.tolist()):
        found, model = [], stack.models.get(position)
        if not finished.precise[i]:
            found.append(fault(f"The run was not precise enough after {length:,} draws per chain."))
        if not quiet[i]:
            found += judge({n: c[i] for n, c in columns.items()}, stack.like, length)
        if model is not None:
            found += [*model.review(np.moveaxis(finished.draws[i], 0, 2)), *model.findings]
        if finished.sampler == "gibbs" and stack.fits.has_funnel[i]:
            found.append(MAY_MISS_A_FUNNEL)
        findings.append(found + misfits.get(i, []))
    return _described(findings)


def _described(findings: list[list[Finding]]) -> tuple[list[str], list[str]]:
    statuses = ["not converged" if has_fault(found) else "converged" for found in findings]
    return statuses, ["\n".join(messages(found)) for found in findings]


def to_bytes(chunk: Chunk) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **chunk)
    return buffer.getvalue()


def from_bytes(stored: bytes) -> Chunk:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        return dict(arrays)
