"""The one scan loop."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

S = TypeVar("S")
N = TypeVar("N")
K = TypeVar("K")


def scan_sweeps(
    step: Callable[[S, N], S], state: S, noise: N, keep: Callable[[S], K]
) -> tuple[S, K]:
    """Apply ``step`` for each entry of ``noise``. Returns the last state and what ``keep`` kept."""

    def body(state: S, sweep: Array) -> tuple[S, K]:
        # Scanning over the noise itself would have vmap transpose all of it first.
        at = partial(
            lax.dynamic_index_in_dim, index=sweep, keepdims=False, allow_negative_indices=False
        )
        state = step(state, jax.tree.map(at, noise))
        return state, keep(state)

    return lax.scan(body, state, jnp.arange(len(jax.tree.leaves(noise)[0])))
