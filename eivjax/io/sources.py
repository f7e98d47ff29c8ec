"""From a path or a stream to a raw table. The bytes decide the format, and not the name."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from eivjax.errors import InputError, check_choice
from eivjax.io import formats, raw
from eivjax.io.astronomy import astronomical, text_kind, warn_if_cut_short
from eivjax.io.bulk import all_floats
from eivjax.io.foreign import refuse_known
from eivjax.io.latex import is_latex, read_latex
from eivjax.io.raw import Dialect, Raw
from eivjax.io.text import decode, read_text
from eivjax.io.totals import without_totals
from eivjax.io.workbook import workbook

_HEAD = 2**18
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class TooLargeError(InputError):
    """A file holds more bytes than its reader allows, before or after decompression."""


def check_size(size: int, what: str, most: int | None = None) -> None:
    """Refuse a size over the limit for any file, or over a reader's own limit of ``most``."""
    if size > raw.MOST_BYTES or (most is not None and size > most):
        raise TooLargeError(
            f"{what} is over the limit of {raw.MOST_BYTES / 2**30:.3g} GiB. Keep fewer rows."
        )


def _bounded(stream: Any, what: str, most: int | None, expected: int = 0) -> bytes:
    parts, size = [], 0
    while part := stream.read(max(expected - size, 2**24)):
        parts.append(part.encode() if isinstance(part, str) else part)
        size += len(part)
        check_size(size, what, most)
    return b"".join(parts)


def _bytes(source: Any, most: int | None) -> bytes:
    if hasattr(source, "read"):
        return _bounded(source, "the table", most)
    if str(source) == "-":
        return _bounded(sys.stdin.buffer, "standard input", most)
    try:
        size = Path(source).stat().st_size
        check_size(size, str(source), most)
        with Path(source).open("rb") as file:
            return _bounded(file, str(source), most, size)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}.") from None


def _unpacked(data: bytes, most: int | None) -> bytes:
    try:
        if data.startswith(b"\x1f\x8b"):
            # The trailer states the size, which refuses most of the large files at once.
            stated = int.from_bytes(data[-4:], "little")
            if 100 * len(data) < stated < 1100 * len(data):
                check_size(stated, "the decompressed table", most)
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), "the decompressed table", most)
        elif re.match(rb"BZh\d1AY&SY|\xfd7zXZ", data):
            unpack = bz2.BZ2File if data.startswith(b"BZ") else lzma.LZMAFile
            data = _bounded(unpack(io.BytesIO(data)), "the decompressed table", most)
        if data.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            check_size(sum(member.file_size for member in members), "the decompressed workbook")
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(f"the compressed file is damaged ({error}). Get it again.") from None
    return data


def _one_table(dialect: Dialect) -> None:
    if dialect.sheet is not None:
        raise InputError("--sheet chooses among tables, and this format holds only one.")


def _by_format(data: bytes, dialect: Dialect) -> Raw:
    if re.match(rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].*?)?<(\w+:)?VOTABLE", data[:4000]):
        return astronomical(data, "votable", dialect)
    refuse_known(data)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return workbook(data, dialect)
    if data.startswith(b"SIMPLE  ="):
        return astronomical(data, "fits", dialect)
    if data.startswith(b"PAR1") or formats.is_stata(data):
        _one_table(dialect)
        return formats.stata(data) if formats.is_stata(data) else formats.parquet(data, check_size)
    data, notes = decode(data, dialect.encoding)
    if kind := text_kind(head := data[:200_000]):
        _one_table(dialect)
        table = astronomical(data, kind, dialect)
    elif b"\\" in head and is_latex(head):
        table = read_latex(data.decode(), dialect)
    else:
        table = read_text(data, dialect)
    table.notes[:0] = notes
    warn_if_cut_short(table, head + data[-10_000:])
    return table


def _streamed(source: Any, dialect: Dialect) -> Raw | None:
    """A large file of plain numbers, which is never held whole. Faults are left to ``_whole``."""
    if not isinstance(source, str | Path) or str(source) == "-":
        return None

    def as_text() -> Any:
        table = _whole(source, dialect)
        return table.as_text() if table.as_text else table.columns

    with suppress(OSError, InputError):
        if (path := Path(source)).is_file() and _HEAD < path.stat().st_size <= raw.MOST_BYTES:
            with path.open("rb") as file:
                head = file.read(_HEAD).rpartition(b"\n")[0]
            if head.isascii() and b"\r\r" not in head:
                return all_floats(path, head, _by_format(head, dialect), as_text)
    return None


def read_bytes(source: Any, most: int | None = None) -> bytes:
    """A file's bytes, decompressed. Reading stops with an error once there are over ``most``."""
    return _unpacked(_bytes(source, most), most)


def _whole(source: Any, dialect: Dialect) -> Raw:
    return _by_format(read_bytes(source), dialect)


def read_raw(source: Any, dialect: Dialect) -> Raw:
    if dialect.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {dialect.decimal!r}.")
    if dialect.date_order is not None:
        check_choice("--date-order", dialect.date_order, ("dmy", "mdy", "ymd"))
    if dialect.hidden_rows is not None:
        check_choice("--hidden-rows", dialect.hidden_rows, ("keep", "drop"))
    table = _streamed(source, dialect) or _whole(source, dialect)
    if not len(table.lines) or not table.columns:
        raise InputError("the table has a header and no rows.")
    return without_totals(table)
