"""The blocks of rows in a file or a sheet, and which of them is the table that is meant.

A block ends only where another begins, at a header. So a faulty row never cuts a table short.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from eivjax.errors import InputError
from eivjax.io.cells import is_missing
from eivjax.io.lines import Line
from eivjax.io.raw import Dialect, folded

_LEAST_ROWS = 3
_MOST_HEADER_LINES = 4
_ROWS_JUDGED = 200


def could_name(line: Line, row: Line) -> bool:
    """Whether it could be the header of such rows. A row of gaps or of remarks could not."""
    cells = line.as_names(len(row.cells)).cells
    if abs(len(cells) - len(row.cells)) > 1 or line.is_rule or line.numeric:
        return False
    if line.has_marked_numbers:
        return False
    if "=" in cells or "".join(cells[:1]).endswith(":"):
        return False  # A formula, or a sentence.
    over = [cells[j] for j in row.numeric if 0 < j < len(cells)]
    filled = [cell for cell in cells if not is_missing(cell)]
    named = [cell for cell in over if not is_missing(cell)]
    distinct = len(set(named)) > 1 or len(named) == len(over) <= 1
    return len(filled) > 1 and 2 * len(named) >= len(over) and distinct


class Block:
    """Some rows, with all that stands above them since the block before."""

    def __init__(self, lines: list[Line]) -> None:
        self.lines = lines

    @cached_property
    def run(self) -> list[Line]:
        """The longest stretch of rows that have one width, among the first."""
        first = next((at for at, line in enumerate(self.lines) if line.is_row), len(self.lines))
        plain = islice((line for line in self.lines[first:] if line.is_plain), _ROWS_JUDGED)
        runs = groupby(plain, lambda line: len(line.cells))
        rows = ([line for line in run if line.is_row] for _, run in runs)
        return max(rows, key=len, default=[])

    @cached_property
    def shape(self) -> tuple[int, tuple[int, ...]]:
        shapes = Counter((len(line.cells), line.numeric) for line in self.run)
        return shapes.most_common(1)[0][0] if shapes else (0, ())

    @cached_property
    def above(self) -> list[Line]:
        first = self.run[0].number if self.run else 0
        return [line for line in self.lines if line.number < first and any(line.cells)]

    @cached_property
    def header(self) -> Line | None:
        """The first line just above the rows with a name for each cell."""
        width = self.shape[0]
        near = (line.as_names(width) for line in self.above[-_MOST_HEADER_LINES:])
        headers = [line for line in near if line.fits(width) and could_name(line, self.run[0])]
        return min(headers, key=lambda line: line.comment, default=None)

    @property
    def weight(self) -> int:
        numbers = len(self.run) * len(self.shape[1])
        return 3 * numbers if self.header else numbers

    def rivals(self, main: "Block") -> bool:
        """Whether it is a table too, and not some figures in the prose."""
        sizeable = len(self.run) >= _LEAST_ROWS and len(self.shape[1]) > 1
        if self.shape == main.shape:
            return sizeable or self.header is not None
        return sizeable and self.header is not None

    def holds(self, wanted: set[str]) -> int:
        lines = [*self.above[-2 * _MOST_HEADER_LINES :], *self.run[:1]]
        return max((len(wanted & set(map(folded, line.cells))) for line in lines), default=0)

    @property
    def title(self) -> str:
        names = [name for name in self.header.cells if name] if self.header else ["no header"]
        more = ", ..." if len(names) > 5 else ""
        return f"from line {(self.header or self.run[0]).number} ({', '.join(names[:5])}{more})"


def _is_prose(rows: list[Line], row: Line) -> bool:
    numbers = len(row.numeric)
    counts = ((len(line.numeric), len(line.cells)) for line in rows)
    return all(own < numbers and 2 * own <= cells for own, cells in counts)


def _start(gap: list[Line], before: list[Line], row: Line, header: Line | None) -> Line | None:
    """Where in the lines between two rows a new block begins, if one does."""
    resized = len(before[-1].cells) != len(row.cells)
    filled = [line for line in gap if any(line.cells)]
    for line in filled[-_MOST_HEADER_LINES:]:
        if not could_name(line, row):
            continue
        above = gap[: gap.index(line)]
        blank = not all(any(one.cells) for one in above)
        if line.comment:
            # A remark may have as many words as the rows have cells.
            like = (one for one in before if len(one.cells) == len(row.cells))
            names, old = {*line.cells}, {*header.cells} if header else set()
            renamed = names & old and names != old and header and header.comment
            if blank and (renamed or not any(header or one.numeric == row.numeric for one in like)):
                return line
        elif header and line.cells == header.cells:
            # With nothing else beside it, it is only the top of a new page.
            return line if blank and len(filled) > 1 else None
        elif above or resized:
            return line
    return gap[0] if len(before) < _ROWS_JUDGED and _is_prose(before, row) and not header else None


def _starts(lines: list[Line]) -> Iterator[int]:
    """The line numbers at which the blocks after the first begin."""
    rows: list[Line] = []
    gap: list[Line] = []
    header = None
    for line in lines:
        if not line.is_row:
            gap.append(line)
            continue
        if gap:
            if start := rows and _start(gap, rows, line, header):
                yield start.number
                rows, gap = [], gap[gap.index(start) :]
            if not rows:
                header = Block([*gap, line]).header
            gap = []
        rows.append(line)


def blocks_of(lines: list[Line]) -> list[Block]:
    if not (starts := set(_starts(lines))):
        return [Block(lines)]
    cuts = [0, *(i for i, line in enumerate(lines) if line.number in starts), len(lines)]
    return [Block(lines[a:b]) for a, b in pairwise(cuts)]


class Chosen(NamedTuple):
    lines: list[Line]
    notes: list[str]
    warnings: list[str]


def _under(lines: list[Line], header: int) -> list[Line]:
    """Up to the end of the block whose header the user gave."""
    end = next(_starts([line for line in lines if line.number > header]), None)
    return lines if end is None or not header else [line for line in lines if line.number < end]


def _joined(tables: list[Block]) -> list[Line]:
    names = [table.header and table.header.cells for table in tables]
    if any(own != names[0] for own in names):
        raise InputError("--sheet all joins tables that have the same columns, and these differ.")
    lines = []
    for table in tables:
        rows = [i for i, line in enumerate(table.lines) if line.is_row]
        last = max(i for i in rows if len(table.lines[i].cells) == table.shape[0])
        lines += table.lines[0 if table is tables[0] else rows[0] : last + 1]
    return lines


def choose_table(tables: list[Block], dialect: Dialect, sheet: str = "") -> Chosen:
    """By ``dialect.sheet``, or else by the wanted columns. ``sheet`` is a workbook's, as NAME:."""
    listed = "; ".join(f"{i} {table.title}" for i, table in enumerate(tables[:8], 1) if table.run)
    asked, count = str(dialect.sheet), len(tables)
    if asked == "all":
        return Chosen(_joined(tables), [f"joined {count} tables"], [])
    if dialect.sheet is not None:
        if asked not in map(str, range(1, count + 1)):
            raise InputError(f"--sheet is {asked!r}. Give a table's number: there is {listed}.")
        return Chosen(tables[int(asked) - 1].lines, [], [])
    if count == 1:
        return Chosen(tables[0].lines, [], [])
    held = [table.holds(set(map(folded, dialect.wanted))) for table in tables]
    if held.count(max(held)) > 1:
        raise InputError(
            f"there are {count} tables: {listed}. Choose one with --sheet {sheet}1 or another "
            f"number, or join them with --sheet {sheet}all."
        )
    table = tables[at := held.index(max(held))]
    note = f"read table {at + 1} of {count}, which has your columns (--sheet {sheet}{at + 1})"
    warnings = [
        f"The rows {other.title} were left out, as another table. If they belong to this one, "
        "delete that line."
        for other in tables[at + 1 : at + 2]
        if other.shape == table.shape and len(other.above) == 1
    ]
    return Chosen(table.lines, [note], warnings)


def choose_block(lines: list[Line], dialect: Dialect, sheet: str = "") -> Chosen:
    if dialect.header is not None:
        return Chosen(_under(lines, dialect.header), [], [])
    blocks = blocks_of(lines)
    if len(blocks) == 1:
        return choose_table(blocks, dialect, sheet)
    main, wanted = max(blocks, key=lambda block: block.weight), set(map(folded, dialect.wanted))
    tables = [
        block
        for block in blocks
        if block is main
        or block.rivals(main)
        or (block.header and block.holds(wanted) > main.holds(wanted))
    ]
    chosen = choose_table(tables, dialect, sheet)
    for where, block in ("above", blocks[0]), ("below", blocks[-1]):
        if block not in tables:
            edge = tables[0].lines[0] if where == "above" else tables[-1].lines[-1]
            chosen.notes.append(f"skipped the text {where} line {edge.number} (--header)")
    return chosen
