"""The parameters of errors-in-variables regression, with their labels and default priors."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.error_bars import StatedErrors
from eivjax.models.parts.bounds import Bounded
from eivjax.models.parts.equation import DEFAULT_SD, Equation, prior_names
from eivjax.models.parts.information import informative_variance, uncensored_spread
from eivjax.models.parts.scatter import covariance_blocks, scatter_parameter
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import FixedPopulation, Form, LearntPopulation
from eivjax.models.regression.row_priors import common_hypers
from eivjax.models.regression.spec import Options
from eivjax.models.regression.table import CheckedTable
from eivjax.numerics.arrays import Floats
from eivjax.priors.covariance import HalfT
from eivjax.priors.entrywise import CentredNormal, Exponential, LogGamma
from eivjax.priors.mixture import Mixture
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.hyperparameters import Hyper, hyper, lower_diagonal
from eivjax.protocol.layout import Block, block, finite_array, triangle
from eivjax.protocol.parameters import Parameter

_REPLICATES_SD = 2.0  # Of the log of their error, about the pooled value.
_COMPONENT_SD = 2.0  # Of its scaled mean: an empty component must be able to find the data again.

# Names that belong to another form of the model, and how to get that form.
_ELSEWHERE = {
    "true_x_mean": "It belongs to population='fixed', with classical errors.",
    "true_x_var": "It belongs to population='fixed', with classical errors.",
    "scatter_scale": "It needs scatter.",
    "wishart_df": "It needs scatter.",
    "wishart_scale": "It needs scatter.",
    "scatter_df": "Give it as an argument first.",
    "x_err_scale": "It needs error bars on x.",
    "y_err_scale": "It needs error bars on y.",
}


class Typical(NamedTuple):
    """What sets the width of the coefficients' default prior."""

    weights: Floats
    """How much each row says."""
    widening: Floats
    """How many times wider each response would be without its limits."""


class Statement(NamedTuple):
    form: Form
    parameters: list[Parameter]
    hypers: list[Hyper]
    bounded: Bounded


class _Population(NamedTuple):
    law: FixedPopulation | LearntPopulation | Mixture | None
    parameters: list[Parameter]
    hypers: list[Hyper]


def _positive(name: str, value: float) -> Hyper:
    return hyper(block(name), "positive", value)


def has_covariances(prior: Mapping[str, object], table: CheckedTable) -> bool:
    """Whether the prior correlates any coefficients."""
    widths = {"intercept_var": 1, "coef_var": table.covariates.width, "slope_var": table.x.width}
    sizes = {name: width * table.y.width for name, width in widths.items() if name in prior}
    shapes = {name: finite_array("prior", name, prior[name]).shape for name in sizes}
    matrices = any(size > 1 and shapes[name] == (size, size) for name, size in sizes.items())
    return matrices or "joint_cov" in prior_names(prior)


def statement(
    dataset: Dataset,
    line: Equation,
    prior: Mapping[str, object],
    coefficients: Callable[[Typical], Bounded],
) -> Statement:
    """State the parameters of the rows themselves. Links between rows add their own."""
    table = dataset.table
    options = dataset.options
    x_sd, weights = _informative_rows(line, table, dataset.errors)
    widening = _hidden_by_limits(line, table)
    bounded = coefficients(Typical(weights, widening))
    coef = bounded.parameter
    scatter = []
    if options.scatter:
        scatter.append(scatter_parameter(table.y, line.response.scale, prior, widening))
    factors = _factors(table, dataset.errors, prior)
    if dataset.row_priors is None:
        population = _population(line, table, dataset.errors, options, x_sd)
    else:
        population = _by_row(table)
    df, df_hypers = _degrees_of_freedom(options.scatter_df)
    error_bars = {"x_err_scale": dataset.own_errors.x, "y_err_scale": dataset.own_errors.y}
    scales = [name for name, bars in error_bars.items() if bars is not None]
    hypers = [
        *(own for one in (coef, *scatter) for own in one.hypers),
        *population.hypers,
        *(hyper(block(name), "error_scale", 1.0) for name in scales),
        *(own for one in factors for own in one.hypers),
        *([_positive("component_concentration", 1.0)] if options.is_mixture else []),
        *df_hypers,
    ]
    known = [one.name for one in hypers if one.size]
    misplaced = sorted(prior_names(prior) & _ELSEWHERE.keys() - set(known))
    if misplaced:
        raise unknown_name("prior name", misplaced[0], known, _ELSEWHERE[misplaced[0]])
    gaps = table.gap_columns
    has_missing_x = any(column < table.x.width for column in gaps.missing)
    form = Form(
        coef.prior,
        scatter[0].prior if scatter else None,
        population.law,
        student_t=options.scatter_df is not None,
        learnt_df=df[0].prior if df else None,
        factors=tuple(one.prior for one in factors),
        gaps=gaps,
        has_uncertain_x=dataset.errors.x is not None or has_missing_x,
        has_non_normal_x=dataset.x_errors.is_non_normal,
        has_non_normal_y=dataset.y_errors.is_non_normal,
    )
    others = [*scatter, *df, *factors, *population.parameters]
    if not others and not coef.prior.dimension:
        raise InputError(
            "the bounds fix every parameter, so nothing is left to fit. Allow scatter."
        )
    return Statement(form, [coef, *others], hypers, bounded)


def _informative_rows(
    line: Equation, table: CheckedTable, errors: StatedErrors
) -> tuple[Floats, Floats]:
    """The spread of x among the rows that say something of it, and each row's weight."""
    x, _, scale = line.predictors["slope"]
    known = 1.0 * (table.gaps[:, : table.x.width] != MISSING).T
    error_var = 0 * x.T if errors.x is None else (np.sum(errors.x**2, axis=2) / scale**2).T
    variance = informative_variance(x.T, error_var, known)
    return scale * np.sqrt(variance[:, 0]), 1 / (1 + np.sum(error_var / variance, axis=0))


def _hidden_by_limits(line: Equation, table: CheckedTable) -> Floats:
    """How many times wider each response would be without its limits."""
    widening = np.ones(table.y.width)
    for j, kinds in enumerate(table.gaps[:, table.x.width :].T):
        if (np.abs(kinds) == 1).any():
            present = kinds != MISSING
            widening[j] = max(
                uncensored_spread(line.response.values[present, j], kinds[present]), 1
            )
    return widening


def _degrees_of_freedom(df: float | str | None) -> tuple[list[Parameter], list[Hyper]]:
    if not isinstance(df, str):
        return [], [] if df is None else [_positive("scatter_df", df)]
    hypers = [_positive("scatter_df_shape", 2), _positive("scatter_df_rate", 0.1)]
    law = LogGamma("log_df", tuple(h.name for h in hypers), reported=Exponential(floor=1))
    return [Parameter(law, [block("scatter_df")])], hypers


def _factors(
    table: CheckedTable, errors: StatedErrors, prior: Mapping[str, object]
) -> list[Parameter]:
    """Log-normal factors on the error bars, where the prior asks for them or x has replicates."""
    found = []
    for side, stated in ("x", errors.x), ("y", errors.y):
        name = f"{side}_err_scale_sd"
        if name in prior_names(prior) and not (side == "x" and table.replicates):
            if stated is None:
                raise InputError(f"prior {name!r} needs error bars on {side}.")
            law = CentredNormal(f"log_{side}_factor", (name,), reported=Exponential())
            found.append(Parameter(law, [block(f"{side}_err_factor")], [_positive(name, 1.0)]))
    if table.replicates:
        spread = _positive("x_err_scale_sd", _REPLICATES_SD)
        law = CentredNormal("log_x_factor", (spread.name,), (table.x.width,), Exponential(rate=2))
        variance = block("x_err_var", table.x.axis, unit=table.replicates.variance)
        found.append(Parameter(law, [variance], [spread]))
    return found


def _by_row(table: CheckedTable) -> _Population:
    return _Population(FixedPopulation(table.x.width, by_row=True), [], common_hypers(table.x))


def _population(
    line: Equation, table: CheckedTable, errors: StatedErrors, options: Options, x_sd: Floats
) -> _Population:
    x, (_, centre, scale) = table.x, line.predictors["slope"]
    x_is_known = errors.x is None and min(table.gap_columns.missing, default=x.width) >= x.width
    if options.is_berkson or (options.population == "normal" and x_is_known):
        return _Population(None, [], [])
    mean, sd = x.values.mean(axis=0), x.values.std(axis=0)
    if options.population == "fixed":
        means = block("true_x_mean", x.axis, unit=scale, offset=centre)
        variances = lower_diagonal((DEFAULT_SD * sd) ** 2)
        hypers = [
            hyper(means, "mean", mean, "true_x_var"),
            hyper(triangle("true_x_var", x.axis, scale), "matrix", variances),
        ]
        return _Population(FixedPopulation(x.width), [], hypers)
    centres = np.zeros((len(line.exposure.origin), x.width))
    centres[0] = (mean - centre) / scale
    width = _COMPONENT_SD if options.is_mixture else DEFAULT_SD
    coef = line.exposure.parameter("true_x_coef", centres, width * sd / scale)
    spread = Parameter(
        HalfT("true_x_cov", x.width, "true_x_scale"),
        covariance_blocks("true_x_sd", "true_x_corr", x.axis, scale),
    )
    hypers = [*coef.hypers, hyper(block("true_x_scale", x.axis, unit=scale), "positive", x_sd)]
    if not options.is_mixture:
        return _Population(LearntPopulation(coef.prior, spread.prior), [coef, spread], hypers)
    count, each = options.component_count, [b for b in (*coef.blocks, *spread.blocks) if b.size]
    law = Mixture("components", count, coef.prior, spread.prior, tuple(b.size for b in each))
    numbers = [str(k + 1) for k in range(count)]
    blocks = [block("component_share", numbers), *(_for_each_component(b, numbers) for b in each)]
    return _Population(law, [Parameter(law, blocks, identified=False)], hypers)


def _for_each_component(one: Block, numbers: list[str]) -> Block:
    name = one.name.replace("true_x", "component")
    ends = [label[len(one.name) + 1 :] for label in one.labels]
    labels = tuple(f"{name}[{k},{end}" if end else f"{name}[{k}]" for k in numbers for end in ends)
    unit, offset = (np.tile(a, len(numbers)) for a in (one.unit, one.offset))
    return Block(name, (len(numbers), *one.shape), labels, unit, offset)
