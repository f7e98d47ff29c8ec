"""Initial points for the search for modes, from a rough fit of the mean."""

from typing import NamedTuple

import numpy as np

from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Params
from eivjax.numerics.arrays import Floats
from eivjax.numerics.segments import pooled
from eivjax.priors.bounded import BoundedCoefficients
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.model import Model
from eivjax.protocol.space import Landmark, Space

_INSIDE = 0.3  # Standard errors, by which a start keeps off a bound.
_REWEIGHTINGS = 4
_LEAST_SCATTER = 1e-6
LEAST_TRUE = 0.1
"""The fraction of the variance of x that a start takes to be true, at least."""


class RoughFit(NamedTuple):
    """On the scaled columns."""

    coef: Floats
    """Flattened, term by term."""
    root: Floats
    """That of the coefficients' covariance."""
    scatter: Floats
    """The standard deviation of each response's scatter."""


def rough_line(rows: Rows) -> RoughFit:
    """Fit each response by weighted least squares, as if x were exact, and within any groups."""
    count = int(rows.count)
    columns = np.vstack([rows.exact, rows.x, rows.y])[:, :count]
    if rows.groups is not None and rows.groups.parts > 1:
        # Groups that lie side by side can tilt a line through them all either way. A column that
        # is constant in each group is left with no coefficient.
        group_means = pooled(columns, rows.groups.index[:count]) / rows.groups.size[:count]
        columns = columns - (group_means - columns.mean(axis=1, keepdims=True))
    responses = len(rows.y)
    design = columns[:-responses].T
    is_complete = np.full(count, True)
    if rows.gaps is not None:
        is_complete = (np.asarray(rows.gaps)[:, :count] != MISSING).all(axis=0)
    if is_complete.sum() <= design.shape[1]:
        is_complete = np.full(count, True)
    coef = np.zeros((design.shape[1], responses))
    root = np.zeros((*coef.shape, *coef.shape))
    scatter = np.zeros(responses)
    for j, y in enumerate(columns[-responses:]):
        stated = (
            0 * y if rows.errors.y is None else np.sum(rows.errors.y[j, :, :count] ** 2, axis=0)
        )
        fit = _weighted_fit(design[is_complete], y[is_complete], stated[is_complete])
        coef[:, j], root[:, j, :, j], scatter[j] = fit
    return RoughFit(coef.ravel(), root.reshape(coef.size, coef.size), scatter)


def _weighted_fit(design: Floats, y: Floats, stated: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients, the root of their covariance, and the scatter beyond the errors."""
    spare = 1.0
    for _ in range(_REWEIGHTINGS):
        weights = (stated + spare) ** -0.5
        coef = np.linalg.lstsq(weights[:, None] * design, weights * y)[0]
        ratio = np.mean((weights * (y - design @ coef)) ** 2)
        spare = max(spare * ratio, _LEAST_SCATTER**2)
    information = (weights[:, None] * design).T @ (weights[:, None] * design)
    root = np.linalg.cholesky(np.linalg.inv(information + np.eye(len(coef))))
    return np.asarray(coef, float), root, spare**0.5


def landmark_at(model: Model, rough: RoughFit) -> Landmark:
    """The point that has this mean and scatter, and a population like the measured x."""
    rows = model.data
    space: Space[Params] = Space(model.priors)
    params, _ = space.constrain(np.zeros(space.dimension), False, rows)
    coef = rough.coef.reshape(params.coef.shape)
    moving = np.arange(coef.size)
    prior = model.priors.priors[0]
    if isinstance(prior, BoundedCoefficients):
        low, high = rows.bounds
        moving = np.flatnonzero(low < high)
        # Such a move may cross a narrow ridge, so it is short beside the ridge's width.
        narrowest = np.linalg.svd(rough.root, compute_uv=False).min().clip(max=1)
        room = np.minimum(_INSIDE, (high - low) / 2) * narrowest
        held = prior.shaped(prior.to_held(coef, rows)).clip(low + room, high - room)
        coef = np.asarray(prior.from_held(prior.flat(held), rows))
    params = _with_rough_population(params._replace(coef=coef), rows)
    if params.scatter is not None:
        params = params._replace(scatter=np.diag(rough.scatter**2))
    root = np.eye(space.dimension) / np.sqrt(model.rows)
    of_coef = np.linalg.qr(rough.root[moving].T).R.T
    root[: len(of_coef), : len(of_coef)] = of_coef
    return Landmark(space.unconstrain(params, rows), root)


def _with_rough_population(params: Params, rows: Rows) -> Params:
    count = int(rows.count)
    if params.true_x_cov is not None and rows.errors.x is not None:
        error_bars = np.median(np.linalg.norm(rows.errors.x[..., :count], axis=1), axis=1)
        params = params._replace(true_x_cov=np.diag(np.maximum(1 - error_bars**2, LEAST_TRUE)))
    if params.components is None:
        return params
    components = len(params.components.log_odds) + 1
    means = np.array(params.components.coef)
    means[0, 0] = np.quantile(rows.x[0, :count], (np.arange(components) + 0.5) / components)
    covariance = params.components.covariance / components**2
    return params._replace(components=params.components._replace(coef=means, covariance=covariance))


def draws_near(model: Model, landmark: Landmark, count: int) -> Floats:
    """Scaled draws ``(count, quantities)`` from the normal distribution about a landmark."""
    noise = np.random.default_rng(0).normal(size=(len(landmark.point), count))
    points = landmark.point[:, None] + landmark.root @ noise
    params, _ = Space(model.priors).constrain(points, False, model.data)
    return np.asarray(model.priors.record(params, model.data)).T
