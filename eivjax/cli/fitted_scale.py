"""Read new rows on a saved fit's scale: in its units, and with the logarithms that it took."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from eivjax.cli.options import Names
from eivjax.cli.reading import ReadingErrors
from eivjax.errors import InputError, RowError

if TYPE_CHECKING:
    from eivjax import Fit
    from eivjax.inputs.columns import Columns
    from eivjax.io.measured import Measured
    from eivjax.io.table import Table

_NAMED_AS_LOGARITHM = re.compile(r"(?i:^log(?!g[ei])|[_ ]log(10)?$)|^lg")


class FittedScale(NamedTuple):
    """The columns of one side of a fit, "x" or "y", as new rows must match them."""

    side: str
    titles: tuple[str, ...]
    logarithms: list[bool]
    """For each column, whether the fit took its base-10 logarithm."""
    units: list[str]
    """The unit of each column before any logarithm, which is empty if it is not known."""

    @property
    def source_names(self) -> list[str]:
        """The names that the columns had in the fit's table."""
        pairs = zip(self.titles, self.logarithms, strict=True)
        return [title[len("log10(") : -1] if logged else title for title, logged in pairs]

    def read(
        self,
        table: Table,
        how: ReadingErrors,
        names: Sequence[str],
        bars: Names | str,
        already_logged: bool,
    ) -> Measured:
        """Read the columns ``names`` as new values of these. A logarithm is never taken twice."""
        from eivjax.io.measured import LOGARITHM

        log_flag = getattr(how, f"log_{self.side}")
        if already_logged and log_flag:
            raise InputError(f"--logged and --log-{self.side} say opposite things. Give one.")
        if len(names) != len(self.titles):
            return how.side(table, self.side, names, bars)  # The fit refuses that many columns.
        asked = []
        units = []
        for place, name in enumerate(names):
            expression = None if table.matches(name) else LOGARITHM.fullmatch(name)
            column = expression[1] if expression else name
            takes_logarithm = bool(expression) or log_flag
            if already_logged and name == self.titles[place]:
                takes_logarithm = False
            elif not takes_logarithm and not already_logged:
                takes_logarithm = self._needs_logarithm(table, column, place)
            asked.append(f"log10({column})" if takes_logarithm else column)
            units.append(self.units[place] if takes_logarithm == self.logarithms[place] else "")
        plain = replace(how, log_x=False, log_y=False)
        try:
            return plain.side(table, self.side, asked, bars, units=units)
        except RowError as error:
            fault, row, remedy = error.args
            if log_flag or not fault.endswith("is not positive"):
                raise
            hint = " If these are logarithms already, give --logged."
            raise RowError(fault, row, remedy.partition(" Or keep")[0] + hint) from None

    def _needs_logarithm(self, table: Table, name: str, place: int) -> bool:
        """Whether to take the logarithm of a column of which the flags say nothing."""
        title = self.titles[place]
        if not self.logarithms[place]:
            if title.startswith("log10(") and name != title:
                table.note(
                    f"took {name!r} as {title}, with no further logarithm (--log-{self.side})"
                )
            return False
        if name == title or table.unit(table.find(name)).startswith("dex"):
            return False
        if name != self.source_names[place] and _NAMED_AS_LOGARITHM.search(name):
            table.warn(
                f"The fit is of {title}, and by its name {name!r} was taken to hold logarithms "
                f"already. Confirm that with --logged, or have them taken with --log-{self.side}."
            )
            return False
        table.note(f"took the logarithm of {name!r}, since the fit is of {title} (--logged)")
        return True


def fitted_scale(fit: Fit, side: str, columns: Columns) -> FittedScale:
    """Find which of a fit's ``columns`` are logarithms that it took, rather than was given."""
    from eivjax.inputs.columns import as_columns
    from eivjax.io.measured import LOGARITHM, linear_units
    from eivjax.sampling.fit import run_of

    arguments = fit.model.description.arguments
    by_model = bool(arguments.get(f"log_{side}"))
    # Earlier releases stored no units, but they did store the command.
    by_flag = f"--log-{side}" in (run_of(fit).origin.get("command") or "").split()
    blanks = [""] * columns.width
    logarithms = [
        LOGARITHM.fullmatch(title) is not None and (by_model or by_flag or unit.startswith("dex"))
        for title, unit in zip(columns.titles, columns.units or blanks, strict=True)
    ]
    linear = as_columns(arguments[side], side) if by_model else columns
    return FittedScale(side, columns.titles, logarithms, linear_units(linear) or blanks)
