"""The functional layer: one chain as a pure function."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eivjax.errors import InputError, check_count
from eivjax.gibbs.program import program_of
from eivjax.numerics import linalg
from eivjax.numerics.entry_points import entry_point
from eivjax.numerics.forks import check_not_forked
from eivjax.numerics.scan import scan_sweeps
from eivjax.protocol.layout import Layout
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State
from eivjax.runs.limits import check_size, numbers_in_run
from eivjax.runs.starts import check_model


def _scaled(layout: Layout, name: str, value: object, kind: str) -> tuple[list[int], Array]:
    at, value = layout.find(name, kind), jnp.asarray(value)
    if getattr(layout.blocks.get(name), "kind", None) == "matrix" and value.ndim == 2:
        value = linalg.to_lower(value)
    if value.size not in (1, len(at)):
        raise InputError(f"{kind} {name!r} has {value.size} entries, and needs {len(at)}.")
    return at, (value.ravel() - layout.offset[at]) / layout.unit[at]


@entry_point
def run_chain(
    model: Model,
    key: Array,
    sweeps: int,
    *,
    prior: Mapping[str, object] | None = None,
    start: Mapping[str, object] | None = None,
) -> dict[str, Array]:
    """Run one chain of a model's Gibbs sampler, and return every sweep's draws by name.

    This is pure, and works under your own ``jit``, ``vmap``, ``jvp`` and ``jacfwd`` in ``key``,
    ``prior`` and ``start``. It uses JAX's current precision, checks no values and drops no
    burn-in. A derivative through a discrete draw is wrong, and is not refused here.

    Args:
        model: A model with a Gibbs sweep.
        key: A JAX random key.
        sweeps: How many to run.
        prior: Hyperparameters that replace the model's. A symmetric matrix is read from its
            lower triangle, and `joint_cov` holds just the entries below the diagonal, row by
            row.
        start: Starting values. Those left out are drawn from `key`.

    Returns:
        JAX arrays by name, with the sweeps on the first axis.

    Raises:
        InputError: If a name is unknown, or a value has the wrong size.

    Examples:
        >>> import eivjax as ej
        >>> import jax
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> ej.run_chain(model, jax.random.key(0), 100)["slope"].shape
        (100,)
    """
    check_model(model)
    check_not_forked()
    sweeps = check_count("sweeps", sweeps, 1)
    check_size({"sweeps": sweeps}, numbers_in_run(1, sweeps, len(model.quantities.labels)))
    program, layout = program_of(model), model.hypers.layout
    program = replace(program, block=min(program.block, sweeps))
    data = jax.tree.map(jnp.asarray, model.data)
    hyper = layout.split(jnp.asarray(model.hypers.scaled))
    for name, value in (prior or {}).items():
        at, scaled = _scaled(layout, name, value, "prior name")
        owner = next(b for b, part in layout.slices.items() if part.start <= at[0] < part.stop)
        entries = hyper[owner].ravel().at[np.subtract(at, layout.slices[owner].start)].set(scaled)
        hyper[owner] = entries.reshape(hyper[owner].shape)
    quantities = model.quantities
    given = jnp.full(len(quantities.labels), jnp.nan)
    for name, value in (start or {}).items():
        at, scaled = _scaled(quantities, name, value, "starting value")
        given = given.at[np.array(at)].set(scaled)

    seed = jax.random.bits(key, (2,), jnp.uint32)
    state = program.start(seed, (seed[0] >> 1).astype(int), given, hyper, data)

    def block(carry: tuple[State, Array], index: Array) -> tuple[State, Array]:
        state, made = program.advance(carry[0], seed, index, hyper, data)
        return state, made.draws

    blank = jnp.zeros((program.block, len(given)))
    indices = jnp.arange(-(-sweeps // program.block))
    _, draws = scan_sweeps(block, (state, blank), indices, lambda carry: carry[1])
    return quantities.split(
        quantities.offset + quantities.unit * draws.reshape(-1, len(given))[:sweeps]
    )
