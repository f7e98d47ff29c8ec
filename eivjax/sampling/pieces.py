"""A long table in pieces, so that a batch of parameters meets each while it is in the cache."""

import jax
import numpy as np

from eivjax.protocol.kernel import Tree
from eivjax.protocol.model import Model

_ROWS = 8192


def cut_into_pieces(model: Model, data: Tree) -> list[Tree]:
    """Tables of one shape, whose log likelihoods add up to the whole table's.

    Only a padded table, with a ``mask`` and a ``count``, is cut. Past 65,536 rows its length is
    always a whole number of pieces.
    """
    length = np.size(getattr(data, "mask", 0))
    if length % _ROWS or not model.separable:
        return [data]

    def piece(at: slice) -> Tree:
        cut = jax.tree.map(lambda a: a[..., at] if np.shape(a)[-1:] == (length,) else a, data)
        return cut._replace(count=cut.mask.sum())

    return [piece(slice(first, first + _ROWS)) for first in range(0, int(data.count), _ROWS)]
