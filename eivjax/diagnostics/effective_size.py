"""Autocorrelations, and the effective sample sizes that follow (Vehtari et al. 2021)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eivjax.diagnostics.series import as_series, centred, halves, normal_scores, pooled, ratio
from eivjax.errors import TooShortError, check_choice, check_count
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Flags, Floats, array_namespace
from eivjax.numerics.entry_points import entry_point

LEAST_ESS = 20
"""Below this many effective draws, a Monte Carlo error is itself too uncertain to state."""


def autocovariance(series: Floats) -> Floats:
    """``(quantities, lags)``, averaged over the chains."""
    length = series.shape[2]
    step = 2 ** max(length.bit_length() - 2, 0)
    padded = -(-2 * length // step) * step
    spectrum = np.fft.rfft(centred(series), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return np.fft.irfft(power, padded)[:, :length] / length


def _geyer(series: Array, covariance: Array) -> tuple[Array, Array]:
    """The effective size, and whether the sequence ended before these autocovariances did."""
    (_, chains, length), xp = series.shape, array_namespace(series)
    within = covariance[:, :1] * length / (length - 1)
    means = (series - series[:, :1, :1]).mean(axis=2)
    between = means.var(axis=1, ddof=1, keepdims=True) if chains > 1 else 0.0
    rho = 1 - ratio(within - covariance, covariance[:, :1] + between)
    count = max((covariance.shape[1] - 1) // 2, 1)
    place = np.arange(count)
    even = xp.where(place == 0, 1, rho[:, : 2 * count : 2])
    pairs = even + rho[:, 1 : 2 * count : 2]
    kept = xp.argmin((pairs > 0) & (place < count - 1), axis=1)[:, None]
    time = 2 * xp.sum(xp.minimum.accumulate(pairs, axis=1) * (place < kept), axis=1) - 1
    last, total = xp.take_along_axis(even, kept, axis=1)[:, 0], chains * length
    size = total / xp.maximum(time + xp.maximum(last, 0), 1 / math.log10(total))
    return size, kept[:, 0] < count - 1


def geyer_size(series: Floats) -> Floats:
    """The effective size by Geyer's (1992) initial monotone sequence. NaN for a constant."""
    return np.asarray(_geyer(series, autocovariance(series))[0])


def short_memory_size(series: Array, lags: int) -> Array:
    """The same from a few lags, for NumPy or JAX. It is NaN where those are too few."""
    xp, (_, chains, length), offsets = array_namespace(series), series.shape, centred(series)
    # With zeros between the chains, each lag is one product of two long rows.
    spaced = xp.pad(offsets, [(0, 0), (0, 0), (0, lags)]).reshape(len(series), -1)
    end = spaced.shape[1] - lags
    sums = linalg.totals([spaced[:, :end] * spaced[:, lag : end + lag] for lag in range(lags)])
    size, ended = _geyer(series, xp.stack(sums, axis=1) / (chains * length))
    return xp.where(ended, size, np.nan)


def size_by_stays(moves: Flags, marked: Flags) -> Floats:
    """An independence sampler's effective size for the share of its draws that are ``marked``.

    Its successive points are nearly independent, so what counts is how long it stays at them: a
    stay of k draws adds k squared to the variance. ``moves`` is true at the first draw of each.
    Both end in ``(chains, draws)``.
    """
    step = np.arange(moves.shape[-1], dtype=np.float32)
    age = step - np.maximum.accumulate(step * moves, axis=-1)
    squares = np.einsum("...cd,...cd->...", marked.astype(np.float32), 2 * age + 1)
    share = np.count_nonzero(marked, axis=(-2, -1)) / np.maximum(squares, 1)
    return np.asarray(math.prod(marked.shape[-2:]) * share, float)


def mean_size(series: Floats) -> Floats:
    return geyer_size(halves(series))


def quantile_size(series: Floats, probability: float) -> Floats:
    cut = np.quantile(pooled(series), probability, axis=1)
    return mean_size((series <= cut[:, None, None]).astype(float))


def mean_error(series: Floats, size: Floats) -> Floats:
    """The standard error of the mean: zero for a constant, NaN if ``size`` is too small."""
    sd = pooled(series - series[:, :1, :1]).std(axis=1, ddof=1)
    return np.where(sd == 0, 0.0, sd / np.sqrt(np.where(size >= LEAST_ESS, size, np.nan)))


def require_size(size: Floats, figure: str) -> Floats:
    if (size < LEAST_ESS).any():
        raise TooShortError(
            f"{figure} needs about {LEAST_ESS} effective draws, and the run has "
            f"{np.nanmin(size):.0f}. Run the chains for longer."
        )
    return size


@entry_point
def autocorrelation(draws: ArrayLike, lags: int = 20) -> Any:
    """The autocorrelations, averaged over the chains.

    Args:
        draws: An array `(chains, draws, ...)`.
        lags: The largest lag.

    Returns:
        Those at lags 0 to `lags`, on a last axis.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> abs(ej.diagnostics.autocorrelation(draws, 2)).round(1)
        array([1., 0., 0.])
    """
    lags = check_count("lags", lags, 0)
    series, shaped = as_series(draws, f"an autocorrelation at lag {lags}", least=max(4 * lags, 8))
    covariance = autocovariance(series)
    return shaped(ratio(covariance[:, : lags + 1], covariance[:, :1]))


@entry_point
def ess(draws: ArrayLike, kind: str = "bulk") -> Any:
    """The effective sample size: how many independent draws these are worth.

    Args:
        draws: An array `(chains, draws, ...)`.
        kind: "bulk" (of the ranks), "tail" (of the 5% and 95% quantiles) or "mean".

    Returns:
        One figure for each quantity.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> bool(3500 < ej.diagnostics.ess(draws) < 4500)
        True
    """
    check_choice("kind of effective sample size", kind, ("bulk", "tail", "mean"))
    series, shaped = as_series(draws, "an effective sample size")
    if kind == "tail":
        return shaped(np.fmin(quantile_size(series, 0.05), quantile_size(series, 0.95)))
    return shaped(
        mean_size(series) if kind == "mean" else geyer_size(normal_scores(halves(series)))
    )


@entry_point
def inefficiency(draws: ArrayLike) -> Any:
    """The number of draws that are worth one independent draw, for the mean.

    Args:
        draws: An array `(chains, draws, ...)`.

    Returns:
        One figure for each quantity.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> round(float(ej.diagnostics.inefficiency(draws.repeat(3, axis=1))))
        3
    """
    series, shaped = as_series(draws, "an inefficiency factor")
    return shaped(series[0].size / require_size(mean_size(series), "an inefficiency factor"))


@entry_point
def mcse(draws: ArrayLike) -> Any:
    """The Monte Carlo standard error of the mean.

    Args:
        draws: An array `(chains, draws, ...)`.

    Returns:
        One figure for each quantity.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> round(float(ej.diagnostics.mcse(draws)), 2)
        0.02
    """
    series, shaped = as_series(draws, "a Monte Carlo error")
    return shaped(mean_error(series, require_size(mean_size(series), "a Monte Carlo error")))
