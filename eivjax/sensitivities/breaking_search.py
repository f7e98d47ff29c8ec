"""Push a posterior quantile as far as a prior within a given distance can, by reweighting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from eivjax.evaluator import LogJoint, at_each
from eivjax.numerics.arrays import Array, Tree
from eivjax.numerics.compiler import Compiled
from eivjax.protocol.layout import Shapes, split
from eivjax.sensitivities.prior_space import PriorSpace

_STEPS_PER_RADIUS = 10
_LEARNING_RATE = 0.05
_STARTS = 3
_SMOOTHING = 0.1  # On the logit scale. A raw weighted quantile has a ragged gradient.


class Structure(NamedTuple):
    view: LogJoint
    """It leaves out the likelihood, unless that moves with the coordinates."""
    hypers: Shapes


class Goal(NamedTuple):
    """Raise the ``probability`` quantile of ``values``. The draws are sorted by those."""

    draws: Array
    values: Array
    probability: float
    origin: Array  # The point at which they were drawn.
    space: PriorSpace
    unit: Array
    offset: Array
    data: Tree


class Path(NamedTuple):
    points: Array
    quantiles: Array
    shares: Array  # Of the draws that remain effective.


@Compiled
def climb(structure: Structure, goal: Goal, radii: Array) -> tuple[Path, Path]:
    """The origin's figures, and the best points at each radius from a few starting directions."""

    def log_density(point: Array) -> Array:
        hyper = split(structure.hypers, (goal.space.at(point) - goal.offset) / goal.unit)
        return at_each.traceable(structure.view, goal.draws, True, hyper, goal.data)[0][:, 0]

    base = log_density(goal.origin)

    def assess(point: Array) -> Path:
        weights = jax.nn.softmax(log_density(point) - base)
        below = jnp.cumsum(weights)[:-1].clip(1e-12, 1 - 1e-12)
        odds = goal.probability * (1 - below) / ((1 - goal.probability) * below)
        quantile = goal.values[0] + jax.nn.sigmoid(jnp.log(odds) / _SMOOTHING) @ jnp.diff(
            goal.values
        )
        return Path(point, quantile, 1 / (len(weights) * jnp.sum(weights**2)))

    def unit(vector: Array) -> Array:
        return vector / jnp.maximum(jnp.linalg.norm(vector), 1e-300)

    optimiser = optax.adam(_LEARNING_RATE, b1=0.5, b2=0.9, eps=1e-30)
    gradient = jax.grad(lambda direction, radius: -assess(radius * unit(direction)).quantiles)

    def at_radius(carry: Tree, radius: Array) -> tuple[Tree, Path]:
        def step(count: Array, carry: Tree) -> Tree:
            direction, state = carry
            update, state = optimiser.update(jnp.nan_to_num(gradient(direction, radius)), state)
            return unit(direction + update * (1 - count / _STEPS_PER_RADIUS)), state

        carry = lax.fori_loop(0, _STEPS_PER_RADIUS, step, carry)
        return carry, assess(radius * unit(carry[0]))

    # A vague prior has almost no gradient, yet tightening it can matter most. So the starts are
    # the axes that do best at full distance, beside the direction of the origin itself.
    axes = np.concatenate([np.eye(len(goal.origin)), -np.eye(len(goal.origin))])
    reach = lax.map(lambda axis: assess(radii[-1] * axis).quantiles, axes)
    starts = jnp.asarray(axes)[jnp.argsort(-jnp.nan_to_num(reach, nan=-jnp.inf))[:_STARTS]]
    starts = starts.at[-1].set(jnp.where(goal.origin.any(), unit(goal.origin), starts[-1]))
    paths = jax.vmap(lambda v: lax.scan(at_radius, (v, optimiser.init(v)), radii)[1])(starts)
    return assess(goal.origin), paths
