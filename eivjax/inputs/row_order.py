"""Refuse arguments whose indexes show that they hold the same rows in different orders.

Rows are paired by position. Indexes with different labels are let through, since a series and its
own lag, or a filtered column and a new one, are meant to be paired so.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.error_parts import Errors, parts_of
from eivjax.inputs.groups import Groups


def check_row_order(arguments: Mapping[str, object]) -> None:
    """Raise if two of the arguments, or of their parts, order the same labels differently."""
    check_indexes(dict(pair for name in arguments for pair in _indexes(arguments[name], name)))


def check_indexes(indexes: Mapping[str, Any]) -> None:
    """Do the same for pandas indexes, each under the name that a message gives it."""
    distinct: dict[str, Any] = {}
    for name, index in indexes.items():
        if any(index.equals(other) for other in distinct.values()):
            continue
        for other_name, other in distinct.items():
            _refuse_reordered(other_name, other, name, index)
        distinct[name] = index


def _indexes(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield each pandas index in an argument, with a name for the part that has it."""
    if isinstance(value, Groups):
        return  # Its index is a row's group, and is undefined while a label is missing.
    if isinstance(value, Errors):
        for part_name, part in parts_of(value).items():
            yield from _indexes(part, f"{name}.{part_name}")
        if hasattr(getattr(value.cov, "columns", None), "nlevels"):
            yield f"{name}.cov.columns", value.cov.columns
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _indexes(entry, f"{name}[{key!r}]")
    elif isinstance(value, list | tuple):
        if value and not np.isscalar(value[0]):
            for place, entry in enumerate(value):
                yield from _indexes(entry, f"{name}[{place}]")
    elif hasattr(getattr(value, "index", None), "nlevels"):
        yield name, value.index
    elif hasattr(value, "xindexes") and value.dims and value.dims[0] in value.indexes:
        yield name, value.indexes[value.dims[0]]


def _refuse_reordered(first_name: str, first: Any, second_name: str, second: Any) -> None:
    if len(first) != len(second):
        return
    both = first.to_flat_index().append(second.to_flat_index())
    first_codes, second_codes = np.split(both.factorize()[0], 2)
    differing = np.flatnonzero(first_codes != second_codes)
    if not len(differing) or not np.array_equal(np.sort(first_codes), np.sort(second_codes)):
        return
    row = int(differing[0])
    raise InputError(
        f"{first_name} and {second_name} have the same labels in different orders: place {row + 1} "
        f"is {str(first[row])!r} in one and {str(second[row])!r} in the other. To pair them by "
        "label, put them in one order with .reindex or .sort_index. To pair them by position, "
        "give .to_numpy()."
    )
