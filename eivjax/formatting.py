"""Numbers as text, to the digits that their errors support."""

import math
from collections.abc import Sequence
from typing import Any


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


def estimate(value: float, sd: float) -> str:
    """As "1.993 ± 0.081": to two digits of ``sd``."""
    return f"{rounded(value, 10 * sd)} ± {rounded(sd, 10 * sd)}"


def either(remedies: Sequence[str]) -> str:
    """Join alternative remedies into one sentence, with a capital and a last "or"."""
    *first, last = remedies
    sentence = ", ".join([*first, f"or {last}"]) if first else last
    return f"{sentence[0].upper()}{sentence[1:]}."


def listed(items: Sequence[object], most: int = 10) -> str:
    """As "1, 2 and 3", or with a count of those past the first few."""
    words = [*map(str, items[:most]), *([f"{len(items) - most:,} more"] if items[most:] else [])]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def printable(text: str) -> str:
    """Names come from the user's file, and must not reach a terminal or a page as control codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def encodable(text: str, stream: object) -> str:
    """Return the text with a substitute for each character that the stream cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _cells(label: str, row: Any) -> list[str]:
    located = [rounded(row[name], row["sd"]) for name in ("mean", "sd", "q2.5", "q97.5")]
    styles = {"mcse": ".2g", "ess": ",.0f", "r_hat": ".3f"}
    checks = ["-" if math.isnan(row[name]) else format(row[name], s) for name, s in styles.items()]
    return [label, *located, *checks]


def summary_rows(summary: Any) -> list[list[str]]:
    """A header, and then each parameter's cells."""
    header = ["", "mean", "sd", "2.5%", "97.5%", "mcse", "ess", "r_hat"]
    return [header, *(_cells(str(label), row) for label, row in summary.iterrows())]
