"""Names for the rows: from a data frame's index, and in messages and tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eivjax.inputs.dates import time_texts

if TYPE_CHECKING:
    import pandas as pd

    from eivjax.numerics.arrays import Integers

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def names_in_index(value: Any) -> tuple[str, ...]:
    """Whole numbers with no title are only the places that a selection left behind."""
    index = getattr(value, "index", None)
    if index is None or not hasattr(index, "nlevels"):
        return ()
    if index.dtype.kind in "iu" and index.name is None:
        return ()
    if index.nlevels > 1:
        return tuple(" ".join(map(str, parts)) for parts in index)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind == "M":
        texts = time_texts(index.to_numpy())
        if len(set(texts)) == index.nunique(dropna=False):
            return tuple(texts)
    return tuple(map(str, index))


def row_text(number: int, names: Sequence[str] | None) -> str:
    """As "17", or "17 (NGC 4486)", for the row that is ``number`` from zero among the names."""
    return f"{number + 1} ({names[number]})" if names and names[number] else str(number + 1)


def row_index(numbers: Sequence[int] | Integers, names: Sequence[str] | None) -> pd.Index:
    """That of a result with one row for each of these. Whole numbers come back as such."""
    import pandas as pd

    if not names:
        return pd.Index(numbers, name="row")
    whole = all(map(_WHOLE.fullmatch, names))
    return pd.Index([int(name) for name in names] if whole else list(names), name="row")
