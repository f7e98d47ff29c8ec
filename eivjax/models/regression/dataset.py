"""Read and check all that a user gives a regression, apart from its mean and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import Columns, Table, as_columns, check_table
from eivjax.inputs.error_bars import StatedErrors, factor_errors
from eivjax.inputs.error_parts import parts_of
from eivjax.inputs.groups import Groups, read_groups
from eivjax.inputs.row_covariance import as_square, read_row_covariance
from eivjax.inputs.units import in_units_of
from eivjax.models.regression import labels
from eivjax.models.regression.column_errors import ColumnErrors, read_column_errors
from eivjax.models.regression.features import features_of
from eivjax.models.regression.group_means import GroupMeans
from eivjax.models.regression.row_priors import RowPriors, read_row_priors, take_row_priors
from eivjax.models.regression.spec import Options, check_features
from eivjax.models.regression.table import CheckedTable, read_table, renumbered
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, note


class Given(NamedTuple):
    """The arguments of a regression that belong to its table, as the user gave them."""

    x: Table
    y: Table
    covariates: Table
    bars: dict[str, Table]
    """The arguments that state errors, such as ``x_err`` and ``corr``, by name."""
    y_upper: Table
    y_lower: Table
    x_replicates: Table
    groups: Table
    same_x: Table


@dataclass(frozen=True)
class Dataset:
    """A checked table in the user's units. It has only the rows that were not dropped."""

    options: Options
    table: CheckedTable
    """The table holds x and y as they are fitted: as logarithms, if the options ask for those."""
    x_errors: ColumnErrors
    y_errors: ColumnErrors
    own_errors: StatedErrors
    """Each row's own normal errors, or the Gaussian approximation to its others."""
    errors: StatedErrors
    """The same, with the row's variance from any covariance between rows."""
    groups: Groups | None
    sets: Groups | None
    """The sets of rows that share a true x."""
    row_priors: RowPriors | None
    arguments: dict[str, object]
    """The constructor's arguments that build the same table again."""
    group_means: GroupMeans | None
    """Each group's mean x, if those were added as the last of the table's covariates."""

    @property
    def sides(self) -> tuple[ColumnErrors, ColumnErrors]:
        return self.x_errors, self.y_errors

    @property
    def has_matrix(self) -> bool:
        return any(side.matrix is not None for side in self.sides)

    @property
    def has_links(self) -> bool:
        """Whether any rows have something in common."""
        has_labels = self.groups is not None or self.sets is not None
        return has_labels or self.has_matrix or any(side.shared for side in self.sides)

    @property
    def findings(self) -> list[Finding]:
        findings = [
            note(
                f"In {side.rows_under_their_bar:,} rows {side.measured.titles[0]!r} is under its "
                "error bar. The fit takes them as they are, and figures show them at the height of "
                "the bar."
            )
            for side in self.sides
            if side.rows_under_their_bar
        ]
        return findings if self.groups is None else findings + labels.of_groups(self.groups)


def read_dataset(options: Options, given: Given, prior: dict[str, object]) -> Dataset:
    """Priors that have an entry for each row belong to the table, and leave ``prior``."""
    given = _as_columns_in_their_units(given)
    rows = len(given.y.values)
    row_priors = take_row_priors(prior, rows, given.x.width) if options.has_fixed_population else {}
    bars, matrices = _split_into_parts(given.bars, rows)
    x = given.x
    if options.missing == "infer" and given.same_x is not None:
        x = labels.filled_from_sets(x, given.same_x)
    needed = [*row_priors.values(), *(one.codes for one in (given.groups, given.same_x) if one)]
    gaps = given.y_upper, given.y_lower, given.x_replicates
    table = read_table(x, given.y, given.covariates, bars, options.missing, *gaps, needed)
    with renumbered(table.numbers):
        x_errors = _column_errors("x", table, options.log_x, matrices)
        y_errors = _column_errors("y", table, options.log_y, matrices)
        if options.is_berkson:
            x_errors = x_errors.at_nominal_values()
        stated = {name for name, value in bars.items() if value is not None} | set(prior)
        stated |= {"same_x"} if given.same_x is not None else set()
        check_features(features_of(options, table, x_errors, y_errors, stated, bool(row_priors)))
        x_errors.check()
        y_errors.check()
        table = _as_fitted(table, x_errors, y_errors)
        own_errors = factor_errors(table.x, table.y, **table.bars)
        errors = own_errors._replace(
            x=_with_diagonal(own_errors.x, x_errors.matrix),
            y=_with_diagonal(own_errors.y, y_errors.matrix),
        )
        groups = labels.checked_groups(given.groups, table)
        sets = labels.checked_sets(given.same_x, groups, table, x_errors, errors)
        means = None
        if options.group_means and groups is not None:
            means = GroupMeans(table, groups)
            means.check()
            table = replace(table, covariates=means.covariates)
        check_table(table.x, table.y, table.covariates, options.intercept)
        if not options.scatter:
            _check_without_scatter(errors)
        priors = read_row_priors(row_priors, prior, table.x, table.numbers)
    arguments = _arguments(given, matrices) | options.as_arguments()
    return Dataset(
        options,
        table,
        x_errors,
        y_errors,
        own_errors,
        errors,
        groups,
        sets,
        priors,
        arguments,
        means,
    )


def _as_columns_in_their_units(given: Given) -> Given:
    columns = {"x": as_columns(given.x, "x"), "y": as_columns(given.y, "y")}
    rows = len(columns["y"].values)
    bars = {
        name: in_units_of(value, columns.get(name[0]), name, 2 if "cov" in name else 1)
        for name, value in given.bars.items()
    }
    replicates = given.x_replicates
    if isinstance(replicates, list | tuple):
        replicates = [in_units_of(one, columns["x"], "x_replicates") for one in replicates]
    else:
        replicates = in_units_of(replicates, columns["x"], "x_replicates")
    return given._replace(
        x=columns["x"],
        y=columns["y"],
        covariates=None if given.covariates is None else as_columns(given.covariates, "covariates"),
        bars=bars,
        x_replicates=replicates,
        groups=None if given.groups is None else read_groups(given.groups, "groups", rows),
        same_x=None if given.same_x is None else read_groups(given.same_x, "same_x", rows),
    )


def _split_into_parts(
    bars: Mapping[str, Table], rows: int
) -> tuple[dict[str, Table], dict[str, Floats]]:
    """Give each further part of an ``Errors`` an entry such as ``y_err.relative``.

    The covariance matrices between rows are returned apart, since they have two axes of rows.
    """
    flat = dict(bars)
    matrices = {}
    for argument in "x_err", "y_err":
        parts = parts_of(bars[argument])
        flat[argument] = parts.pop("sd", None)
        if "cov" in parts:
            matrices[argument] = as_square(parts.pop("cov"), f"{argument}.cov", rows)
        flat |= {f"{argument}.{name}": part for name, part in parts.items()}
    return flat, matrices


def _column_errors(
    side: str, table: CheckedTable, is_log: bool, matrices: Mapping[str, Floats]
) -> ColumnErrors:
    matrix = matrices.get(f"{side}_err")
    if matrix is not None:
        matrix = read_row_covariance(matrix, f"{side}_err.cov", table.numbers)
    measured: Columns = getattr(table, side)
    return read_column_errors(side, measured, is_log, table.bars, matrix)


def _as_fitted(table: CheckedTable, x_errors: ColumnErrors, y_errors: ColumnErrors) -> CheckedTable:
    """The table with normal errors that comes nearest."""
    bars = {name: value for name, value in table.bars.items() if "." not in name}
    for errors in x_errors, y_errors:
        if errors.approximate_bars is not None:
            bars[f"{errors.side}_err"] = errors.approximate_bars
    return replace(table, x=x_errors.approximation, y=y_errors.approximation, bars=bars)


def _with_diagonal(factor: Floats | None, matrix: Floats | None) -> Floats | None:
    if matrix is None:
        return factor
    return np.sqrt(np.diag(matrix)[:, None, None] + (0 if factor is None else factor**2))


def _check_without_scatter(errors: StatedErrors) -> None:
    if errors.y is None:
        raise InputError(
            "a fit without scatter needs error bars on y. Give them, or allow scatter."
        )
    exact = np.flatnonzero((np.einsum("nii->ni", errors.y) == 0).any(axis=1))
    if len(exact):
        after = ". Without scatter, every y needs an error bar: give one, or allow scatter."
        raise RowError("y has no error of its own", int(exact[0]), after)


def _arguments(given: Given, matrices: Mapping[str, Floats]) -> dict[str, object]:
    arguments = given._asdict()
    arguments |= arguments.pop("bars")
    for name, matrix in matrices.items():
        arguments[name] = replace(arguments[name], cov=matrix)
    for name in "groups", "same_x":
        if arguments[name] is None:
            del arguments[name]
    return arguments
