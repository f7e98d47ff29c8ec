"""A table as it stands in its file, and the options for finding it there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

MOST_BYTES = 2**30
MOST_COLUMNS = 200_000


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file. ``wanted`` are names that help to find the header."""

    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    na: tuple[str, ...] = ()
    wanted: tuple[str, ...] = ()
    date_order: str | None = None
    hidden_rows: str | None = None
    """Whether to "keep" or to "drop" a workbook's hidden rows. None keeps them, with a warning."""
    keep_labels: tuple[str, ...] = ()
    """Words such as None and NA that are labels here, and not missing values."""
    units: tuple[str, ...] = ()
    """Entries COLUMN=UNIT, which overrule the file."""


@dataclass
class Raw:
    """Each column is an Arrow array, of text or of floats. Names may repeat, or be empty."""

    names: list[str]
    columns: list[Any]
    lines: Any
    place: str = "line {} of the file"
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """The names of columns whose cells are not single values."""
    as_text: Callable[[], Any] | None = None
    """Gives the columns as they were written, where some were parsed to floats."""
    aliases: dict[str, list[int]] = field(default_factory=dict)
    """Further names for some columns, from a header of two lines."""
    units: dict[int, str] = field(default_factory=dict)
    """The unit of each column that has one, by the column's place."""
    declares_units: bool = False
    """Whether the format has a field for units. Otherwise they were inferred from the header."""
    value_labels: dict[int, dict[float, str]] = field(default_factory=dict)
    """For each column of codes, the text that each code stands for."""
    stores_fractions: bool = False
    """Whether a cell shown as 3% holds 0.03, as in a workbook."""

    def without_rows(self, rows: Sequence[int]) -> "Raw":
        kept = np.delete(np.arange(len(self.lines)), rows)
        written = self.as_text
        return replace(
            self,
            columns=[column.take(kept) for column in self.columns],
            lines=self.lines[kept],
            as_text=written and cache(lambda: [column.take(kept) for column in written()]),
        )


def folded(name: str) -> str:
    return " ".join(name.casefold().split())
