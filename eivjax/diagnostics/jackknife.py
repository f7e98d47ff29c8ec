"""Running sums over stretches of each chain, and the jackknife error of a function of them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eivjax.diagnostics.effective_size import mean_error, mean_size
from eivjax.diagnostics.series import LEAST_DRAWS
from eivjax.numerics.arrays import Floats


class Estimate(NamedTuple):
    value: Floats
    mcse: Floats


class Batches:
    """Each chain cut into nearly equal stretches. Sums are ``(..., chains, batches, outputs)``."""

    def __init__(self, chains: int, length: int, in_all: int = 256) -> None:
        self.chains, self.length = chains, length
        self.count = min(length, max(in_all // chains, 16))
        self.edges = np.arange(self.count + 1) * length // self.count

    def __iter__(self) -> Iterator[slice]:
        return map(slice, self.edges[:-1], self.edges[1:])

    def add(self, sums: Floats, values: Floats, first: int) -> None:
        """Add the values of draws ``first`` onwards. Those outside the run are ignored."""
        start, stop = max(first, 0), min(first + values.shape[-2], self.length)
        if start >= stop:
            return
        low, high = np.searchsorted(self.edges, [start, stop - 1], side="right") - 1
        cuts = np.maximum(self.edges[low : high + 1], start) - start
        kept = values[..., start - first : stop - first, :]
        sums[..., low : high + 1, :] += np.add.reduceat(kept, cuts, axis=-2)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.edges[:-1], axis=-2)

    def jackknife(self, function: Callable[..., Floats], *sums: Floats) -> Estimate:
        """``function`` of the means, and its error, which allows for correlated batches."""
        total, sizes = self.chains * self.length, np.diff(self.edges)[:, None]
        totals = [s.sum(axis=(-3, -2), keepdims=True) for s in sums]
        value = function(*(t / total for t in totals))[..., 0, 0, :]
        if self.count < LEAST_DRAWS:
            return Estimate(value, np.full_like(value, np.nan))
        without = function(*((t - s) / (total - sizes) for t, s in zip(totals, sums, strict=True)))
        pseudo = (value[..., None, None, :] - without) * (self.chains * self.count - 1)
        series = np.moveaxis(pseudo, -1, -3).reshape(-1, self.chains, self.count)
        # Scaled, because the squares of a derivative can leave the range of a float.
        scale = np.abs(series).max(axis=(1, 2), keepdims=True)
        usable = np.isfinite(scale) & (scale > 0)
        series = np.divide(series, scale, out=np.zeros_like(series), where=usable)
        unit = np.where(np.isfinite(scale), scale, np.nan).ravel()
        error = mean_error(series, mean_size(series)) * unit
        return Estimate(value, error.reshape(value.shape))
