"""A quick fit of a changed model: the posterior's mode, and a normal approximation about it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eivjax.collapsed.modes import find_modes, starts_near
from eivjax.errors import InputError
from eivjax.evaluator import Evaluator, Posterior
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import ContinuousPrior
from eivjax.protocol.space import Space

_STARTS = 3
_MOST_WORK = 1e8  # Numbers read in one step of the search.


class Refit(NamedTuple):
    """The quantities are scaled as in ``model``, whose defaults follow the rows that are left."""

    model: Model
    draw: Floats
    sd: Floats

    def in_units(self, label: str) -> tuple[float, float]:
        """A quantity's value and standard deviation, as the user sees them."""
        layout = self.model.quantities
        at = layout.positions[label]
        return layout.offset[at] + layout.unit[at] * self.draw[at], layout.unit[at] * self.sd[at]


def quick_fit(build: Callable[[], Model]) -> Refit | None:
    """None if the model is refused, has a discrete parameter, is too large or has no mode."""
    try:
        rest = build()
    except InputError:
        return None
    if not all(isinstance(prior, ContinuousPrior) for prior in rest.priors.priors):
        return None
    space, likelihood = Space(rest.priors), rest.likelihood
    if (
        likelihood is None
        or (work := space.dimension**2 * rest.work * likelihood.passes) > _MOST_WORK
    ):
        return None
    at = Evaluator(Posterior(rest.priors, likelihood.function, space), rest, likelihood, points=0)

    def log_density(points: Floats) -> Floats:
        return np.nan_to_num(at(points, False)[0][..., 0], nan=-np.inf, neginf=-np.inf)

    count = _STARTS if _STARTS * work < _MOST_WORK / 10 else 1
    starts = np.random.default_rng(0).normal(size=(count, space.dimension))
    offsets = starts * np.arange(1, 3 * count, 3)[:, None] / 10
    if not (modes := find_modes(log_density, *starts_near(rest.landmarks, offsets))):
        return None
    point, root, _ = modes[0]
    draw, *moved = at(point + 1e-3 * np.vstack([0 * point, root.T]), False)[1]
    return Refit(rest, draw, np.linalg.norm(np.array(moved) - draw, axis=0) / 1e-3)
