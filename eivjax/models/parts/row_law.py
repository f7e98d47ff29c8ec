"""The law of one row. Its density, its residual, a prediction and the draws of its true values
are all views of it.

    true x ~ population              x = true x + Lx u
    true y = level + slope true x + scatter      y = true y + Lxy u + Ly w

Here u and w are standard normal, and [[Lx, 0], [Lxy, Ly]] is the Cholesky factor of the errors'
covariance. In that form an exact row or a singular covariance is no special case, and needs no
jitter. Without a population, x is conditioned on, which is the law under Berkson errors.

Everything broadcasts over trailing axes, for NumPy or JAX, as in ``numerics.linalg``.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from eivjax.numerics import linalg, normal_sum
from eivjax.numerics.arrays import Array, array_namespace
from eivjax.numerics.linalg import add, matmul, matvec, minus, outer_square, transpose


class ErrorFactor(NamedTuple):
    """A block that is zero throughout is None."""

    x: Array | None = None  # (p, p, ...)
    xy: Array | None = None  # (m, p, ...)
    y: Array | None = None  # (m, m, ...)

    def times(self, x: Array | float, y: Array | float) -> "ErrorFactor":
        """With a factor on each side's error bars."""
        pairs = zip(self, (x, y, y), strict=True)
        return ErrorFactor(*(None if f is None else linalg.scaled(f, by) for f, by in pairs))


class Population(NamedTuple):
    """With ``log_shares`` it is a mixture, whose components run along the first batch axis."""

    mean: Array  # (p, ...)
    covariance: Array  # (p, p, ...)
    log_shares: Array | None = None


class Whitened(NamedTuple):
    """A row's errors as the standard normals behind them. One that has no effect is None."""

    u: Array | None = None
    w: Array | None = None


class Truth(NamedTuple):
    x: Array
    target: Array
    """The measured y, less the part of its error that goes with that of x."""
    y: Array


class Normal(NamedTuple):
    """A vector's distance from its mean, and its covariance."""

    residual: Array
    covariance: Array

    def log_density(self) -> Array:
        return linalg.log_normal(*self)


View: TypeAlias = tuple[Array, Normal]
"""A pair (A, (r, C)) which says of a standard normal s that r ~ N(A s, C)."""


class Measured(NamedTuple):
    """A row with its true values integrated out.

    ``y`` is about the line at the measured x, and ``x`` about its population, if it has one.
    """

    y: Normal
    x: Normal | None = None
    cross: Array | None = None  # The covariance of the two residuals, (m, p, ...).

    def y_given_x(self) -> Normal:
        if self.x is None or self.cross is None:
            return self.y
        gain = matmul(self.cross, linalg.inverse(self.x.covariance))
        return Normal(
            minus(self.y.residual, matvec(gain, self.x.residual)),
            add(self.y.covariance, -matmul(gain, transpose(self.cross))),
        )

    def _entries(self) -> tuple[list[Array], list[list[Array]]] | None:
        """As ``normal_sum`` takes them, where that is the faster route."""
        residual, covariance = list(self.y.residual), [list(row) for row in self.y.covariance]
        if self.x is not None:
            if self.cross is None:
                return None
            lower = [[*cross, *own] for cross, own in zip(self.cross, covariance, strict=True)]
            residual = [*self.x.residual, *residual]
            covariance = [*map(list, self.x.covariance), *lower]
        return (residual, covariance) if len(residual) <= normal_sum.MOST_DIMENSIONS else None

    def log_densities(self) -> Array:
        if entries := self._entries():
            return normal_sum.log_normal_rows(*entries)
        of_y = self.y_given_x().log_density()
        return of_y if self.x is None else of_y + self.x.log_density()

    def log_density_sum(self, mask: Array, count: Array) -> Array:
        """Terms that add up to the rows' log densities. Padding must have zero residuals."""
        if entries := self._entries():
            return normal_sum.log_normal_sum(*entries, mask, count)
        return self.log_densities() * mask


class RowLaw(NamedTuple):
    level: Array | None  # (m, ...)
    slope: Array  # (m, p, ...)
    scatter: Array | None  # (m, m, ...)
    errors: ErrorFactor
    population: Population | None

    def line(self, x: Array) -> Array:
        return add(matvec(self.slope, x), self.level, own=1)

    @property
    def noise(self) -> Array:
        """The covariance of the measured y, given the true x."""
        if self.errors.y is not None:
            return add(outer_square(self.errors.y), self.scatter)
        assert self.scatter is not None
        return self.scatter

    def _loading(self, x_factor: Array) -> Array:
        """How u enters the residual of y about the line at the measured x."""
        return add(-matmul(self.slope, x_factor), self.errors.xy)

    def measured(self, x: Array, y: Array) -> Measured:
        of_y, of_x = Normal(minus(y, self.line(x)), self.noise), None
        if self.population is not None:
            of_x = Normal(minus(x, self.population.mean), self.population.covariance)
        if (factor := self.errors.x) is None:
            return Measured(of_y, of_x)
        of_errors = outer_square(factor)
        if self.errors.xy is None:
            # The same in fewer operations for each row, and in a form that XLA fuses whole.
            cross = matmul(-self.slope, of_errors)
            added = matmul(matmul(self.slope, of_errors), transpose(self.slope))
        else:
            load = self._loading(factor)
            cross, added = matmul(load, transpose(factor)), outer_square(load)
        of_y = Normal(of_y.residual, add(of_y.covariance, added))
        if of_x is None:
            return Measured(of_y)
        return Measured(of_y, Normal(of_x.residual, add(of_x.covariance, of_errors)), cross)

    def truth(self, x: Array, y: Array, errors: Whitened) -> Truth:
        true_x, target = _less(x, self.errors.x, errors.u), _less(y, self.errors.xy, errors.u)
        if self.scatter is None:
            return Truth(true_x, target, self.line(true_x))
        return Truth(true_x, target, _less(target, self.errors.y, errors.w))

    def views_of_u(self, x: Array, y: Array) -> list[View]:
        """What the measured y says of the x errors, and then what any population says."""
        assert self.errors.x is not None
        views = [(self._loading(self.errors.x), Normal(minus(y, self.line(x)), self.noise))]
        if self.population is not None:
            offset = Normal(minus(x, self.population.mean), self.population.covariance)
            views.append((self.errors.x, offset))
        return views

    def draw_u(self, x: Array, y: Array, noise: Array | None) -> Array | None:
        """The x errors given the measured row, with w integrated out."""
        if self.errors.x is None or noise is None:
            return None
        return draw_standard(noise, map(information_from, self.views_of_u(x, y)))

    def draw_w(self, true_x: Array, target: Array, noise: Array | None) -> Array | None:
        """The y errors given the true x."""
        if self.errors.y is None or self.scatter is None or noise is None:
            return None
        residual = Normal(minus(target, self.line(true_x)), self.scatter)
        return draw_standard(noise, [information_from((self.errors.y, residual))])

    def draw_errors(self, x: Array, y: Array, noise: Whitened) -> Whitened:
        """Both, as one block. ``noise`` is standard normal."""
        return self.with_drawn_w(x, y, self.draw_u(x, y, noise.u), noise.w)

    def with_drawn_w(self, x: Array, y: Array, u: Array | None, noise: Array | None) -> Whitened:
        """Draw the standardised errors of y given those of x, ``u``, and return both."""
        true_x, target, _ = self.truth(x, y, Whitened(u))
        return Whitened(u, self.draw_w(true_x, target, noise))


def _less(values: Array, factor: Array | None, standard: Array | None) -> Array:
    return values if factor is None or standard is None else values - matvec(factor, standard)


def information_from(view: View) -> tuple[Array, Array]:
    """What a view adds to the precision of its standard normal, and to precision times mean."""
    factor, (residual, covariance) = view
    weighted = matmul(transpose(factor), linalg.inverse(covariance))
    return matmul(weighted, factor), matvec(weighted, residual)


def draw_standard(noise: Array, information: Iterable[tuple[Array, Array]]) -> Array:
    """Draw a standard normal, given what some views say. Its precision is never below one."""
    precision = linalg.eye_like(noise[:, None])
    shift = array_namespace(noise).zeros_like(noise)
    for added_precision, added_shift in information:
        precision = precision + added_precision
        shift = shift + added_shift
    return linalg.normal_from_precision(precision, shift, noise)
