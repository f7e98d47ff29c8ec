"""The flags for errors that are more than plain bars, and the way from them to a model's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from cyclopts import Parameter

from eivjax.cli.options import Names
from eivjax.errors import InputError

if TYPE_CHECKING:
    from eivjax.io.measured import Measured
    from eivjax.io.table import Table

T = TypeVar("T")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ErrorFlags:
    share_of: Literal["true", "measured"] = "true"
    """What a percentage is one of. Say measured if it was worked out from a plain error bar."""
    x_shared_err: Names = None
    """An error of x that all rows share: an offset such as 0.1, a factor such as 2%, or 0.1+2%.
    Give it once for each x."""
    y_shared_err: Names = None
    """The same for y."""
    x_row_cov: Path | None = None
    """A file with the covariance of the x errors between the rows: square, flattened or .npy."""
    y_row_cov: Path | None = None
    """The same for y."""

    def _between_rows(self, table: "Table", side: str, read: "Measured") -> dict[str, Any]:
        """Return the errors that link rows as parts of ``Errors``, on the scale that is fitted."""
        import numpy as np

        from eivjax.io.matrix import row_matrix

        parts = _shared_parts(table, side, getattr(self, f"{side}_shared_err"), read)
        path: Path | None = getattr(self, f"{side}_row_cov")
        column = read.columns[0]  # The model refuses a matrix for a side with several.
        if path is not None:
            parts["cov"] = row_matrix(table, path)
            if column.converted:
                stretch = math.log(10) * 10**column.values
                parts["cov"] = parts["cov"] / np.outer(stretch, stretch)
        return parts

    def _errors(self, table: "Table", side: str, read: "Measured", of_true: bool) -> Any:
        from eivjax.inputs.error_parts import Errors

        parts = read.parts(of_true) | self._between_rows(table, side, read)
        return Errors(**parts) if parts.keys() - {"sd"} else parts.get("sd")

    def build(
        self,
        make: Callable[[Any, Any], T],
        table: "Table",
        x: "Measured",
        y: "Measured",
        refused: str | None = None,
    ) -> T:
        """``make`` takes x_err and y_err. A share is of the true value wherever it allows that.

        ``refused`` is a reason, known beforehand, why it does not.
        """
        sides = {"x": x, "y": y}
        shares = "".join(side for side, read in sides.items() if read.has_shares)
        shares = shares if self.share_of == "true" else ""
        attempts = list(dict.fromkeys([""] if refused else [shares, shares[1:], shares[:1], ""]))
        for of_true in sorted(attempts, key=len, reverse=True):
            errors = [self._errors(table, s, read, s in of_true) for s, read in sides.items()]
            try:
                made = make(*errors)
                break
            except InputError as error:
                if not of_true:
                    raise
                refused = refused or str(error).partition(". ")[0]
        for side in (side for side in shares if side not in of_true):
            note_measured_share(table, side, sides[side], str(refused))
        return made


def _shared_parts(table: "Table", side: str, given: Names, read: "Measured") -> dict[str, Any]:
    """Return a side's shared offsets and factors. A factor becomes an offset of a logarithm."""
    import numpy as np

    from eivjax.io.bars import read_bars
    from eivjax.io.error_units import ONE_SIGMA
    from eivjax.io.measured import for_each_column

    flag = f"--{side}-shared-err"
    entries = for_each_column(table, given, flag, read.source_titles)
    offsets = []
    factors = []
    for entry, column in zip(entries, read.columns, strict=False):
        bars = read_bars(table, entry, column.linear, ONE_SIGMA)
        if bars.unequal or (column.converted and bars.upper.any()):
            raise InputError(
                f"{flag} must be one size for both directions, and with a logarithm a percentage: "
                "0.01 dex is 2.3%."
            )
        offsets.append(bars.share / math.log(10) if column.converted else bars.upper)
        factors.append(bars.upper if column.converted else bars.share)
    sizes = {"shared": offsets, "shared_relative": factors}
    return {
        name: columns[0] if len(columns) == 1 else np.column_stack(columns)
        for name, columns in sizes.items()
        if np.any(columns)
    }


def note_measured_share(table: "Table", side: str, read: "Measured", reason: str) -> None:
    if read.has_shares:
        note = f"took the percentage errors of {side} as shares of the measured values: {reason}"
        table.notes[note] = None


def warn_of_logarithms(table: "Table", x: "Measured", y: "Measured", command: str = "") -> None:
    """``command`` is the one that has --linear-errors, if this one does not."""
    import numpy as np

    from eivjax.models.regression.bar_bias import Barred, of_logarithms

    if not any(column.converted and column.bars for column in (*x.columns, *y.columns)):
        return
    bars = [read.errors.values if read.errors else 0 * read.values.values for read in (x, y)]
    whole = np.isfinite(np.hstack([x.values.values, y.values.values, *bars])).all(axis=1)
    whole &= ~y.limits.any(axis=1)
    if whole.sum() < 3 or not np.ptp(y.values.values[whole], axis=0).all():
        return
    xs, ys = (
        Barred(replace(read.values, values=read.values.values[whole]), own[whole])
        for read, own in zip((x, y), bars, strict=True)
    )
    for side, read in ("x", x), ("y", y):
        for j, column in enumerate(read.columns):
            if column.converted and column.bars:
                is_share = bool(np.ptp((xs if side == "x" else ys).bars[:, j]) < 1e-12)
                for found in of_logarithms(xs, ys, side, j, is_share=is_share):
                    remedy = f"use `eivjax {command}` with --linear" if command else "add --linear"
                    table.warnings[found.message.replace("add --linear", remedy)] = None
