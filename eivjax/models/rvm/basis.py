"""Kernel functions on standardised columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eivjax.errors import InputError, check_choice, check_count
from eivjax.inputs.columns import Columns, Table, has_names, read_like
from eivjax.numerics.arrays import Array, Flags, Floats, array_namespace

_STEP = 1e-30


@dataclass(frozen=True)
class Family:
    """A kernel as a function of a pair's distance or, for a polynomial, its inner product."""

    name: str
    degree: int

    def pairs(self, a: Floats, b: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return a @ b.T if self.name == "polynomial" else cdist(a, b)

    def design(self, pairs: Array, scale: Array | complex) -> Any:
        """A column of ones, then one for each training row. For NumPy or JAX arrays."""
        xp = array_namespace(pairs, scale)
        if self.name == "polynomial":
            values = (1 + pairs / scale**2) ** self.degree
        else:
            values = xp.exp(-((pairs / scale) ** (2 if self.name == "gaussian" else 1)))
        return xp.concatenate([xp.ones_like(values[:, :1]), values], axis=1)

    def derivative(self, pairs: Floats, scale: float) -> Floats:
        """That of the design in the scale, by a complex step."""
        return self.design(pairs, scale * (1 + 1j * _STEP)).imag / (scale * _STEP)

    def typical_distance(self, pairs: Floats) -> float:
        if self.name == "polynomial":
            return float(np.sqrt(2 * np.diag(pairs).mean()))
        return float(np.median(pairs[pairs > 0]))


def read_family(name: str, degree: int | None) -> Family:
    check_choice("kernel", name, ("gaussian", "laplace", "polynomial"))
    if degree is not None and name != "polynomial":
        raise InputError("degree belongs to kernel='polynomial'.")
    if degree is not None and check_count("degree", degree, 1) > 10:
        raise InputError(f"degree {degree} is too high to compute with. Give 10 or less.")
    return Family(name, degree or 2)


class Basis:
    """The training rows, standardised. A constant column says nothing, and is left out."""

    def __init__(self, x: Columns, family: Family, scale_columns: bool) -> None:
        self.family, self.titles, self.named = family, x.titles, has_names(x)
        self.varies = np.ptp(x.values, axis=0) > 0
        if not self.varies.any():
            raise InputError("every column of x is constant. Give a predictor that varies.")
        kept = x.values[:, self.varies]
        self.centre, largest = kept.mean(axis=0), np.ptp(kept, axis=0)
        spread = largest * ((kept - self.centre) / largest).std(axis=0, ddof=1)
        self.scale = spread if scale_columns else 1.0
        self.rows = (kept - self.centre) / self.scale
        self.pairs = family.pairs(self.rows, self.rows)

    def scaled(self, x: Table) -> Floats:
        new = read_like(x, "x", self.titles, self.named).values[:, self.varies]
        return (new - self.centre) / self.scale

    def pairs_with(self, x: Table) -> Floats:
        """``(new rows, training rows)``."""
        return self.family.pairs(self.scaled(x), self.rows)

    def far_outside(self, x: Table) -> Flags:
        """Which new rows are over twice as far from any training row as the loneliest of those.

        A kernel fit falls back to a constant there, and its interval does not widen to match.
        """
        from scipy.spatial.distance import cdist

        distinct = np.unique(self.rows, axis=0)
        loneliest = np.partition(cdist(distinct, distinct), 1, axis=1)[:, 1].max()
        return np.asarray(cdist(self.scaled(x), distinct).min(axis=1) > 2 * loneliest)
