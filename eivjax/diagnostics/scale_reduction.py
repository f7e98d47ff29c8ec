"""Factors that compare the spread between chains with the spread within them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eivjax.diagnostics.series import A, as_series, centred, halves, normal_scores, pooled, ratio
from eivjax.errors import InputError, TooShortError, check_count
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_point


def _within_and_between(series: A) -> tuple[A, A]:
    """The mean variance within a chain, and the variance of the chains' means."""
    within = (centred(series) ** 2).sum(axis=2).mean(axis=1) / (series.shape[2] - 1)
    return within, (series - series[:, :1, :1]).mean(axis=2).var(axis=1, ddof=1)


def reduction(series: A) -> A:
    within, between = _within_and_between(series)
    return (1 - 1 / series.shape[2] + ratio(between, within)) ** 0.5


def rank_reduction(split: Floats, scores: Floats) -> Floats:
    """The larger factor of the ranks, ``scores``, and of the ranked distances from the median."""
    folded = np.abs(split - np.median(pooled(split), axis=1)[:, None, None])
    return np.fmax(reduction(scores), reduction(normal_scores(folded)))


@entry_point
def r_hat(draws: ArrayLike) -> Any:
    """Rank-normalised split R-hat (Vehtari et al. 2021). Above 1.01, the chains disagree.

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
        >>> bool(ej.diagnostics.r_hat(draws) < 1.01)
        True
        >>> bool(ej.diagnostics.r_hat(draws + np.arange(4)[:, None]) < 1.01)
        False
    """
    series, shaped = as_series(draws, "R-hat")
    split = halves(series)
    return shaped(rank_reduction(split, normal_scores(split)))


@entry_point
def gelman_rubin(draws: ArrayLike) -> Any:
    """Gelman and Rubin's (1992) factor sqrt(V / W), with no degrees-of-freedom correction.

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
        >>> round(float(ej.diagnostics.gelman_rubin(draws)), 2)
        1.0
    """
    series, shaped = as_series(draws, "Gelman and Rubin's factor", chains=2)
    _, chains, length = series.shape
    within, between = _within_and_between(series)
    return shaped(np.sqrt(1 - 1 / length + (1 + 1 / chains) * ratio(between, within)))


@entry_point
def brooks_gelman(draws: ArrayLike) -> float:
    """Brooks and Gelman's (1998) factor: the largest ``gelman_rubin`` of any linear combination.

    Args:
        draws: An array `(chains, draws, ...)`.

    Returns:
        One figure for all the quantities.

    Raises:
        InputError: If a draw is not finite, or a quantity is constant or follows from the
            others.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
        >>> round(float(ej.diagnostics.brooks_gelman(draws)), 2)
        1.0
    """
    series, _ = as_series(draws, "Brooks and Gelman's factor", chains=2)
    size, chains, length = series.shape
    if chains * (length - 1) < 2 * size:
        raise TooShortError(f"Brooks and Gelman's factor of {size} quantities needs more draws.")
    white = whitening(pooled(centred(series))) * np.sqrt(chains * (length - 1))
    between = np.atleast_2d(np.cov(white @ (series - series[:, :1, :1]).mean(axis=2)))
    return float(np.sqrt(1 - 1 / length + (1 + 1 / chains) * np.linalg.eigvalsh(between)[-1]))


def whitening(deviations: Floats) -> Floats:
    """The matrix that makes these rows orthonormal, found without squaring their condition."""
    norms = np.linalg.norm(deviations, axis=1, keepdims=True)
    if norms.all():
        _, singular, vectors = np.linalg.svd(np.linalg.qr((deviations / norms).T, mode="r"))
        if singular[-1] > 1e-12:
            return vectors / singular[:, None] / norms.T
    raise InputError("a quantity is constant, or a linear function of the others. Leave it out.")


@entry_point
def nested_r_hat(draws: ArrayLike, groups: int) -> Any:
    """Nested R-hat (Margossian et al. 2024), for many short chains.

    The chains form ``groups`` consecutive groups, and those in a group must share a start.

    Args:
        draws: An array `(chains, draws, ...)`.
        groups: How many groups the chains form.

    Returns:
        One figure for each quantity.

    Raises:
        InputError: If a draw is not finite, or a setting cannot be used.
        TooShortError: If the run is too short for this figure.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
        >>> round(float(ej.diagnostics.nested_r_hat(draws.reshape(400, 10), 4)), 1)
        1.0
    """
    groups = check_count("groups", groups, 2)
    series, shaped = as_series(draws, "nested R-hat", least=1, chains=2 * groups)
    size, chains, length = series.shape
    if chains % groups:
        raise InputError(f"{chains} chains do not divide into {groups} equal groups.")
    nested = (series - series[:, :1, :1]).reshape(size, groups, -1, length)
    inside_chains = nested.var(axis=3, ddof=1).mean(axis=2) if length > 1 else 0.0
    within = (nested.mean(axis=3).var(axis=2, ddof=1) + inside_chains).mean(axis=1)
    return shaped(np.sqrt(1 + ratio(nested.mean(axis=(2, 3)).var(axis=1, ddof=1), within)))
