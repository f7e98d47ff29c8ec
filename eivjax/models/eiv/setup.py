"""The steps from a checked table to a plain model's prior and scaled data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.models.columns import Columns, rows_last
from eivjax.models.eiv.data import Data, ErrorFactor
from eivjax.models.equation import (
    DEFAULT_SD,
    Equation,
    Scaled,
    prior_names,
)
from eivjax.protocol.layout import block, finite_array, triangle
from eivjax.protocol.prior import Hyper, Prior, hyper, lower_diagonal

# Names that belong to another form of the model, and how to get that form.
ELSEWHERE = {
    "true_x_mean": "It belongs to population='fixed', with classical errors.",
    "true_x_var": "It belongs to population='fixed', with classical errors.",
    "scatter_scale": "It needs scatter.",
    "wishart_df": "It needs scatter.",
    "wishart_scale": "It needs scatter.",
    "scatter_df": "Give it as an argument first.",
    "x_err_scale": "It needs error bars on x.",
    "y_err_scale": "It needs error bars on y.",
}


def check_without_scatter(factor: ErrorFactor) -> None:
    if factor.y is None:
        raise InputError(
            "a fit without scatter needs error bars on y. Give them, or allow scatter."
        )
    exact = np.flatnonzero((np.einsum("nii->ni", factor.y) == 0).any(axis=1))
    if len(exact):
        after = ". Without scatter, every y needs an error bar: give one, or allow scatter."
        raise RowError("y has no error of its own", int(exact[0]), after)


def has_covariances(prior: Mapping[str, Any], x: Columns, y: Columns, exact: Columns) -> bool:
    """Whether the prior correlates any coefficients."""
    widths = {"intercept_var": 1, "coef_var": exact.width, "slope_var": x.width}
    sizes = {name: width * y.width for name, width in widths.items() if name in prior}
    shapes = {name: finite_array("prior", name, prior[name]).shape for name in sizes}
    matrices = any(size > 1 and shapes[name] == (size, size) for name, size in sizes.items())
    return matrices or "joint_cov" in prior_names(prior)


def exposure_of(x: Columns, covariates: Columns, line: Equation) -> Equation:
    """The regression of the true x on the covariates, in the same scaled x as the line."""
    terms = {"true_x_coef": covariates.select(np.ptp(covariates.values, axis=0) > 0)}
    return Equation(line.predictors["slope"], x.axis, terms, "true_x_mean", output_at_mean=True)


def population_hypers(
    law: str, x: Columns, scaled: Scaled, exposure: Equation | None, mixture: bool
) -> list[Hyper]:
    mean, sd = x.values.mean(axis=0), x.values.std(axis=0)
    if exposure:
        centres = np.zeros((len(exposure.origin), x.width))
        centres[0] = (mean - scaled.centre) / scaled.scale
        spread = hyper(block("true_x_scale", x.axis, unit=scaled.scale), "positive", sd)
        # An empty component must be able to find the data again.
        width = 2.0 if mixture else DEFAULT_SD
        return [*exposure.hypers(centres, width * sd / scaled.scale), spread]
    if law != "fixed":
        return []
    centre = block("true_x_mean", x.axis, unit=scaled.scale, offset=scaled.centre)
    variance = lower_diagonal((DEFAULT_SD * sd) ** 2)
    return [
        hyper(centre, "mean", mean, "true_x_var"),
        hyper(triangle("true_x_var", x.axis, scaled.scale), "matrix", variance),
    ]


def error_hypers(factor: ErrorFactor) -> list[Hyper]:
    sides = {"x_err_scale": factor.x, "y_err_scale": factor.y}
    return [hyper(block(name), "error_scale", 1.0) for name, f in sides.items() if f is not None]


def attenuation_caution(law: str, x: Columns, factor: ErrorFactor, prior: Prior) -> list[str]:
    """A wide fixed population leaves the slope as attenuated as least squares does."""
    if law != "fixed" or factor.x is None:
        return []
    stated, observed = np.atleast_2d(prior.as_dict()["true_x_var"]).diagonal(), x.values.var(axis=0)
    share = np.mean(np.sum(factor.x**2, axis=2), axis=0) / observed
    return [
        f"The errors make up {100 * min(s, 1):.0f}% of the variance of {title!r}, and a wide fixed "
        "population does not correct for that: the slope is biased towards zero. "
        "population='normal' does correct it."
        for title, s, wide in zip(x.titles, share, stated > 4 * observed, strict=True)
        if wide and s > 0.1
    ]


def scaled_table(line: Equation, exposure: Equation | None, factor: ErrorFactor) -> Data:
    x, y = line.predictors["slope"], line.response
    scales = x.scale, y.scale, y.scale
    blocks = zip(factor, scales, strict=True)
    return Data(
        x=rows_last(x.values),
        y=rows_last(y.values),
        exact=rows_last(line.design[:, : -len(x.scale)]),
        errors=ErrorFactor(*(None if f is None else rows_last(f / s[:, None]) for f, s in blocks)),
        mask=rows_last(np.ones(len(y.values))),
        count=np.float64(len(y.values)),
        bases=line.bases,
        population_design=rows_last(exposure.design) if exposure else None,
        population_bases=exposure.bases if exposure else None,
    )
