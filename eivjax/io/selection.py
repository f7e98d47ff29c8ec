"""``--where``: the rows of a table that pass a test. Nothing is evaluated as Python."""

import re

import numpy as np

from eivjax.errors import InputError
from eivjax.formatting import plural
from eivjax.inputs.date_text import parse_times
from eivjax.io.labels import look_alike_warning, look_alikes, tidy_label
from eivjax.io.numbers import number_in
from eivjax.io.table import Table
from eivjax.numerics.arrays import Flags

_CONDITION = re.compile(r"(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*)")
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def _warn_of_near_misses(table: Table, at: int, asked: set[str], others: set[str]) -> None:
    """Warn of labels that were not matched, and that look like one that was asked for."""
    near = [label for alike in look_alikes(asked | others) if asked & {*alike} for label in alike]
    if others & {*near}:
        table.warn(look_alike_warning(table.names[at], near))


def _equal(table: Table, at: int, value: str) -> Flags:
    """``value`` is one, or several between commas. A cell that has the commas comes first."""
    texts = table.label_texts(at)
    present = set(texts)
    numbers = {text: number_in(table, text, table.decimal_mark) for text in present}
    numbers |= {label: code for code, label in table.raw.value_labels.get(at, {}).items()}

    def like(one: str) -> set[str]:
        number = number_in(table, one)
        same = {text for text in present if number is not None and numbers[text] == number}
        return same | ({one} & present)

    value = tidy_label(value)
    asked = [value] if value in present else [one.strip() for one in value.split(",")]
    matches = {one: like(one) for one in asked}
    absent = [repr(one) for one in asked if not matches[one]]
    if absent:
        table.warn(f"No row has {' or '.join(absent)} in column {table.names[at]!r}.")
    equal = set().union(*matches.values())
    _warn_of_near_misses(table, at, set(asked), present - equal)
    blanks = texts.count("")
    if blanks and "" not in asked and _repeats_by_blanks(texts):
        table.warn(
            f"Column {table.names[at]!r} is empty in {blanks:,} {plural('row', blanks)}, which "
            f"--where takes to differ from {value!r}. If a label holds for the rows under it, as "
            "a merged cell's does, fill it in."
        )
    return np.array([text in equal for text in texts])


def _repeats_by_blanks(texts: list[str]) -> bool:
    """Whether each label stands once, over blanks, as in the export of merged cells."""
    labels = [text for text in texts if text]
    return bool(texts[0]) and len(labels) == len(set(labels)) <= len(texts) / 2


def _compared(table: Table, at: int, sign: str, value: str) -> Flags:
    times = table.times(at)
    if times is None:
        bound = number_in(table, value)
        if bound is not None:
            return _TESTS[sign](table.cells(at).value, bound)
    else:
        date = parse_times([value], "--where", table.dialect.date_order)
        if date is not None and date.dtype.kind == times.dtype.kind:
            return _TESTS[sign](times, date[0])
    kind = "a number" if times is None else "a date or a time like the column's"
    raise InputError(f"--where compares {table.names[at]!r} with {value!r}, which is not {kind}.")


def where(table: Table, condition: str) -> Table:
    """The rows that pass a condition: a column, a comparison and a value."""
    parts = _CONDITION.fullmatch(condition)
    if parts is None:
        raise InputError(f"--where takes a test such as 'z<0.1', not {condition!r}.")
    name, sign, value = parts.groups()
    at = table.find(name)
    with table.locating():
        if sign in _TESTS:
            keep = _compared(table, at, sign, value)
        else:
            keep = _equal(table, at, value) != (sign == "!=")
    if not keep.any():
        raise InputError(f"no row passes --where {condition!r}.")
    table.note(f"kept {keep.sum():,} of {len(table):,} rows, where {condition}")
    return table.subset(np.flatnonzero(keep))
