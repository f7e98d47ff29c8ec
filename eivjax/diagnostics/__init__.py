"""Output analysis for any sampler's draws: arrays in, numbers out.

Every function takes an array ``(chains, draws, ...)``; a one-dimensional array is one chain. A run
that is too short for a figure raises ``TooShortError``.
"""

from eivjax.diagnostics.batches import BatchMeans, batch_means, minimum_ess, multivariate_ess
from eivjax.diagnostics.effective_size import autocorrelation, ess, inefficiency, mcse
from eivjax.diagnostics.intervals import hdi, quantile_mcse
from eivjax.diagnostics.scale_reduction import brooks_gelman, gelman_rubin, nested_r_hat, r_hat

__all__ = [
    "BatchMeans",
    "autocorrelation",
    "batch_means",
    "brooks_gelman",
    "ess",
    "gelman_rubin",
    "hdi",
    "inefficiency",
    "mcse",
    "minimum_ess",
    "multivariate_ess",
    "nested_r_hat",
    "quantile_mcse",
    "r_hat",
]
