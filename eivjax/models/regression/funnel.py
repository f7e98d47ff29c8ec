"""Coordinates for a table whose x errors rival the spread of its true x.

The data then fix the spread of the true y, and say little of how it divides between the scatter
and the line. As the spread of the true x nears zero, the slope grows without limit: a funnel, in
which a proposal sees only the mouth. So these coordinates describe the true points instead:

- the line's height at the mean of the true x, in place of the intercept;
- its rise c over one standard deviation of the true x, in place of the slope;
- with one response, the radius and the direction of (c, scatter), which lies near a half sphere.

Deep in the funnel the slope's prior confines c, so there the direction is stretched to match.
"""

from dataclasses import dataclass

import numpy as np

from eivjax.inputs.error_bars import StatedErrors
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.information import could_be_all_error, informative_variance
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Flags, Floats
from eivjax.protocol.space import KNEE


def is_faint(line: Equation, errors: StatedErrors, factor: float, known: Flags) -> bool:
    """Whether some combination of the predictors could be all error, given the covariates.

    ``factor`` is that on the error bars, and ``known`` marks the rows that lack no x.
    """
    if errors.x is None or known.sum() < 2:
        return False
    x, design = line.predictors["slope"].values[known], line.exposure.design[known]
    root, ones = factor * errors.x[known] / line.predictors["slope"].scale[:, None], np.ones(len(x))
    error_var = np.sum(root**2, axis=2).T
    weights = np.sqrt(
        1 / (1 + np.sum(error_var / informative_variance(x.T, error_var, ones), axis=0))
    )
    offsets = x - design @ np.linalg.lstsq(weights[:, None] * design, weights[:, None] * x)[0]
    spread = (weights[:, None] * offsets).T @ (weights[:, None] * offsets)
    noise = np.einsum("n,nik,njk->ij", weights**2, root, root)
    shares, directions = np.linalg.eig(np.linalg.pinv(spread + noise, hermitian=True) @ noise)
    worst = directions[:, np.argmax(shares.real)].real
    return bool(could_be_all_error(offsets @ worst, np.sum((worst @ root) ** 2, axis=1), ones))


@dataclass(frozen=True)
class TruePoints:
    """A ``Chart``. Arrays inside have the points on their last axis.

    A point of the model's space starts with the line and any scatter, and ends with the
    population's coefficients and the factor of its covariance.
    """

    exact: int
    predictors: int
    responses: int
    exposure: int
    polar: bool
    """Whether there is one response, and it has scatter."""
    slope_sd: float
    """That of its prior, on the scaled columns."""

    @property
    def _knee(self) -> float:
        """The spread of the true x below which the slope's prior takes over."""
        return min(1 / self.slope_sd, KNEE)

    def _parts(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Views of the level, the slopes from last to first, the scatter, and the population."""
        p, q, m = self.predictors, self.exact, self.responses
        line, triangle = points[: (q + p) * m].reshape(q + p, m, -1), p * (p + 1) // 2
        means = points[-triangle - self.exposure * p : -triangle].reshape(self.exposure, p, -1)
        return line[:q], line[q:][::-1], points[(q + p) * m], means[:, ::-1], points[-triangle:]

    def _reknee(self, entries: Floats, old: float, new: float) -> tuple[Floats, Floats]:
        """Move the diagonal's coordinates in place. Returns the factor, and the log Jacobian."""
        at = [i * (i + 3) // 2 for i in range(self.predictors)]
        sd = old * np.sinh(entries[at])
        entries[at] = sd
        factor = np.tri(self.predictors)[..., None] * linalg.from_lower(entries, self.predictors)
        entries[at] = np.arcsinh(sd / new)
        return factor, np.log(np.hypot(sd, old) / np.hypot(sd, new)).sum(axis=0)

    def _stretch(self, factor: Floats, radius: Floats | float) -> Floats:
        sd = linalg.diagonal(factor)[:, None]
        return np.asarray(sd / np.hypot(sd, radius / self.slope_sd))

    def to_space(self, points: Floats) -> tuple[Floats, Floats]:
        moved = points.T.copy()
        level, slopes, scatter, means, entries = self._parts(moved)
        factor, log_jacobian = self._reknee(entries, self._knee, KNEE)
        radius = KNEE * np.sinh(scatter) if self.polar else 1.0
        stretch = self._stretch(factor, radius)
        rise = slopes * stretch
        if self.polar:
            # The stereographic projection takes the unit ball to the half sphere.
            reach = 2 * radius / (1 + np.sum(rise[:, 0] ** 2, axis=0))
            rise, sd = reach * rise, reach - radius
            log_jacobian += self.predictors * np.log(reach) + np.log(
                np.hypot(radius, KNEE) / np.hypot(sd, KNEE)
            )
            scatter[:] = np.arcsinh(sd / KNEE)
        for i in reversed(range(self.predictors)):
            later = np.sum(factor[i + 1 :, i, None] * slopes[i + 1 :], axis=0)
            slopes[i] = (rise[i] - later) / factor[i, i]
        log_jacobian += self.responses * np.log(stretch[:, 0] / linalg.diagonal(factor)).sum(axis=0)
        if self.exact == self.exposure:
            level -= linalg.matmul(means, slopes)
        return moved.T, log_jacobian

    def from_space(self, points: Floats) -> Floats:
        moved = points.T.copy()
        level, slopes, scatter, means, entries = self._parts(moved)
        if self.exact == self.exposure:
            level += linalg.matmul(means, slopes)
        factor, _ = self._reknee(entries, KNEE, self._knee)
        rise, radius = linalg.matmul(linalg.transpose(factor), slopes), np.ones(len(points))
        if self.polar:
            sd = KNEE * np.sinh(scatter)
            radius = np.sqrt(np.sum(rise[:, 0] ** 2, axis=0) + sd**2)
            rise, scatter[:] = rise / (radius + sd), np.arcsinh(radius / KNEE)
        slopes[:] = rise / self._stretch(factor, radius)
        return moved.T
