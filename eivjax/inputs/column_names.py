"""Match the named columns of an argument, such as ``x_err``, to the columns that they describe."""

import re
from collections.abc import Mapping, Sequence

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, column_keys, has_names, is_tabular
from eivjax.inputs.error_parts import Errors, map_parts


def names_of(table: Table) -> tuple[str, ...]:
    """Return the names of a table's columns. An array, or a single column, has none."""
    if isinstance(table, Columns):
        return table.titles if has_names(table) else ()
    return tuple(map(str, column_keys(table))) if is_tabular(table) else ()


def is_series(value: Table) -> bool:
    return hasattr(getattr(value, "index", None), "nlevels") and not is_tabular(value)


def is_frame(value: Table) -> bool:
    return hasattr(getattr(value, "index", None), "nlevels") and is_tabular(value)


def in_order_of(value: Table, names: Sequence[str], argument: str) -> Table:
    """Return ``value`` with its columns in the order of ``names``, if it names them.

    ``b``, ``b_err`` and ``e_b`` all name the column ``b``. Columns with unrelated names keep their
    order. So do ``Columns``, which a saved fit holds in the order that they were fitted in.
    """
    if len(names) < 2:
        return value
    if isinstance(value, Errors):
        return map_parts(lambda part, _: in_order_of(part, names, argument), value)
    if is_series(value):
        order = order_by_name(list(value.index), names)
        # The labels are those of columns, and must not be taken for those of rows.
        return value if order is None else value.iloc[order].array
    if not is_tabular(value):
        return value
    keys = column_keys(value)
    order = order_by_name(keys, names)
    if order is None:
        _refuse_misplaced(keys, names, argument)
        return value
    ordered = [keys[place] for place in order]
    return {key: value[key] for key in ordered} if isinstance(value, Mapping) else value[ordered]


def matrix_in_order_of(
    matrix: Table, rows: Sequence[str], columns: Sequence[str], argument: str
) -> Table:
    """Return a data frame whose two axes both stand for columns as an array in their order."""
    if rows:
        matrix = in_order_of(matrix.T, rows, argument).T
    return in_order_of(matrix, columns, argument).to_numpy()


def is_named_by(labels: Sequence[object], names: Sequence[str]) -> bool:
    """Whether there is exactly one of the labels for each of the names."""
    return order_by_name(labels, names) is not None


def order_by_name(labels: Sequence[object], names: Sequence[str]) -> list[int] | None:
    """Return the place of each name's own label, or None unless each has exactly one."""
    if len(labels) != len(names):
        return None
    texts = list(map(str, labels))
    return _order_by_affixes(texts, names) or _order_by_words(texts, names)


def _order_by_affixes(labels: list[str], names: Sequence[str]) -> list[int] | None:
    """Match labels that all add the same prefix and suffix, if any, as ``da`` and ``db`` do."""
    places = {label: place for place, label in enumerate(labels)}
    for label in labels:
        for occurrence in re.finditer(f"(?={re.escape(names[0])})", label):
            prefix = label[: occurrence.start()]
            suffix = label[occurrence.start() + len(names[0]) :]
            expected = [prefix + name + suffix for name in names]
            if places.keys() == set(expected):
                return [places[one] for one in expected]
    return None


def _order_by_words(labels: list[str], names: Sequence[str]) -> list[int] | None:
    """Match labels that each hold one name as a whole word, as ``e_a`` and ``b error`` do."""
    places = {}
    for place, label in enumerate(labels):
        name = named_column_of(label, names)
        if name is None:
            return None
        places[name] = place
    return [places[name] for name in names] if len(places) == len(names) else None


def named_column_of(label: str, names: Sequence[str]) -> str | None:
    """Return the one name that a label holds as a whole word, or None if there is no such name."""
    held = [name for name in names if _holds_word(label, name)]
    # "mass_gas_err" holds both "mass" and "mass_gas", and means the longer.
    longest = [name for name in held if not any(_is_part(name, other) for other in held)]
    return longest[0] if len(longest) == 1 else None


def _holds_word(label: str, name: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", label) is not None


def _is_part(name: str, other: str) -> bool:
    return name != other and name in other


def _refuse_misplaced(keys: Sequence[object], names: Sequence[str], argument: str) -> None:
    """Raise if going by position would give a column that is named for one to another."""
    labels = list(map(str, keys))
    if len(labels) not in (1, len(names)):
        return  # The reader of the argument refuses that number of columns.
    if list(keys) == list(range(len(keys))):
        return  # These are the numbers that pandas gives to columns without names.
    for place, label in enumerate(labels):
        if label in names and (len(labels) == 1 or label != names[place]):
            raise InputError(
                f"{argument} has the columns {', '.join(labels)}, which match only some of "
                f"{', '.join(names)}. Give it one column for each of those, under the same name."
            )
