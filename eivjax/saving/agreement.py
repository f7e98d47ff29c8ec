"""Check that the sizes which a file states agree with the numbers that it holds.

Later code allocates by those sizes. Everything here goes by the stored names of ``schema``.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from eivjax.numerics.arrays import Floats
from eivjax.saving.forms import Unsound

Stored = Mapping[str, Any]

_MOST_AXES = 32


def _columns_agree(stored: Stored) -> bool:
    (rows, width), axis = stored["values"].shape, stored["axis"]
    sizes = {"units": width, "origins": width, "row_names": rows}
    named = 1 if axis is None else len(axis)
    optional_agree = all(len(stored.get(name, ())) in (0, size) for name, size in sizes.items())
    return named == len(stored["titles"]) == width and optional_agree


def _groups_agree(stored: Stored) -> bool:
    codes = stored["codes"]
    return bool(np.isin(codes[~np.isnan(codes)], np.arange(len(stored["names"]))).all())


def _block_agrees(stored: Stored) -> bool:
    if len(stored["shape"]) > _MOST_AXES:
        return False
    size = math.prod(stored["shape"])
    return size > 0 and all(len(stored[name]) == size for name in ("labels", "unit", "offset"))


def _hyper_agrees(stored: Stored) -> bool:
    one_default_each = len(stored["default"]) == len(stored["labels"])
    return _block_agrees(stored) and one_default_each and len(stored["variances"]) <= 1


def _tuning_agrees(stored: Stored) -> bool:
    """The surface is drawn as a grid, and n scattered points would make one of n by n."""
    surface = stored["surface"]
    axes = [name for name in ("kernel_scale", "noise_precision") if name in surface]
    return math.prod(surface[name].nunique(dropna=False) for name in axes) == len(surface)


_AGREES = {
    "Columns": _columns_agree,
    "Groups": _groups_agree,
    "Block": _block_agrees,
    "Hyper": _hyper_agrees,
    "Tuning": _tuning_agrees,
}


def check_record(name: str, stored: Stored) -> None:
    if name in _AGREES and not _AGREES[name](stored):
        raise Unsound(f"the sizes in a {name} record do not agree")


def check_draws(fit: Stored) -> None:
    sizes = {len(fit["labels"]), len(fit["unit"]), len(fit["offset"]), fit["draws"].shape[2]}
    if len(sizes) > 1:
        raise Unsound("its draws, labels and units differ in number")
    if not all(np.isfinite(fit[name]).all() for name in ("draws", "unit", "offset")):
        raise Unsound("its draws are not all finite")


def check_changepoints(draws: Floats, rows: int) -> None:
    """They are counted in an array as long as the largest."""
    if draws.min() < 1 or draws.max() > rows:
        raise Unsound("a changepoint in its draws is not a row of its table")
