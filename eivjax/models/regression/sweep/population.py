"""The conditionals of a learnt population: a regression of the true x on the covariates."""

import jax

from eivjax.models.conditionals.coefficients import CoefficientDraw
from eivjax.models.conditionals.covariance import CovarianceDraw, CovarianceNoise
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import LearntPopulation
from eivjax.numerics import linalg, streams
from eivjax.numerics.arrays import Array, Named
from eivjax.priors.mixture import Mixture


class PopulationDraw:
    """Of one normal population, or of one component of a mixture."""

    def __init__(self, priors: LearntPopulation | Mixture, hyper: Named, rows: Rows) -> None:
        self.coef = CoefficientDraw(priors.coef, hyper, rows)
        self.spread, self.dtype = CovarianceDraw(priors.spread, hyper), rows.x.dtype

    def __call__(
        self,
        old: tuple[Array, Array],
        design: Array,
        true_x: Array,
        noise: tuple[Array, CovarianceNoise],
    ) -> tuple[Array, Array]:
        """The covariance given the old coefficients, and then the coefficients given that."""
        offsets = true_x - linalg.matvec(old[0].T, design)
        covariance = self.spread(old[1], linalg.cross_products(offsets, offsets), noise[1])
        coef = self.coef.draw(self.coef.given(design, true_x, covariance), old[0], noise[0])
        return coef, covariance

    def start(self, key: jax.Array) -> tuple[Array, Array]:
        coef = streams.normal(streams.subkey(key, 0), self.coef.shape, self.dtype)
        return coef, self.spread.start(streams.subkey(key, 1), self.dtype)
