"""The parameters and the hyperparameters that links between rows add to a regression."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from eivjax.models.parts.equation import Equation, prior_names
from eivjax.models.parts.scatter import covariance_blocks
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import Form, LearntPopulation
from eivjax.models.regression.links.group_values import varying_labels
from eivjax.priors.covariance import HalfT
from eivjax.priors.mixture import Mixture
from eivjax.protocol.hyperparameters import Hyper, hyper
from eivjax.protocol.layout import block
from eivjax.protocol.parameters import Parameter

Powers: TypeAlias = Callable[[str], float]
"""For a side, the power of a factor on one of its columns by which the prior volume of the mean's
parameters grows, counting those that have their default priors."""


class LinkPriors(NamedTuple):
    line_spread: Parameter[HalfT] | None
    x_spread: Parameter[HalfT] | None
    scales: list[Hyper]
    """A scale for each error that rows have in common, and a tilt for each shared factor."""

    @property
    def parameters(self) -> list[Parameter]:
        return [one for one in (self.line_spread, self.x_spread) if one is not None]

    @property
    def hypers(self) -> list[Hyper]:
        return [*(own for one in self.parameters for own in one.hypers), *self.scales]


def link_priors(
    dataset: Dataset, line: Equation, form: Form, prior: Mapping[str, object], powers: Powers
) -> LinkPriors:
    line_spread = None if dataset.groups is None else _line_spread(dataset, line)
    x_spread = _x_spread(line) if _has_x_means(dataset, form) else None
    scales = []
    for errors in dataset.sides:
        side = errors.side
        parts = errors.shared + ([] if errors.matrix is None else ["cov"])
        scales += [hyper(block(f"{side}_{part}_err_scale"), "error_scale", 1.0) for part in parts]
        if errors.has_factor:
            tilt = powers(side) + _other_powers(side, dataset, form, prior_names(prior))
            scales.append(hyper(block(f"{side}_shared_relative_tilt"), "power", tilt))
    return LinkPriors(line_spread, x_spread, scales)


def _has_x_means(dataset: Dataset, form: Form) -> bool:
    """Whether each group has a mean of the true x. One that is a single set has only its true x."""
    if dataset.groups is None or not isinstance(form.population, LearntPopulation | Mixture):
        return False
    return dataset.sets is None or len(dataset.sets.names) > len(dataset.groups.names)


def _line_spread(dataset: Dataset, line: Equation) -> Parameter[HalfT]:
    y_scale = line.response.scale
    of_each = {"intercept": y_scale, "slope": y_scale / line.predictors["slope"].scale[:, None]}
    varying = dataset.options.varying
    axis = [label for name in varying for label in varying_labels(name, line)]
    units = np.concatenate([of_each[name].ravel() for name in varying])
    blocks = [one for one in covariance_blocks("group_sd", "group_corr", axis, units) if one.size]
    scale = hyper(block("group_scale", axis, unit=units), "positive", units)
    return Parameter(HalfT("group_cov", len(units), scale.name), blocks, [scale])


def _x_spread(line: Equation) -> Parameter[HalfT]:
    units = line.predictors["slope"].scale
    axis = line.terms["slope"].axis if len(units) > 1 else None
    blocks = covariance_blocks("group_x_sd", "group_x_corr", axis, units)
    scale = hyper(block("group_x_scale", axis, unit=units), "positive", units)
    return Parameter(HalfT("group_x_cov", len(units), scale.name), blocks, [scale])


def _other_powers(side: str, dataset: Dataset, form: Form, stated: set[str]) -> int:
    """Count the other parameters that grow with one column, and have nearly flat default priors.

    The table fixes only their products with the factor. A flat prior on each would then pull the
    factor down, and the tilt moves the factor's own prior up by as much.
    """
    varying = () if "group_scale" in stated else dataset.options.varying
    varying_slopes = int("slope" in varying)
    if side == "y":
        has_own_scatter = bool(stated & {"scatter_scale", "wishart_df", "wishart_scale"})
        scatter = int(form.scatter is not None and not has_own_scatter)
        return scatter + ("intercept" in varying) + varying_slopes * dataset.table.x.width
    power = -varying_slopes * dataset.table.y.width
    if isinstance(form.population, LearntPopulation | Mixture) and "true_x_mean_var" not in stated:
        components = form.population.count if isinstance(form.population, Mixture) else 1
        power += components * form.population.coef.shape[0]
    return power + (_has_x_means(dataset, form) and "group_x_scale" not in stated)
