"""One fit's collapsed posterior, at points of the coordinates in which its proposal moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eivjax.collapsed.independence import fold, log_weights_of
from eivjax.evaluator import (
    USUAL_POINTS,
    Evaluator,
    likelihood_of,
    points_per_compilation,
    posterior_of,
)
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model
from eivjax.protocol.space import Chart

_WORK_PER_BLOCK = 2**26
_CLEAR = 4.0  # Standard deviations from zero, past which folding gains nothing.


@dataclass
class Allowance:
    """The points that NumPy may still evaluate, before compiling is the quicker route.

    A run that turns out long switches once NumPy has taken as long as compiling would have, so it
    takes at most about twice as long as the better route would.
    """

    points: float

    @classmethod
    def of(cls, model: Model, draws: int) -> "Allowance":
        affordable = points_per_compilation(likelihood_of(model, "this sampler"), imports=True)
        return cls(affordable if affordable > max(USUAL_POINTS, draws) else 0)


@dataclass(frozen=True)
class Folded:
    """A ``Chart`` in which a standard deviation may be negative. See ``fold``."""

    spreads: list[int]
    mean: Floats
    root: Floats

    @classmethod
    def where_needed(cls, spreads: list[int], mean: Floats, root: Floats) -> "Folded | None":
        near = [at for at in spreads if mean[at] < _CLEAR * np.linalg.norm(root[at])]
        return cls(near, mean, root) if near else None

    def to_space(self, points: Floats) -> tuple[Floats, Floats]:
        mirrored, log_share = fold(points.T, self.spreads, self.mean, self.root)
        return np.asarray(mirrored).T, np.asarray(log_share)

    def from_space(self, points: Floats) -> Floats:
        return points


class Density:
    """At points ``(..., dimension)`` of the model's space, or of a chart."""

    def __init__(self, model: Model, allowance: Allowance, chart: Chart | None = None) -> None:
        self.model, self.allowance, self.chart = model, allowance, chart
        self._view = posterior_of(model)
        self.space = self._view.space
        self.block = min(max(2 ** (_WORK_PER_BLOCK // model.work).bit_length() // 2, 64), 1024)

    @cached_property
    def _by_numpy(self) -> Evaluator:
        return Evaluator(self._view, self.model, likelihood_of(self.model, ""), points=0)

    @cached_property
    def _compiled(self) -> Evaluator:
        return Evaluator(self._view, self.model, likelihood_of(self.model, ""))

    def _at(self, points: Floats, bounded: bool) -> list[Floats]:
        self.allowance.points -= points[..., 0].size
        return (self._by_numpy if self.allowance.points > 0 else self._compiled)(points, bounded)

    def logarithmic(self, points: Floats) -> Floats:
        """The log density in the space's unbounded form."""
        return np.asarray(log_weights_of(self._at(points, False)[0][..., 0], 0.0))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log densities, minus infinity where there is none, and the draws."""
        flat, log_jacobian = points.reshape(-1, points.shape[-1]), np.zeros(())
        with np.errstate(all="ignore"):
            if self.chart is not None:
                flat, log_jacobian = self.chart.to_space(flat)
            log_density, draws = self._at(flat, True)
            found = np.asarray(log_weights_of(log_density[:, 0], -log_jacobian))
        return found.reshape(points.shape[:-1]), draws.reshape(*points.shape[:-1], -1)
