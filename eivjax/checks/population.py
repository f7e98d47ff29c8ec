"""A true x that is skewed, where the fit relies on its being normal.

A line with normal errors needs only the mean and variance of the true x. A curve needs its shape.
"""

import numpy as np
from scipy.special import ndtr

from eivjax.checks.least_squares import Line, dot
from eivjax.checks.outcome import Outcome
from eivjax.numerics.arrays import Floats
from eivjax.protocol.residuals import Residuals, Wording

_LEAST_ROWS = 10
_MUCH_MOVED = 0.5  # In standard deviations, and to first order, which understates a strong skew.


def _chance_of_skewness(skewness: Floats, rows: Floats) -> Floats:
    """The two-sided p-value for a normal sample (D'Agostino 1970)."""
    n = rows
    standardised = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = (
        3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    shape = np.sqrt(2 * (kurtosis - 1)) - 1
    z = np.arcsinh(standardised * np.sqrt((shape - 1) / 2)) / np.sqrt(np.log(shape) / 2)
    return np.asarray(2 * ndtr(-np.abs(z)))


def skewed_x(found: Residuals, line: Line) -> Outcome:
    population = found.population
    assert population is not None
    rows = line.kept.sum(axis=1)
    u = line.standardised(population.score) * line.kept
    skewness = dot(u * u, u) / rows
    # A skewed population moves each row's expected true x, by Tweedie's formula. The part of that
    # change which the coefficients can follow is their bias.
    in_sds = population.pull * line.weight * skewness[:, None] * (u * u - 1) / 2
    projection = np.einsum("fkn,fn->fk", line.basis, np.where(line.kept > 0, in_sds, 0))
    moved = np.linalg.norm(projection, axis=1)

    def describe(fit: int, words: Wording) -> str:
        return (
            f"The values of {words.predictors[0]!r} are skewed (their skewness is "
            f"{skewness[fit]:.1f}), and the fit takes the true ones to be normal. With these error "
            "bars that biases the estimates. Use population='mixture' (--population mixture) or, "
            "if x was set and not measured, errors='berkson' (--errors berkson)."
        )

    p_value = np.where(rows >= _LEAST_ROWS, _chance_of_skewness(skewness, rows), np.nan)
    return Outcome(p_value, moved > _MUCH_MOVED, describe)
