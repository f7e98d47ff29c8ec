"""Coordinates on the space of priors, in which one unit is one ``Step`` of a hyperparameter."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import Array, Flags, Floats
from eivjax.protocol.hyperparameters import Hyperparameters
from eivjax.protocol.target import positions


class PriorSpace(NamedTuple):
    """A scale moves by doublings. A mean moves in standard deviations of the new prior, and a
    covariance keeps its correlation, so every point is a valid prior.
    """

    values: Floats
    floor: Floats  # What a positive hyperparameter must exceed.
    log_steps: Floats  # (hyperparameters, coordinates)
    linear_steps: Floats
    scale_powers: Floats  # (hyperparameters, hyperparameters): how each one's scale follows others.
    centred: Flags  # True for a mean, which does not itself stretch with its scale.

    def at(self, point: Array) -> Array:
        """The hyperparameters in the user's units."""
        logs = self.log_steps @ point
        stretch = jnp.exp(self.scale_powers @ logs)
        own = self.floor + (self.values - self.floor) * jnp.exp(logs)
        return jnp.where(self.centred, own, own * stretch) + stretch * (self.linear_steps @ point)


def prior_space(
    prior: Hyperparameters, wrt: str | Sequence[str] | None
) -> tuple[PriorSpace, list[int]]:
    """The space, and the positions of the hyperparameters that are its coordinates."""
    layout, steps = prior.layout, prior.steps
    blocks = [b for b in layout.blocks.values() for _ in b.labels]
    centred = np.array([b.kind == "mean" for b in blocks])
    movable = [s.logarithmic or (c and s.size > 0) for s, c in zip(steps, centred, strict=True)]
    # The error bars are data, so they move only when they are named.
    asked = positions(layout, wrt, "hyperparameter")
    free = [i for i in asked if movable[i] and (wrt is not None or blocks[i].kind != "error_scale")]
    if not free:
        raise InputError("none of these hyperparameters is a scale, or a mean with a known scale.")
    shape = len(steps), len(free)
    log_steps, linear_steps, powers = np.zeros(shape), np.zeros(shape), np.zeros((len(steps),) * 2)
    for column, i in enumerate(free):
        if steps[i].logarithmic:
            log_steps[i, column] = steps[i].size / prior.values[i]
        else:
            linear_steps[i, column] = steps[i].size
    for i, step in enumerate(steps):
        for j in step.follows:
            powers[i, j] += 1.0 if blocks[j].kind == "positive" else 0.5
    floor = np.array([max(b.above, 0) for b in blocks])
    return PriorSpace(prior.values, floor, log_steps, linear_steps, powers, centred), free
