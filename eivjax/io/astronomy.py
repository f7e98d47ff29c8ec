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
_CUT_SHORT = re.compile(rb"QUERY_STATUS[\W_]{1,20}(?:value\W{1,5})?OVERFLOW|truncated result")
_OLD_VERSION = re.compile(rb"""(<(?:\w+:)?VOTABLE\b[^>]*?\sversion\s*=\s*["'])v?1\.[012](?=["'])""")
_FITS_BLOCK = 2880


def text_kind(head: bytes) -> str | None:
    """astropy's name for the format of this text, if it is one of astronomy's."""
    if head.startswith(b"# %ECSV"):
        return "ascii.ecsv"
    if b"Byte-by-byte Description" in head:
        return "ascii.mrt"
    barred = re.match(rb"\s*[\\|]", head) and not re.match(_MARKDOWN, head[:20_000])
    ipac = barred and re.search(rb"^\|.*\|\s*\n(\|.*\|\s*\n)* [^|]*$", head[:20_000], re.MULTILINE)
    return "ascii.ipac" if ipac else None


def warn_if_cut_short(table: Raw, remarks: bytes) -> None:
    """Warn if an archive says, among a file's ``remarks``, that it stopped at its limit of rows."""
    if _CUT_SHORT.search(remarks):
        table.warnings.append(
            "The file says that its query was cut short at the archive's limit of rows, so these "
            "may be no fair sample. Run the query again with a higher limit."
        )


def _unit(column: Any) -> str:
    unit = getattr(column, "unit", None)
    return "" if unit is None or str(unit) in ("-", "--", "---") else str(unit)


def _values(column: Any) -> pa.Array:
    if hasattr(column, "jd1"):
        return pa.array(as_times(column, ""), from_pandas=True)
    if not isinstance(column, np.ndarray) or column.ndim != 1:
        raise TypeError(type(column))
    values, mask = np.asarray(column), np.ma.getmaskarray(column)
    return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask)


def _votable_statuses(data: bytes) -> bytes:
    """The file's INFO elements, as lines NAME=VALUE. A link to the rows is refused on the way."""
    statuses = []

    def opened(tag: str, attributes: dict[str, str]) -> None:
        # astropy would fetch the rows from wherever the file points.
        if tag.upper().endswith("STREAM") and any(a.endswith("href") for a in attributes):
            raise InputError("the VOTable only links to its rows. Save it with the rows inside.")
        if tag.upper().endswith("INFO"):
            statuses.append(f"{attributes.get('name')}={attributes.get('value')}")

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    parser.Parse(data, True)
    if "QUERY_STATUS=ERROR" in statuses:
        raise InputError("the VOTable says that its query failed. Run the query again.")
    return "\n".join(statuses).encode()


def _of_votable(data: bytes, dialect: Dialect) -> Any:
    from astropy.io import votable

    # In versions before 1.3, astropy reads an empty integer cell as zero.
    data = _OLD_VERSION.sub(rb"\g<1>1.3", data, count=1)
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


def _fits_nulls(stored: Any, column: Any) -> Any:
    """Which cells of a FITS column are null, given its cells as stored. None if astropy knows."""
    if stored.dtype.kind == "S" and "A" not in str(column.format):
        # In an ASCII table, astropy reads a blank or a null integer as zero.
        return np.isin(np.char.strip(stored), [b"", str(column.null or "").strip().encode()])
    if stored.dtype.kind not in "iu" or column.null is None:
        return None
    # The standard compares TNULL with the stored integer, and astropy with the scaled value.
    nulls = stored == column.null
    is_unsigned = column.bscale in (None, 1) and column.bzero == 2 ** (8 * stored.itemsize - 1)
    if is_unsigned and stored.dtype.kind == "i":
        # astropy also writes an unsigned column's TNULL as the value that it stands for.
        nulls |= stored == column.null - column.bzero
    return nulls


def _of_fits(data: bytes, sheet: str | int | None) -> Any:
    from astropy.io import fits
    from astropy.table import MaskedColumn, Table

    extensions = fits.open(io.BytesIO(data), character_as_bytes=False)
    tables = {
        number: extension
        for number, extension in enumerate(extensions)
        if isinstance(extension, fits.TableHDU | fits.BinTableHDU | fits.GroupsHDU)
    }
    chosen = [
        extension
        for number, extension in tables.items()
        if sheet is None or str(sheet).upper() in (str(number), extension.name.upper())
    ]
    if not tables:
        raise InputError("the FITS file holds no table, only images or headers.")
    if not chosen:
        names = ", ".join(f"{number} ({one.name})" for number, one in tables.items())
        raise InputError(f"the file's tables are {names}. Choose one with --sheet.")
    extension = chosen[0]
    stored = np.array(extension.data.view(np.ndarray))
    nulls = {}
    for column, field in zip(extension.columns, stored.dtype.names or (), strict=True):
        nulls[column.name] = _fits_nulls(stored[field], column)
        if isinstance(column.null, str):
            # astropy needs an ASCII table's TNULL to parse the column, and then trips over it.
            extension.data.field(column.name)
            column.null = None
    table = Table.read(extension, format="fits")
    for name in table.colnames:
        if nulls.get(name) is not None:
            table[name] = MaskedColumn(
                np.asarray(table[name]), mask=nulls[name], unit=table[name].unit
            )
    return table


def astronomical(data: bytes, kind: str, dialect: Dialect) -> Raw:
    title, sheet = _TITLES.get(kind, kind.removeprefix("ascii.").upper()), dialect.sheet
    if find_spec("astropy") is None:
        raise InputError(
            f"this is a {title} file, which needs astropy: install eivjax's 'astro' extra."
        )
    from astropy.table import Table

    text: list[str] = []
    remarks = b""
    with reading(title):
        if kind == "fits":
            table = _of_fits(data, sheet)
            remarks = data[: 100 * _FITS_BLOCK]
        elif kind == "votable":
            remarks = _votable_statuses(data)
            table = _of_votable(data, dialect)
        else:
            table = Table.read(text := data.decode().splitlines(), format=kind, guess=False)
        columns = ((name, partial(_values, table[name])) for name in table.colnames)
        units = {name: _unit(table[name]) for name in table.colnames}
        raw = from_columns(columns, len(table), units)
    warn_if_cut_short(raw, remarks)
    if text:
        filled = [i for i, line in enumerate(text, 1) if line.strip() and not line.startswith("#")]
        raw.lines = np.array(filled[len(filled) - len(table) :], int)
        raw.place = "line {} of the file"
    which = ", from its first table (--sheet)" if kind == "fits" and sheet is None else ""
    raw.notes.insert(0, f"read as {title}{which}")
    return raw
