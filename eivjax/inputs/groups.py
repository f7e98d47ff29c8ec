"""Labels that sort a table's rows into groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eivjax.errors import InputError, RowError, unknown_name
from eivjax.inputs.columns import Table
from eivjax.numerics.arrays import Floats, Integers

_NO_LABEL = {"", "nan", "<NA>", "NaT", "--"}


@dataclass(frozen=True)
class Groups:
    """``codes`` holds each row's place among the ``names``, or NaN if it has no label."""

    codes: Floats
    names: tuple[str, ...]
    title: str

    def among(self, rows: Integers) -> "Groups":
        """Those of some rows, each of which must have a label. Empty groups are left out."""
        if len(unlabelled := np.flatnonzero(np.isnan(self.codes[rows]))):
            after = ". Give it one, or ask for rows with missing values to be dropped (--missing)."
            raise RowError(f"column {self.title!r} has no label", int(unlabelled[0]), after)
        used, codes = np.unique(self.codes[rows].astype(int), return_inverse=True)
        return Groups(codes.astype(float), tuple(self.names[i] for i in used), self.title)

    @property
    def index(self) -> Integers:
        return self.codes.astype(int)

    def find(self, labels: Table, rows: int) -> Integers:
        """The places of new rows' labels, with -1 for a row that has none: one of a new group."""
        if labels is None:
            return np.full(rows, -1)
        one = np.ndim(labels) == 0
        new = read_groups([labels] * rows if one else labels, "groups", rows)
        places = {name: place for place, name in enumerate(self.names)}
        if unknown := [name for name in new.names if name not in places]:
            raise unknown_name("group", unknown[0], self.names, "For a new group, give None.")
        found = np.array([*(places[name] for name in new.names), -1])
        return found[np.nan_to_num(new.codes, nan=-1).astype(int)]


def _text(label: object) -> str:
    """3 and 3.0 are one label, since a gap turns a column of whole numbers into floats."""
    if label is None:
        return ""  # The word "None" is a label like any other.
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label)) if whole else str(label).strip()  # type: ignore[call-overload]


def _in_order(names: set[str]) -> Sequence[str]:
    try:
        return sorted(names, key=lambda name: (float(name), name))
    except ValueError:
        return sorted(names)


def read_groups(labels: Table, argument: str, rows: int) -> Groups:
    """Any values will do as labels. They are compared as text."""
    if not isinstance(labels, Groups):
        if isinstance(labels, str) or np.ndim(np.asarray(labels, object)) != 1:
            raise InputError(f"{argument} must be one column, with a label for each row.")
        texts = [_text(label) for label in labels]
        names = _in_order(set(texts) - _NO_LABEL)
        places = {name: float(place) for place, name in enumerate(names)}
        codes = np.array([places.get(text, np.nan) for text in texts])
        labels = Groups(codes, tuple(names), str(getattr(labels, "name", None) or argument))
    if len(labels.codes) != rows:
        raise InputError(
            f"{argument} has {len(labels.codes)} labels for {rows} rows. Give one for each row."
        )
    return labels
