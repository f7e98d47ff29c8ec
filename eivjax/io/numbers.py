"""A table's column as numbers: its decimal mark, its percentages, its codes and its gaps."""

from __future__ import annotations

import re
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eivjax.errors import InputError, RowError
from eivjax.formatting import listed
from eivjax.io.cells import (
    MISSING,
    Cell,
    decimal_marks,
    is_not_detected,
    is_percentage,
    parse_cell,
    without_percent,
)
from eivjax.io.decimals import dotted_numbers
from eivjax.numerics.arrays import Floats

if TYPE_CHECKING:
    from eivjax.io.table import Table


def _plain_numbers(column: pa.ChunkedArray) -> Cell | None:
    """By Arrow, if each cell is an ordinary number, perhaps padded, or is missing."""
    with suppress(pa.ArrowInvalid):
        return Cell(pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False))
    column = pc.utf8_trim_whitespace(column)
    column = pc.if_else(pc.is_in(pc.utf8_lower(column), pa.array(sorted(MISSING))), "nan", column)
    with suppress(pa.ArrowInvalid):
        return Cell(pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _limit_advice(word: str) -> str:
    return (
        "If that means not detected, the row is an upper limit, and leaving it out biases the fit: "
        "write the detection limit in the cell, as <0.05, which `eivjax fit` takes in y. If it "
        f"was not measured, give --na {word!r} --missing drop."
    )


def number_in(table: Table, text: str, decimal: str = ".") -> float | None:
    """The value of some text on the scale of a table's cells, or None if it has none."""
    cell = _parse(table, text, decimal)
    return None if cell is None else float(cell.value)


def _parse(table: Table, text: str, decimal: str) -> Cell | None:
    cell = parse_cell(without_percent(text), decimal)
    if cell is None or not (table.raw.stores_fractions and is_percentage(text)):
        return cell
    # Moving the decimal point gives the workbook's own number back, as a division may not.
    sizes = [float(Decimal(repr(size)).scaleb(-2)) for size in cell[:3]]
    return Cell(sizes[0], sizes[1], sizes[2], cell.limit)


def _check_thousands(table: Table, at: int) -> None:
    """Refuse a column such as 880, 1.110, 1.320, or warn if the rest of the file suggests a way."""
    column = table.raw.columns[at]
    if table.dialect.decimal or column.type != pa.string() or "," in table.marks:
        return
    if at in table.checked_thousands:
        return
    dotted = dotted_numbers(column, is_typed=not table.raw.delimiter)
    if dotted is not None:
        text = dotted.example
        readings = (
            f"{table.names[at]!r} can be read in two ways: {text!r} may be "
            f"{text.replace('.', '')} or {float(text):g}. Give --decimal , for the first, or "
            "--decimal . for the second"
        )
        if dotted.suit_thousands and not table.marks:
            raise InputError(f"column {readings}.")
        # Semicolons are the mark of countries in which a point groups the thousands.
        if dotted.suit_thousands or (table.raw.delimiter == ";" and not table.marks):
            table.warn(f"Column {readings}, which was taken.")
    table.checked_thousands.add(at)


def _decimal(table: Table, at: int, texts: list[str]) -> str:
    (sure, open_), name = decimal_marks(set(texts)), table.names[at]
    if table.dialect.decimal or not (sure or open_):
        return table.dialect.decimal or "."
    known = sure or table.marks or {"," if table.raw.delimiter == ";" and "," in open_ else "."}
    doubtful_point = "." in open_ and known == {","}
    doubtful_comma = "," in open_ and not table.marks and known != {","}
    unsettled = not sure and (doubtful_point or doubtful_comma)
    if ("," in open_ and len(known) > 1) or unsettled or (len(sure) > 1 and open_):
        row = next(i for i, text in enumerate(texts) if decimal_marks([text])[1])
        after = f": {texts[row]!r}. Give the decimal mark, with --decimal."
        raise RowError(f"column {name!r} can be read in two ways", row, after)
    mark = "," if known == {","} else "."
    comma_guessed = "," in open_ and (mark == "." or not (sure or table.marks))
    if comma_guessed or ("." in open_ and mark == ","):
        meaning = "decimal" if mark == "," and "," in open_ else "thousands"
        table.warnings[
            f"Column {name!r} has numbers like 1,234, read with a {meaning} mark. If that "
            "is wrong, give --decimal."
        ] = None
    if "," in sure or mark == ",":
        table.notes["read with decimal commas (--decimal)"] = None
    return mark


def _not_a_number(table: Table, at: int, row: int, text: str) -> RowError:
    remedy = "Correct it, or call it missing with --na."
    if is_not_detected(text):
        remedy = _limit_advice(text)
    elif re.fullmatch(r".*\d\s+\(\d+\)", text):
        remedy = "Write its error bar as 3.1 ± 0.2, 3.1 (0.2) or, with no space, 3.1(2)."
    return RowError(
        f"column {table.names[at]!r} is not a number", row, f": {text[:40]!r}. {remedy}"
    )


def _check_percentages(table: Table, at: int, texts: list[str], cells: Cell) -> None:
    """Say how values in per cent were read, and refuse a column in which only some are."""
    name = table.names[at]
    if table.raw.stores_fractions:
        table.note(f"read the percentages in {name!r} as the sheet holds them: 3% is 0.03")
        return
    table.note(f"read {name!r} in per cent: 3% is 3")
    bare = np.array([not is_percentage(text) for text in texts]) & (np.abs(cells.value) > 0)
    if bare.any():
        row = int(np.argmax(bare))
        after = f": {texts[row]!r}. Give every value the sign, or none."
        raise RowError(f"column {name!r} has percentages, but no %", row, after)


def _parsed(table: Table, at: int, suffix: str) -> Cell:
    """The cells of a column that has more than plain numbers, each distinct one parsed once."""
    written = table.written(at)
    texts = ["" if t in table.dialect.na else t.removesuffix(suffix).rstrip() for t in written]
    decimal = _decimal(table, at, texts)
    parsed = {text: _parse(table, text, decimal) for text in set(texts)}
    for row, text in enumerate(texts):
        if parsed[text] is None:
            raise _not_a_number(table, at, row, text)
    cells = Cell(*np.array([parsed[text] for text in texts]).reshape(-1, len(Cell._fields)).T)
    if not suffix and table.has_percentages(at):
        _check_percentages(table, at, texts, cells)
    return cells


def _warn_of_non_detections(table: Table, at: int, values: Floats) -> None:
    gaps = np.flatnonzero(np.isnan(values))
    if not len(gaps) or table.raw.columns[at].type != pa.string():
        return
    texts = table.subset(gaps).written(at)
    words = [text for text in set(texts) - {*table.dialect.na} if is_not_detected(text)]
    if words:
        table.remedies[at] = {word: _limit_advice(word) for word in words}
        first = min(map(texts.index, words))
        table.warn(
            f"Column {table.names[at]!r} has {texts[first]!r} at {table.place(gaps[first])}, "
            f"which was read as missing. {_limit_advice(texts[first])}"
        )


def read_cells(table: Table, at: int, suffix: str = "") -> Cell:
    """Read a column's cells, each without any ``suffix``, and tell the table of any doubts."""
    _check_thousands(table, at)
    column = table.column(at)
    cells = None
    if column.type != pa.string() or (table.dialect.decimal != "," and "," not in table.marks):
        cells = _plain_numbers(column)
    if cells is None:
        cells = _parsed(table, at, suffix)
    _warn_of_non_detections(table, at, cells.value)
    marked = [cell.value for cell in (parse_cell(text, ".") for text in table.dialect.na) if cell]
    marked += [
        c for c, text in table.raw.value_labels.get(at, {}).items() if text in table.dialect.na
    ]
    if marked:
        cells = cells._replace(value=np.where(np.isin(cells.value, marked), np.nan, cells.value))
    _tell_of_codes(table, at, cells.value)
    return cells


def _tell_of_codes(table: Table, at: int, values: Floats) -> None:
    """Say so if codes are taken as numbers. A lone one may stand for a missing value."""
    labels = table.raw.value_labels.get(at, {})
    used = [code for code in labels if code in values]
    if not used:
        return
    name = table.names[at]
    meanings = listed([f"{code:g} for {labels[code]!r}" for code in used], 4)
    if table.is_categorical(at):
        table.note(f"took the codes of {name!r} as numbers: {meanings}")
    else:
        table.warn(
            f"Column {name!r} has {meanings}, taken as a number. If such a code means missing, "
            f"give --na={used[-1]:g}."
        )
