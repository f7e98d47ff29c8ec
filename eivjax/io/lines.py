"""One line of a table as cells, and what kind of line it is."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from eivjax.formatting import plural
from eivjax.io.cells import is_marked_number, looks_numeric

MOST_LOOKED_AT = 50
"""The cells of a line by which it is judged."""
_RULE = re.compile(r"[-=:+_|\s\u2500-\u257f]*")
UNIT_SYMBOL = (
    r"(?:[kMGTcdmuµμnpf]?(?:m|s|g|l|L|V|A|K|W|N|J|C|T|M|Pa|Hz|eV|pc|Jy|yr|mol|bar|rad|[Oo]hm|Ω|Bq)"
    r"|dex|m?mag|deg[CF]?|arc(?:sec|min)|[mu]as|sol(?:Mass|Lum|Rad)|[MLR]_?sun|AU|erg|ct|pix|d|h"
    r"|days?|years?|hours?|hr|min|sec|[kMG]a|pp[mbt]|cps|counts|Angstrom|Å"
    r"|h:m:s|d:m:s|molar|arb\.?|a\.u\.|percent|unitless)"
)
_POWER = rf"{UNIT_SYMBOL}(?:[-+]\d|[23])?"
_UNIT = re.compile(rf"|[-=:\s]+|[(\[].*[)\]]|.*[/^°%‰].*|{_POWER}(?:[. *]{_POWER})*")
_LABEL = re.compile(r".*[:=]|!|data|columns?|cols|fields|names|variables", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]
    comment: bool = False
    hashed: bool = False
    """Whether the comment's mark is a # that touches the first cell, as in a label such as #4."""

    @property
    def is_plain(self) -> bool:
        return not self.comment and any(self.cells)

    @property
    def is_row(self) -> bool:
        return not self.comment and any(map(looks_numeric, self.cells[:MOST_LOOKED_AT]))

    @property
    def is_rule(self) -> bool:
        return any(self.cells) and all(map(_RULE.fullmatch, self.cells))

    @property
    def numeric(self) -> tuple[int, ...]:
        """The places of its numbers."""
        return tuple(j for j, c in enumerate(self.cells[:MOST_LOOKED_AT]) if looks_numeric(c))

    @property
    def has_marked_numbers(self) -> bool:
        """Whether half or more of its cells are numbers with footnote marks, as names are not."""
        cells = [cell for cell in self.cells[:MOST_LOOKED_AT] if cell]
        return 0 < len(cells) <= 2 * sum(map(is_marked_number, cells))

    @property
    def unit_share(self) -> float:
        """Of its cells, those that read as units. An empty one is a column that has none."""
        cells = self.cells[:MOST_LOOKED_AT]
        if all(len(cell) == 1 and cell.isalpha() for cell in cells):
            # Such letters as T and d are more often the names themselves.
            return sum(cell in "msgVAKW" for cell in cells) / max(len(cells), 1)
        return sum(len(c) < 40 and bool(_UNIT.fullmatch(c)) for c in cells) / max(len(cells), 1)

    def fits(self, width: int) -> bool:
        return len(self.cells) >= width and not any(self.cells[width:])

    def as_names(self, width: int) -> "Line":
        """Without a label such as "Data:", and with each "(unit)" back beside its name."""
        cells = self.cells
        while len(cells) > width and any(cells[width:]) and _LABEL.fullmatch(cells[0]):
            cells = cells[1:]
        if len(cells) > width:
            joined = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
            cells = joined if len(joined) == width else cells
        return self._replace(cells=cells)


def place_of(header: Line, lines: Sequence[Line]) -> int:
    """Where a header stands among some lines. In LaTeX, several may have one line's number."""
    places = [at for at, line in enumerate(lines) if line.number == header.number]
    same = [at for at in places if lines[at].cells == header.cells]
    return (same or places or [len(lines)])[0]


def listed_lines(lines: list[Line]) -> str:
    numbers = ", ".join(str(line.number) for line in lines[:8])
    return f"{plural('line', len(lines))} {numbers}{', ...' if len(lines) > 8 else ''}"
