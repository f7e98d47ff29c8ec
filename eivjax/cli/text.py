"""A fit as plain text."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from eivjax import Fit, Sensitivity

_LEAST_LINES, _MOST_LINES = 3, 8
_SAMPLERS = {
    "gibbs": "Gibbs sampler",
    "independence": "Collapsed sampler (independence)",
    "nuts": "Collapsed sampler (NUTS)",
}


def _printable(text: str) -> str:
    """Names come from the user's file, and must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    lines = "\n".join(map(_printable, text.split("\n")))
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    _write(text, sys.stdout)


def tell(text: str) -> None:
    _write(text, sys.stderr)


def rounded(value: float, sd: float) -> str:
    """``value`` down to the place of the third digit of ``sd``."""
    if not math.isfinite(value):
        return "-"
    if not (math.isfinite(sd) and sd > 0):
        return f"{value:.6g}"
    place = math.floor(math.log10(sd)) - 2
    if -7 <= place <= 3 and abs(value) < 1e10:
        return f"{value:z.{max(-place, 0)}f}"
    digits = math.floor(math.log10(max(abs(value), 10.0**place))) - place
    return f"{value:.{min(digits, 16)}e}"


def _cells(label: str, row: Any) -> list[str]:
    located = [rounded(row[name], row["sd"]) for name in ("mean", "sd", "q2.5", "q97.5")]
    styles = {"mcse": ".2g", "ess": ",.0f", "r_hat": ".3f"}
    checks = ["-" if math.isnan(row[name]) else format(row[name], s) for name, s in styles.items()]
    return [label, *located, *checks]


def _table(fit: Fit) -> list[str]:
    rows = [["", "mean", "sd", "2.5%", "97.5%", "mcse", "ess", "r_hat"]]
    rows += [_cells(str(label), row) for label, row in fit.summary().iterrows()]
    return aligned(rows)


def aligned(rows: list[list[str]]) -> list[str]:
    """A table whose first column holds names, and the others numbers."""
    rows = [[_printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]


def _sensitivities(found: Sensitivity) -> list[str]:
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


def describe(fit: Fit, found: Sensitivity | None, extra: list[str]) -> str:
    chains, draws = fit.shape
    title = (
        f"{fit.model.rows:,} rows. {_SAMPLERS[fit.algorithm]}: {chains} "
        f"chain{'s' * (chains > 1)} of {draws:,} draws, after a burn-in of {fit.burn_in:,}."
    )
    lines = [title + " NOT CONVERGED." * (not fit.converged), *fit.notes, "", *_table(fit), *extra]
    return "\n".join(lines + (["", *_sensitivities(found)] if found else []))
