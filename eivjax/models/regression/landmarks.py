"""A start for the search for modes, from a rough fit of the mean."""

from typing import NamedTuple

import numpy as np

from eivjax.models.parts.rows import Rows
from eivjax.numerics.arrays import Floats
from eivjax.numerics.segments import pooled
from eivjax.priors.bounded import BoundedCoefficients
from eivjax.protocol.model import Model
from eivjax.protocol.space import Landmark, Space

_INSIDE = 0.3  # Standard errors, by which a start keeps off a bound.
_REWEIGHTINGS, _LEAST_SCATTER = 4, 1e-6
LEAST_TRUE = 0.1
"""The share of the variance of x that a start takes to be true, at least."""


class RoughFit(NamedTuple):
    """Scaled: the coefficients, the root of their covariance, and the scatter's sd."""

    coef: Floats
    root: Floats
    scatter: float


def rough_line(rows: Rows) -> RoughFit:
    """By weighted least squares, as if x were exact, and within any groups."""
    count = int(rows.count)
    design, y = np.vstack([rows.exact, rows.x])[:, :count].T, np.asarray(rows.y[0, :count])
    if (links := rows.links) is not None and links.groups > 1:
        # Groups that lie side by side can tilt a line through them all either way.
        columns, index = np.vstack([design.T, y]), links.index[:count]
        apart = pooled(columns, index) / links.size[:count] - columns.mean(axis=1, keepdims=True)
        # A column that is constant in each group is left with no coefficient.
        columns = columns - apart
        design, y = columns[:-1].T, columns[-1]
    stated = 0 * y if rows.errors.y is None else rows.errors.y[0, 0, :count] ** 2
    spare = 1.0
    for _ in range(_REWEIGHTINGS):
        weights = (stated + spare) ** -0.5
        coef = np.linalg.lstsq(weights[:, None] * design, weights * y)[0]
        ratio = np.mean((weights * (y - design @ coef)) ** 2)
        spare = max(spare * ratio, _LEAST_SCATTER**2)
    information = (weights[:, None] * design).T @ (weights[:, None] * design)
    root = np.linalg.cholesky(np.linalg.inv(information + np.eye(len(coef))))
    return RoughFit(coef, root, spare**0.5)


def landmark_at(model: Model, rough: RoughFit) -> Landmark:
    """That mean and scatter, with the population of x."""
    rows, space = model.data, Space(model.priors)
    params, _ = space.constrain(np.zeros(space.dimension), False, rows)
    coef, moving = rough.coef[:, None], np.arange(len(rough.coef))
    if isinstance(law := model.priors.priors[0], BoundedCoefficients):
        low, high = rows.bounds
        room, moving = np.minimum(_INSIDE, (high - low) / 2), np.flatnonzero(low < high)
        # Such a move may cross a narrow ridge, so it is short beside the ridge's width.
        room = room * np.linalg.svd(rough.root, compute_uv=False).min().clip(max=1)
        held = law.shaped(law.to_held(coef, rows)).clip(low + room, high - room)
        coef = np.asarray(law.from_held(law.flat(held), rows))
    params = params._replace(coef=coef)
    if params.scatter is not None:
        params = params._replace(scatter=np.full((1, 1), rough.scatter**2))
    if params.true_x_cov is not None and rows.errors.x is not None:
        of_errors = np.median(rows.errors.x[0, 0, : model.rows]) ** 2
        params = params._replace(true_x_cov=np.full((1, 1), max(1 - of_errors, LEAST_TRUE)))
    if (parts := params.components) is not None:
        count, means = len(parts.log_odds) + 1, np.array(parts.coef)
        means[0, 0] = np.quantile(rows.x[0, : model.rows], (np.arange(count) + 0.5) / count)
        parts = parts._replace(coef=means, covariance=parts.covariance / count**2)
        params = params._replace(components=parts)
    root = np.eye(space.dimension) / np.sqrt(model.rows)
    own = np.linalg.qr(rough.root[moving].T).R.T
    root[: len(own), : len(own)] = own
    return Landmark(space.unconstrain(params, rows), root)
