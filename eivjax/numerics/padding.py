"""Tables are padded to a few lengths, so that similar ones share a compiled program."""

import numpy as np

from eivjax.numerics.arrays import Floats


def padded_length(rows: int) -> int:
    step = max(16, 2 ** (rows.bit_length() - (3 if rows < 512 else 4)))
    return -(-rows // step) * step


def rows_last(array: Floats) -> Floats:
    """Move the row axis to the end, where densities and sweeps want it, and pad it with zeros."""
    out = np.zeros((*array.shape[1:], padded_length(len(array))))
    out[..., : len(array)] = np.moveaxis(array, 0, -1)
    return out
