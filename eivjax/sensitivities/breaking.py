"""The smallest change of prior that overturns a conclusion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from eivjax.diagnostics.intervals import quantile_mcse
from eivjax.diagnostics.series import thinned
from eivjax.diagnostics.weights import kish_size, normalise
from eivjax.errors import InputError, SamplingError, check_between
from eivjax.evaluator import LogJoint, likelihood_of, log_densities, terms_of
from eivjax.inputs.parameter_units import in_unit_of_parameter
from eivjax.numerics.arrays import Floats
from eivjax.numerics.compiler import float64
from eivjax.numerics.entry_points import entry_point
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.sample import sample
from eivjax.sensitivities.breaking_rows import fewest_rows
from eivjax.sensitivities.conclusion import MARGIN, Attempt, BreakingPoint, Conclusion
from eivjax.sensitivities.prior_space import PriorSpace, prior_space
from eivjax.sensitivities.reweight import weighted_quantiles

_RADII = 50
_REFITS = 8
_HALVINGS = 6
_TRUSTED_SHARE = 0.3
_LEAST_SHARE = 0.15


@dataclass(frozen=True)
class _Edge:
    """An end of the interval, signed so that raising it past ``value`` is what overturns."""

    index: int
    sign: float
    probability: float
    value: float

    def of(self, fit: Fit) -> tuple[float, float]:
        """The end in this fit, and its Monte Carlo error."""
        values = self.sign * run_of(fit).draws[..., self.index]
        end, error = np.quantile(values, self.probability), quantile_mcse(values, self.probability)
        return float(end), float(error)


@dataclass(frozen=True)
class _Tried(Attempt):
    """A refit under another prior, which lies at ``point`` of the search's coordinates."""

    point: Floats
    prior: dict[str, float]


@dataclass(frozen=True)
class _Search:
    fit: Fit
    space: PriorSpace
    conclusion: Conclusion
    edges: list[_Edge]
    progress: bool | None

    def prior_at(self, point: Floats) -> dict[str, float]:
        hypers, values = self.fit.model.hypers, np.asarray(self.space.at(jax.numpy.asarray(point)))
        changed = np.flatnonzero(~np.isclose(values, hypers.values, rtol=1e-12, atol=0))
        return {hypers.layout.labels[i]: float(values[i]) for i in changed}

    def tried(self, point: Floats) -> _Tried:
        prior = self.prior_at(point)
        refit = _refit(self.fit, prior, self.progress)
        distance = float(np.linalg.norm(point))
        return _Tried(refit, self.conclusion.margin(refit), distance, point, prior)

    def clearly_holds(self, point: Floats, draws: Floats, base: Floats) -> bool:
        """Whether reweighting is safe here, and moves no end even a third of the way."""
        try:
            other = self.fit.model.with_prior(self.prior_at(point))
        except InputError:
            return True
        weights = normalise(log_densities(other, draws, 2 * len(point)) - base).ravel()
        if not kish_size(weights) > _TRUSTED_SHARE * len(weights):
            return False
        for edge in self.edges:
            values = edge.sign * draws[..., edge.index].ravel()
            end, (moved,) = (
                np.quantile(values, edge.probability),
                weighted_quantiles(values, weights, [edge.probability]),
            )
            if moved - end > (edge.value - end) / 3:
                return False
        return True

    def along_axes(self, limit: float) -> _Tried | None:
        """The nearest prior that overturns by one hyperparameter, found by bisection on refits."""
        size, draws = self.space.log_steps.shape[1], thinned(run_of(self.fit).draws, 4000)
        base, best = log_densities(self.fit.model, draws, 2 * size), None
        for axis in np.concatenate([np.eye(size), -np.eye(size)]):
            near, far = 0.0, limit if best is None else best.distance
            if (
                self.clearly_holds(far * axis, draws, base)
                or not (found := self.tried(far * axis)).overturned
            ):
                continue
            for _ in range(_HALVINGS):
                middle = self.tried((near + found.distance) / 2 * axis)
                near, found = (near, middle) if middle.overturned else (middle.distance, found)
            best = found
        return best

    def locally(self, edge: _Edge, limit: float) -> _Tried:
        point, refit = np.zeros(self.space.log_steps.shape[1]), self.fit
        for _ in range(_REFITS):
            found = self.tried(_next_point(refit, self.space, point, edge, limit))
            if found.overturned or found.distance > limit * (1 - 1e-9):
                break
            point, refit = found.point, found.refit
        return found


@entry_point
@float64
def breaking_point(
    fit: Fit,
    parameter: str,
    value: float = 0.0,
    *,
    level: float = 0.95,
    wrt: str | Sequence[str] | None = None,
    max_distance: float = 5.0,
    progress: bool | None = None,
) -> BreakingPoint:
    """Find the nearest prior, or the fewest rows, that reverse whether an interval holds ``value``.

    Distance is Euclidean in standard changes: a prior scale doubles or halves, or a prior mean
    moves by one standard deviation. Each hyperparameter is tried alone, and then a local search
    moves them together, so a nearer combination may exist.

    With `wrt="rows"` it removes rows instead, up to half of the table (Broderick, Giordano and
    Meager 2020). That search is greedy too, so fewer rows may do.

    Args:
        fit: What `sample` gave.
        parameter: One parameter, as the summary labels it.
        value: The value that its interval holds, or excludes.
        level: The probability of the central interval.
        wrt: The hyperparameters that may move. By default, all but the error-bar factors.
            Or "rows".
        max_distance: How far a prior may be and still count as reasonable.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The prior or the `rows` that were found, confirmed by a refit, and a `message` that says so.

    Raises:
        InputError: If a name is unknown, or the model has no density.
        SamplingError: If the fit has not converged.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> point = ej.breaking_point(fit, "slope", 0.0, wrt="slope_mean")
        >>> print(point.overturned)  # No such prior lets the interval reach zero.
        False
    """
    run_of(fit)
    likelihood_of(fit.model, "a breaking point")
    value = in_unit_of_parameter(value, parameter, fit.model.description.arguments, "the value of")
    value = check_between("value", value, -math.inf, math.inf)
    level = check_between("level", level, 0, 1)
    limit = check_between("max_distance", max_distance, 0, 100)
    layout = fit.model.quantities
    index, *others = layout.find(parameter, "parameter")
    if others:
        raise InputError(
            f"{parameter!r} has several entries. Name one, such as {layout.labels[index]!r}."
        )
    if not fit.converged:
        raise SamplingError("the fit has not converged, so it has no conclusion to overturn.")
    conclusion = Conclusion.of(fit, layout.labels[index], value, level)
    names = [wrt] if isinstance(wrt, str) else list(wrt or ())
    if names == ["rows"]:
        return fewest_rows(fit, conclusion, progress)
    if "rows" in names:
        raise InputError("wrt='rows' does not go with hyperparameters. Ask for each in turn.")
    return _nearest_prior(fit, conclusion, wrt, limit, progress)


def _nearest_prior(
    fit: Fit,
    conclusion: Conclusion,
    wrt: str | Sequence[str] | None,
    limit: float,
    progress: bool | None,
) -> BreakingPoint:
    space, _ = prior_space(fit.model.hypers, wrt)
    layout = fit.model.quantities
    index = layout.positions[conclusion.label]
    scaled = (conclusion.value - layout.offset[index]) / layout.unit[index]
    edges = [_Edge(index, sign, conclusion.probability, sign * scaled) for sign in conclusion.signs]
    search = _Search(fit, space, conclusion, edges, progress)
    best = search.along_axes(limit)
    for edge in search.edges:
        found = search.locally(edge, best.distance if best and best.overturned else limit)
        best = found if best is None else min(best, found, key=lambda one: one.rank)
    assert best is not None
    point = best.point
    prior = best.prior
    refit = best.refit
    overturned = best.overturned
    distance = best.distance

    refitted = conclusion.interval_text(refit)
    warnings = [] if refit.converged else ["The refit has not converged.", *refit.warnings]
    if overturned:
        message = (
            f"That {conclusion} is overturned by a prior {distance:.2g} standard changes away, "
            f"chiefly {_chief_changes(fit, space, point, prior)}. A refit gives {refitted}."
        )
    else:
        message = (
            f"No prior found within {distance:.2g} standard changes overturns that {conclusion}. "
            f"A refit under the most adverse gives {refitted}."
        )
        if best.margin > -MARGIN:
            warnings.append(
                "Under that prior the verdict is within Monte Carlo error. Take more draws."
            )
        if distance < limit * (1 - 1e-9):
            warnings.append(f"The search stopped short of max_distance, after {_REFITS} refits.")
    return BreakingPoint(
        overturned, prior, distance, conclusion.interval(refit), message, refit, warnings
    )


def _refit(fit: Fit, prior: dict[str, float], progress: bool | None) -> Fit:
    run = run_of(fit)
    return sample(
        fit.model.with_prior(prior),
        seed=fit.seed,
        chains=run.tape.chains,
        draws=run.length,
        burn_in=None if run.tuning or fit.sampler != "gibbs" else fit.burn_in,
        sampler=fit.sampler,
        progress=progress,
    )


def _chief_changes(fit: Fit, space: PriorSpace, point: Floats, prior: dict[str, float]) -> str:
    hypers = fit.model.hypers
    moves = np.abs(((space.log_steps != 0) | (space.linear_steps != 0)) @ point)
    chief = [i for i in np.argsort(-moves)[:3] if moves[i] > moves.max() / 5]
    labels = hypers.layout.labels
    return ", ".join(f"{labels[i]} {hypers.values[i]:.3g} to {prior[labels[i]]:.3g}" for i in chief)


def _moves_likelihood(fit: Fit, space: PriorSpace) -> bool:
    """Whether the coordinates reach the rows. If not, the search can leave them out."""
    model, draws = fit.model, run_of(fit).draws[:1, :2]
    values = np.asarray(space.at(jax.numpy.linspace(0.3, 0.7, space.log_steps.shape[1])))
    other = model.with_prior(dict(zip(model.hypers.layout.labels, values, strict=True)))
    before, after = (terms_of(m, likelihood_of(m, ""), 2)(draws)[0] for m in (model, other))
    return not np.allclose(before, after, rtol=1e-12, atol=1e-9)


def _next_point(fit: Fit, space: PriorSpace, origin: Floats, edge: _Edge, limit: float) -> Floats:
    """The nearest point that should overturn the conclusion, or the last the draws can judge."""
    from eivjax.sensitivities.breaking_search import Goal, Structure, climb

    model, layout = fit.model, fit.model.hypers.layout
    rows = _moves_likelihood(fit, space)
    draws = thinned(run_of(fit).draws, np.clip(3e6 / model.work, 1000, 6000) if rows else 6000)
    draws = draws.reshape(-1, draws.shape[2])
    draws = draws[np.argsort(edge.sign * draws[:, edge.index])]
    values = edge.sign * draws[:, edge.index]
    goal = Goal(
        draws, values, edge.probability, origin, space, layout.unit, layout.offset, model.data
    )
    view = LogJoint(model.priors, likelihood_of(model, "").function if rows else None)
    radii = np.linspace(np.linalg.norm(origin), limit, _RADII + 1)[1:]
    start, paths = jax.device_get(climb(Structure(view, layout.shapes), goal, radii))

    end, error = edge.of(fit)
    ends = np.nan_to_num(end + paths.quantiles - start.quantiles, nan=-np.inf)
    best = np.argmax(ends, axis=0), np.arange(_RADII)
    stop = (ends[best] > edge.value + (MARGIN + 1) * error) | ~(paths.shares[best] > _LEAST_SHARE)
    point = paths.points[best][np.argmax(stop) if stop.any() else -1]
    # Coordinates that hardly matter hold only the optimiser's jitter.
    chief = np.where(np.abs(point) > 0.05 * np.abs(point).max(), point, 0)
    return np.asarray(chief * np.linalg.norm(point) / np.linalg.norm(chief))
