"""The scatter about a regression: its labels, and its two forms of prior."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from eivjax.errors import InputError
from eivjax.models.columns import Columns
from eivjax.models.equation import prior_names
from eivjax.protocol.layout import Axis, Block, Floats, block, triangle
from eivjax.protocol.prior import Hyper, hyper, lower_diagonal

ScatterForm: TypeAlias = Literal["half_t", "wishart", "none"]


def scatter_form_of(prior: Mapping[str, Any]) -> ScatterForm:
    names = prior_names(prior)
    if not names & {"wishart_df", "wishart_scale"}:
        return "half_t"
    if "scatter_scale" in names:
        raise InputError(
            "the scatter has one prior: give scatter_scale (half-t), or wishart_df and "
            "wishart_scale, not both."
        )
    return "wishart"


def scatter_hypers(form: ScatterForm, y: Columns, scale: Floats) -> list[Hyper]:
    sd = y.values.std(axis=0)
    if form == "wishart":
        return [
            hyper(block("wishart_df"), "positive", y.width, above=y.width - 1),
            hyper(triangle("wishart_scale", y.axis, scale), "matrix", lower_diagonal(sd**2)),
        ]
    half_t = hyper(block("scatter_scale", y.axis, unit=scale), "positive", sd)
    return [half_t] if form == "half_t" else []


def scatter_blocks(name: str, correlation: str, axis: Axis, scale: Floats) -> list[Block]:
    """A covariance matrix as it is reported: standard deviations, then correlations."""
    pairs = [] if axis is None else [triangle(correlation, axis, strict=True)]
    return [block(name, axis, unit=scale), *pairs]
