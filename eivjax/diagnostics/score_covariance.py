"""The derivative of a posterior statistic, as its covariance with the score:

d E[f] / d eta = Cov(f, d log p(theta, data | eta) / d eta)
"""

from collections.abc import Callable, Iterable

import numpy as np

from eivjax.diagnostics.jackknife import Batches, Estimate
from eivjax.diagnostics.statistic import Statistic
from eivjax.numerics.arrays import Floats


def covariance_with_score(
    batches: Batches,
    statistic: Statistic,
    values: Floats,
    scores_in: Callable[[slice], Floats],
    count: int,
    step: int,
    direct: Iterable[tuple[int, Floats]] = (),
) -> Estimate:
    """A statistic's derivatives in ``count`` hyperparameters, ``(count, ..., outputs)``.

    Args:
        values: ``(..., chains, draws, outputs)``. Any leading axes are those of a batch's fits.
        scores_in: Gives the scores of a stretch of the draws, ``(..., chains, draws, count)``.
        step: How many of the batches to ask it for at once.
        direct: The place of each hyperparameter that the outputs read, and their derivative in it.
    """
    features, stretches = statistic.features(values), list(batches)
    products = np.empty((len(features), count, *values.shape[:-2], batches.count, values.shape[-1]))
    plain, centre = np.empty((*products.shape[1:-1], 1)), None
    for first in range(0, batches.count, step):
        part = stretches[first : first + step]
        scores = scores_in(slice(part[0].start, part[-1].stop))
        # Any constant may be subtracted. This one avoids cancellation, and makes a constant zero.
        centre = scores[..., :1, :1, :].copy() if centre is None else centre
        scores = scores - centre
        for number, at in enumerate(part, first):
            own = scores[..., at.start - part[0].start : at.stop - part[0].start, :].swapaxes(
                -1, -2
            )
            products[..., number, :] = np.moveaxis(own @ features[..., at, :], -2, 1)
            plain[..., number, 0] = np.moveaxis(own.sum(axis=-1), -1, 0)
    slopes = statistic.slopes(values)
    for place, term in direct:
        products[:, place] += batches.sums(term if slopes is None else slopes * term)

    def derivative(means: Floats, products: Floats, plain: Floats) -> Floats:
        return statistic.combine(means, products - means * plain)

    means, groups = batches.sums(features)[:, None], (slice(i, i + 32) for i in range(0, count, 32))
    parts = [batches.jackknife(derivative, means, products[:, at], plain[at]) for at in groups]
    return Estimate(*map(np.concatenate, zip(*parts, strict=True)))
