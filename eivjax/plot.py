"""The report's figures. Each draws on a Matplotlib ``ax``, or on a new one, and returns it."""

from eivjax.reporting.chain_figures import autocorrelation, burn_in, trace
from eivjax.reporting.data_figures import data, influence, residuals, weights
from eivjax.reporting.posterior_figures import batch, changepoints, posterior, sensitivities, tuning

__all__ = [
    "autocorrelation",
    "batch",
    "burn_in",
    "changepoints",
    "data",
    "influence",
    "posterior",
    "residuals",
    "sensitivities",
    "trace",
    "tuning",
    "weights",
]
