"""NumPyro's NUTS on the collapsed density, for posteriors that no proposal fits."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.evaluator import Posterior, likelihood_of, posterior_of
from eivjax.numerics.arrays import Floats, Named, Tree
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.scan import scan_sweeps
from eivjax.numerics.streams import as_key
from eivjax.protocol.findings import Finding, fault, warning
from eivjax.protocol.model import Model
from eivjax.runs.starts import Seeds
from eivjax.runs.tape import CompiledTape

WARM_UP = 500
_BLOCK = 50
_MOST_DENSE = 10  # Past this the warm-up is too short to learn a dense mass matrix.
_ACCEPTANCE = 0.95
_MANY_DIVERGENCES = 0.01


class Frame(NamedTuple):
    """NUTS moves in coordinates that are white under the normal approximation."""

    centre: Floats
    root: Floats


def _kernel(
    view: Posterior, warm_up: int, frame: Frame, hyper: Named, data: Tree, white: Array, seed: Array
) -> Tree:
    from numpyro.infer.hmc import hmc

    def potential(white: Array) -> Array:
        return -view(frame.centre + frame.root @ white, True, hyper, data, False)[0][0]

    start, step = hmc(potential, algo="NUTS")
    options = {
        "step_size": 0.3,
        "dense_mass": len(white) <= _MOST_DENSE,
        "target_accept_prob": _ACCEPTANCE,
    }
    return start(white, warm_up, rng_key=as_key(seed), **options), step


@Compiled
def _start(
    setup: tuple[Posterior, int], frame: Frame, white: Array, seed: Array, hyper: Named, data: Tree
) -> Tree:
    return _with_keys(_kernel(*setup, frame, hyper, data, white, seed)[0], jax.random.key_data)


def _with_keys(state: Tree, convert: Callable[[Array], Array]) -> Tree:
    """Keys travel to the host as plain integers."""
    adapt = state.adapt_state._replace(rng_key=convert(state.adapt_state.rng_key))
    return state._replace(rng_key=convert(state.rng_key), adapt_state=adapt)


@Compiled
def _advance(
    setup: tuple[Posterior, int], frame: Frame, state: Tree, hyper: Named, data: Tree
) -> Tree:
    _, step = _kernel(*setup, frame, hyper, data, state.z, state.rng_key)
    state, (white, diverged) = scan_sweeps(
        lambda state, _: step(state),
        _with_keys(state, as_key),
        jnp.zeros(_BLOCK),
        lambda s: (s.z, s.diverging),
    )
    draws = jax.vmap(lambda point: setup[0](point, True, hyper, data, False)[1])(
        frame.centre + white @ frame.root.T
    )
    return _with_keys(state, jax.random.key_data), draws, diverged


class NutsTape(CompiledTape[list[Tree], Tree]):
    """Adaptation ends with the warm-up, whose draws are never kept."""

    sampler, algorithm = "collapsed", "nuts"
    passes = 20

    @float64
    def __init__(self, model: Model, frame: Frame, seeds: Seeds, starts: Floats) -> None:
        self.setup, self.frame = (posterior_of(model), WARM_UP), frame
        self._diverged: list[Floats] = []
        white = np.linalg.solve(frame.root, (starts - frame.centre).T).T
        states = [
            _start(self.setup, frame, *one, model.hyper, likelihood_of(model, "").data)
            for one in zip(white, seeds, strict=True)
        ]
        super().__init__(model, len(seeds), _BLOCK, jax.device_get(states))

    def inputs(self) -> Tree:
        return jax.device_put((self.frame, self.model.hyper, likelihood_of(self.model, "").data))

    def advance(self, state: Tree, index: int, inputs: Tree) -> tuple[Tree, Floats]:
        # Under vmap every chain would wait for the longest trajectory.
        frame, hyper, data = inputs
        states, draws, diverged = zip(
            *(_advance(self.setup, frame, s, hyper, data) for s in state), strict=True
        )
        self._diverged[index:] = [np.array(diverged)]
        return list(states), np.array(draws)

    def findings(self, start: int, stop: int) -> list[Finding]:
        diverged = np.concatenate(self._diverged, axis=1)[:, start:stop]
        remedy = "Compare with sampler='gibbs', or tighten" if self.model.gibbs else "Tighten"
        sentence = (
            f"{diverged.sum():,} of NUTS's {diverged.size:,} trajectories diverged, so it may have "
            f"missed a narrow part of the posterior. {remedy} the prior."
        )
        if diverged.mean() > _MANY_DIVERGENCES:
            return [fault(sentence)]
        found = super().findings(start, stop)
        return [warning(sentence), *found] if diverged.any() else found
