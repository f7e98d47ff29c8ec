"""Write a tidy table as CSV or Parquet."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

from eivjax.errors import InputError
from eivjax.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path} must end in .csv or .parquet.")
    check_writable(path)


def _guarded(cell: object) -> object:
    """Put an apostrophe before what a spreadsheet would run as a formula, to keep it text."""
    text = str(cell).strip()
    if text.startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text):
        return f"'{cell}"
    return cell


def write_table(table: pd.DataFrame, path: Path) -> None:
    check_table_path(path)
    texts = table.select_dtypes(exclude=["number", "bool"])
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            guarded = table.assign(**dict(texts.map(_guarded)))
            header = [str(_guarded(name)) for name in table.columns]
            guarded.to_csv(scratch, header=header, index=False, lineterminator="\r\n")
        else:
            table.assign(**dict(texts.map(str, "ignore"))).to_parquet(scratch, index=False)
