"""Checks and transforms of draws, held as series ``(quantities, chains, draws)``."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from eivjax.errors import InputError, TooShortError
from eivjax.numerics.arrays import Array, Floats, array_namespace

LEAST_DRAWS = 8
A = TypeVar("A", Floats, Array)


def as_series(
    draws: ArrayLike, figure: str, *, least: int = LEAST_DRAWS, chains: int = 1
) -> tuple[Floats, Callable[[Floats], Any]]:
    """The checked series, and a function that gives one result per series the input's shape."""
    array = np.atleast_2d(np.asarray(draws, float))
    if not np.isfinite(array).all():
        chain, draw = np.argwhere(~np.isfinite(array))[0][:2]
        raise InputError(f"draw {draw} of chain {chain} is not finite, so there is no {figure}.")
    if array.shape[1] < least:
        raise TooShortError(
            f"{figure} needs {least} or more draws in each chain, and there are "
            f"{array.shape[1]}. The draws must be shaped (chains, draws, ...)."
        )
    if len(array) < chains:
        raise TooShortError(f"{figure} needs {chains} or more chains, not {len(array)}.")
    series = np.moveaxis(array.reshape(*array.shape[:2], -1), 2, 0)
    return np.ascontiguousarray(series), lambda v: v.reshape(array.shape[2:] + v.shape[1:])[()]


def pooled(series: Floats) -> Floats:
    return series.reshape(len(series), -1)


def halves(series: A) -> A:
    """Each chain as two, so that a drift shows as a difference between chains."""
    half = series.shape[2] // 2
    return array_namespace(series).concatenate([series[..., :half], series[..., -half:]], axis=1)


def normal_scores(series: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Ties share their average rank."""
    values = pooled(series)
    size = values.shape[1]
    # Average ranks are whole or half numbers, so one table serves every series.
    table = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    order = (np.argsort(values, axis=1) + size * np.arange(len(values))[:, None]).ravel()
    fresh = np.r_[True, np.diff(values.ravel()[order]) != 0, True]
    fresh[::size] = True
    edges = np.flatnonzero(fresh)
    ties = np.diff(edges)
    scores = np.empty(values.size)
    scores[order] = np.repeat(table[2 * (edges[:-1] % size) + ties - 1], ties)
    return scores.reshape(series.shape)


def ratio(top: A, bottom: A) -> A:
    """A quotient that is NaN or infinite, without a warning, where a series is constant."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return top / bottom


def centred(series: A) -> A:
    """Subtract each chain's mean, in a way that leaves a constant chain exactly zero."""
    shifted = series - series[..., :1]
    return shifted - shifted.mean(axis=2, keepdims=True)


def thinned(draws: Floats, most: float) -> Floats:
    """About this many of ``(chains, draws, ...)`` at most, evenly spaced along each chain."""
    return draws[:, :: max(min(int(draws[..., 0].size / most), draws.shape[1] // 16), 1)]
