"""Rules for the integral of exp(-(u^2 + h(u)^2) / 2) over u, which follow its modes.

In a regression, u is a row's true x in standard deviations, and the *misfit* h is how far the
row's y then lies from the curve. The mass is where the curve (u, h(u)) passes close to the origin.
That may be one narrow place if y is precise, two about a turning point, or many on a wave.

Every rule has a fixed cost, so it compiles and maps. A misfit takes an array with any leading axes,
and is not finite where the curve is undefined.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from eivjax.numerics.arrays import Array, Floats, array_namespace, constant
from eivjax.numerics.elementary import log

Misfit: TypeAlias = Callable[[Array], Array]

_DEPTH = 24.0  # In u^2 + h^2, past which the integrand is under 1e-5 of its peak.
_SOUNDINGS = np.array([-24, -7, -2.5, 0, 2.5, 7, 24])
_BLIND = 7.0  # How far to look if the curve is undefined at every sounding.
_FAR = 1e12


class Nodes(NamedTuple):
    """On a first axis. The integral of any g near the integrand is the sum of ``width * g(u)``."""

    u: Array
    width: Array


def _column(values: Floats, like: Array) -> Floats:
    return values.reshape(-1, *[1] * like.ndim).astype(like.dtype)


@dataclass(frozen=True)
class Centred:
    """Gauss and Hermite's rule about one mode, which Gauss and Newton's steps find."""

    steps: int
    nodes: int

    @property
    def evaluations(self) -> int:
        return 2 * self.steps + self.nodes

    def place(self, misfit: Misfit, zero: Array) -> Nodes:
        """``zero`` has the shape of one misfit."""
        xp, centre, sd = array_namespace(zero), zero, zero + 1
        for _ in range(self.steps):
            # A chord across the mode's own width needs no derivative, and is smooth at a kink.
            below, above = misfit(centre - sd), misfit(centre + sd)
            slope, known = (above - below) / (2 * sd), xp.abs(above - below) < np.inf
            variance = 1 / (1 + slope * slope)
            moved = slope * variance * (slope * centre - (above + below) / 2)
            centre, sd = xp.where(known, moved, centre), xp.where(known, xp.sqrt(variance), sd)
        points, weights = hermegauss(self.nodes)
        widths = weights * np.exp(points**2 / 2)
        return Nodes(centre + sd * _column(points, zero), sd * _column(widths, zero))


@dataclass(frozen=True)
class Windows:
    """Gauss and Legendre's rule in windows that close in on all of the mass.

    Each round cuts every window into a number of ``cells``, finds the stretches of those that can
    hold mass, and replaces the window by one about the left half of them and one about the right.
    """

    cells: tuple[int, ...]
    nodes: int

    @property
    def evaluations(self) -> int:
        scans = sum(2**depth * (count + 1) for depth, count in enumerate(self.cells))
        return len(_SOUNDINGS) + scans + 2 ** len(self.cells) * self.nodes

    def place(self, misfit: Misfit, zero: Array) -> Nodes:
        """``zero`` has the shape of one misfit."""
        reach = _reach(misfit, zero)[None]
        start, length = -reach, 2 * reach
        for count in self.cells:
            u = start + length * _column(np.linspace(0, 1, count + 1), start)
            start, length = _halves(*_stretches(u, misfit(u)))
        points, weights = (_column(a, start) for a in leggauss(self.nodes))
        found = start + length * (points + 1) / 2, length * weights / 2
        return Nodes(*(a.reshape(-1, *zero.shape) for a in found))


def _reach(misfit: Misfit, zero: Array) -> Array:
    """A bound on the size of u, from any point that is known to be on the curve."""
    xp, u = array_namespace(zero), _column(_SOUNDINGS, zero)
    h = misfit(u + zero)
    at_points = xp.where(xp.abs(h) < _FAR, u * u + h * h, np.inf).min(axis=0)
    at_roots = xp.where(h[1:] * h[:-1] <= 0, np.maximum(u[1:] ** 2, u[:-1] ** 2), np.inf)
    nearest = xp.minimum(at_points, at_roots.min(axis=0))
    return xp.where(nearest < np.inf, xp.sqrt(nearest + _DEPTH), _BLIND)


def _stretches(u: Array, h: Array) -> tuple[Array, Array]:
    """The ends of the part of each cell that can hold mass, with the low above the high if none.

    The arrays are ``(cells + 1, windows, ...)``. A cell's curve is within ``sag`` of its chord.
    """
    xp, left, right = array_namespace(u), u[:-1], u[1:]
    known = xp.abs(h) < np.inf
    h = xp.where(known, xp.clip(h, -_FAR, _FAR), 0)
    bend = xp.where(known[2:] & known[1:-1] & known[:-2], xp.abs(h[2:] - 2 * h[1:-1] + h[:-2]), 0)
    # That is four times a parabola's sag, and enough for a kink.
    sag = (xp.concatenate([bend[:1], bend]) + xp.concatenate([bend, bend[-1:]])) / 4
    whole = known[1:] & known[:-1] & (right > left)
    slope = (h[1:] - h[:-1]) / xp.where(whole, right - left, 1)
    level, steepness = h[:-1] - slope * left, 1 + slope * slope
    variance = 1 / steepness
    centre, sd = -slope * level * variance, xp.sqrt(variance)
    blur = sag * xp.abs(slope) * variance
    # The curve is no further than this from the origin. A steep mode is narrow, so it counts less.
    at = xp.clip(centre, left, right)
    off = xp.where(xp.abs(centre - at) > blur, sag, 0) + xp.abs(level + slope * at)
    distance = xp.minimum((xp.abs(at) + blur) ** 2 + (off + sag * variance) ** 2, _FAR**2)
    radius = xp.where(whole, distance + log(steepness), _FAR**2).min(axis=(0, 1)) + _DEPTH
    room = radius - xp.maximum(xp.abs(level) - sag, 0) ** 2 * variance
    half = xp.where(room > 0, xp.sqrt(xp.abs(room)) * sd + blur, -np.inf)
    # Next to where the curve ends, it may do anything.
    edge = known[1:] != known[:-1]
    centre = xp.where(whole, centre, 0)
    half = xp.where(whole, half, xp.where(edge, xp.sqrt(radius), -np.inf))
    return xp.maximum(left, centre - half), xp.minimum(right, centre + half)


def _halves(low: Array, high: Array) -> tuple[Array, Array]:
    """The starts and the lengths of twice as many windows. An empty one has no length."""
    xp = array_namespace(low)
    low, high = xp.where(low < high, low, _FAR), xp.where(low < high, high, -_FAR)
    first, last = low.min(axis=0), high.max(axis=0)
    middle = (first + last) / 2
    ends = xp.where(low < middle, xp.minimum(high, middle), -_FAR).max(axis=0)
    starts = xp.where(high > middle, xp.maximum(low, middle), _FAR).min(axis=0)
    start, end = xp.concatenate([first, starts]), xp.concatenate([ends, last])
    return xp.where(start < end, start, 0), xp.maximum(end - start, 0)


Rule: TypeAlias = Centred | Windows

RULES: tuple[Rule, ...] = (
    Centred(3, 5),
    Centred(4, 11),
    Windows((10,), 12),
    Windows((16, 4), 10),
    Windows((32, 6, 4), 10),
    Windows((64, 8, 6, 4), 10),
    Windows((160, 8, 8, 4, 4), 12),
)
"""From the cheapest to the finest."""


def log_total(nodes: Nodes, logs: Array) -> Array:
    """The log of the expectation of ``exp(logs)`` under a standard normal u."""
    xp = array_namespace(logs)
    logs = logs - nodes.u**2 / 2
    logs = xp.where((xp.abs(logs) < np.inf) & (nodes.width > 0), logs, -(_FAR**2))
    top = constant(logs).max(axis=0)
    return top + log((nodes.width * xp.exp(logs - top)).sum(axis=0)) - math.log(2 * math.pi) / 2
