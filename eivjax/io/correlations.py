"""The correlations between a row's errors, from columns of correlations or of covariances."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns
from eivjax.inputs.error_parts import Errors, parts_of
from eivjax.io.error_units import unconverted
from eivjax.io.matching import matched_to_columns
from eivjax.io.measured import Column, Measured, one_each
from eivjax.io.table import Table
from eivjax.io.units import PERCENT, factor_of_errors
from eivjax.numerics.arrays import Floats

_ROUNDING = 1e-9
_NAMED_COVARIANCE = re.compile(r"cov(?!er)", re.IGNORECASE)
_NAMED_CORRELATION = re.compile(r"corr|rho|\u03c1", re.IGNORECASE)

Pair = tuple[Column, Column]


class Dependence(NamedTuple):
    """The two flags by which some pairs of errors may be correlated, and what each was given."""

    correlation_flag: str
    covariance_flag: str
    correlations: Sequence[str] | None
    covariances: Sequence[str] | None

    @property
    def flag(self) -> str | None:
        """The flag that was given, if either was."""
        if self.correlations and self.covariances:
            raise InputError(f"give {self.correlation_flag} or {self.covariance_flag}, not both.")
        if self.covariances:
            return self.covariance_flag
        return self.correlation_flag if self.correlations else None


def _check_names(table: Table, titles: Sequence[str], given: Dependence) -> None:
    """Small covariances pass for correlations, so only a column's name can show the mistake."""
    for title in titles:
        as_covariance = _NAMED_COVARIANCE.search(title) is not None
        as_correlation = _NAMED_CORRELATION.search(title) is not None
        if given.correlations and as_covariance and not as_correlation:
            table.warn(
                f"Column {title!r} was read as correlations, but its name suggests covariances "
                f"({given.covariance_flag})."
            )
        if given.covariances and as_correlation and not as_covariance:
            table.warn(
                f"Column {title!r} was read as covariances, but its name suggests correlations "
                f"({given.correlation_flag})."
            )


def _linear_sd(column: Column, flag: str) -> Floats:
    """A column's standard deviations on the scale of the file, before any logarithm."""
    if column.linear_bars is None:
        raise InputError(f"{flag} needs the error bars of {column.linear.title!r}. Give them too.")
    bars = column.linear_bars.at(column.linear.values)
    return (bars.lower + bars.upper) / 2


def _covariance_factor(table: Table, text: str, pair: Pair) -> float:
    """The factor from a covariance column's unit to the product of its two columns' units."""
    units = [column.linear.unit for column in pair]
    if not table.matches(text) or not all(units):
        return 1.0
    at = table.find(text)
    target = f"({units[0]}) ({units[1]})"
    if not table.unit(at):
        table.note(f"took {text!r} to be in {target} (--unit)")
        return 1.0
    factor = factor_of_errors(table.unit(at), target)
    if factor is None:
        unconverted(table, at, target, f"{pair[0].title!r} and {pair[1].title!r}")
    elif not np.isclose(factor, 1):
        table.note(f"converted {text!r} from {table.unit(at)} to {target} (--unit)")
    return factor or 1.0


def _of_covariances(table: Table, read: Columns, given: Dependence, pairs: list[Pair]) -> Floats:
    flag = given.covariance_flag
    factors = [
        _covariance_factor(table, text, pair)
        for text, pair in zip(given.covariances or (), pairs, strict=True)
    ]
    covariances = read.values * factors
    largest = np.column_stack([_linear_sd(one, flag) * _linear_sd(two, flag) for one, two in pairs])
    read.refuse(
        np.abs(covariances) > (1 + _ROUNDING) * largest,
        "is larger than the product of its two standard deviations",
        f"No covariance can be. If it is a correlation, give it to {given.correlation_flag}.",
    )
    return (covariances / np.where(largest > 0, largest, 1)).clip(-1, 1)


def _correlations(table: Table, given: Dependence, pairs: list[Pair]) -> Columns | None:
    """A column of correlations for each pair, whichever flag gave them."""
    texts = given.covariances or given.correlations
    read = one_each(table, texts, given.flag or "", len(pairs))
    if read is None or texts is None:
        return None
    _check_names(table, read.titles, given)
    if given.covariances:
        return replace(read, values=_of_covariances(table, read, given, pairs))
    in_percent = [bool(table.matches(t)) and table.unit(table.find(t)) == PERCENT for t in texts]
    read = replace(read, values=read.values / np.where(in_percent, 100, 1))
    remedy = f"Give a correlation, or give covariances to {given.covariance_flag}."
    read.refuse(np.abs(read.values) > 1, "is outside [-1, 1]", remedy)
    return read


def between_sides(
    table: Table, x: Measured, y: Measured, corr: Sequence[str] | None, cov: Sequence[str] | None
) -> Columns | None:
    """The correlation of each x's error with each y's, as a model's ``corr``."""
    pairs = list(product(x.columns, y.columns))
    if 1 in (len(x.columns), len(y.columns)):
        titles = max(x.source_titles, y.source_titles, key=len)
        corr = matched_to_columns(table, corr or (), titles, "--corr")
        cov = matched_to_columns(table, cov or (), titles, "--xy-cov")
    return _correlations(table, Dependence("--corr", "--xy-cov", corr, cov), pairs)


def within_side(
    table: Table,
    side: str,
    read: Measured,
    errors: Any,
    corr: Sequence[str] | None,
    cov: Sequence[str] | None,
) -> dict[str, Any]:
    """The ``errors`` of x or y as a model's argument, with the pairs (1, 2), (1, 3), ... linked."""
    given = Dependence(f"--{side}-corr", f"--{side}-cov", corr, cov)
    if given.flag is None:
        return {f"{side}_err": errors}
    width = len(read.columns)
    parts = parts_of(errors)
    if parts.keys() & {"relative", "lower"}:
        raise InputError(f"{given.flag} goes only with plain error bars on {side}.")
    bars = parts.pop("sd", None)
    if bars is None or width < 2:
        between = "--corr" if corr else "--xy-cov"
        raise InputError(
            f"{given.flag} correlates the errors of two {side}, so it needs two --{side} with "
            f"their --{side}-err. For those of x and y, use {between}, and for those of two rows, "
            f"--{side}-row-cov."
        )
    pairs = _correlations(table, given, list(combinations(read.columns, 2)))
    assert pairs is not None
    matrices = np.tile(np.eye(width), (len(table), 1, 1))
    first, second = np.triu_indices(width, 1)
    matrices[:, first, second] = pairs.values
    matrices[:, second, first] = pairs.values
    covariances = matrices * bars.values[:, :, None] * bars.values[:, None]
    return {f"{side}_cov": covariances, f"{side}_err": Errors(**parts) if parts else None}
