"""What a changepoint fit's own draws say about it."""

import numpy as np

from eivjax.models.changepoint.data import Data
from eivjax.models.misfit import error_scale, excess_scatter
from eivjax.protocol.layout import Floats, Layout
from eivjax.protocol.model import Event
from eivjax.protocol.prior import Prior

_MOST_EVENTS = 5
_RARE = 0.005
_LEAST_DRAWS = 100


def likely_changepoints(k: Floats, rows: int) -> list[Event]:
    """The values of k, and no change, whose probabilities the draws can differentiate."""
    shares = np.bincount(k.ravel().astype(int), minlength=rows + 1) / k.size
    likely = sorted({*np.argsort(-shares)[:_MOST_EVENTS].tolist(), rows})
    return [
        Event(f"probability[{'no change' if value == rows else value}]", 0, value)
        for value in likely
        if _RARE <= shares[value] < 1
    ]


def modes(draws: Floats, labels: list[str]) -> list[str]:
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
        described.append(
            f"chain{'s' * (len(chains) > 1)} {', '.join(map(str, chains + 1))}: {where}"
        )
    return [
        f"The chains stayed in different modes ({'; '.join(described)}). The summaries pool them "
        "in proportions that mean nothing. Give starting values to study one mode."
    ]


def short(k: Floats, rows: int) -> list[str]:
    shares = {"1": np.mean(k < 3), "2": np.mean(k > rows - 3)}
    return [
        f"Segment {segment} has under three rows in {100 * share:.0f}% of the draws, so its "
        "summaries partly describe the prior."
        for segment, share in shares.items()
        if share > 0.05
    ]


def misfit(data: Data, hypers: Prior, quantities: Layout, draws: Floats) -> list[str]:
    """With both errors known, no variance is left to take up a scatter about the lines."""
    rows = int(data.count)
    x_var = error_scale(hypers, "x") ** 2 * data.x_var[:rows]
    y_var = error_scale(hypers, "y") ** 2 * data.y_var[:rows]

    def chi_square(draw: Floats) -> float:
        named = quantities.split(draw)
        segment = (np.arange(rows) >= named["changepoint"]).astype(int)
        slope, intercept = named["slope"][segment], named["intercept"][segment]
        residual = data.y[:rows] - intercept - slope * (data.x[:rows] - data.origin)
        return float(np.sum(residual**2 / (y_var + slope**2 * x_var)))

    remedy = "y_err stands for all the noise in y: leave it out to estimate that noise."
    return excess_scatter(chi_square, draws, rows - 4, remedy)
