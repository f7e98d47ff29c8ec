"""What a reference knows of one parameter, and how far exact draws would stray from that."""

from typing import NamedTuple

import numpy as np

STATISTICS = "mean", "sd", "q2.5", "q97.5"
TAILS = np.array([0.025, 0.975])


class Marginal(NamedTuple):
    """``values`` follows ``STATISTICS``, and ``densities`` is at the two quantiles."""

    values: np.ndarray
    kurtosis: float
    densities: np.ndarray

    @property
    def sd(self) -> float:
        return self.values[1]

    def errors(self, draws: float) -> np.ndarray:
        """The standard error of each statistic, over this many independent draws."""
        of_sd = self.sd * np.sqrt(self.kurtosis - 1) / 2
        of_quantiles = np.sqrt(TAILS * (1 - TAILS)) / self.densities
        return np.array([self.sd, of_sd, *of_quantiles]) / np.sqrt(draws)

    def z(self, values: np.ndarray, draws: float) -> np.ndarray:
        return (values - self.values) / self.errors(draws)


class Reference(NamedTuple):
    """The intercept, slopes and scatter, in that order.

    ``worth`` states the reference's own error: it is the number of independent draws that would
    be as accurate, for the worst parameter.
    """

    marginals: list[Marginal]
    worth: float


def moments(weights: np.ndarray, means: np.ndarray, sds: np.ndarray | float = 0.0) -> tuple:
    """The mean, sd and kurtosis of a mixture of normal laws, or of points."""
    mean = np.sum(weights * means)
    square, variance = (means - mean) ** 2, sds**2
    second = np.sum(weights * (square + variance))
    fourth = np.sum(weights * (square * (square + 6 * variance) + 3 * variance**2))
    return mean, np.sqrt(second), fourth / second**2
