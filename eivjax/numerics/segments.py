"""Sums over groups of rows, for NumPy or JAX."""

from typing import NamedTuple

import numpy as np

from eivjax.numerics.arrays import Array, Integers, array_namespace, with_derivative
from eivjax.numerics.linalg import totals
from eivjax.numerics.padding import padded_length

_WIDEST = 32
_SCATTERING = 3  # Adding a block to its group costs as much as this many rows.


def group_sums(values: Array, index: Array, count: int) -> Array:
    """``(..., rows) -> (..., count)``, where ``index`` holds each row's group."""
    if count == 1:
        return values.sum(axis=-1, keepdims=True)
    xp, index = array_namespace(values, index), index.ravel()
    sums = xp.zeros((*values.shape[:-1], count), values.dtype)
    if xp is not np:
        return sums.at[..., index].add(values)
    order = np.argsort(index, kind="stable")
    starts = np.flatnonzero(np.diff(index[order], prepend=-1))
    sums[..., index[order[starts]]] = np.add.reduceat(values[..., order], starts, axis=-1)
    return sums


def _row_sums_jvp(
    primals: tuple[list[Array]], tangents: tuple[list[Array]]
) -> tuple[list[Array], list[Array]]:
    # Unlike the fused loop, a plain sum can be transposed for reverse mode.
    return _row_sums(*primals), [one.sum(axis=-1) for one in tangents[0]]


@with_derivative(_row_sums_jvp)
def _row_sums(terms: list[Array]) -> list[Array]:
    return totals(terms) if len(terms) > 1 else [terms[0].sum(axis=-1)]


class Blocks(NamedTuple):
    """Rows laid out as ``(blocks, width)``, with each block in one group.

    Most of a sum is then a dense one, which is many times faster than adding rows one by one.
    """

    rows: Array
    """The row in each place. One that only fills a block is -1."""
    groups: Array | None
    """Each block's. None if every group is one block."""

    @classmethod
    def of(cls, index: Integers) -> "Blocks":
        sizes, widths = np.bincount(index), np.arange(1, _WIDEST + 1)
        blocks = (-(-sizes // widths[:, None])).sum(axis=1)
        width = widths[np.argmin(blocks * (widths + _SCATTERING * (widths < sizes.max())))]
        counts = -(-sizes // width)
        groups = np.repeat(np.arange(len(sizes)), counts)[:, None]
        place = np.arange(len(groups))[:, None] - (np.cumsum(counts) - counts)[groups]
        place = place * width + np.arange(width)
        real = place < sizes[groups]
        rows = np.argsort(index, kind="stable")[(np.cumsum(sizes) - sizes)[groups] + place * real]
        room = 0, padded_length(len(groups)) - len(groups)
        rows = np.pad(np.where(real, rows, -1), [room, (0, 0)], constant_values=-1)
        return cls(rows, np.pad(groups[:, 0], room) if counts.max() > 1 else None)

    def sums(self, terms: list[Array], count: int) -> Array:
        """``group_sums`` of several arrays of one shape, on a first axis."""
        shape = *terms[0].shape[:-1], *self.rows.shape
        sums = array_namespace(terms).stack(_row_sums([term.reshape(shape) for term in terms]))
        return sums if self.groups is None else group_sums(sums, self.groups, count)


def for_each_row(values: Array, index: Array) -> Array:
    """``(..., groups) -> (..., rows)``. One group's value is left to broadcast."""
    return values if values.shape[-1] == 1 else values[..., index.ravel()]


def pooled(values: Array, index: Array) -> Array:
    """For each row, the sum over its group."""
    xp = array_namespace(values, index)
    whole = xp.broadcast_to(values, (*values.shape[:-1], index.size))
    return for_each_row(group_sums(whole, index, index.size), index)
