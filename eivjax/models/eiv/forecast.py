"""The population towards which a noisy new x is shrunk."""

from typing import Any

import numpy as np

from eivjax.models.equation import Equation
from eivjax.models.forecast import Component, Population
from eivjax.protocol.forecast import Values
from eivjax.protocol.layout import Floats


def _symmetric(lower: Any, size: int, *, strict: bool) -> Any:
    matrix = np.zeros((len(lower), size, size), lower.dtype) + np.eye(size)
    rows, columns = np.tril_indices(size, -int(strict))
    matrix[:, rows, columns] = matrix[:, columns, rows] = lower
    return matrix


def fixed_population(draws: Values, hyper: Values, covariates: Floats) -> list[Component]:
    mean = np.ravel(hyper["true_x_mean"])
    return [
        (1.0, mean, _symmetric(np.reshape(hyper["true_x_var"], (1, -1)), len(mean), strict=False))
    ]


def learnt_population(line: Equation) -> Population:
    fitted = line.terms["coef"].values
    varies, middle = np.ptp(fitted, axis=0) > 0, fitted.mean(axis=0)

    def moments(draws: Values, covariates: Floats) -> tuple[Any, Any]:
        sd = draws["true_x_sd"].reshape(len(draws["true_x_sd"]), -1)
        count, size = sd.shape
        mean = draws["true_x_mean"].reshape(count, 1, size)
        if varies.any():
            coef = draws["true_x_coef"].reshape(count, -1, size)
            mean = mean + (covariates - middle)[:, varies] @ coef
        correlation = _symmetric(draws.get("true_x_corr", sd[:, :0]), size, strict=True)
        return mean, correlation * sd[:, None] * sd[:, :, None]

    def components(draws: Values, hyper: Values, covariates: Floats) -> list[Component]:
        if "component_share" not in draws:
            return [(1.0, *moments(draws, covariates))]
        own = {n.replace("component", "true_x"): v for n, v in draws.items() if "component" in n}
        return [
            (share[:, None, None], *moments({n: v[:, k] for n, v in own.items()}, covariates))
            for k, share in enumerate(own["true_x_share"].T)
        ]

    return components
