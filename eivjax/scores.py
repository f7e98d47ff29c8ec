"""The score: the derivative of the log joint density in each hyperparameter, at each draw.

A hyperparameter that only a prior reads takes a complex step, which is exact and costs no pass over
the rows. One that the likelihood reads takes a central difference. That needs no JAX on a small
table, and on a long one no program but the density's own.
"""

from collections.abc import Callable

import numpy as np

from eivjax.evaluator import Evaluator, LogJoint, likelihood_of, log_densities, score_of, some_rows
from eivjax.numerics.arrays import Floats, Named
from eivjax.protocol.model import Model

_DIFFERENCE, _COMPLEX_STEP = 1e-6, 1e-12  # Of a hyperparameter's standard change.
_FOLDED_DIFFERENCE = 1e-3  # Wider, since each side has a factorisation's rounding of its own.
_ROWS_TRIED = 256


def in_likelihood(model: Model, draw: Floats) -> set[int]:
    """The positions of the hyperparameters that the likelihood reads, as this draw shows."""
    likelihood, layout, scaled = (
        likelihood_of(model, "the score"),
        model.hypers.layout,
        model.hypers.scaled,
    )
    if likelihood.needs_jax:
        return set(range(len(scaled)))
    if likelihood.separable:
        likelihood = some_rows(likelihood, slice(_ROWS_TRIED))
    params = model.priors.restore(draw[:, None, None], likelihood.data)

    def terms(values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(likelihood.function(params, layout.split(values), likelihood.data))

    before, found = terms(scaled), set[int]()
    for name, block in layout.slices.items():
        moved = scaled.copy()
        moved[block] = np.nan
        if name in likelihood.folded or not np.array_equal(terms(moved), before):
            found.update(range(block.start, block.stop))
    return found


def _moved(model: Model, at: int, share: complex) -> tuple[Named, float]:
    """The hyperparameters, with one moved by a share of its standard change, and that change."""
    layout, scaled = model.hypers.layout, model.hypers.scaled
    step = model.hypers.steps[at].size / layout.unit[at]
    return layout.split(scaled + share * step * (np.arange(len(scaled)) == at)), step


def difference(evaluator: Evaluator, model: Model, at: int, draws: Floats) -> Floats:
    """The derivative of an evaluator's result in one scaled hyperparameter."""
    (up, step), (down, _) = (_moved(model, at, sign * _DIFFERENCE) for sign in (1, -1))
    rise = evaluator.under(up)(draws)[0] - evaluator.under(down)(draws)[0]
    return rise / (2 * _DIFFERENCE * step)


def _folded_difference(model: Model, at: int, count: int) -> Callable[[Floats], Floats]:
    """The same, for a hyperparameter whose every value has a likelihood of its own."""
    hypers = model.hypers
    step = _FOLDED_DIFFERENCE * hypers.steps[at].size

    def density(value: float) -> Evaluator:
        other = model.with_prior({hypers.layout.labels[at]: value})
        likelihood = likelihood_of(other, "the score")
        return Evaluator(LogJoint(other.priors, likelihood.function), other, likelihood, 2 * count)

    up, down = density(hypers.values[at] + step), density(hypers.values[at] - step)
    return lambda draws: (up(draws)[0] - down(draws)[0]) * hypers.layout.unit[at] / (2 * step)


class Scores:
    """In scaled units. ``count`` is about how many draws it will be asked for, or 0 for NumPy."""

    def __init__(self, model: Model, wrt: list[int], of_rows: set[int], count: int) -> None:
        self.model, self.wrt, self.of_rows = model, wrt, of_rows
        likelihood = likelihood_of(model, "the score")
        self._by_jax = likelihood.needs_jax
        view = score_of(model) if self._by_jax else LogJoint(model.priors, likelihood.function)
        self._whole = Evaluator(view, model, likelihood, 2 * len(of_rows & set(wrt)) * count)
        layout = model.hypers.layout
        folded = {at for name in likelihood.folded for at in layout.find(name, "")}
        self._folded = {at: _folded_difference(model, at, count) for at in folded & set(wrt)}

    def __call__(self, draws: Floats) -> Floats:
        """``(..., quantities) -> (..., wrt)``."""
        if self._by_jax:
            return self._whole(draws)[0][..., self.wrt]
        model, flat = self.model, draws.reshape(-1, draws.shape[-1])
        scores = np.empty((len(flat), len(self.wrt)))
        with np.errstate(all="ignore"):
            params = model.priors.restore(np.ascontiguousarray(flat.T), model.data)
            for place, at in enumerate(self.wrt):
                if at in self._folded:
                    scores[:, place] = self._folded[at](flat)[:, 0]
                elif at in self.of_rows:
                    scores[:, place] = difference(self._whole, model, at, flat)[:, 0]
                else:
                    hyper, step = _moved(model, at, 1j * _COMPLEX_STEP)
                    density = np.asarray(model.priors.log_density(params, hyper, model.data))
                    scores[:, place] = density.imag / (_COMPLEX_STEP * step)
        return scores.reshape(*draws.shape[:-1], -1)


class LogRatios:
    """The log density of some draws under other priors, less that under the model's own.

    ``repeats`` is about how many priors that reach the rows will be tried.
    """

    def __init__(self, model: Model, draws: Floats, repeats: int = 1) -> None:
        self.model, self.draws, self.repeats = model, draws, repeats + 1
        self._of_rows = sorted(in_likelihood(model, draws[0, 0]))
        self._own: Floats | None = None

    def __call__(self, other: Model) -> Floats:
        model, draws = self.model, self.draws
        if (other.hypers.values != model.hypers.values)[self._of_rows].any():
            if self._own is None:
                self._own = log_densities(model, draws, self.repeats)
            with np.errstate(invalid="ignore"):
                return log_densities(other, draws, self.repeats) - self._own
        with np.errstate(all="ignore"):
            params = model.priors.restore(np.moveaxis(draws, 2, 0), model.data)
            new, old = (m.priors.log_density(params, m.hyper, m.data) for m in (other, model))
            return np.asarray(new - old)
