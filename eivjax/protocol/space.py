"""A model's parameters as one point without constraints, for the collapsed samplers.

A standard deviation has two forms. Its logarithm suits a search for the mode, and NUTS. But where
it may well be zero, the logarithm has a long tail that no proposal fits. The ``bounded`` form is
arcsinh(sd / KNEE): linear near zero, logarithmic far from it, and with no density below it.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from eivjax.numerics import elementary
from eivjax.numerics.arrays import Array, Floats, Tree, array_namespace
from eivjax.protocol.parameters import ContinuousPrior, JointPrior, pieces

KNEE = 0.25

P = TypeVar("P")


def spread_at(free: Array, bounded: Array | bool) -> tuple[Array, Array, Array]:
    """A standard deviation, its logarithm, and the logarithm of its derivative."""
    xp = array_namespace(free)
    up = xp.exp(free)
    if bounded is False:
        return up, free, free
    # XLA's own sinh and cosh take five times as long.
    sd, slope = xp.where(bounded, KNEE / 2 * (up - 1 / up), up), KNEE / 2 * (up + 1 / up)
    return sd, elementary.log(sd), xp.where(bounded, elementary.log(slope), free)


class Landmark(NamedTuple):
    """A point of the unbounded form near a mode, and the root of a rough covariance there."""

    point: Floats
    root: Floats


class Chart(Protocol):
    """Other coordinates for the bounded form of a space, in which a proposal fits better.

    It works on the host, on points ``(points, dimension)``.
    """

    def to_space(self, points: Floats) -> tuple[Floats, Floats]:
        """The space's points, and the log of the map's Jacobian. It is NaN outside the chart."""

    def from_space(self, points: Floats) -> Floats: ...


@dataclass(frozen=True)
class Space(Generic[P]):
    """Each parameter's free coordinates, end to end. Every prior must be continuous."""

    joint: JointPrior[P]

    @property
    def _priors(self) -> tuple[ContinuousPrior, ...]:
        return cast(tuple[ContinuousPrior, ...], self.joint.priors)

    @property
    def dimension(self) -> int:
        return sum(prior.dimension for prior in self._priors)

    @property
    def mirror(self) -> Floats:
        """Signs that turn the first parameter about zero, where a second mode most often lies."""
        first, signs = self._priors[0], np.ones(self.dimension)
        signs[: first.dimension] = -1
        signs[first.spreads] = 1
        return signs

    @property
    def spreads(self) -> list[int]:
        """The coordinates that stand for a standard deviation."""
        places = self._split(np.arange(self.dimension))
        return [int(own[i]) for prior, own in places for i in prior.spreads]

    def _split(self, point: Array) -> list[tuple[ContinuousPrior, Array]]:
        return list(
            zip(self._priors, pieces(point, (p.dimension for p in self._priors)), strict=True)
        )

    def constrain(self, point: Array, bounded: Array | bool, data: Tree) -> tuple[P, Array | float]:
        """The parameters, and the log of the map's Jacobian."""
        found = {
            prior.name: prior.constrain(own, bounded, data) for prior, own in self._split(point)
        }
        params = self.joint.gather(**{name: value for name, (value, _) in found.items()})
        return params, sum(log_jacobian for _, log_jacobian in found.values())

    def unconstrain(self, params: P, data: Tree) -> Floats:
        pairs = zip(self._priors, self.joint.values(params), strict=True)
        return np.concatenate([prior.unconstrain(value, data) for prior, (_, value) in pairs])

    def to_bounded(self, points: Floats) -> tuple[Floats, Floats]:
        """Points ``(..., dimension)`` in the bounded form, and each coordinate's derivative."""
        at = self.spreads
        moved, slopes, relative = (
            points.copy(),
            np.ones_like(points),
            np.exp(points[..., at]) / KNEE,
        )
        moved[..., at], slopes[..., at] = np.arcsinh(relative), relative / np.hypot(1, relative)
        return moved, slopes
