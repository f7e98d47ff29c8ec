"""From a path or a stream to a raw table. The bytes decide the format, and not the name."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from eivjax.errors import InputError
from eivjax.io import formats, raw
from eivjax.io.bulk import all_floats
from eivjax.io.raw import Dialect, Raw
from eivjax.io.text import decode, read_text

_HEAD = 2**18
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def check_size(size: int, what: str) -> None:
    if size > raw.MOST_BYTES:
        raise InputError(
            f"{what} is over the limit of {raw.MOST_BYTES / 2**30:.3g} GiB. Keep fewer rows."
        )


def _bounded(stream: Any, what: str, expected: int = 0) -> bytes:
    parts, size = [], 0
    while part := stream.read(max(expected - size, 2**24)):
        parts.append(part.encode() if isinstance(part, str) else part)
        check_size(size := size + len(part), what)
    return b"".join(parts)


def _bytes(source: Any) -> bytes:
    if hasattr(source, "read"):
        return _bounded(source, "the table")
    if str(source) == "-":
        return _bounded(sys.stdin.buffer, "standard input")
    try:
        check_size(size := Path(source).stat().st_size, str(source))
        with Path(source).open("rb") as file:
            return _bounded(file, str(source), size)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}.") from None


def _unpacked(data: bytes) -> bytes:
    try:
        if data.startswith(b"\x1f\x8b"):
            # The trailer states the size, which refuses most of the large files at once.
            stated = int.from_bytes(data[-4:], "little")
            if 100 * len(data) < stated < 1100 * len(data):
                check_size(stated, "the decompressed table")
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), "the decompressed table")
        if data.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            check_size(sum(member.file_size for member in members), "the decompressed workbook")
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(f"the compressed file is damaged ({error}). Get it again.") from None
    return data


def _by_format(data: bytes, dialect: Dialect) -> Raw:
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return formats.workbook(data, dialect)
    if dialect.sheet is not None and not data.startswith(b"SIMPLE  ="):
        raise InputError("--sheet is for a workbook or a FITS file, and this is neither.")
    if data.startswith(b"PAR1"):
        return formats.parquet(data, check_size)
    if data.startswith(b"SIMPLE  ="):
        return formats.astronomical(data, "fits", dialect.sheet)
    data, notes = decode(data, dialect.encoding)
    head = data[:200_000]
    marks = {
        "ascii.ecsv": head.startswith(b"# %ECSV"),
        "ascii.mrt": b"Byte-by-byte Description" in head,
        "ascii.ipac": re.search(rb"^\|.*\|\s*\n(\|.*\|\s*\n)* [^|]*$", head[:20_000], re.MULTILINE)
        and re.match(rb"\s*[\\|]", head),
    }
    kind = next((kind for kind, found in marks.items() if found), None)
    table = formats.astronomical(data, kind, None) if kind else read_text(data, dialect)
    table.notes[:0] = notes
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


def _whole(source: Any, dialect: Dialect) -> Raw:
    return _by_format(_unpacked(_bytes(source)), dialect)


def read_raw(source: Any, dialect: Dialect) -> Raw:
    if dialect.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {dialect.decimal!r}.")
    table = _streamed(source, dialect) or _whole(source, dialect)
    if not len(table.lines) or not table.columns:
        raise InputError("the table has a header and no rows.")
    return table
