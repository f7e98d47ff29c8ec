"""Check the labels that sort a table's rows into groups, and into sets that share a true x."""

from dataclasses import replace

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import Columns
from eivjax.inputs.error_bars import StatedErrors
from eivjax.inputs.groups import Groups
from eivjax.models.regression.column_errors import ColumnErrors
from eivjax.models.regression.table import CheckedTable
from eivjax.numerics.arrays import Floats, Integers
from eivjax.protocol.findings import Finding, note, warning
from eivjax.protocol.forecast import MISSING

_FEW_GROUPS = 5


def first_rows(labels: Groups) -> Integers:
    """The first row that has each label."""
    return np.unique(labels.index, return_index=True)[1]


def checked_groups(given: Groups | None, table: CheckedTable) -> Groups | None:
    if given is None:
        return None
    groups = given.among(table.numbers)
    if len(groups.names) < 2:
        raise InputError(f"column {groups.title!r} has one group only. Leave out groups.")
    return groups


def of_groups(groups: Groups) -> list[Finding]:
    count = len(groups.names)
    if count == len(groups.codes):
        message = (
            f"Every row has a label of its own in {groups.title!r}, so the spread between groups "
            "cannot be told from the scatter. Check that it is the right column."
        )
        return [warning(message)]
    message = (
        f"{count} groups say little of the spread between groups. So group_sd, the mean of what "
        "varies and a new group's prediction owe much to group_scale. Each group's own values do "
        "not."
    )
    return [note(message)] if count < _FEW_GROUPS else []


def filled_from_sets(x: Columns, sets: Groups) -> Columns:
    """A set has one measurement of x, so a row that lacks it takes it from another of its set."""
    if len(x.values) != len(sets.codes):
        return x
    values = x.values.copy()
    is_labelled = ~np.isnan(sets.codes)
    index = np.nan_to_num(sets.codes).astype(int)
    for column in values.T:
        of_set = np.full(len(sets.names) + 1, np.nan)
        is_source = is_labelled & ~np.isnan(column)
        of_set[index[is_source]] = column[is_source]
        is_gap = is_labelled & np.isnan(column)
        column[is_gap] = of_set[index[is_gap]]
    return replace(x, values=values)


def checked_sets(
    given: Groups | None,
    groups: Groups | None,
    table: CheckedTable,
    x_errors: ColumnErrors,
    errors: StatedErrors,
) -> Groups | None:
    if given is None:
        return None
    sets = given.among(table.numbers)
    if errors.x is None:
        raise InputError("same_x says that rows share one error of x. Give x_err too.")
    first = first_rows(sets)[sets.index]
    remedy = (
        f"Rows with one label in {sets.title!r} share one reading. If each has a reading of its "
        "own, give their mean, with the error of that mean."
    )
    for columns in _what_a_set_shares(table, x_errors, errors.x):
        differs = ~np.isclose(columns.values, columns.values[first], 1e-12, 0)
        columns.refuse(differs, "differs from the first row of its set", remedy)
    if groups is not None:
        strays = np.flatnonzero(groups.index != groups.index[first])
        if len(strays):
            after = (
                f". Rows with one label in {sets.title!r} must lie in one group, so that the "
                "groups are independent. Correct the label, or give the groups as a covariate."
            )
            fault = f"column {groups.title!r} differs from the first row of its set"
            raise RowError(fault, int(strays[0]), after)
    return sets


def _what_a_set_shares(
    table: CheckedTable, x_errors: ColumnErrors, factor: Floats
) -> list[Columns]:
    is_present = table.gaps[:, : table.x.width] != MISSING

    def named(name: str, values: Floats) -> Columns:
        flat = values.reshape(len(values), -1)
        return Columns(flat, None, (name,) * flat.shape[1])

    shared = [x_errors.measured]
    shared += [named("x_err", part * is_present) for part in x_errors.parts.values()]
    if table.replicates is None:
        return [*shared, named("x_err", factor * is_present[..., None])]
    return [*shared, *(named("x_replicates", values) for values in table.replicates[1:])]
