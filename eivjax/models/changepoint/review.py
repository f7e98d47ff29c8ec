"""What a changepoint fit's own draws say about it."""

import numpy as np

from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, Source, fault, warning
from eivjax.protocol.segments import Event

_MOST_EVENTS = 5
_RARE = 0.005
_LEAST_DRAWS = 100


def likely_changepoints(rows: int, draws: Floats) -> list[Event]:
    """The values of k, and no change, whose probabilities the draws can differentiate."""
    k = draws[..., 0]
    shares = np.bincount(k.ravel().astype(int), minlength=rows + 1) / k.size
    likely = sorted({*np.argsort(-shares)[:_MOST_EVENTS].tolist(), rows})
    return [
        Event(f"probability[{'no change' if value == rows else value}]", 0, value)
        for value in likely
        if _RARE <= shares[value] < 1
    ]


def modes(draws: Floats, labels: list[str]) -> list[Finding]:
    """Name the chains that stayed apart: their central 90% of some quantity do not overlap."""
    if draws.shape[1] < _LEAST_DRAWS:
        return []
    low, middle, high = np.quantile(draws[:, :: -(-draws.shape[1] // 5000)], [0.05, 0.5, 0.95], 1)
    gaps = low[:, None] - high
    gaps[..., 0] -= 1  # Neighbouring values of k are no separate modes.
    apart = np.maximum(gaps, gaps.swapaxes(0, 1)) > 0
    if not apart.any():
        return []
    homes = np.argmin(apart.any(axis=2), axis=1)
    telling = np.flatnonzero(apart.any(axis=(0, 1)))
    shown = list(dict.fromkeys([0, *telling[-2:].tolist()]))
    described = []
    for home in np.unique(homes):
        chains = np.flatnonzero(homes == home)
        where = ", ".join(f"{labels[q]} near {np.median(middle[chains, q]):.3g}" for q in shown)
        noun = "chains" if len(chains) > 1 else "chain"
        described.append(f"{noun} {', '.join(map(str, chains + 1))}: {where}")
    message = (
        f"The chains stayed in different modes ({'; '.join(described)}). The summaries pool "
        "them in proportions that mean nothing. Give starting values to study one mode."
    )
    return [fault(message)]


def short(k: Floats, rows: int) -> list[Finding]:
    shares = {"1": np.mean(k < 3), "2": np.mean(k > rows - 3)}
    return [
        warning(
            f"Segment {segment} has under three rows in {100 * share:.0f}% of the draws, so its "
            "summaries partly describe the prior.",
            Source.PRIOR,
        )
        for segment, share in shares.items()
        if share > 0.05
    ]


def likeliest(k: Floats, rows: int, labels: list[str] | None, drifting: bool) -> str:
    shares = np.bincount(k.ravel().astype(int)) / k.size
    row = int(np.argmax(shares))
    name = f" ({labels[row - 1]})" if labels else ""
    subject = "the line" if drifting else "the line or the population of x"
    where = "nothing changes" if row == rows else f"{subject} changes after row {row}{name}"
    return f"Most likely, {where}. That has a probability of {shares[row]:.2f}."
