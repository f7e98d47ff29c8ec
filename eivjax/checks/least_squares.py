"""Weighted least squares on the residuals, which stands in for a refit of the line.

It is one Gauss-Newton step from the fit's own line, for every fit of a batch at once.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from eivjax.numerics.arrays import Flags, Floats, Integers
from eivjax.protocol.residuals import Residuals

_DEPENDENT = 1e-9
_ROUNDING = 1e-10  # Of a scaled column. Residuals this small hold no pattern but the computer's.
LEAST_FREEDOM = 2


def dot(a: Floats, b: Floats | Flags) -> Floats:
    return np.einsum("fn,fn->f", a, b)


class Line(NamedTuple):
    """Only the ``kept`` rows are fitted, but every used row has its ``z`` and its ``basis``."""

    weight: Floats  # (fits, rows): one over each row's standard deviation.
    kept: Floats
    basis: Floats  # (fits, columns, rows): orthonormal on the kept rows, or zero.
    z: Floats
    freedom: Floats
    squares: Floats

    def extended(self, columns: Iterable[Floats]) -> "Line":
        """With more columns. One that adds nothing new takes no degree of freedom."""
        basis, z, freedom = self.basis, self.z, self.freedom
        for column in columns:
            new = np.where(self.weight > 0, column * self.weight, 0)
            before = dot(new, new * self.kept)
            # A second pass restores what rounding took from the first.
            for _ in range(2 if basis.size else 0):
                new = new - ((basis @ (new * self.kept)[..., None]).swapaxes(1, 2) @ basis)[:, 0]
            after = dot(new, new * self.kept)
            adds = after > _DEPENDENT**2 * before
            new *= np.where(adds, after**-0.5, 0)[:, None]
            z = z - new * dot(new, z * self.kept)[:, None]
            basis, freedom = np.concatenate([basis, new[:, None]], axis=1), freedom - adds
        return Line(self.weight, self.kept, basis, z, freedom, dot(z, z * self.kept))

    @property
    def leverage(self) -> Floats:
        return np.einsum("fkn,fkn->fn", self.basis, self.basis)

    def standardised(self, column: Floats) -> Floats:
        """About the mean of the kept rows, in their standard deviations."""
        column, count = np.where(self.weight > 0, column, 0), self.kept.sum(axis=1)
        offsets = column - (dot(column, self.kept) / count)[:, None]
        return np.nan_to_num(offsets / np.sqrt(dot(offsets, offsets * self.kept) / count)[:, None])


def fit_line(found: Residuals, kept: Flags) -> Line:
    weight = np.where(found.used, found.variance**-0.5, 0)
    residual = np.where(found.used, found.residual, 0)
    z = residual * weight * (np.abs(residual).max(axis=1, keepdims=True) > _ROUNDING)
    fits, rows = z.shape
    empty = Line(
        weight, kept.astype(float), np.zeros((fits, 0, rows)), z, 1.0 * kept.sum(axis=1), z[:, 0]
    )
    return empty.extended(column.adjusted for column in found.design)


def chance_of_share(share: Floats, added: Floats | float, left: Floats) -> Floats:
    """Fisher's F test: that ``added`` idle columns would explain this share of the squares."""
    possible = (left >= LEAST_FREEDOM) & (np.asarray(added) > 0)
    return np.where(possible, betainc(left / 2, added / 2, np.clip(1 - share, 0, 1)), np.nan)


class Step(NamedTuple):
    share: Floats
    p_value: Floats


def best_step(line: Line, order: Integers) -> Step:
    """The jump in level, between neighbours in this order, that explains the most."""
    fits = np.arange(len(order))
    weight, z = ((a * line.kept)[fits[:, None], order] for a in (line.weight, line.z))
    basis = np.take_along_axis(line.basis, order[:, None], axis=2)
    length, along = np.cumsum(weight**2, axis=1), np.cumsum(basis * weight[:, None], axis=2)
    new = length - np.einsum("fkn,fkn->fn", along, along)
    before = np.cumsum(weight > 0, axis=1)
    allowed = (weight > 0) & (before >= 3) & (before[:, -1:] - before >= 3) & (new > 1e-8 * length)
    gains = np.where(allowed, np.cumsum(weight * z, axis=1) ** 2 / new, 0)
    best, tried = gains.argmax(axis=1), allowed.sum(axis=1)
    share = gains[fits, best] / line.squares
    # Neighbouring steps are nearly the same test, so a long table holds far fewer than it has rows.
    tests = np.minimum(tried, 4 * np.log1p(tried) ** 1.5)
    p_value = np.minimum(tests * chance_of_share(share, 1, line.freedom - 1), 1)
    return Step(share, np.where(tried > 0, p_value, np.nan))
