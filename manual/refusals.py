"""Write the manual's table of refused combinations from the table that the models use."""

import re
from collections.abc import Iterable

from eivjax.models.regression.spec import REFUSALS

_START = "<!-- Generated from spec.REFUSALS by make docs-update. -->\n"
_END = "<!-- End of the generated table. -->\n"
_GENERATED = re.compile(f"{re.escape(_START)}.*?{re.escape(_END)}", re.DOTALL)
_ARGUMENT = re.compile(r"\b(\w+[_=]\w+|corr)\b")


def _cell(text: str) -> str:
    """Set the names of arguments as code, and begin any other text with a capital."""
    text = _ARGUMENT.sub(r"`\1`", text)
    return text[0].upper() + text[1:]


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_cell, cells))} |\n"


def table_of_refusals() -> str:
    """Return a Markdown table with a row for each refusal."""
    rows = [_row(["Any of these", "With any of these", "Why", "What to do"]), _row(["---"] * 4)]
    for these, those, reason, remedy in REFUSALS:
        rows.append(_row(["; ".join(these), "; ".join(those), reason, remedy.rstrip(".")]))
    return "".join(rows)


def with_refusals(page: str) -> str:
    """Return the page with the current table between its markers, if it has them."""
    return _GENERATED.sub(lambda _: f"{_START}\n{table_of_refusals()}\n{_END}", page)
