"""The Jacobian of each draw with respect to the start (Jacobi et al. 2018, sections 2.5.2, 5.1)."""

import math
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray
from scipy.special import logsumexp

from eivjax.errors import InputError, check_count
from eivjax.gibbs.program import Program, program_of
from eivjax.gibbs.start_tangents import follow_starts
from eivjax.gibbs.tape import first_states
from eivjax.numerics.arrays import Floats, Tree
from eivjax.numerics.compiler import Compiled, float64
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import State
from eivjax.runs.context import progress_bar
from eivjax.runs.limits import check_size
from eivjax.runs.starts import Seeds, Start, chain_seeds, check_model, read_start, stream

_LATENT_DIRECTIONS = 3


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class StartSensitivity:
    """How each draw depends on each starting value, in the user's units.

    The Jacobian soon leaves the range of a float, so it is held as logarithms.

    Attributes:
        log10: log10 of each entry's size, `(chain, sweep, parameter, starting value)`.
        sign: Each entry's sign.
        parameters: The labels of the third axis.
        starts: Those of the last. Latent starting values enter through three random directions,
            labelled `latent[i]`.
        unread: The starting values that the sweep replaces before it has used them.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> len(ej.start_sensitivity(model, sweeps=200).maximum())
        200
    """

    log10: Floats
    sign: NDArray[np.int8]
    parameters: list[str]
    starts: list[str]
    unread: tuple[str, ...] = ()

    @property
    def jacobian(self) -> Floats:
        """The entries themselves, which may have underflowed to zero or overflowed."""
        with np.errstate(over="ignore"):
            return self.sign * 10.0**self.log10

    def _table(self, each: Floats, overall: Floats, log10: bool) -> pd.DataFrame:
        logs = np.column_stack([overall, each])
        with np.errstate(over="ignore"):
            values = logs if log10 else 10.0**logs
        index = pd.RangeIndex(1, len(logs) + 1, name="sweep")
        return pd.DataFrame(values, index, ["overall", *self.parameters])

    def maximum(self, *, log10: bool = False) -> pd.DataFrame:
        """The largest absolute entry in any chain.

        Args:
            log10: Give logarithms, which neither underflow nor overflow.

        Returns:
            One row for each sweep: overall, and by parameter.
        """
        each = self.log10.max(axis=(0, 3))
        return self._table(each, each.max(axis=1), log10)

    def average(self, *, log10: bool = False) -> pd.DataFrame:
        """The mean absolute entry, over the starting values that the sweep reads.

        Args:
            log10: Give logarithms, which neither underflow nor overflow.

        Returns:
            One row for each sweep: overall, and by parameter.
        """

        def log_mean(logs: Floats, axis: tuple[int, ...]) -> Floats:
            count = math.prod(logs.shape[a] for a in axis)
            with np.errstate(divide="ignore"):
                return logsumexp(logs * math.log(10), axis) / math.log(10) - math.log10(count)

        read = [i for i, name in enumerate(self.starts) if name not in self.unread]
        each = log_mean(self.log10[..., read] if read else self.log10, (0, 3))
        return self._table(each, log_mean(each, (1,)), log10)

    @property
    def rate(self) -> float:
        """The factor by which the Jacobian shrinks per sweep, fitted after the first quarter."""
        logs = self.log10.max(axis=(2, 3))[:, self.log10.shape[1] // 4 :].mean(axis=0)
        if np.isneginf(logs).any():
            return 0.0
        time = np.arange(len(logs)) - (len(logs) - 1) / 2
        return float(10 ** (time @ logs / (time @ time)))

    def __repr__(self) -> str:
        return (
            f"StartSensitivity({self.log10.shape[1]} sweeps, contraction {self.rate:.4g} per sweep)"
        )


@Compiled
def _unit_moves(program: Program, params: Tree, data: Tree) -> Tree:
    """How the parameters move with each reported quantity: ``(quantities, chains, ...)``."""

    def moves(params: Tree) -> Tree:
        def along(direction: Array) -> Tree:
            return jax.jvp(lambda v: program.priors.restore(v, data), (values,), (direction,))[1]

        values = program.priors.record(params, data)
        return jax.vmap(along)(jax.numpy.eye(len(values)))

    return jax.vmap(moves, out_axes=1)(params)


def _directions(model: Model, states: State, seed: int) -> tuple[State, list[str]]:
    random = np.random.default_rng(stream(seed, "directions"))
    labels = model.quantities.labels
    extra = _LATENT_DIRECTIONS if jax.tree.leaves(states.latent) else 0

    def latent(leaf: Floats) -> Floats:
        moves = random.standard_normal((extra, *leaf.shape))
        return np.concatenate([np.zeros((len(labels), *leaf.shape)), moves])

    def padded(moves: Array) -> Floats:
        return np.concatenate([moves, np.zeros((extra, *moves.shape[1:]))])

    params = jax.tree.map(padded, _unit_moves(program_of(model), states.params, model.data))
    names = [*labels, *(f"latent[{i}]" for i in range(extra))]
    return State(params, jax.tree.map(latent, states.latent)), names


def _unread(model: Model, seeds: Seeds, seed: int, draws: Floats) -> tuple[str, ...]:
    """Judged by starting again from each chain's draw. At a special start, such as one with no
    correlation, a value that the sweep does read may have no effect.
    """
    states = first_states(model, seeds, draws)
    directions, names = _directions(model, states, seed)
    moved = next(follow_starts(model, states, directions, seeds)).tangents.draws
    return tuple(name for name, own in zip(names, moved, strict=True) if not own.any())


@entry_point
@float64
def start_sensitivity(
    model: Model,
    sweeps: int = 200,
    *,
    seed: int = 0,
    chains: int = 4,
    start: Start = None,
    progress: bool | None = None,
) -> StartSensitivity:
    """How the Gibbs sampler's draws depend on its starting values (Jacobi, Joshi and Zhu 2018).

    It differentiates the first sweeps of `sample(model, sampler="gibbs")`.

    Args:
        model: A model with a Gibbs sweep.
        sweeps: How many to follow, 4 or more.
        seed: The same seed gives the same draws, on one machine and version.
        chains: How many chains to run.
        start: As for `sample`.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        The derivative of each draw in each starting value.

    Raises:
        InputError: If the model has no sweep, or the sweep has a discrete step.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> 0 < ej.start_sensitivity(model).rate < 1  # The start is forgotten.
        True
    """
    check_model(model)
    sweeps = check_count("sweeps", sweeps, 4)
    seed, chains = check_count("seed", seed, 0), check_count("chains", chains, 1)
    quantities = len(model.quantities.labels)
    jacobians = chains * sweeps * quantities * (quantities + _LATENT_DIRECTIONS)
    check_size({"chains": chains, "sweeps": sweeps}, jacobians)
    if step := program_of(model).gibbs.discrete_step:
        raise InputError(
            f"the sweep has a discrete step ({step}), through which a derivative says "
            "nothing. Use tune_burn_in, which compares chains from different starts."
        )
    seeds = chain_seeds(seed, chains)
    states = first_states(model, seeds, read_start(model, start, chains))
    directions, names = _directions(model, states, seed)
    block, unit = program_of(model).block, model.quantities.unit
    log_units = np.log10(unit)[:, None] - np.log10(np.r_[unit, np.ones(len(names) - len(unit))])
    log10 = np.empty((chains, -(-sweeps // block) * block, len(unit), len(names)))
    sign = np.empty(log10.shape, np.int8)
    blocks = follow_starts(model, states, directions, seeds)
    with progress_bar(progress) as report, np.errstate(divide="ignore", invalid="ignore"):
        for first, followed in zip(range(0, sweeps, block), blocks, strict=False):
            moved = followed.tangents.draws
            logs = np.log10(np.abs(moved)) + followed.log_size[..., None] / math.log(10)
            log10[:, first : first + block] = np.moveaxis(logs, 0, -1) + log_units
            sign[:, first : first + block] = np.moveaxis(np.sign(moved), 0, -1)
            last = followed.values.draws[:, -1]
            report("differentiating", first, sweeps)
    labels, unread = model.quantities.labels, _unread(model, seeds, seed, last)
    return StartSensitivity(log10[:, :sweeps], sign[:, :sweeps], labels, names, unread)
