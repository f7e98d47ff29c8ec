"""The reference for one predictor without limits: a grid over slope, scatter and true x sd.

Each axis always spans all that the prior allows, so no tail is cut off. Its nodes crowd about the
posterior's bulk, and the grid is refined until two in a row agree.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.calibration.density import Point, Posterior
from benchmarks.calibration.marginal import TAILS, Marginal, Reference, moments

_WORTH = 1e6
_ZOOMS, _ZOOM_NODES = 10, 24
_NODES = 44, 60, 84, 120, 170, 240
_PRIOR_SDS = 12
_LOG_RANGE = np.array([-18, 9])  # About a half-t's scale.
_BLOCK = 30_000  # Points at a time, to stay in the processor's cache.


class _Axis(NamedTuple):
    """Its nodes are centre + width sinh(t), for evenly spaced t."""

    low: float
    high: float
    centre: float
    width: float

    def steps(self, count: int) -> np.ndarray:
        ends = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.width)
        return np.linspace(*ends, count)

    def at(self, steps: np.ndarray) -> np.ndarray:
        return self.centre + self.width * np.sinh(steps)

    def zoomed(self, masses: np.ndarray) -> "_Axis":
        steps = self.steps(len(masses))
        # Each mass is spread over its cell, so that a peak between two nodes is not lost.
        edges = np.append(steps, 2 * steps[-1] - steps[-2]) - (steps[1] - steps[0]) / 2
        low, high = self.at(np.interp([0.1, 0.9], np.append(0, masses.cumsum()), edges))
        return self._replace(centre=(low + high) / 2, width=(high - low) / 2)


def _first_axes(posterior: Posterior) -> list[_Axis]:
    mean, sd = posterior.slope_mean[0], np.sqrt(posterior.slope_var[0])
    scales = np.log([posterior.scatter_scale, posterior.spread_scale[0]])
    slope = _Axis(mean - _PRIOR_SDS * sd, mean + _PRIOR_SDS * sd, mean, sd / 30)
    return [slope, *(_Axis(*(scale + _LOG_RANGE), scale, 1.0) for scale in scales)]


def _evaluate(posterior: Posterior, axes: list[_Axis], count: int) -> tuple:
    """Each node's mass, and the intercept's mean and sd there."""
    steps = [axis.steps(count) for axis in axes]
    slope, log_scatter, log_spread = np.ix_(*map(_Axis.at, axes, steps))
    found, size = np.empty((3, count, count, count)), max(_BLOCK // count**2, 1)
    for first in range(0, count, size):
        part = slice(first, first + size)
        point = Point([slope[part]], np.exp(log_scatter), [np.exp(log_spread)])
        found[:, part] = posterior.likelihood(point)
        found[0, part] += posterior.log_prior(point)
    masses = np.exp(found[0] - found[0].max())
    for stretch in np.ix_(*map(np.cosh, steps)):
        masses *= stretch
    return masses / masses.sum(), found[1], found[2]


def _margins(masses: np.ndarray) -> list[np.ndarray]:
    return [masses.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]


def _along(axis: _Axis, masses: np.ndarray, logged: bool) -> Marginal:
    steps = axis.steps(len(masses))
    density = make_interp_spline(steps, masses / (steps[1] - steps[0]), k=5)
    below = density.antiderivative()
    cuts = np.array([brentq(lambda t, p=p: below(t) - p, steps[0], steps[-1]) for p in TAILS])
    nodes, quantiles = axis.at(steps), axis.at(cuts)
    densities = density(cuts) / (axis.width * np.cosh(cuts))
    if logged:
        nodes, quantiles = np.exp(nodes), np.exp(quantiles)
        densities /= quantiles
    mean, sd, kurtosis = moments(masses, nodes)
    return Marginal(np.array([mean, sd, *quantiles]), kurtosis, densities)


def _normal_mixture(masses: np.ndarray, means: np.ndarray, sds: np.ndarray) -> Marginal:
    mean, sd, kurtosis = moments(masses, means, sds)
    # Together, the nodes left out hold under a hundred-thousandth of the mass.
    kept = masses > 1e-5 / masses.size
    masses, means, sds = masses[kept], means[kept], sds[kept]

    def excess(cut: float, probability: float) -> float:
        return np.sum(masses * ndtr((cut - means) / sds)) - probability

    # Chebyshev's inequality gives the bracket.
    cuts = [brentq(excess, mean - 7 * sd, mean + 7 * sd, (p,), xtol=1e-5 * sd) for p in TAILS]
    heights = [np.sum(masses * np.exp(-(((cut - means) / sds) ** 2) / 2) / sds) for cut in cuts]
    return Marginal(np.array([mean, sd, *cuts]), kurtosis, np.array(heights) / np.sqrt(2 * np.pi))


def quadrature(posterior: Posterior) -> Reference:
    axes = _first_axes(posterior)
    for _ in range(_ZOOMS):
        axes = list(map(_Axis.zoomed, axes, _margins(_evaluate(posterior, axes, _ZOOM_NODES)[0])))
    coarser = None
    for count in _NODES:
        masses, *intercept = _evaluate(posterior, axes, count)
        margins = _margins(masses)
        found = [
            _normal_mixture(masses, *intercept),
            _along(axes[0], margins[0], logged=False),
            _along(axes[1], margins[1], logged=True),
        ]
        if coarser:
            gaps = [new.z(old.values, 1) for new, old in zip(found, coarser, strict=True)]
            if (worth := np.abs(gaps).max() ** -2) > _WORTH:
                break
        coarser, axes = found, list(map(_Axis.zoomed, axes, margins))
    if max(margin[[0, -1]].sum() for margin in margins) > 1e-5:
        raise ValueError("the posterior reaches the edge of the grid.")
    return Reference(found, worth)
