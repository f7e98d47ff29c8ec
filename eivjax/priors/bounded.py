"""Coefficients whose normal prior is cut off at bounds, or that are fixed where the two meet.

Bounds are on the reported coefficients. The prior must be stated on those same ones, with no
covariances, so that it is a product of truncated normals and its constant is known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Flags, Floats, Named, Tree, array_namespace
from eivjax.numerics.elementary import LOG_2PI
from eivjax.numerics.truncated import clipped, log_between
from eivjax.priors.coefficients import Coefficients, Whitened
from eivjax.protocol.space import Chart

UNBOUNDED = 1e18
"""It stands for an infinite bound, whose derivatives would not be finite."""


class Bounds(NamedTuple):
    """Scaled, and of the coefficients' shape. A table's ``bounds`` holds them."""

    low: Array
    high: Array


def _beyond(z: Array) -> Array:
    """log(1 + exp(z)), less its straight part."""
    xp = array_namespace(z)
    return xp.log1p(xp.exp(xp.where(z < 0, z, -z)))


def _log_room(gap: Array) -> Array:
    xp = array_namespace(gap)
    return xp.log(xp.finfo(gap.dtype).tiny - xp.expm1(-gap))


@dataclass(frozen=True)
class BoundedCoefficients(Coefficients):
    """``bounded`` and ``fixed`` are places among the flattened coefficients.

    A fixed one is recorded as zero, and its block's offset holds its value. So its draws are
    exactly constant, whatever the rounding.
    """

    bounded: tuple[int, ...]
    fixed: tuple[int, ...]

    @property
    def moving(self) -> list[int]:
        return [at for at in range(self.size) if at not in self.fixed]

    @property
    def dimension(self) -> int:
        return len(self.moving)

    def marks(self, places: tuple[int, ...], ndim: int = 1) -> Flags:
        return np.isin(np.arange(self.size), places).reshape(-1, *[1] * (ndim - 1))

    def ends(self, data: Tree, ndim: int = 1) -> tuple[Array, Array]:
        low, high = (linalg.widened(self.flat(end), ndim, 1) for end in data.bounds)
        return low, high

    def to_held(self, value: Array, data: Tree) -> Array:
        """The flattened value, with each coefficient that has bounds as it is reported."""
        held = self.marks(self.bounded + self.fixed, value.ndim - 1)
        return array_namespace(value).where(held, super().record(value, data), self.flat(value))

    def from_held(self, flat: Array, data: Tree) -> Array:
        held = self.shaped(self.marks(self.bounded + self.fixed, flat.ndim))
        value = super().restore(flat, data)
        return array_namespace(value).where(held, value, self.shaped(flat))

    def whitened(self, hyper: Named, data: Tree) -> Whitened:
        (root, centre, _), (mean, variance) = super().whitened(hyper, data), self.moments(hyper)
        xp, at, moving = array_namespace(root), np.array(self.bounded, int), ~self.marks(self.fixed)
        low, high = ((end[at] - mean[at]) / xp.sqrt(variance[at]) for end in self.ends(data))
        log_normaliser = -xp.sum(moving * (xp.log(variance) + LOG_2PI)) / 2
        log_mass = log_between(low, high).sum()
        return Whitened(root * moving[:, None], centre * moving, log_normaliser - log_mass)

    def constrain(self, free: Array, bounded: Array | bool, data: Tree) -> tuple[Array, Array]:
        """A smooth clip: logarithmic near a bound, and linear far from it, where a ridge of
        correlated coefficients so stays straight.
        """
        xp, (low, high) = array_namespace(free, data), self.ends(data, free.ndim)
        entries, zero = dict(zip(self.moving, free, strict=True)), 0 * free.sum(axis=0)
        point = xp.stack([entries.get(at, zero) for at in range(self.size)]) + clipped(0, low, high)
        inside, below, above = (
            clipped(point, low, high),
            _beyond(point - low),
            _beyond(high - point),
        )
        outside = xp.where(point < inside, inside - point, point - inside)
        logs = _log_room(high - low) - outside - below - above
        log_jacobian = xp.where(self.marks(self.bounded, free.ndim), logs, 0).sum(axis=0)
        return self.from_held(inside + (below - above), data), log_jacobian

    def unconstrain(self, value: Array, data: Tree) -> Array:
        low, high = self.ends(data, value.ndim - 1)
        held = clipped(self.to_held(value, data), low, high)
        point = held + (_log_room(held - low) - _log_room(high - held)) - clipped(0, low, high)
        return point[np.array(self.moving, int)]

    def record(self, value: Array, data: Tree) -> Array:
        inside = clipped(super().record(value, data), *self.ends(data, value.ndim - 1))
        return array_namespace(inside).where(self.marks(self.fixed, inside.ndim), 0, inside)

    def restore(self, quantities: Array, data: Tree) -> Array:
        low, high = self.ends(data, quantities.ndim)
        fixed, inside = self.marks(self.fixed, quantities.ndim), clipped(quantities, low, high)
        return super().restore(array_namespace(inside).where(fixed, low, inside), data)

    def marginal(self, index: int, at: Floats, hyper: Named, data: Tree) -> Array | None:
        (low, high), (mean, variance) = self.ends(data), self.moments(hyper)
        to_prior, to_output, _ = data.bases[self.name]
        term = index // self.shape[1]
        if index in self.fixed or (to_prior[term] != to_output[term]).any():
            return None
        inside = (at >= low[index]) & (at <= high[index])
        return np.where(inside, -((at - mean[index]) ** 2) / (2 * variance[index]), -np.inf)


@dataclass(frozen=True)
class Within:
    """A ``Chart`` made for free coefficients, none of them fixed, cut off at the bounds."""

    chart: Chart
    prior: BoundedCoefficients
    data: Tree

    def to_space(self, points: Floats) -> tuple[Floats, Floats]:
        (moved, log_jacobian), prior = self.chart.to_space(points), self.prior
        value, (low, high) = prior.shaped(moved.T[: prior.size]), prior.ends(self.data, 2)
        held, free = prior.to_held(value, self.data), prior.unconstrain(value, self.data)
        log_jacobian = log_jacobian - prior.constrain(free, True, self.data)[1]
        inside = ((held > low) & (held < high)).all(axis=0)
        return np.hstack([free.T, moved[:, prior.size :]]), np.where(inside, log_jacobian, np.nan)

    def from_space(self, points: Floats) -> Floats:
        prior = self.prior
        value, _ = prior.constrain(points.T[: prior.size], True, self.data)
        return self.chart.from_space(np.hstack([prior.flat(value).T, points[:, prior.size :]]))
