"""Draw coefficients that all rows share together with the effects of each group.

The rows' standardised residuals are linear in both, so their joint conditional is normal. Each
group's effects are eliminated in turn, which costs one pass over the rows. Drawing the two apart
would crawl along the ridge where a coefficient rises and every group's effect falls.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eivjax.models.conditionals.coefficients import Conditional
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array
from eivjax.numerics.segments import for_each_row, group_sums


class Eliminated(NamedTuple):
    """A normal distribution, split into that of the coefficients and that of the effects."""

    likelihood: Conditional
    """What the rows say of the coefficients, with the effects integrated out."""
    gain: Array  # (effects, coefficients + 1, groups)
    """The effects' mean falls by these for a unit of each coefficient. The last is its start."""
    whitener: Array  # (effects, effects, groups)

    def effects_given(self, coefficients: Array, noise: Array) -> Array:
        """Turn standard normal ``noise``, ``(effects, groups)``, into a draw of the effects."""
        fall = (self.gain[:, :-1] * coefficients[:, None]).sum(axis=1)
        return self.gain[:, -1] - fall + linalg.matvec(linalg.transpose(self.whitener), noise)


def eliminate(
    residuals: Callable[[Array], Array], zero: Array, effects: int, index: Array, groups: int
) -> Eliminated:
    """Integrate out the effects, each of which has a standard normal prior.

    ``residuals`` maps the coefficients, followed by one value of each effect for all the groups,
    to the standardised residuals, ``(dimensions, rows)``. ``zero`` is the origin of that argument,
    and ``index`` holds each row's group.
    """
    at_zero, linear = jax.linearize(residuals, zero)
    falls = -jax.vmap(linear)(jnp.eye(len(zero), dtype=zero.dtype))
    first_effect = len(zero) - effects
    loadings = falls[first_effect:]
    columns = jnp.concatenate([falls[:first_effect], at_zero[None]])

    def products_with_loadings(others: Array) -> Array:
        return group_sums((loadings[:, None] * others).sum(axis=2), index, groups)

    information = products_with_loadings(loadings)
    whitener = linalg.whitener(linalg.eye_like(information) + information)
    covariance = linalg.outer_square(linalg.transpose(whitener))
    gain = linalg.matmul(covariance, products_with_loadings(columns))
    # These are sums of squares. The usual difference of two large sums would lose its digits where
    # the rows' errors are tiny beside the spread of the groups.
    explained = (for_each_row(gain, index)[:, :, None] * loadings[:, None]).sum(axis=0)
    of_rows = (columns - explained).reshape(len(columns), -1)
    of_prior = linalg.transpose(gain).reshape(len(columns), -1)
    squares = linalg.cross_products(of_rows, of_rows) + linalg.cross_products(of_prior, of_prior)
    return Eliminated(Conditional(squares[:-1, :-1], squares[:-1, -1]), gain, whitener)
