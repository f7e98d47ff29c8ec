"""Write a tidy table as CSV or Parquet."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from eivjax.errors import InputError
from eivjax.io.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path} must end in .csv or .parquet.")
    check_writable(path)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run such a cell as a formula. An apostrophe keeps it text."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def write_table(table: pd.DataFrame, path: Path) -> None:
    check_table_path(path)
    texts = table.select_dtypes(exclude=["number", "bool"])
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            table.assign(**dict(texts.map(_as_text))).to_csv(
                scratch, index=False, lineterminator="\r\n"
            )
        else:
            table.assign(**dict(texts.map(str, "ignore"))).to_parquet(scratch, index=False)
