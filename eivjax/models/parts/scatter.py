"""The scatter about a regression: a parameter with two forms of prior."""

from collections.abc import Mapping

from eivjax.errors import InputError
from eivjax.inputs.columns import Axis, Columns
from eivjax.models.parts.equation import prior_names
from eivjax.numerics.arrays import Floats
from eivjax.priors.covariance import HalfT, InverseWishart
from eivjax.protocol.hyperparameters import hyper, lower_diagonal
from eivjax.protocol.layout import Block, block, triangle
from eivjax.protocol.parameters import Parameter


def covariance_blocks(name: str, correlation: str, axis: Axis, scale: Floats) -> list[Block]:
    """A covariance matrix as it is reported: standard deviations, then correlations."""
    pairs = [] if axis is None else [triangle(correlation, axis, strict=True)]
    return [block(name, axis, unit=scale), *pairs]


def scatter_parameter(
    y: Columns, scale: Floats, prior: Mapping[str, object], widening: Floats | float = 1.0
) -> Parameter[HalfT | InverseWishart]:
    """Half-t, unless the user's prior names a hyperparameter of the inverse-Wishart."""
    names, sd = prior_names(prior), widening * y.values.std(axis=0)
    blocks = covariance_blocks("scatter", "scatter_corr", y.axis, scale)
    if not names & {"wishart_df", "wishart_scale"}:
        half_t = hyper(block("scatter_scale", y.axis, unit=scale), "positive", sd)
        return Parameter(HalfT("scatter", y.width, half_t.name), blocks, [half_t])
    if "scatter_scale" in names:
        raise InputError(
            "the scatter has one prior: give scatter_scale (half-t), or wishart_df and "
            "wishart_scale, not both."
        )
    hypers = [
        hyper(block("wishart_df"), "positive", y.width, above=y.width - 1),
        hyper(triangle("wishart_scale", y.axis, scale), "matrix", lower_diagonal(sd**2)),
    ]
    return Parameter(InverseWishart("scatter", y.width), blocks, hypers)
