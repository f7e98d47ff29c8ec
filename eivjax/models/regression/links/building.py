"""Choose the model of a table whose rows are linked, and give it the arrays that it reads."""

from dataclasses import replace

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.groups import Groups
from eivjax.models.parts.equation import Equation, Scaled
from eivjax.models.parts.information import could_be_all_error
from eivjax.models.parts.rows import Partition, Rows, SharedErrors
from eivjax.models.regression import scaling
from eivjax.models.regression.column_errors import ColumnErrors
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import Form, LearntPopulation
from eivjax.models.regression.likelihood import TableModel
from eivjax.models.regression.links.effects import Effects, SharedError
from eivjax.models.regression.links.groups import SMALL_GROUP, GroupEffects, groups_of
from eivjax.models.regression.links.matrices import CovarianceParts
from eivjax.models.regression.links.priors import LinkPriors
from eivjax.models.regression.links.same_x import SameX
from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.padding import padded_length, rows_last
from eivjax.numerics.segments import pooled
from eivjax.protocol.forecast import MISSING

MOST_NONLINEAR_EFFECTS = 4
MOST_DENSE_ROWS = 1000
_SINGULAR = 1e-12
_PRECISE = 1e-3  # Of the spread of y. Rounding errors grow as its inverse square.


def linked_table(
    dataset: Dataset, line: Equation, form: Form, rows: Rows, priors: LinkPriors
) -> tuple[TableModel, Rows]:
    if not dataset.options.scatter and dataset.y_errors.matrix is not None:
        _check_invertible(dataset, line)
    if dataset.x_errors.matrix is not None:
        return _correlated_x(dataset, line, form), rows
    if dataset.y_errors.matrix is not None and _can_be_rotated(dataset, form):
        return _correlated_y(dataset, line, form, _covariance_parts(dataset, line, "y")), rows
    if dataset.sets is not None:
        form = replace(form, has_sets=True)
        rows = _with_sets(dataset, line, form, rows)
    if dataset.groups is not None or any(errors.shared for errors in dataset.sides):
        form = replace(form, effects=_effects(dataset, priors))
        rows = _with_groups(dataset, line, rows)
    if dataset.y_errors.matrix is not None:
        return _correlated_y(dataset, line, form, None), rows
    if form.effects is None:
        return SameX(form), rows
    return _group_effects(form, rows), rows


def _scaled_side(line: Equation, side: str) -> Scaled:
    return line.predictors["slope"] if side == "x" else line.response


def _partition(labels: Groups | None, count: int) -> Partition:
    """Without labels, all the rows are one part. Padding is in the first part."""
    index = np.zeros(padded_length(count), int)
    if labels is not None:
        index[:count] = labels.index
    size = np.ones(len(index))
    size[:count] = np.bincount(index[:count])[index[:count]]
    order = np.argsort(index, kind="stable")
    place = np.zeros_like(index)
    place[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
    return Partition(index, size, place, np.array(index.max() + 1.0))


def _with_sets(dataset: Dataset, line: Equation, form: Form, rows: Rows) -> Rows:
    sets = _partition(dataset.sets, int(rows.count))
    is_shared = scaling.set_sizes(dataset) > 1
    x_log_units = rows_last(is_shared * scaling.x_log_units(dataset, line, form))
    if rows.exposure is not None:
        # The one true x of a set is regressed on the mean of its rows' covariates.
        rows = rows._replace(exposure=rows.mask * pooled(rows.exposure, sets.index) / sets.size)
    return rows._replace(sets=sets, x_log_units=x_log_units)


def _effects(dataset: Dataset, priors: LinkPriors) -> Effects:
    shared = [
        SharedError(f"{errors.side}_{part}", errors.role_of(part), errors.measured.width)
        for errors in dataset.sides
        for part in errors.shared
    ]
    return Effects(
        predictors=dataset.table.x.width,
        responses=dataset.table.y.width,
        groups=1 if dataset.groups is None else padded_length(len(dataset.groups.names)),
        varying=dataset.options.varying,
        line_spread=None if priors.line_spread is None else priors.line_spread.prior,
        x_spread=None if priors.x_spread is None else priors.x_spread.prior,
        shared=tuple(shared),
    )


def _with_groups(dataset: Dataset, line: Equation, rows: Rows) -> Rows:
    rows = rows._replace(groups=_partition(dataset.groups, int(rows.count)))
    sds = {
        f"{errors.side}_{part}": rows_last(errors.scaled_sd(part, _scaled_side(line, errors.side)))
        for errors in dataset.sides
        for part in errors.shared
    }
    if not sds:
        return rows
    x, y = (_scaled_side(line, side) for side in "xy")
    return rows._replace(shared=SharedErrors(sds, -x.centre / x.scale, -y.centre / y.scale))


def _group_effects(form: Form, rows: Rows) -> GroupEffects:
    assert form.effects is not None
    nonlinear = len(form.effects.nonlinear(form))
    if nonlinear > MOST_NONLINEAR_EFFECTS:
        raise InputError(
            f"{nonlinear} things that vary between groups or are shared, with no closed form, are "
            "not supported: their integral's cost multiplies with each, so "
            f"{MOST_NONLINEAR_EFFECTS} is the most. Leave out the least important."
        )
    sizes = np.asarray(groups_of(rows).size)[: int(rows.count)]
    largest_small_group = int(sizes[sizes <= SMALL_GROUP].max(initial=0))
    return GroupEffects(form, largest_small_group, _is_precise(rows, form))


def _within_groups(columns: Array, rows: Rows) -> Floats:
    """Each column of the real rows, less its group's mean."""
    count = int(rows.count)
    groups = groups_of(rows)
    columns = columns[..., :count]
    return np.asarray(columns - pooled(columns, groups.index[:count]) / groups.size[:count])


def _is_precise(rows: Rows, form: Form) -> bool:
    """Whether the noise within a group may be tiny beside the spread of y."""
    if rows.errors.y is not None:
        y_bars = np.einsum("iin->in", rows.errors.y)[:, : int(rows.count)]
        if y_bars.min() > _PRECISE:
            return False
    if not form.is_straight:
        return True
    design = _within_groups(np.vstack([rows.exact, rows.x]), rows).T
    y = _within_groups(rows.y, rows).T
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    return bool(residuals.std(axis=0).min() < _PRECISE)


def is_x_too_noisy_within_groups(rows: Rows) -> bool:
    """Whether the errors could be all of the spread of some predictor about each group's mean."""
    if rows.errors.x is None:
        return False
    index = groups_of(rows).index
    counts = rows.mask if rows.sets is None else rows.mask * (rows.sets.place == 0)
    error_variances = np.sum(np.asarray(rows.errors.x) ** 2, axis=1)
    for column, (x, error_variance) in enumerate(zip(rows.x, error_variances, strict=True)):
        used = counts if rows.gaps is None else counts * (rows.gaps[column] != MISSING)
        size = np.asarray(pooled(used, index))
        has_company = (used > 0) & (size > 1)
        if has_company.sum() < 3:
            return True
        size = size[has_company]
        offsets = x[has_company] - pooled(used * x, index)[has_company] / size
        offsets = offsets * np.sqrt(size / (size - 1))
        if could_be_all_error(offsets, error_variance[has_company], 1 - 1 / size):
            return True
    return False


def _covariance_parts(dataset: Dataset, line: Equation, side: str) -> CovarianceParts:
    """All the errors of one side, which has one column."""
    errors: ColumnErrors = getattr(dataset, f"{side}_errors")
    scaled = _scaled_side(line, side)
    own = getattr(dataset.own_errors, side)
    parts = {}
    if own is not None:
        parts[f"{side}_err_scale"] = (own[:, 0, 0] / scaled.scale[0]) ** 2
    if errors.matrix is not None:
        parts[f"{side}_cov_err_scale"] = errors.matrix / scaled.scale[0] ** 2
    for name in errors.shared:
        sd = errors.scaled_sd(name, scaled)[:, 0]
        parts[f"{side}_{name}_err_scale"] = np.outer(sd, sd)
    return CovarianceParts(parts)


def _check_invertible(dataset: Dataset, line: Equation) -> None:
    parts = _covariance_parts(dataset, line, "y")
    total = parts.total((1.0,) * len(parts.parts))
    sd = np.sqrt(np.diag(total))
    if np.linalg.eigvalsh(total / np.outer(sd, sd))[0] < _SINGULAR:
        raise InputError(
            "y_err.cov is singular, so without scatter some combination of the rows would be "
            "exact. Add each row's own error as sd, or allow scatter."
        )


def _can_be_rotated(dataset: Dataset, form: Form) -> bool:
    """Whether the residual of y given x has the same variance in every row, errors of y apart."""
    x_errors, correlation, _ = dataset.own_errors
    are_alike = x_errors is None or (x_errors == x_errors[0]).all()
    has_labels = dataset.groups is not None or dataset.sets is not None
    differs_by_row = form.factors or form.gaps.all or correlation is not None
    is_learnt = form.population is None or isinstance(form.population, LearntPopulation)
    is_linked = has_labels or dataset.x_errors.shared
    return bool(are_alike and is_learnt and not is_linked and not differs_by_row)


def _check_dense_size(rows: int) -> None:
    if rows > MOST_DENSE_ROWS:
        raise InputError(
            f"the table has {rows:,} rows. Its covariance between rows must be factorised at each "
            f"draw, which allows {MOST_DENSE_ROWS:,} at most. Bin the rows, or give the other axis "
            "one error bar for all and leave out groups, corr and learnt error bars."
        )


def _correlated_y(
    dataset: Dataset, line: Equation, form: Form, rotatable: CovarianceParts | None
) -> TableModel:
    from eivjax.models.regression.links.correlated_y import CorrelatedY

    assert dataset.y_errors.matrix is not None
    if rotatable is None:
        _check_dense_size(len(line.design))
    own_errors = scaling.scaled_errors(dataset, line, dataset.own_errors)
    matrix = dataset.y_errors.matrix / line.response.scale[0] ** 2
    return CorrelatedY(form, own_errors, matrix, rotatable)


def _correlated_x(dataset: Dataset, line: Equation, form: Form) -> TableModel:
    from eivjax.models.regression.links.correlated_x import CorrelatedX

    of_y = _covariance_parts(dataset, line, "y")
    if not of_y.are_alike:
        _check_dense_size(len(line.design))
    return CorrelatedX(form, _covariance_parts(dataset, line, "x"), of_y)
