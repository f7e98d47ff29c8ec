"""A model's likelihood, with its latent values integrated out."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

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
