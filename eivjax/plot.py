"""The report's figures. Each draws on a Matplotlib ``ax``, or on a new one, and returns it."""

from eivjax.reporting.chain_figures import autocorrelation, burn_in, trace
from eivjax.reporting.corner import corner
from eivjax.reporting.data_figures import data
from eivjax.reporting.posterior_figures import (
    batch,
    changepoints,
    groups,
    posterior,
    sensitivities,
    tuning,
)
from eivjax.reporting.row_figures import influence, residuals, weights

__all__ = [
    "autocorrelation",
    "batch",
    "burn_in",
    "changepoints",
    "corner",
    "data",
    "groups",
    "influence",
    "posterior",
    "residuals",
    "sensitivities",
    "trace",
    "tuning",
    "weights",
]
