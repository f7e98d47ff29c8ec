"""Fit one chunk of a batch, and hold its results as plain arrays."""

import io
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from eivjax.batch.engine import Settings
from eivjax.batch.rounds import Finished, finish
from eivjax.batch.scores import sensitivities
from eivjax.batch.stack import Source
from eivjax.sampling.summary import QUANTILES, judge

Chunk: TypeAlias = dict[str, Any]
"""Columns named ``table/column``, and each kept fit's ``draws/position/name``."""

_LEAST_FOR_SCORES = 16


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
    for finished in (f for stack in stacks for f in finish(stack, settings) if len(f.stack)):
        fits, model = finished.stack.fits, finished.stack.like
        status, messages = _verdicts(finished)
        run = {
            "sampler": finished.sampler,
            "draws": finished.draws.shape[3],
            "burn_in": finished.burn_in,
        }
        add("status", fit=fits.position, status=status, rows=fits.rows, **run, message=messages)
        progress(len(finished.stack))
        if finished.columns is None:
            continue
        summary = {
            n: v if n in ("ess", "r_hat") else v * model.visible(fits.unit)
            for n, v in finished.columns.items()
        }
        summary |= {
            name: summary[name] + model.visible(fits.offset) for name in ("mean", *QUANTILES)
        }
        labels = np.array(model.reported.labels)
        add("summary", fit=fits.position[:, None], label=labels, **summary)
        if settings.sensitivity and model.has_density and run["draws"] >= _LEAST_FOR_SCORES:
            names = {"label": labels[:, None], "hyperparameter": model.hypers.layout.labels}
            add(
                "sensitivities",
                fit=fits.position[:, None, None],
                **names,
                **sensitivities(finished, settings),
            )
        for i in range(len(finished.stack) * settings.keep_draws):
            values = fits.offset[i] + fits.unit[i] * np.moveaxis(finished.draws[i], 0, 2)
            drawn |= {
                f"draws/{fits.position[i]}/{n}": v
                for n, v in model.quantities.split(values).items()
            }
    return {name: np.concatenate(parts) for name, parts in columns.items()} | drawn


def _verdicts(finished: Finished) -> tuple[list[str], list[str]]:
    stack, columns, length = finished.stack, finished.columns, finished.draws.shape[3]
    if columns is None:
        message = f"The sampler gave a value that is not finite. {stack.like.failure_advice}"
        return ["failed"] * len(stack), [message] * len(stack)
    plain: Any = (columns["ess"] >= 400).all(axis=1) & (columns["r_hat"] <= 1.05).all(axis=1)
    statuses, messages = [], []
    for i, position in enumerate(stack.fits.position.tolist()):
        faults, doubts = [], []
        if not finished.precise[i]:
            faults = [f"The run was not precise enough after {length:,} draws per chain."]
        if not plain[i]:
            verdict = judge({n: c[i] for n, c in columns.items()}, stack.like, length)
            faults, doubts = faults + verdict.faults, verdict.doubts
        if model := stack.models.get(position):
            own = model.review(np.moveaxis(finished.draws[i], 0, 2))
            faults, doubts = own[0] + faults, [*doubts, *own[1], *model.cautions]
        statuses.append("not converged" if faults else "converged")
        messages.append("\n".join(faults + doubts))
    return statuses, messages


def to_bytes(chunk: Chunk) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **chunk)
    return buffer.getvalue()


def from_bytes(stored: bytes) -> Chunk:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        return dict(arrays)
