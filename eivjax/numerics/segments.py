"""Sums over groups of rows, for NumPy or JAX."""

import numpy as np

from eivjax.numerics.arrays import Array, array_namespace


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


def for_each_row(values: Array, index: Array) -> Array:
    """``(..., groups) -> (..., rows)``. One group's value is left to broadcast."""
    return values if values.shape[-1] == 1 else values[..., index.ravel()]


def pooled(values: Array, index: Array) -> Array:
    """For each row, the sum over its group."""
    xp = array_namespace(values, index)
    whole = xp.broadcast_to(values, (*values.shape[:-1], index.size))
    return for_each_row(group_sums(whole, index, index.size), index)
