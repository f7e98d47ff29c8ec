"""Put a checked table on centred and scaled columns, and keep the way back to the user's units."""

import numpy as np

from eivjax.inputs.error_bars import StatedErrors, without_x_cells
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.parts.rows import Rows, padded_errors
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.form import FixedPopulation, Form
from eivjax.numerics.arrays import Floats
from eivjax.numerics.padding import rows_last
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.likelihood import Modelled, modelled


def scaled_errors(dataset: Dataset, line: Equation, stated: StatedErrors) -> ErrorFactor:
    table = dataset.table
    stated = without_x_cells(stated, table.gaps[:, : table.x.width] == MISSING)
    x_scale = line.predictors["slope"].scale
    return padded_errors(stated, x_scale, line.response.scale, has_scatter=dataset.options.scatter)


def scaled_rows(dataset: Dataset, line: Equation, form: Form) -> Rows:
    table = dataset.table
    x = line.predictors["slope"]
    y = line.response
    x_missing, y_missing = np.split(table.gaps == MISSING, [table.x.width], axis=1)
    rows = Rows(
        x=rows_last(x.values),
        y=rows_last(y.values),
        exact=rows_last(line.design[:, : -table.x.width]),
        errors=scaled_errors(dataset, line, dataset.errors),
        mask=rows_last(np.ones(len(y.values))),
        count=np.array(len(y.values), float),
        bases={"coef": line.bases},
        gaps=rows_last(table.gaps) if form.gaps.all else None,
        priors=dataset.row_priors.scaled(x) if dataset.row_priors else None,
        non_normal_x=dataset.x_errors.non_normal(x, x_missing),
        non_normal_y=dataset.y_errors.non_normal(y, y_missing),
    )
    if table.replicates is not None:
        _, freedom, squares = table.replicates
        rows = rows._replace(replicates=(rows_last(freedom), rows_last(squares)))
    if form.population is None or isinstance(form.population, FixedPopulation):
        return rows
    bases = rows.bases | {"true_x_coef": line.exposure.bases}
    return rows._replace(exposure=rows_last(line.exposure.design), bases=bases)


def set_sizes(dataset: Dataset) -> Floats:
    """For each row, the number of rows that share its true x."""
    if dataset.sets is None:
        return np.ones(len(dataset.table.numbers))
    return np.bincount(dataset.sets.index)[dataset.sets.index].astype(float)


def x_log_units(dataset: Dataset, line: Equation, form: Form) -> Floats:
    """By how much the scaled log density of each row's x exceeds that in the user's units.

    The rows of a set each get an equal share of theirs.
    """
    table = dataset.table
    units = np.zeros(len(table.numbers))
    if form.population is not None:
        is_measured = table.gaps[:, : table.x.width] == 0
        scales = line.predictors["slope"].scale * dataset.x_errors.stretch
        units += np.sum(is_measured * np.log(scales), axis=1)
    if table.replicates is not None:
        units += table.replicates.freedom @ np.log(table.replicates.variance) / 2
        # The Jacobian from a row's readings to their mean and their contrasts.
        units += np.log1p(table.replicates.freedom).sum(axis=1) / 2
    return units / set_sizes(dataset)


def log_units(dataset: Dataset, line: Equation, form: Form) -> Floats:
    """The same for the whole of each row."""
    table = dataset.table
    is_measured = table.gaps[:, table.x.width :] == 0
    of_y = is_measured * np.log(line.response.scale * dataset.y_errors.stretch)
    return np.asarray(x_log_units(dataset, line, form) + of_y.sum(axis=1))


def modelled_columns(dataset: Dataset, form: Form) -> list[Modelled]:
    """The columns that the likelihood is a density of, with all that each row says of them."""
    table = dataset.table
    x_gaps, y_gaps = np.split(table.gaps, [table.x.width], axis=1)
    of_y = modelled(dataset.y_errors.measured, y_gaps)
    if form.population is None:
        return of_y
    more = [] if table.replicates is None else [table.replicates.freedom]
    if dataset.sets is not None:
        more.append(np.broadcast_to(set_sizes(dataset)[:, None] - 1, x_gaps.shape))
    return modelled(dataset.x_errors.measured, x_gaps, *more) + of_y
