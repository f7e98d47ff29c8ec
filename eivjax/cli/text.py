"""A fit as plain text."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from eivjax.formatting import encodable, plural, printable, rounded, summary_rows

if TYPE_CHECKING:
    from eivjax import Fit, Sensitivity

_LEAST_LINES, _MOST_LINES = 3, 8
_SAMPLERS = {
    "gibbs": "Gibbs sampler",
    "independence": "Collapsed sampler (independence)",
    "nuts": "Collapsed sampler (NUTS)",
}


def _write(text: str, stream: TextIO) -> None:
    lines = "\n".join(map(printable, text.split("\n")))
    try:
        print(encodable(lines, stream), file=stream, flush=True)
    except OSError:
        abandon(stream)
        raise


def abandon(stream: TextIO) -> None:
    """Discard all that goes to a stream that failed, or Python would fail again on its way out."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def show(text: str) -> None:
    _write(text, sys.stdout)


def tell(text: str) -> None:
    # There is nowhere to report that this failed, and the results can still be written.
    with suppress(OSError):
        _write(text, sys.stderr)


def tell_error(error: Exception) -> None:
    if isinstance(error, OSError):
        tell(f"error: cannot write {error.filename or 'the output'}: {error.strerror or error}.")
    else:
        tell(f"error: {error}")


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


def predictions(found: Any, names: Sequence[str] = ()) -> list[str]:
    rows = [["", "mean", "sd", "2.5%", "97.5%", "mcse"]]
    for at, (*values, error) in zip(found.index, found.to_numpy(), strict=True):
        row, *response = at if isinstance(at, tuple) else (at,)
        name = ",".join(map(str, [names[row] if names else row, *response]))
        cells = (rounded(value, values[1]) for value in values)
        rows.append([f"prediction[{name}]", *cells, f"{error:.2g}" if error >= 0 else "-"])
    return aligned(rows)


def aligned(rows: list[list[str]]) -> list[str]:
    """A table whose first column holds names, and the others numbers."""
    rows = [[printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]


def sensitivities(found: Sensitivity) -> list[str]:
    ranking = found.ranking().dropna(subset="shift")
    flagged = int(ranking["flagged"].sum())
    count = min(max(flagged, _LEAST_LINES), _MOST_LINES)
    lines = [f"Most sensitive, in posterior standard deviations ({found.method}: {found.reason}):"]
    for row in ranking.head(count).to_dict("records"):
        error = f" +/- {row['mcse']:.1g}" if math.isfinite(row["mcse"]) else ""
        lines.append(
            f"{' !'[row['flagged']]} {row['parameter']} moves by {row['shift']:+.3f}{error} "
            f"if {row['hyperparameter']} {row['change']}"
        )
    if flagged > count:
        return [*lines, f"! marks a shift above 0.2. There are {flagged - count} more: see --json."]
    return [*lines, "! marks a shift above 0.2." if flagged else "No shift is above 0.2."]


def describe(fit: Fit, found: Sensitivity | None, verdict: list[str], extra: list[str]) -> str:
    chains, draws = fit.shape
    title = (
        f"{fit.model.rows:,} rows. {_SAMPLERS[fit.algorithm]}: {chains} "
        f"{plural('chain', chains)} of {draws:,} draws, after a burn-in of {fit.burn_in:,}."
    )
    lines = [
        title if fit.converged else f"{title} NOT CONVERGED.",
        *fit.notes,
        "",
        *aligned(summary_rows(fit.summary())),
        *extra,
    ]
    if found:
        lines += ["", *sensitivities(found)]
    return "\n".join([*lines, "", *verdict])
