"""FITS, VOTable, ECSV, IPAC and MRT, through astropy."""

import io
import re
from functools import partial
from importlib.util import find_spec
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from eivjax.errors import InputError
from eivjax.inputs.dates import as_times
from eivjax.io.raw import Dialect, Raw, folded
from eivjax.io.typed import from_columns, reading

_MARKDOWN = rb"\s*\|.*\n\|[ :]*-[-:| ]*\n"
_TITLES = {"fits": "FITS", "votable": "VOTable"}


def text_kind(head: bytes) -> str | None:
    """astropy's name for the format of this text, if it is one of astronomy's."""
    if head.startswith(b"# %ECSV"):
        return "ascii.ecsv"
    if b"Byte-by-byte Description" in head:
        return "ascii.mrt"
    barred = re.match(rb"\s*[\\|]", head) and not re.match(_MARKDOWN, head[:20_000])
    ipac = barred and re.search(rb"^\|.*\|\s*\n(\|.*\|\s*\n)* [^|]*$", head[:20_000], re.MULTILINE)
    return "ascii.ipac" if ipac else None


def _values(column: Any) -> pa.Array:
    if hasattr(column, "jd1"):
        return pa.array(as_times(column, ""), from_pandas=True)
    if not isinstance(column, np.ndarray) or column.ndim != 1:
        raise TypeError(type(column))
    values, mask = np.asarray(column), np.ma.getmaskarray(column)
    return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask)


def _refuse_links(data: bytes) -> None:
    """astropy would fetch the rows from wherever the file points."""

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if tag.upper().endswith("STREAM") and any(a.endswith("href") for a in attributes):
            raise InputError("the VOTable only links to its rows. Save it with the rows inside.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    parser.Parse(data, True)


def _of_votable(data: bytes, dialect: Dialect) -> Any:
    from astropy.io import votable

    _refuse_links(data)
    found = list(votable.parse(io.BytesIO(data), verify="ignore").iter_tables())
    if not found:
        raise InputError("the VOTable holds no table. The query may have failed.")
    tables = [one.to_table(use_names_over_ids=True) for one in found]
    wanted = set(map(folded, dialect.wanted))
    merits = [
        len(wanted & set(map(folded, table.colnames)))
        if dialect.sheet is None
        else str(dialect.sheet) in (str(number), one.name)
        for number, (one, table) in enumerate(zip(found, tables, strict=True), 1)
    ]
    if merits.count(max(merits)) > 1 or not (dialect.sheet is None or max(merits)):
        names = ", ".join(f"{number} ({one.name})" for number, one in enumerate(found[:10], 1))
        raise InputError(f"the file's tables are {names}. Choose one with --sheet.")
    return tables[merits.index(max(merits))]


def astronomical(data: bytes, kind: str, dialect: Dialect) -> Raw:
    title, sheet = _TITLES.get(kind, kind.removeprefix("ascii.").upper()), dialect.sheet
    if find_spec("astropy") is None:
        raise InputError(
            f"this is a {title} file, which needs astropy: install eivjax's 'astro' extra."
        )
    from astropy.table import Table

    text: list[str] = []
    with reading(title):
        if kind == "fits":
            hdu = int(str(sheet)) if str(sheet).isdigit() else sheet
            table = Table.read(io.BytesIO(data), format=kind, hdu=hdu, character_as_bytes=False)
        elif kind == "votable":
            table = _of_votable(data, dialect)
        else:
            table = Table.read(text := data.decode().splitlines(), format=kind, guess=False)
        raw = from_columns(((n, partial(_values, table[n])) for n in table.colnames), len(table))
    if text:
        filled = [i for i, line in enumerate(text, 1) if line.strip() and not line.startswith("#")]
        raw.lines = np.array(filled[len(filled) - len(table) :], int)
        raw.place = "line {} of the file"
    which = ", from its first table (--sheet)" if kind == "fits" and sheet is None else ""
    raw.notes.insert(0, f"read as {title}{which}")
    return raw
