"""The flags that say how to read a table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

from cyclopts import Parameter

from eivjax.cli import text
from eivjax.cli.options import Names, Switch
from eivjax.errors import check_between

if TYPE_CHECKING:
    from eivjax.io.measured import Measured, Style
    from eivjax.io.table import Table

Source = Annotated[Path, Parameter(allow_leading_hyphen=True)]
Kind = Literal["absolute", "relative", "percent", "variance", "weight"] | None


@Parameter(name="*", group="Reading the table")
@dataclass(frozen=True, kw_only=True)
class Reading:
    where: Names = None
    """Keep the rows that pass a test such as 'type=gas,star' or 'z<0.1'. It may be repeated."""
    label: str | None = None
    """A column that names the rows, in messages, tables and figures."""
    log_x: Switch = False
    """Take the base-10 logarithm of x, and carry its error bars over."""
    log_y: Switch = False
    """The same for y."""
    na: Names = None
    """A further spelling of a missing value, such as --na=-999."""
    keep_label: Names = None
    """Words such as None or NA that name a group, and are not missing: --keep-label None,NA."""
    unit: Names = None
    """A column's unit, as COLUMN=UNIT, where the file gives none or a wrong one. Repeat it."""
    hidden_rows: Literal["keep", "drop"] | None = None
    """What to do with a workbook's hidden rows. By default they are kept, with a warning."""
    sheet: str | None = None
    """A workbook's sheet, a FITS extension, or one of several tables: a name or a number."""
    header: int | None = None
    """The line that names the columns, or 0 for none. This and the next three are inferred."""
    delimiter: str | None = None
    """One character, 'tab' or 'space'."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """Such as cp1250."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, in dates such as 03/04/2023 and 20230403."""

    @contextmanager
    def opened(self, source: Path | TextIO, *wanted: str) -> Iterator[Table]:
        """An error inside names its line. On the way out, what was inferred is told."""
        from eivjax.io.raw import Dialect
        from eivjax.io.selection import where
        from eivjax.io.table import Table

        dialect = Dialect(
            sheet=self.sheet,
            delimiter=self.delimiter,
            decimal=self.decimal,
            encoding=self.encoding,
            header=self.header,
            na=tuple(self.na or ()),
            wanted=wanted,
            date_order=self.date_order,
            hidden_rows=self.hidden_rows,
            keep_labels=tuple(
                word.strip() for word in ",".join(self.keep_label or ()).split(",") if word
            ),
            units=tuple(self.unit or ()),
        )
        table = Table(source, dialect)
        try:
            if self.label is not None:
                table.name_rows(self.label)
            for condition in self.where or ():
                table = where(table, condition)
            with table.locating():
                yield table
        finally:
            for note in table.notes:
                text.tell(f"note: {note}")


@Parameter(name="*", group="Reading the table")
@dataclass(frozen=True, kw_only=True)
class ReadingErrors(Reading):
    err_kind: Kind = None
    """What the error columns hold. By default, absolute standard deviations."""
    x_err_kind: Kind = None
    """The same for x alone."""
    y_err_kind: Kind = None
    """The same for y alone."""
    sigmas: float | None = None
    """How many standard deviations the error bars are, 1 by default."""
    x_sigmas: float | None = None
    """The same for x alone."""
    y_sigmas: float | None = None
    """The same for y alone."""

    def style(self, side: str) -> Style:
        from eivjax.io.measured import Style

        kind, sigmas = (getattr(self, f"{side}_{name}") for name in ("err_kind", "sigmas"))
        if (sigmas := self.sigmas if sigmas is None else sigmas) is not None:
            check_between("--sigmas", sigmas, 0, math.inf)
        return Style(kind or self.err_kind, sigmas, getattr(self, f"log_{side}"), side == "x")

    def side(
        self,
        table: Table,
        side: str,
        names: Sequence[str],
        bars: Names | str,
        *,
        limits: bool = False,
        linear: bool = False,
        unequal: bool = False,
        units: Sequence[str] = (),
    ) -> Measured:
        from eivjax.io.measured import measured

        listed = [bars] if isinstance(bars, str) else bars
        style = self.style(side)._replace(linear=linear, unequal=unequal)
        return measured(table, names, listed, f"--{side}-err", style, limits=limits, units=units)
