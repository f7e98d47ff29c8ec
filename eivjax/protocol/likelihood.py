"""A model's likelihood, with its latent values integrated out."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from eivjax.inputs.columns import Columns
from eivjax.numerics.arrays import Array, Floats, Named, Tree

LogLikelihood: TypeAlias = Callable[[Tree, Named, Tree], Array]
"""``function(params, hyper, data)`` gives terms on a last axis, which add up to the log likelihood.

It is hashable, and holds structure only, so that another table of the same shape compiles nothing.
It is written against the array API, and must broadcast. Under JAX it sees one draw. Under NumPy
every parameter has two more axes, ``(draws, 1)``, which meet the table's axis of rows.
"""


class Likelihood(NamedTuple):
    function: LogLikelihood
    data: Tree
    passes: int = 1
    """Roughly how often the function reads the table."""
    separable: bool = False
    """Whether a row's term needs no other row, nor its own place, so that a table may be cut."""
    log_units: Floats | float = 0.0
    """By how much each row's term exceeds that in the user's units."""
    needs_jax: bool = False
    """For a function that NumPy cannot run."""
    includes_prior: bool = False
    """For a function that gives the joint density in one piece."""
    links_rows: bool = False
    """Whether rows have something in common. A row's own term is then its density given the other
    rows, and such terms do not add up to the whole."""
    folded: tuple[str, ...] = ()
    """Hyperparameters that are worked into it beforehand, so that other values need another."""
    prefers_numpy: bool = False
    """For a function of large matrices, which compiling would not make faster."""


class Modelled(NamedTuple):
    """A column that the likelihood is a density of, and not one that it conditions on."""

    title: str
    cells: Floats
    """A first axis of rows, with all that the row says of the column: its value, and so on."""


def modelled(columns: Columns, *more: Floats) -> list[Modelled]:
    """``more`` are of the columns' shape, such as the marks of limits. Zeros add nothing."""
    cells = np.stack([columns.values, *more], axis=2)
    return [
        Modelled(title, cells[:, j, cells[:, j].any(axis=0)])
        for j, title in enumerate(columns.titles)
    ]
