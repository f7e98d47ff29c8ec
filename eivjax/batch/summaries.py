"""The summaries of many fits' draws, ``(fits, quantities, chains, draws)``."""

import numpy as np

from eivjax.batch.devices import ForEachFit
from eivjax.diagnostics.effective_size import LEAST_ESS, geyer_size, short_memory_size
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


def summarise(draws: Floats, *, ranked: bool) -> dict[str, Floats]:
    """As ``describe_series``. For many fits, the devices find the effective sizes and R-hat.

    The sorting stays on the host, where NumPy is ten times as quick as XLA is on a CPU.
    """
    fits, quantities, _, length = draws.shape
    compiled = not ranked and draws.size >= _WORTH_COMPILING and length > 4 * _LAGS
    pieces = np.array_split(draws, min(-(-draws.size // _NUMBERS_AT_ONCE), fits))
    series = (piece.reshape(-1, *draws.shape[2:]).astype(float, copy=False) for piece in pieces)
    parts = [order_statistics(s) if compiled else describe_series(s, ranked=ranked) for s in series]
    columns = {n: np.concatenate([p[n] for p in parts]).reshape(fits, quantities) for n in parts[0]}
    if not compiled:
        return columns
    size, r_hat = (a.astype(float) for a in mixing(None, 4 * draws[0].size, draws))
    if (slow := np.isnan(size)).any():
        size[slow] = geyer_size(halves(draws[slow].astype(float)))
    mcse = columns["sd"] / np.sqrt(np.where(size >= LEAST_ESS, size, np.nan))
    return columns | {"mcse": mcse, "ess": size, "r_hat": r_hat}
