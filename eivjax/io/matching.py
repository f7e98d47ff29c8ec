"""Match the entries of a repeated flag, such as --x-err, to the columns that they describe."""

from collections.abc import Sequence

from eivjax.inputs.column_names import named_column_of, order_by_name
from eivjax.io.table import Table


def matched_to_columns(
    table: Table, entries: Sequence[str], titles: Sequence[str], flag: str
) -> list[str]:
    """Return the entries in the order of the columns ``titles``, if their names say which is whose.

    Entries with unrelated names, and numbers, keep their places. If only some entries are named
    for a column, and one of those stands in another's place, the table gets a warning.
    """
    if len(titles) < 2 or len(entries) != len(titles):
        return list(entries)
    labels = [_column_in(table, entry) for entry in entries]
    order = order_by_name(labels, titles)
    if order is None:
        _warn_of_misplaced(table, labels, titles, flag)
        return list(entries)
    ordered = [entries[place] for place in order]
    if ordered != list(entries):
        pairs = (f"{entry!r} with {title!r}" for entry, title in zip(ordered, titles, strict=True))
        table.note(f"matched {flag} by name: {', '.join(pairs)}")
    return ordered


def _column_in(table: Table, entry: str) -> str:
    """Return the title of the first column in an entry such as LOW,HIGH, COL+5% or COL=WORD."""
    for name in entry, *(entry.partition(mark)[0] for mark in ",+="):
        places = table.matches(name)
        if places:
            return table.names[places[0]]
    return ""


def _warn_of_misplaced(
    table: Table, labels: Sequence[str], titles: Sequence[str], flag: str
) -> None:
    owners = [named_column_of(label, titles) for label in labels]
    for label, owner, title in zip(labels, owners, titles, strict=True):
        if owner is not None and owners[titles.index(owner)] != owner:
            table.warn(
                f"By its place, {flag} {label!r} was paired with {title!r}, though its name "
                f"suggests {owner!r}. If that is wrong, give each {flag} in the columns' order."
            )
