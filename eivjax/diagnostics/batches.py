"""Multivariate batch means, and the sample sizes built on them (Vats, Flegal and Jones 2019)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from eivjax.diagnostics.effective_size import autocovariance, mean_size, require_size
from eivjax.diagnostics.scale_reduction import whitening
from eivjax.diagnostics.series import as_series, pooled
from eivjax.errors import TooShortError, check_between, check_choice, check_count
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point, entry_points

_LEAST_BATCHES = 5


@entry_points
class BatchMeans(NamedTuple):
    """The result of `batch_means`.

    Attributes:
        mean: Each quantity's mean.
        covariance: That of the central limit theorem, which is that of the mean times `draws`.
        draws: Their number, over all chains.
        batch_size: The draws in each batch.
        lugsail: Whether the bias was offset.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
        >>> ej.diagnostics.batch_means(draws).mcse.round(2)
        array([0.02, 0.02])
    """

    mean: Floats
    covariance: Floats
    draws: int
    batch_size: int
    lugsail: bool

    @property
    def mcse(self) -> Floats:
        """The Monte Carlo error of each mean."""
        return np.sqrt(np.diag(self.covariance) / self.draws)

    @property
    def eigenvalues(self) -> Floats:
        """Those of the standard-error matrix, the square root of ``covariance``. Ascending."""
        return np.sqrt(np.linalg.eigvalsh(self.covariance).clip(0))


def _autoregression(rho: Floats, total: int) -> Floats:
    """Yule-Walker coefficients by Levinson's recursion, with the order that AIC prefers."""
    coef, variance = np.zeros(0), 1.0
    best = 0.0, coef
    for order in range(1, len(rho)):
        partial = (rho[order] - coef @ rho[order - 1 : 0 : -1]) / variance
        if not abs(partial) < 1:
            break
        coef, variance = np.r_[coef - partial * coef[::-1], partial], variance * (1 - partial**2)
        best = min(best, (total * math.log(variance) + 2 * order, coef), key=lambda fit: fit[0])
    return best[1]


def _bias_length(covariance: Floats, total: int) -> float:
    """Batches of size b leave a relative bias of this over b, by an autoregressive fit."""
    if covariance[0] == 0:
        return 0.0
    rho = covariance[: min(int(10 * math.log10(total)), len(covariance) // 2) + 1] / covariance[0]
    coef = _autoregression(rho, total)
    if not len(coef):
        return 0.0
    # Sums of rho(k) and k rho(k) over all lags, from the recursion's companion matrix.
    companion = np.vstack([coef, np.eye(len(coef))[:-1]])
    rest = np.eye(len(coef)) - companion
    summed = np.linalg.solve(rest, companion @ rho[: len(coef)])
    return float(2 * np.linalg.solve(rest, summed)[0] / (1 + 2 * summed[0]))


def _choose_size(series: Floats, batch_size: int | str) -> int:
    size, chains, length = series.shape
    if not isinstance(batch_size, str):
        return check_count("batch_size", batch_size, 1)
    check_choice("batch size", batch_size, ("auto", "sqrt", "cube_root"))
    if batch_size != "auto":
        return int(length ** (1 / 2 if batch_size == "sqrt" else 1 / 3) + 1e-9)
    require_size(mean_size(series), "a batch-means estimate")
    # The size with the least mean squared error (Liu, Vats and Flegal 2022). Each quantity
    # counts by its relative error, so that units do not matter.
    lengths = [_bias_length(row, chains * length) for row in autocovariance(series)]
    best = (chains * length * np.mean(np.square(lengths))) ** (1 / 3)
    return max(min(int(best), length // math.ceil(max(2 * size, 10) / chains)), 1)


def _covariance(deviations: Floats, batch_size: int) -> Floats:
    size, chains, length = deviations.shape
    count = length // batch_size
    means = pooled(deviations[..., : count * batch_size].reshape(size, -1, batch_size).mean(axis=2))
    return batch_size * means @ means.T / (chains * count - 1)


def _estimate(series: Floats, batch_size: int, lugsail: bool) -> BatchMeans:
    size, chains, length = series.shape
    batches, needed = chains * (length // batch_size), max(size + 1, _LEAST_BATCHES)
    if batches < needed:
        raise TooShortError(
            f"batch means of {size} quantities need {needed} or more batches, and a size of "
            f"{batch_size} gives {batches}. Run the chains for longer."
        )
    mean = pooled(series).mean(axis=1)
    deviations = series - mean[:, None, None]
    plain = _covariance(deviations, batch_size)
    if lugsail and batch_size >= 3:
        raised = 2 * plain - _covariance(deviations, batch_size // 3)
        sd = np.sqrt(np.diag(plain))
        if sd.all() and np.linalg.eigvalsh(raised / np.outer(sd, sd))[0] > 0:
            return BatchMeans(mean, raised, chains * length, batch_size, True)
    return BatchMeans(mean, plain, chains * length, batch_size, False)


@entry_point
def batch_means(
    draws: ArrayLike, batch_size: int | str = "auto", *, lugsail: bool = True
) -> BatchMeans:
    """The joint Monte Carlo error of the means.

    Args:
        draws: An array `(chains, draws, ...)`.
        batch_size: A number, "auto" (from an autoregressive fit), or the "sqrt" or "cube_root"
            of a chain's length. The cube root, which Brown uses, badly understates the error of
            a slow chain.
        lugsail: Offset the downward bias (Vats and Flegal 2022). If that estimate is not
            positive definite the plain one is returned, and the result's `lugsail` says so.

    Returns:
        The means and their covariance.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
        >>> ej.diagnostics.batch_means(draws).covariance.shape
        (2, 2)
    """
    series, _ = as_series(draws, "a batch-means estimate")
    return _estimate(series, _choose_size(series, batch_size), lugsail)


@entry_point
def multivariate_ess(
    draws: ArrayLike, batch_size: int | str = "auto", *, lugsail: bool = True
) -> float:
    """The number of independent draws whose mean has as small a confidence region.

    Args:
        draws: An array `(chains, draws, ...)`.
        batch_size: As for `batch_means`.
        lugsail: As for `batch_means`.

    Returns:
        One figure for all the quantities (Vats, Flegal and Jones 2019).

    Raises:
        InputError: If a draw is not finite, or a quantity is constant or follows from the
            others.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
        >>> bool(3000 < ej.diagnostics.multivariate_ess(draws) < 5000)
        True
    """
    series, _ = as_series(draws, "a multivariate effective sample size")
    size, total = len(series), series[0].size
    if total <= size:
        raise TooShortError(f"{total} draws are too few for {size} quantities.")
    deviations = pooled(series) - pooled(series).mean(axis=1, keepdims=True)
    white = (whitening(deviations) @ deviations * math.sqrt(total - 1)).reshape(series.shape)
    estimate = _estimate(white, _choose_size(series, batch_size), lugsail)
    return total * math.exp(-np.linalg.slogdet(estimate.covariance)[1] / size)


@entry_point
def minimum_ess(quantities: int, precision: float = 0.05, confidence: float = 0.95) -> int:
    """The ``multivariate_ess`` at which the confidence region is ``precision`` of the posterior.

    Args:
        quantities: How many are estimated together.
        precision: The region's size, as a share of the posterior's.
        confidence: The probability that the region holds the true means.

    Returns:
        The effective size to aim for.

    Raises:
        InputError: If an argument is out of range.

    Examples:
        >>> import eivjax as ej
        >>> ej.diagnostics.minimum_ess(1), ej.diagnostics.minimum_ess(10)
        (6146, 8831)
    """
    p = check_count("quantities", quantities, 1)
    precision = check_between("precision", precision, 0, 1)
    cut = chdtri(p, 1 - check_between("confidence", confidence, 0, 1))
    ball = math.pi * math.exp(2 / p * (math.log(2 / p) - math.lgamma(p / 2)))
    return round(ball * cut / precision**2)
