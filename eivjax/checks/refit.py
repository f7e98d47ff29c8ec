"""Fit a changed model quickly, by NumPy alone: by its mode, or by a short run of the sampler."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eivjax.collapsed.density import Allowance
from eivjax.collapsed.modes import Mode, find_modes, starts_near
from eivjax.collapsed.setup import Setup
from eivjax.errors import InputError, SamplingError
from eivjax.evaluator import USUAL_POINTS, Evaluator, Posterior, likelihood_of
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import has_fault
from eivjax.protocol.model import Model
from eivjax.protocol.space import Landmark
from eivjax.runs.context import quiet

_STARTS = 3
_MOST_WORK = 1e8  # Numbers read in one step of the search.
_EQUALLY_GOOD = 3.0  # A gap in log mass under which a mode may be another's copy.
_CHAINS = 4
_DRAWS = 1000


class Refit(NamedTuple):
    """The mode of a posterior, and the Gaussian approximation about it.

    The quantities are scaled as in ``model``, whose defaults follow the rows that are left.
    """

    model: Model
    mode: Mode
    draw: Floats
    sd: Floats

    def in_units(self, label: str) -> tuple[float, float]:
        """A quantity's value and standard deviation, as the user sees them."""
        layout = self.model.quantities
        at = layout.positions[label]
        return layout.offset[at] + layout.unit[at] * self.draw[at], layout.unit[at] * self.sd[at]


def rescaled(draws: Floats, source: Model, to: Model) -> Floats:
    """Express one model's scaled draws in the scaling of another with the same quantities."""
    in_units = source.quantities.offset + source.quantities.unit * draws
    return (in_units - to.quantities.offset) / to.quantities.unit


def quick_fit(
    build: Callable[[], Model], near: Callable[[Model], Floats] | None = None
) -> Refit | None:
    """Find the mode. None if the model is refused, has no density, is too large or has no mode.

    ``near`` gives a scaled draw of the new model. Of modes that are about equally good, the one
    that this draw leads to is taken.
    """
    try:
        model = build()
    except InputError:
        return None
    space = model.space
    likelihood = model.likelihood
    if space is None or likelihood is None or likelihood.needs_jax:
        return None
    work = space.dimension**2 * model.work * likelihood.passes
    if work > _MOST_WORK:
        return None
    at = Evaluator(Posterior(model.priors, likelihood.function, space), model, likelihood, points=0)

    def log_density(points: Floats) -> Floats:
        return np.nan_to_num(at(points, False)[0][..., 0], nan=-np.inf, neginf=-np.inf)

    count = _STARTS if _STARTS * work < _MOST_WORK / 10 else 1
    normals = np.random.default_rng(0).normal(size=(count, space.dimension))
    offsets = normals * np.arange(1, 3 * count, 3)[:, None] / 10
    starts, roots = starts_near(model.landmarks, offsets)
    modes = find_modes(log_density, starts, roots)
    if near is not None:
        with np.errstate(all="ignore"):
            start = space.unconstrain(model.priors.restore(near(model), model.data), model.data)
        nearest = find_modes(log_density, start[None], roots[:1])
        if nearest and (not modes or nearest[0].log_mass > modes[0].log_mass - _EQUALLY_GOOD):
            modes = nearest
    if not modes:
        return None
    point, root, _ = modes[0]
    draw, *moved = at(point + 1e-3 * np.vstack([0 * point, root.T]), False)[1]
    return Refit(model, modes[0], draw, np.linalg.norm(np.array(moved) - draw, axis=0) / 1e-3)


def refit_without(model: Model, central_draw: Floats, numbers: Sequence[int]) -> Refit | None:
    """Refit without these rows of the user's table, counted from zero."""
    if not model.description.has_table:
        return None

    def as_before(rest: Model) -> Floats:
        return rescaled(central_draw, model, rest)

    # A curve's terms can often be exchanged, and the refit must keep the fit's own labels.
    near = as_before if model.curve_parameters else None
    refit = quick_fit(lambda: model.without(numbers), near)
    if refit is None or refit.model.quantities.labels != model.quantities.labels:
        return None
    return refit


def sampling_work(model: Model) -> float:
    """About how many numbers the density reads in a short run."""
    return USUAL_POINTS * model.work * likelihood_of(model, "a refit").passes


def sampled_draws(refit: Refit) -> Floats | None:
    """A short run of the independence sampler, or None if no proposal fits the posterior."""
    model = copy.copy(refit.model)
    if model.curve_parameters:
        model.landmarks = [Landmark(refit.mode.point, refit.mode.root)]
    free = np.full((_CHAINS, len(model.quantities.labels)), np.nan)
    try:
        prepared = Setup(model, 0, free, quiet, Allowance(np.inf)).independence()
        if prepared is None:
            return None
        tape, burn_in = prepared
        tape.grow(burn_in + _DRAWS)
    except SamplingError:
        return None
    if has_fault(tape.findings(burn_in, burn_in + _DRAWS)):
        return None
    return tape.draws(burn_in, burn_in + _DRAWS)


def gaussian_draws(refit: Refit) -> Floats:
    """Draws of the Gaussian approximation, which cost no pass over the rows."""
    model = refit.model
    assert model.space is not None
    point, root, _ = refit.mode
    normals = np.random.default_rng(0).normal(size=(len(point), _CHAINS * _DRAWS))
    with np.errstate(all="ignore"):
        params, _ = model.space.constrain(point[:, None] + root @ normals, False, model.data)
        return np.asarray(model.priors.record(params, model.data)).T.reshape(_CHAINS, _DRAWS, -1)
