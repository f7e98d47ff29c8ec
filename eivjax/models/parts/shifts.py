"""How a group's own line, and errors that rows share, change the law of a row."""

from typing import NamedTuple

from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.effects import Residual
from eivjax.models.parts.row_law import Population
from eivjax.numerics.arrays import Array, array_namespace


class Distortion(NamedTuple):
    """What an instrument makes of a true value, before the error of the single reading."""

    offset: Array | float = 0.0
    factor: Array | None = None
    zero: Array | float = 0.0
    """The scaled value that a factor leaves where it is."""

    def __call__(self, true: Array) -> Array:
        stretched = true if self.factor is None else self.zero + self.factor * (true - self.zero)
        return stretched + self.offset

    def undone(self, seen: Array) -> Array:
        moved = seen - self.offset
        return moved if self.factor is None else self.zero + (moved - self.zero) / self.factor

    def of_variance(self, variance: Array) -> Array:
        return variance if self.factor is None else (variance[0, 0] * self.factor**2)[None, None]


class Shifts(NamedTuple):
    """By row, and scaled. The first three are real, and the distortions are errors."""

    intercept: Array | float = 0.0
    slope: Array | None = None
    x_mean: Array | float = 0.0
    x: Distortion = Distortion()
    y: Distortion = Distortion()

    def applied(self, law: CurvedLaw) -> CurvedLaw:
        """The law whose true values are the distorted ones."""

        def mean(seen: Array) -> Array:
            true_x = self.x.undone(seen)
            own = law.mean(true_x) + self.intercept
            return self.y(own if self.slope is None else own + self.slope * true_x)

        slope, population = law.slope, law.population
        if slope is not None:
            slope = slope if self.slope is None else slope + self.slope
            slope = slope if self.y.factor is None else slope * self.y.factor
            slope = slope if self.x.factor is None else slope / self.x.factor
        if population is not None:
            centre = self.x(population.mean[0] + self.x_mean)
            population = Population(centre[None], self.x.of_variance(population.covariance))
        scatter = None if law.scatter is None else self.y.of_variance(law.scatter)
        return law._replace(mean=mean, slope=slope, scatter=scatter, population=population)


def near_normal(
    law: CurvedLaw, x: Array, y: Array, mask: Array, limits: Array | None
) -> list[Residual]:
    """That of y given x, then any of x. They are normal for a line with normal errors."""
    law = law._replace(x_reading=None)
    given = law.given(x)
    if law.has_normal_mean:
        mean, swing = law.expected(x, given.centre), law.swing(given)
    else:
        up, down = (law.expected(x, given.centre + u * given.spread) for u in (1, -1))
        mean, swing = (up + down) / 2, (up - down) / 2
    gap, variance, weight = law.gap(y, mean), law.noise + swing**2, mask
    if limits is not None:
        # A limit says about this share of what a measurement would.
        xp = array_namespace(gap)
        met = xp.clip((limits * gap / xp.sqrt(variance)).real, -30, 30)
        weight = mask / (1 + xp.abs(limits) * xp.exp(1.2 * met - 0.57))
    found = [Residual(gap, variance, weight)]
    if law.population is not None:
        of_errors = 0 if law.errors.x is None else law.errors.x[0, 0] ** 2
        centre, covariance, _ = law.population
        found.append(Residual(x - centre[0], covariance[0, 0] + of_errors, mask))
    return found
