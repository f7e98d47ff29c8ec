"""One parameter's marginal prior, in the user's units and up to a constant."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eivjax.protocol.layout import Floats
from eivjax.protocol.model import Model

LogDensity = Callable[[Floats], Floats]
_HALF_T = {"scatter": "scatter_scale", "true_x_sd": "true_x_scale"}


def _inverse_gamma(shape: float, scale: float, power: int = 1) -> LogDensity:
    """For the variance itself or, with a ``power`` of two, for its root."""
    return lambda v: -(power * shape + 1) * np.log(v) - scale / v**power


def _normal(model: Model, name: str, i: int, prior: dict[str, Any]) -> LogDensity | None:
    mean, variance = (np.ravel(prior[f"{name}_{part}"])[i] for part in ("mean", "var"))
    if prior.get(f"{name}_at") == "mean":
        if name != "intercept" or model.recipe is None:
            return None
        # The prior is on the line at the predictors' mean, and this is the line at zero.
        for term, argument in ("slope", "x"), ("coef", "covariates"):
            if f"{term}_mean" in prior:
                centre = model.shown[argument].values.mean(axis=0)
                means, variances = (
                    np.reshape(prior[f"{term}_{p}"], (len(centre), -1)) for p in ("mean", "var")
                )
                mean, variance = mean - centre @ means[:, i], variance + centre**2 @ variances[:, i]
    return lambda v: -((v - mean) ** 2) / (2 * variance)


def marginal_prior(model: Model, label: str) -> LogDensity | None:
    """None where it has no simple form, or the model is a user's own."""
    name = next(b.name for b in model.quantities.blocks.values() if label in b.labels)
    i, prior = model.quantities.blocks[name].labels.index(label), model.prior
    if model.recipe is None:
        return None
    if {f"{name}_mean", f"{name}_var"} <= prior.keys():
        return _normal(model, name, i, prior)
    if _HALF_T.get(name) in prior:
        return lambda v: -1.5 * np.log1p((v / np.ravel(prior[_HALF_T[name]])[i]) ** 2 / 2)
    if name == "scatter" and "wishart_df" in prior:
        scale = np.atleast_2d(prior["wishart_scale"])
        return _inverse_gamma((prior["wishart_df"] - len(scale) + 1) / 2, scale[i, i] / 2, 2)
    if name == "scatter" and "noise_shape" in prior:
        unit = model.quantities.blocks[name].unit[0]
        return _inverse_gamma(prior["noise_shape"], prior.get("noise_rate", 0) * unit**2, 2)
    if name == "scatter_df":
        shape, rate = prior["scatter_df_shape"], prior["scatter_df_rate"]
        return lambda v: (shape - 1) * np.log(v - 1) - rate * v
    if name.endswith("_err_factor"):
        return lambda v: -np.log(v) - (np.log(v) / prior[f"{name[0]}_err_scale_sd"]) ** 2 / 2
    if f"{name}_shape" in prior:
        return _inverse_gamma(prior[f"{name}_shape"][i], prior[f"{name}_scale"][i])
    if name == "log_penalty":
        return lambda v: prior["penalty_shape"] * v - prior.get("penalty_rate", 0) * np.exp(v)
    flat = name == "changepoint" or (name.endswith("_corr") and "wishart_df" not in prior)
    return np.zeros_like if flat else None
