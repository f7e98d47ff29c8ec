"""The score, or likelihood-ratio, estimator. It holds for any sampler:

d E[f] / d eta = Cov(f, d log p(theta, data | eta) / d eta)
"""

import numpy as np

from eivjax.errors import SamplingError
from eivjax.protocol.layout import Floats, Layout
from eivjax.protocol.model import Model
from eivjax.sampling.context import Report
from eivjax.sampling.gibbs import table_size
from eivjax.sensitivities.batches import Batches, Estimate
from eivjax.sensitivities.density import Chunked, scores
from eivjax.sensitivities.statistic import Statistic
from eivjax.sensitivities.target import Target, direct_terms

_NUMBERS_PER_PASS = 2**21


def _score_matrix(chunks: Chunked, layout: Layout, draws: Floats, wrt: list[int]) -> Floats:
    """``(chains, draws, quantities) -> (chains, draws, hyperparameters)``."""
    in_sorted = [i for name in sorted(layout.blocks) for i in layout.find(name, "hyperparameter")]
    columns = np.argsort(in_sorted)[wrt]
    matrix = np.concatenate(
        [rows[:, columns] for _, rows in chunks(draws.reshape(-1, draws.shape[2]))]
    )
    if not np.isfinite(matrix).all():
        label = layout.labels[wrt[np.argwhere(~np.isfinite(matrix))[0][1]]]
        raise SamplingError(
            f"the log density has no finite derivative in {label!r} at some draws. Check that "
            "the density is positive wherever the sampler goes."
        )
    return matrix.reshape(*draws.shape[:2], -1)


def score(
    model: Model,
    draws: Floats,
    target: Target,
    values: Floats,
    statistic: Statistic,
    wrt: list[int],
    report: Report,
) -> Estimate:
    batches, features = Batches(*draws.shape[:2]), statistic.features(values)
    count, chains, _, outputs = features.shape
    products = np.empty((count, len(wrt), chains, batches.count, outputs))
    plain = np.empty((len(wrt), chains, batches.count, 1))
    stretches = list(batches)
    # A pass is bounded in memory, and short enough on a long table for the progress bar to move.
    per_draw = max(len(wrt), table_size(model) // 256)
    step = max(_NUMBERS_PER_PASS * batches.count // (draws[..., 0].size * per_draw), 1)
    centre, chunks = None, Chunked(scores, model)
    for first in range(0, batches.count, step):
        part = stretches[first : first + step]
        report("differentiating", part[0].start, batches.length)
        matrix = _score_matrix(
            chunks, model.hypers.layout, draws[:, part[0].start : part[-1].stop], wrt
        )
        # Any constant may be subtracted. This one avoids cancellation, and makes a constant zero.
        centre = matrix[0, 0].copy() if centre is None else centre
        matrix -= centre
        for number, at in enumerate(part, first):
            own = matrix[:, at.start - part[0].start : at.stop - part[0].start].swapaxes(1, 2)
            products[:, :, :, number] = (own @ features[:, :, at]).swapaxes(1, 2)
            plain[:, :, number, 0] = own.sum(axis=2).T

    slopes = statistic.slopes(values)
    for place, term in direct_terms(target, draws, wrt):
        products[:, place] += batches.sums(term if slopes is None else slopes * term)

    def derivative(means: Floats, products: Floats, plain: Floats) -> Floats:
        return statistic.combine(means, products - means * plain)

    means, parts = batches.sums(features)[:, None], []
    for first in range(0, len(wrt), 32):
        at = slice(first, first + 32)
        parts.append(batches.jackknife(derivative, means, products[:, at], plain[at]))
    return Estimate(*map(np.concatenate, zip(*parts, strict=True)))
