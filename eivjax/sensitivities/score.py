"""The score, or likelihood-ratio, estimator of a fit's derivatives. It holds for any sampler."""

import numpy as np

from eivjax.diagnostics.jackknife import Batches, Estimate
from eivjax.diagnostics.score_covariance import covariance_with_score
from eivjax.diagnostics.statistic import Statistic
from eivjax.errors import SamplingError
from eivjax.numerics.arrays import Floats
from eivjax.protocol.target import Target
from eivjax.runs.context import Report
from eivjax.scores import Scores

NUMBERS_PER_PASS = 2**21


def score(
    scores_at: Scores,
    draws: Floats,
    target: Target,
    values: Floats,
    statistic: Statistic,
    report: Report,
) -> Estimate:
    batches, model, wrt = Batches(*draws.shape[:2]), scores_at.model, scores_at.wrt

    def scores_in(stretch: slice) -> Floats:
        report("differentiating", stretch.start, batches.length)
        scores = scores_at(draws[:, stretch]).reshape(-1, len(wrt))
        if not np.isfinite(scores).all():
            label = model.hypers.layout.labels[wrt[np.argwhere(~np.isfinite(scores))[0][1]]]
            raise SamplingError(
                f"the log density has no finite derivative in {label!r} at some draws. Check that "
                "the density is positive wherever the sampler goes."
            )
        return scores.reshape(len(draws), -1, len(wrt))

    # A pass is bounded in memory, and short enough on a long table for the progress bar to move.
    of_rows = model.work // 256 if scores_at.of_rows & set(wrt) else 0
    per_draw = max(len(wrt), draws.shape[2], of_rows)
    step = max(NUMBERS_PER_PASS * batches.count // (draws[..., 0].size * per_draw), 1)
    direct = target.direct_terms(draws, wrt)
    return covariance_with_score(batches, statistic, values, scores_in, len(wrt), step, direct)
