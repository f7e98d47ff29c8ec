"""What a model says of the groups that its rows fall into."""

from collections.abc import Callable
from typing import NamedTuple

from eivjax.inputs.groups import Groups
from eivjax.numerics.arrays import Floats, Named, Tree


class GroupValues(NamedTuple):
    """One quantity's normal law in each group, given each draw: ``(draws, groups)``."""

    mean: Floats
    variance: Floats


class Grouped(NamedTuple):
    labels: Groups
    """Those of the fitted rows."""
    values: Callable[[Tree, Named], dict[str, GroupValues]]
    """From NumPy's parameters and the hyperparameters to what varies, in the user's units."""
