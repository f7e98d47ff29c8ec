"""The conditional of the one true x that the rows of a set have in common."""

from eivjax.models.parts.row_law import RowLaw, Whitened, draw_standard, information_from
from eivjax.models.parts.rows import Partition
from eivjax.numerics.arrays import Array
from eivjax.numerics.segments import for_each_row, pooled


def draw_errors_of_sets(
    law: RowLaw, x: Array, y: Array, noise: Whitened, sets: Partition
) -> Whitened:
    """The error of each set's x, given the y of all its rows, and then each row's error of y.

    The set has one measured x, so the population counts once. Padding has no error of x, and so
    adds nothing to its set.
    """
    assert noise.u is not None
    of_y, *of_population = map(information_from, law.views_of_u(x, y))
    of_set = pooled(of_y[0], sets.index), pooled(of_y[1], sets.index)
    u = draw_standard(for_each_row(noise.u, sets.index), [of_set, *of_population])
    return law.with_drawn_w(x, y, u, noise.w)
