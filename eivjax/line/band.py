"""A fitted line and its covariance, as predictions need them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from eivjax.inputs.columns import Columns
from eivjax.numerics.arrays import Floats


class Band(NamedTuple):
    """In the user's units, but about ``pivot``, so that a far origin costs no digits."""

    x: Columns
    y: Columns
    pivot: float
    level: float
    slope: float
    cov: Floats
    factor: float
    """On the variance of every error bar."""
    freedom: int | None
    """That of the factor, if it came from the residuals."""
    y_variance: float
    """That of a reading, if the fit estimated it. Else zero."""

    @property
    def reach(self) -> float:
        """Half the 95% interval, in standard errors."""
        return float(ndtri(0.975) if self.freedom is None else stdtrit(self.freedom, 0.975))

    def mean(self, x: Floats) -> Floats:
        return self.level + self.slope * (x - self.pivot)

    def variance(self, x: Floats) -> Floats:
        design = np.stack([np.ones_like(x), x - self.pivot])
        return np.sum(design * (self.cov @ design), axis=0).clip(0)
