"""Check the labels of a call's arguments against each other, before any is read as numbers."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import ParamSpec, TypeVar

from eivjax.inputs.column_names import (
    in_order_of,
    is_frame,
    is_named_by,
    is_series,
    matrix_in_order_of,
    names_of,
)
from eivjax.inputs.columns import Table, as_columns, column_keys, is_tabular
from eivjax.inputs.parameter_units import fitted_units, in_parameter_units, in_unit_of_parameter
from eivjax.inputs.quantities import unit_of
from eivjax.inputs.row_order import check_row_order
from eivjax.inputs.units import as_fraction, in_units_of
from eivjax.numerics.entry_points import entry_point

P = ParamSpec("P")
T = TypeVar("T")

# For each argument that has a column for each of another's, the name of that other.
_DESCRIBED = {"x_err": "x", "y_err": "y", "y_upper": "y", "y_lower": "y"}
_PRIORS_OF_X = {"true_x_mean": 1, "true_x_var": 2}  # With the power of x's unit that each has.


def matching_labels(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function that takes a user's table, so that its arguments get ``match_labels``.

    Such a function is public, so it becomes an ``entry_point`` too.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def with_matched_labels(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError:
            return function(*args, **kwargs)  # Python's own message names the function.
        names = {side: names_of(call.arguments.get(side)) for side in ("x", "y", "covariates")}
        call.arguments.update(match_labels(call.arguments, names))
        return function(*call.args, **call.kwargs)

    return entry_point(with_matched_labels)


def match_labels(
    arguments: Mapping[str, Table], names: Mapping[str, Sequence[str]]
) -> dict[str, Table]:
    """Return the arguments with their named columns in the order of the columns they describe.

    Args:
        arguments: Those of a call, by name.
        names: The names of the columns of "x", of "y" and of the "covariates".

    Raises:
        InputError: If the names match only in part, or if two arguments hold the same rows in
            different orders.
    """
    matched = dict(arguments)
    for argument, value in arguments.items():
        if argument in _DESCRIBED:
            matched[argument] = in_order_of(value, names[_DESCRIBED[argument]], argument)
        elif argument in ("x_cov", "y_cov"):
            matched[argument] = _matched_covariance(value, names[argument[0]], argument)
        elif argument == "corr":
            matched[argument] = _matched_correlation(value, names["x"], names["y"])
        elif argument == "x_replicates":
            matched[argument] = _matched_replicates(value, names["x"])
        elif argument == "prior" and isinstance(value, Mapping) and "x" in arguments:
            matched[argument] = _matched_prior(value, arguments, names)
        elif argument in ("bounds", "guess"):
            matched[argument] = _in_parameter_units(value, arguments, argument)
    check_row_order(matched)
    return matched


def _matched_covariance(matrix: Table, names: Sequence[str], argument: str) -> Table:
    if not is_frame(matrix) or not matrix.shape[0] == matrix.shape[1] > 1:
        return matrix
    if not is_named_by(list(matrix.index), names):
        # Rows that have no names of their own are in the order of the columns.
        matrix = matrix.set_axis(matrix.columns)
    return matrix_in_order_of(matrix, names, names, argument)


def _matched_correlation(corr: Table, x_names: Sequence[str], y_names: Sequence[str]) -> Table:
    corr = as_fraction(corr, "corr")
    if is_frame(corr) and len(x_names) > 1 and is_named_by(list(corr.index), x_names):
        return matrix_in_order_of(corr, x_names, y_names, "corr")
    if is_frame(corr) and len(y_names) > 1 and is_named_by(list(corr.index), y_names):
        return matrix_in_order_of(corr.T, x_names, y_names, "corr")
    if len(y_names) < 2:
        return in_order_of(corr, x_names, "corr")
    if len(x_names) < 2:
        return in_order_of(corr, y_names, "corr")
    return corr


def _matched_replicates(replicates: Table, names: Sequence[str]) -> Table:
    if isinstance(replicates, list | tuple):
        return [in_order_of(one, names, "x_replicates") for one in replicates]
    return in_order_of(replicates, names, "x_replicates")


def _in_parameter_units(values: Table, arguments: Mapping[str, Table], argument: str) -> Table:
    """Convert bounds or a guess. A guess may be a list, in the order of the curve's parameters."""
    if argument == "bounds" or isinstance(values, Mapping):
        return in_parameter_units(values, arguments, argument)
    return in_unit_of_parameter(values, "by position", arguments, argument)


def _matched_prior(
    prior: Mapping[str, Table], arguments: Mapping[str, Table], names: Mapping[str, Sequence[str]]
) -> dict[str, Table]:
    """Match the entries that have a value for each column, and convert those with units."""
    matched = dict(prior)
    for name, value in prior.items():
        if name in _PRIORS_OF_X and not is_frame(value):
            matched[name] = in_order_of(value, names["x"], name)
        elif is_series(value) or is_frame(value):
            matched[name] = _matched_to_any(value, names, name)
        # These may have a column for each x, each in a unit of its own.
        if name in _PRIORS_OF_X and _has_unit(value):
            units = tuple(fitted_units(arguments, "x").values())
            columns = replace(as_columns(arguments["x"], "x"), units=units)
            if any(units):
                matched[name] = in_units_of(matched[name], columns, name, _PRIORS_OF_X[name])
    return dict(in_parameter_units(matched, arguments, "prior"))


def _matched_to_any(value: Table, names: Mapping[str, Sequence[str]], argument: str) -> Table:
    """Order a prior's entry by the columns of whichever table its labels name."""
    for side_names in names.values():
        if is_frame(value) and is_named_by(list(value.columns), side_names):
            value = in_order_of(value, side_names, argument)
        if is_named_by(list(value.index), side_names):
            ordered = in_order_of(value.T, side_names, argument)
            return ordered.T.to_numpy() if is_frame(ordered) else ordered
    return value


def _has_unit(value: Table) -> bool:
    if is_tabular(value):
        return any(unit_of(value[key]) for key in column_keys(value))
    return bool(unit_of(value))
