"""Parquet and Stata, each through its library."""

import io
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from eivjax.io.layout import check_width
from eivjax.io.raw import Raw
from eivjax.io.typed import from_columns, reading

# astropy writes a table's units as YAML, in which each column begins with its name.
_ASTROPY_UNIT = re.compile(r"^- \{?name: ([^,\n]+)(?:, |\n  )unit: ([^,\n]+)", re.MULTILINE)


def _parquet_units(schema: pa.Schema) -> dict[str, str]:
    """The units by column name, from astropy's description or from each field's own metadata."""
    described = (schema.metadata or {}).get(b"table_meta_yaml", b"").decode(errors="replace")
    units = {
        name.strip("'\""): unit.strip("'\"") for name, unit in _ASTROPY_UNIT.findall(described)
    }
    for column in schema:
        metadata = column.metadata or {}
        unit = metadata.get(b"unit") or metadata.get(b"units")
        if unit:
            units[column.name] = unit.decode(errors="replace")
    return units


def parquet(data: bytes, check_size: Callable[[int, str], None]) -> Raw:
    from pyarrow import parquet

    with reading("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_width(about.num_columns)
        check_size(8 * about.num_rows * about.num_columns, "the decompressed table")
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(stated, "the decompressed table")
        table = file.read()
        columns = ((n, partial(table.column, j)) for j, n in enumerate(table.column_names))
        raw = from_columns(columns, len(table), _parquet_units(table.schema))
        return replace(raw, place="row {} of the file")


def is_stata(data: bytes) -> bool:
    return re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", data) is not None


def _distinct_labels(labels: Mapping[Any, str]) -> dict[float, str]:
    """Stata lets two codes share a label. Each then keeps its code, so that they stay apart."""
    counts = Counter(labels.values())
    return {
        float(code): label if counts[label] == 1 else f"{label} ({code})"
        for code, label in labels.items()
        if label.strip()
    }


def stata(data: bytes) -> Raw:
    """A column with value labels keeps its codes, and the labels stand beside them."""
    import pandas as pd

    with reading("Stata"):
        reader: Any = pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True)
        frame = reader.read()
        label_sets = reader.value_labels()
        # pandas has no public name for the set of labels that each column uses.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))
        columns = ((str(name), partial(pa.array, column)) for name, column in frame.items())
        table = from_columns(columns, len(frame))
    for at, name in enumerate(table.names):
        if set_names[name] in label_sets:
            table.value_labels[at] = _distinct_labels(label_sets[set_names[name]])
    table.notes.insert(0, "read as Stata")
    return table
