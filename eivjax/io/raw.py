"""A table as it stands in its file, and the options for finding it there."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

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


def folded(name: str) -> str:
    return " ".join(name.casefold().split())
