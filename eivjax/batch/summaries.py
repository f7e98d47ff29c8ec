"""The summaries of many fits' draws, ``(fits, quantities, chains, draws)``."""

import numpy as np

from eivjax.batch.devices import ForEachFit
from eivjax.diagnostics.effective_size import (
    LEAST_ESS,
    geyer_size,
    short_memory_size,
    size_by_stays,
)
from eivjax.diagnostics.scale_reduction import reduction
from eivjax.diagnostics.series import halves
from eivjax.numerics.arrays import Array, Floats
from eivjax.runs.summary import describe_series, order_statistics

_NUMBERS_AT_ONCE = 2**16
_LAGS = 26  # An independence sampler that passed its audit forgets in a few steps.
_WORTH_COMPILING = 2**18  # Numbers.


@ForEachFit
def mixing(_: None, draws: Array) -> tuple[Array, Array]:
    split = halves(draws)
    return short_memory_size(split, _LAGS), reduction(split)


def _tail_size(draws: Floats, columns: dict[str, Floats]) -> Floats:
    """That of the draws outside the 95% interval, where a simple proposal is most often thin."""
    moves = np.ones(draws[:, :1].shape, bool)
    moves[..., 1:] = (draws[..., 1:] != draws[..., :-1]).any(axis=1, keepdims=True)
    low, high = (columns[name][..., None, None] for name in ("q2.5", "q97.5"))
    return size_by_stays(moves, (draws <= low) | (draws >= high))


def _of_a_piece(draws: Floats, ranked: bool, compiled: bool) -> dict[str, Floats]:
    series = draws.reshape(-1, *draws.shape[2:]).astype(float, copy=False)
    found = order_statistics(series) if compiled else describe_series(series, ranked=ranked)
    columns = {name: column.reshape(draws.shape[:2]) for name, column in found.items()}
    if not ranked:
        tails = _tail_size(series.reshape(draws.shape), columns)
        columns["ess"] = np.minimum(columns.get("ess", np.inf), tails)
    return columns


def summarise(draws: Floats, *, ranked: bool) -> dict[str, Floats]:
    """As ``describe_series``. Unless ``ranked``, the draws are an independence sampler's, and
    ``ess`` is the smaller of that of their values and that of their tails.

    For many fits, the devices find the values' effective sizes and R-hat. The sorting stays on the
    host, where NumPy is ten times as quick as XLA is on a CPU.
    """
    compiled = not ranked and draws.size >= _WORTH_COMPILING and draws.shape[3] > 4 * _LAGS
    pieces = np.array_split(draws, min(-(-draws.size // _NUMBERS_AT_ONCE), len(draws)))
    parts = [_of_a_piece(piece, ranked, compiled) for piece in pieces]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not compiled:
        return columns
    size, r_hat = (a.astype(float) for a in mixing(None, 4 * draws[0].size, draws))
    if (slow := np.isnan(size)).any():
        size[slow] = geyer_size(halves(draws[slow].astype(float)))
    mcse = columns["sd"] / np.sqrt(np.where(size >= LEAST_ESS, size, np.nan))
    size = np.minimum(size, columns.pop("ess"))
    return columns | {"mcse": mcse, "ess": size, "r_hat": r_hat}
