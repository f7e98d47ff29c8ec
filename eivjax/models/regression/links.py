"""From a table's ``Structure`` to what links its rows: parameters, arrays and the likelihood."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.groups import Groups
from eivjax.models.parts.equation import Equation, Scaled, prior_names
from eivjax.models.parts.information import could_be_all_error
from eivjax.models.parts.rows import Links, Rows
from eivjax.models.parts.scatter import covariance_blocks
from eivjax.models.regression.integrated import IntegratedLikelihood, Mean
from eivjax.models.regression.likelihood import Form, LearntPopulation
from eivjax.models.regression.linked import (
    MOST_EFFECTS,
    SMALL_GROUP,
    Effects,
    LinkedLikelihood,
    links_of,
)
from eivjax.models.regression.matrices import MOST_DENSE, Matrices, Parts
from eivjax.models.regression.options import unsupported
from eivjax.models.regression.same_x import SameXLikelihood
from eivjax.models.regression.sides import Side
from eivjax.models.regression.structure import Structure
from eivjax.models.regression.turned import TurnedLikelihood
from eivjax.numerics.arrays import Floats, Integers
from eivjax.numerics.padding import padded_length, rows_last
from eivjax.numerics.segments import pooled
from eivjax.priors.covariance import HalfT
from eivjax.protocol.hyperparameters import Hyper, hyper
from eivjax.protocol.layout import Block, block
from eivjax.protocol.parameters import Parameter

Powers: TypeAlias = Callable[[str], float]
"""For a side: the power of a factor on it by which the mean's free parameters grow in volume."""

_SINGULAR = 1e-12
_PRECISE = 1e-3  # Of the spread of y. Rounding errors grow as its inverse square.


class Linking(NamedTuple):
    parameters: list[Parameter]
    hypers: list[Hyper]


def _scales(line: Equation) -> dict[str, Scaled]:
    return {"x": line.predictors["slope"], "y": line.response}


def _spread(
    name: str, scale_name: str, blocks: list[Block], units: Floats, axis: list[str] | None
) -> Parameter:
    scale = hyper(block(scale_name, axis, unit=units), "positive", units)
    return Parameter(HalfT(name, len(units), scale_name), blocks, [scale])


def linking(
    structure: Structure, line: Equation, form: Form, prior: Mapping[str, object], powers: Powers
) -> Linking:
    """The spreads between groups, and a scale for each error that rows have in common."""
    x, y, parameters = line.predictors["slope"].scale, line.response.scale, []
    if structure.groups is not None:
        axis = list(structure.varying)
        units = np.concatenate([y if name == "intercept" else y / x for name in axis])
        blocks = [b for b in covariance_blocks("group_sd", "group_corr", axis, units) if b.size]
        parameters.append(_spread("group_cov", "group_scale", blocks, units, axis))
        if isinstance(form.population, LearntPopulation):
            blocks = [block("group_x_sd", unit=x)]
            parameters.append(_spread("group_x_var", "group_x_scale", blocks, x, None))
    hypers = [h for one in parameters for h in one.hypers]
    for side in structure.x, structure.y:
        parts = [*side.shared, *(["cov"] if side.cov is not None else [])]
        hypers += [hyper(block(f"{side.name}_{p}_err_scale"), "error_scale", 1.0) for p in parts]
        if side.has_factor:
            tilt = powers(side.name) + _other_powers(side.name, structure, form, prior)
            hypers.append(hyper(block(f"{side.name}_shared_relative_tilt"), "power", tilt))
    return Linking(parameters, hypers)


def _other_powers(side: str, structure: Structure, form: Form, prior: Mapping[str, object]) -> int:
    """Of the parameters beside the mean's whose priors are the defaults, and about flat.

    The table fixes only their products with the factor. A flat prior on each would then pull the
    factor down, and the tilt moves its own prior up by as much.
    """
    stated = prior_names(prior)
    varying = () if "group_scale" in stated else structure.varying
    if side == "y":
        own_scatter = stated & {"scatter_scale", "wishart_df", "wishart_scale"}
        return int(form.scatter is not None and not own_scatter) + len(varying)
    if not isinstance(form.population, LearntPopulation):
        return -("slope" in varying)
    means = 0 if "true_x_mean_var" in stated else form.population.coef.size
    return (
        means
        + (structure.groups is not None and "group_x_scale" not in stated)
        - ("slope" in varying)
    )


def _padded_index(
    labels: Groups | None, rows: int, *, apart: bool
) -> tuple[Integers, Floats, Integers]:
    """The first three of ``Links``. Padding is in the first group, or with ``apart`` in none."""
    index = np.arange(padded_length(rows)) * apart
    index[:rows] = 0 if labels is None else labels.index
    size = np.ones(len(index))
    size[:rows] = np.bincount(index[:rows])[index[:rows]]
    order, place = np.argsort(index, kind="stable"), np.zeros_like(index)
    place[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
    return index, size, place


def with_links(rows: Rows, structure: Structure, line: Equation, x_units: Floats) -> Rows:
    """``x_units`` is the part of each row's ``log_units`` that its x would give on its own."""
    count, scales = int(rows.count), _scales(line)
    x_zero, y_zero = (np.array(-one.centre[0] / one.scale[0]) for one in scales.values())
    if structure.same_x is not None:
        index, size, place = _padded_index(structure.same_x, count, apart=True)
        loads = {"x_units": rows_last(x_units) / size}
        exposure = None if rows.exposure is None else pooled(rows.exposure, index) / size
        return rows._replace(
            links=Links(index, size, place, np.ones(()), loads, x_zero, y_zero), exposure=exposure
        )
    features = structure.features
    if "cov" in features or not features.keys() & {"groups", "shared"}:
        return rows
    loads = {
        f"{side.name}_{part}": rows_last(side.load(part, scales[side.name]))
        for side in (structure.x, structure.y)
        for part in side.shared
    }
    groups = np.array(1.0 if structure.groups is None else len(structure.groups.names))
    index, size, place = _padded_index(structure.groups, count, apart=False)
    return rows._replace(links=Links(index, size, place, groups, loads, x_zero, y_zero))


def likelihood_for(
    structure: Structure | None, line: Equation, form: Form, mean: Mean, rows: Rows
) -> IntegratedLikelihood:
    plain = IntegratedLikelihood(form, mean)
    if structure is not None and "cov" in structure.features:
        return _turned(structure, line, plain)
    if structure is None or rows.links is None:
        return plain
    if structure.same_x is not None:
        return SameXLikelihood(form, mean)
    if "slope" in structure.varying and not plain.is_straight:
        raise unsupported("a slope that varies between groups with a curve")
    sides = structure.x, structure.y
    factors = tuple(f"{side.name}_shared_relative" for side in sides if side.has_factor)
    effects = Effects(
        structure.varying,
        structure.groups is not None and isinstance(form.population, LearntPopulation),
        tuple(name for name in rows.links.loads if name not in factors),
        factors,
    )
    count = 1 if structure.groups is None else padded_length(len(structure.groups.names))
    sizes = np.asarray(rows.links.size)[: int(rows.count)]
    small = int(sizes[sizes <= SMALL_GROUP].max(initial=0))
    function = LinkedLikelihood(
        form,
        mean,
        effects=effects,
        groups=count,
        small=small,
        is_precise=_is_precise(rows, plain.is_straight),
    )
    if effects.count > MOST_EFFECTS and not function.is_exact(rows):
        raise InputError(
            f"{effects.count} things that vary between groups or are shared, with no closed form, "
            f"are not supported: {MOST_EFFECTS} at most. Leave out the least important."
        )
    return function


def _is_precise(rows: Rows, is_straight: bool) -> bool:
    count, links = int(rows.count), links_of(rows)
    if rows.errors.y is not None and rows.errors.y[0, 0, :count].min() > _PRECISE:
        return False
    columns = np.vstack([rows.exact, rows.x, rows.y])[:, :count]
    within = (columns - pooled(columns, links.index[:count]) / links.size[:count]).T
    left = within[:, -1] - within[:, :-1] @ np.linalg.lstsq(within[:, :-1], within[:, -1])[0]
    return not is_straight or bool(left.std() < _PRECISE)


def _parts(side: Side, scaled: Scaled) -> Parts:
    scale, parts = scaled.scale[0], {}
    if "sd" in side.parts:
        parts[f"{side.name}_err_scale"] = (side.parts["sd"] / scale) ** 2
    if side.cov is not None:
        parts[f"{side.name}_cov_err_scale"] = side.cov / scale**2
    for name in side.shared:
        parts[f"{side.name}_{name}_err_scale"] = np.outer(*[side.load(name, scaled)] * 2)
    return parts


def _turned(structure: Structure, line: Equation, plain: IntegratedLikelihood) -> TurnedLikelihood:
    scales, rows = _scales(line), len(line.design)
    matrices = Matrices(_parts(structure.x, scales["x"]), _parts(structure.y, scales["y"]))
    if matrices.x and not plain.is_straight:
        raise unsupported("a covariance between the rows of a curve with errors on x")
    if matrices.is_dense and rows > MOST_DENSE:
        raise InputError(
            f"the table has {rows:,} rows, and a covariance between rows beside unequal errors on "
            f"the other axis allows {MOST_DENSE} at most. Bin the rows, or give that axis one "
            "error bar for all."
        )
    if plain.form.scatter is None:
        total = sum(p if p.ndim == 2 else np.diag(p) for p in matrices.y.values())
        sd = np.sqrt(np.diag(total))
        if np.linalg.eigvalsh(total / np.outer(sd, sd))[0] < _SINGULAR:
            raise InputError(
                "y_err.cov is singular, so without scatter some combination of the rows would be "
                "exact. Add each row's own error as sd, or allow scatter."
            )
    return TurnedLikelihood(plain.form, plain.mean, matrices=matrices)


def is_faint_within_groups(rows: Rows) -> bool:
    """Whether the errors could be all of the spread of x about each group's mean."""
    if rows.links is None or rows.errors.x is None:
        return False
    x, (index, size) = np.asarray(rows.x[0]), rows.links[:2]
    if (shared := (rows.mask > 0) & (size > 1)).sum() < 3:
        return True
    offsets = (x - pooled(x, index) / size)[shared] * np.sqrt(size[shared] / (size[shared] - 1))
    variances = np.asarray(rows.errors.x[0, 0])[shared] ** 2
    return bool(could_be_all_error(offsets, variances, 1 - 1 / np.asarray(size[shared])))
