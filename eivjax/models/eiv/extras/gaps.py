"""Cells that are missing, or known only to lie beyond a limit. The sweep fills them in."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from eivjax.models.eiv.data import MISSING, Data
from eivjax.models.eiv.extras.joint import joint_of
from eivjax.models.eiv.extras.part import Density, Maker, Part, Plain
from eivjax.numerics import streams
from eivjax.numerics.truncated import log_below, normal_below
from eivjax.protocol.kernel import Named, State


def _stated(data: Data) -> Array:
    return jnp.concatenate([data.x, data.y])


@dataclass(frozen=True)
class Gaps(Part):
    missing: tuple[int, ...]
    """The columns of (x, y) that have missing cells."""
    limited: tuple[int, ...]

    def start(self, key: Array, data: Data) -> State:
        return State({}, {"filled": _stated(data)})

    def apply(self, plain: Plain, latent: Named) -> Plain:
        x, y = jnp.split(latent["filled"], [len(plain.data.x)])
        return plain._replace(data=plain.data._replace(x=x, y=y, stated=_stated(plain.data)))

    def draw_rows(self, key: Array, state: State, plain: Maker) -> State:
        for j in sorted({*self.missing, *self.limited}):
            now, filled = plain(state), state.latent["filled"]
            law, kind, stated = joint_of(now), now.data.gaps[j], now.data.stated[j]
            at = j - len(filled) + len(law.residual)
            for other in set(range(len(law.residual))) - {at}:
                law = law.given(other)
            mean, sd = filled[j] - law.residual[at], jnp.sqrt(law.covariance[at][at])
            side = jnp.sign(kind)
            uniform = streams.uniform(streams.subkey(key, j), kind.shape, kind.dtype)
            bound = jnp.where(kind == MISSING, 30, side * (stated - mean) / sd)
            drawn = jnp.where(kind == 0, stated, mean + side * sd * normal_below(bound, uniform))
            state = State(state.params, state.latent | {"filled": filled.at[j].set(drawn)})
        return state

    def integrate(self, density: Density, plain: Plain) -> Array:
        """This holds for up to one limit in a row. It is the innermost integral."""
        law, kinds = joint_of(plain), plain.data.gaps
        skipped = len(kinds) - len(law.residual)
        gapped = {*self.missing, *self.limited}
        total, law = law.log_density(
            [kinds[j] == 0 if j in gapped else 1.0 for j in range(skipped, len(kinds))]
        )
        for j in self.limited:
            bound = law.residual[j - skipped] / jnp.sqrt(law.covariance[j - skipped][j - skipped])
            total += jnp.where(jnp.abs(kinds[j]) == 1, log_below(kinds[j] * bound), 0)
        return total * plain.data.mask
