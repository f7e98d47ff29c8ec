"""Values as JSON text, with each array moved to a list beside it."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from eivjax.numerics.arrays import Floats
from eivjax.saving import schema
from eivjax.saving.agreement import check_record
from eivjax.saving.forms import Unsound, array_of, dict_of, is_count, list_of

_DEEPEST = 32  # Format 1 nests 13 deep.


def to_text(value: object) -> tuple[bytes, list[Floats]]:
    arrays: list[Floats] = []
    return json.dumps(_encode(value, arrays)).encode(), arrays


def from_text(text: bytes, arrays: list[Floats]) -> Any:
    """The inverse of ``to_text``, given its arrays flat. Raises ``Unsound``."""
    if _depth(text) > _DEEPEST:
        raise Unsound(f"its record is nested more than {_DEEPEST} deep")
    return _decode(json.loads(text.decode()), dict(enumerate(arrays)))


def _encode(value: object, arrays: list[Floats]) -> object:
    if isinstance(value, np.ndarray) and value.ndim:
        arrays.append(value)
        return {"array": len(arrays) - 1, "shape": value.shape}
    if isinstance(value, pd.DataFrame):
        return {"frame": _encode({name: c.to_numpy() for name, c in value.items()}, arrays)}
    for name, record in schema.RECORDS.items():
        if type(value) is record.kind:
            stored = schema.stored_attributes(value, record.fields)
            return {"record": name, "fields": _encode(stored, arrays)}
    if isinstance(value, dict):
        return {"dict": {str(name): _encode(entry, arrays) for name, entry in value.items()}}
    if isinstance(value, list | tuple):
        tag = "list" if isinstance(value, list) else "tuple"
        return {tag: [_encode(entry, arrays) for entry in value]}
    return value.item() if hasattr(value, "item") else value


def _depth(text: bytes) -> int:
    """Found without parsing, because the parser recurses and could overflow the stack."""
    outside_strings = b"".join(re.sub(rb"\\.", b"", text).split(b'"')[::2])
    depth = deepest = 0
    for bracket in re.finditer(rb"[][{}]", outside_strings):
        depth += 1 if bracket[0] in b"[{" else -1
        deepest = max(deepest, depth)
    return deepest


def _decode(value: object, unused: dict[int, Floats]) -> Any:
    match value:
        case {"array": int(index), "shape": list(shape)}:
            return _array(index, shape, unused)
        case {"frame": columns}:
            return _frame(_decode(columns, unused))
        case {"record": str(name), "fields": fields}:
            return _record(name, _decode(fields, unused))
        case {"dict": dict(entries)}:
            return {name: _decode(entry, unused) for name, entry in entries.items()}
        case {"list": list(entries)}:
            return [_decode(entry, unused) for entry in entries]
        case {"tuple": list(entries)}:
            return tuple(_decode(entry, unused) for entry in entries)
        case dict() | list():
            raise Unsound("its record holds a value of no known kind")
    return value


def _array(index: int, shape: list[int], unused: dict[int, Floats]) -> Floats:
    # Models copy their input, so one array named many times would multiply the file's size.
    if index not in unused:
        raise Unsound(f"its record names array {index}, which is missing or already used")
    flat = unused.pop(index)
    plain = list_of(is_count)(shape) and len(shape) <= _DEEPEST
    # No numbers at all would fill any shape with a zero in it, however long its other axes.
    if not plain or math.prod(shape) != flat.size or (flat.size == 0 and shape != [0]):
        raise Unsound(f"its record gives array {index} a shape that its numbers do not fill")
    return flat.reshape(shape)


def _frame(columns: dict[str, Floats]) -> pd.DataFrame:
    # pandas would stretch anything else to the longest column.
    if not dict_of(array_of(1))(columns):
        raise Unsound("a table in its record has a column that is not an array")
    return pd.DataFrame(columns)


def _record(name: str, stored: dict[str, Any]) -> object:
    if name not in schema.RECORDS:
        raise Unsound(f"its record holds a {name[:40]!r}, which this version does not know")
    kind, fields = schema.RECORDS[name]
    schema.check_stored(f"a {name} record", stored, fields)
    check_record(name, stored)
    return kind(**{fields[key].name: value for key, value in stored.items()})
