"""A model's density at many points, for every caller: by NumPy, or by a compiled program.

A *view* is a function of one point, written once against the array API. JAX maps it over the
points. NumPy gives it them all, as ``(entries, points, 1)``. The choice counts work, and never
reads a clock, so that one seed always gives the same result.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from eivjax.errors import InputError
from eivjax.numerics.arrays import (
    Array,
    Floats,
    Integers,
    Named,
    T,
    Tree,
    array_namespace,
    leaves,
    map_leaves,
)
from eivjax.numerics.compiler import Compiled, float64
from eivjax.protocol.layout import Shapes, join
from eivjax.protocol.likelihood import Likelihood, LogLikelihood
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import JointPrior
from eivjax.protocol.space import Space

_PIECE = 8192  # Rows, so that a batch of points meets each piece while it is in the cache.
# Numbers that NumPy reads in about the time of one compilation, and of importing JAX.
_COMPILING, _IMPORTING = 4e8, 3e8
_OVERHEAD = 64  # What a point costs besides its table, in such numbers.
_NUMPY_NUMBERS = 2**20
_MOST_POINTS = 2048
USUAL_POINTS = 12_000
"""In the search, the trials and the run of an easy posterior."""


@dataclass(frozen=True)
class View:
    """Its results each have one last axis of their own, and add up over a table's pieces.

    ``first`` is true for the one piece that carries whatever belongs to no row.
    """

    priors: JointPrior
    log_likelihood: LogLikelihood | None
    numbers_per_call: ClassVar[int] = 2**20
    needs_jax: ClassVar[bool] = False

    def log_joint(
        self,
        params: Tree,
        first: Array | bool,
        hyper: Named,
        data: Tree,
        extra: Array | float = 0.0,
    ) -> Array:
        xp = array_namespace(params, hyper)
        total = xp.atleast_1d(
            xp.where(first, self.priors.log_density(params, hyper, data) + extra, 0)
        )
        if self.log_likelihood is None:
            return total
        return total + self.log_likelihood(params, hyper, data).sum(axis=-1, keepdims=True)


class LogJoint(View):
    """The log prior plus the log likelihood, at a draw."""

    def __call__(self, draw: Array, first: Array | bool, hyper: Named, data: Tree) -> tuple[Array]:
        return (self.log_joint(self.priors.restore(draw, data), first, hyper, data),)


class Terms(View):
    """The likelihood's terms at a draw. Give it one piece of a table at a time."""

    def __call__(self, draw: Array, first: Array | bool, hyper: Named, data: Tree) -> tuple[Array]:
        assert self.log_likelihood is not None
        return (self.log_likelihood(self.priors.restore(draw, data), hyper, data),)


@dataclass(frozen=True)
class Score(View):
    """The gradient of the log joint density in the hyperparameters, at a draw."""

    hypers: Shapes
    needs_jax = True

    def __call__(self, draw: Array, first: Array | bool, hyper: Named, data: Tree) -> tuple[Array]:
        import jax

        params = self.priors.restore(draw, data)
        return (
            join(self.hypers, jax.grad(lambda h: self.log_joint(params, first, h, data)[0])(hyper)),
        )


@dataclass(frozen=True)
class Posterior(View):
    """The log density of a point of free coordinates, and the draw that it stands for."""

    space: Space
    numbers_per_call = 2**22

    def __call__(
        self, point: Array, first: Array | bool, hyper: Named, data: Tree, bounded: Array | bool
    ) -> tuple[Array, Array]:
        params, log_jacobian = self.space.constrain(point, bounded, data)
        draw = array_namespace(point).where(first, self.priors.record(params, data), 0)
        log_density = self.log_joint(params, first, hyper, data, log_jacobian)
        return log_density, draw if draw.ndim == 1 else draw[..., 0].T


def likelihood_of(model: Model, purpose: str) -> Likelihood:
    if model.likelihood is None:
        raise InputError(f"{purpose} needs the model's log density. {model.without_density}")
    return model.likelihood


def posterior_of(model: Model) -> Posterior:
    assert model.space is not None
    return Posterior(model.priors, likelihood_of(model, "this sampler").function, model.space)


def score_of(model: Model) -> Score:
    function = likelihood_of(model, "the score").function
    return Score(model.priors, function, model.hypers.layout.shapes)


def pieces_of(likelihood: Likelihood) -> list[Likelihood]:
    """Tables of one shape, whose log likelihoods add up to the whole table's.

    Only a padded table, with a ``mask`` and a ``count``, is cut. Past 65,536 rows its length is
    always a whole number of pieces.
    """
    data = likelihood.data
    length = np.size(getattr(data, "mask", 0))
    if length % _PIECE or not likelihood.separable:
        return [likelihood]

    starts = range(0, int(data.count), _PIECE)
    return [some_rows(likelihood, slice(start, start + _PIECE)) for start in starts]


def some_rows(likelihood: Likelihood, at: slice | Integers) -> Likelihood:
    """A separable likelihood, on these rows of its padded table."""
    length = len(likelihood.data.mask)
    cut = map_leaves(lambda a: a[..., at] if np.shape(a)[-1:] == (length,) else a, likelihood.data)
    return likelihood._replace(data=cut._replace(count=cut.mask.sum()))


@Compiled
def at_each(view: Callable[..., Tree], points: Array, *shared: Tree) -> Tree:
    import jax

    return jax.vmap(lambda point: view(point, *shared))(points)


def points_per_compilation(likelihood: Likelihood, *, imports: bool) -> float:
    """How many points NumPy evaluates in the time that compiling takes, with any import of JAX."""
    if likelihood.prefers_numpy:
        return np.inf
    numbers = sum(map(np.size, leaves(likelihood.data))) * likelihood.passes + _OVERHEAD
    return 0 if likelihood.needs_jax else (_COMPILING + imports * _IMPORTING) / numbers


@float64
def _on_device(tree: T) -> T:
    import jax

    return cast(T, jax.device_put(tree))


class Evaluator:
    """``points`` is about how many it will be asked for in all. By default there is no end."""

    def __init__(
        self, view: Tree, model: Model, likelihood: Likelihood, points: float = np.inf
    ) -> None:
        self.view, self.hyper = view, model.hyper
        self.tables = [piece.data for piece in pieces_of(likelihood)]
        numbers = sum(map(np.size, leaves(self.tables[0]))) * likelihood.passes
        # A table too long for NumPy to sample has had JAX imported for it.
        is_short = points_per_compilation(likelihood, imports=True) > USUAL_POINTS
        self.compiled = view.needs_jax or likelihood.needs_jax
        self.compiled |= points > points_per_compilation(likelihood, imports=is_short)
        room = view.numbers_per_call if self.compiled else _NUMPY_NUMBERS
        room //= numbers + len(model.hypers.values) + 1
        if self.compiled:
            self.size = min(2 ** max(room.bit_length() - 1, 0), _MOST_POINTS)
            self.hyper, self.tables = _on_device((self.hyper, self.tables))
        else:
            self.size = max(room, 1)
        # Once glibc has freed a block this large, it reuses the memory of smaller ones. Until then
        # it maps fresh pages for each of NumPy's temporaries, which doubles their cost.
        np.empty(2 * _NUMPY_NUMBERS)

    def under(self, hyper: Named) -> "Evaluator":
        other = copy.copy(self)
        other.hyper = hyper
        return other

    def _by_numpy(self, points: Floats, *shared: Tree) -> list[Array]:
        with np.errstate(all="ignore"):
            found = self.view(np.ascontiguousarray(points.T)[..., None], *shared)
        return [np.broadcast_to(one, (len(points), one.shape[-1])) for one in found]

    @float64
    def _by_jax(self, points: Floats, *shared: Tree) -> list[Array]:
        return list(at_each(self.view, np.resize(points, (self.size, points.shape[1])), *shared))

    def _launch(self, points: Floats, *more: Tree) -> list[list[Array]]:
        at = self._by_jax if self.compiled else self._by_numpy
        return [at(points, not i, self.hyper, table, *more) for i, table in enumerate(self.tables)]

    def chunks(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """A view's first result for ``(points, entries)``, a few points at a time."""
        for start in range(0, len(points), self.size):
            at = slice(start, min(start + self.size, len(points)))
            yield at, _total(self._launch(points[at]), 0)[: at.stop - start]

    def __call__(self, points: Floats, *more: Tree) -> list[Floats]:
        """A view's results for points with any leading axes."""
        flat = points.reshape(-1, points.shape[-1])
        # All calls are launched before any is read, so that the device never waits for the host.
        calls = [
            self._launch(flat[i : i + self.size], *more) for i in range(0, len(flat), self.size)
        ]
        whole = (
            np.concatenate([_total(call, k) for call in calls]) for k in range(len(calls[0][0]))
        )
        return [one[: len(flat)].reshape(*points.shape[:-1], -1) for one in whole]


def _total(pieces: list[list[Array]], result: int) -> Floats:
    first, *rest = (np.asarray(piece[result]) for piece in pieces)
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(rest, first)


def log_densities(model: Model, draws: Floats, repeats: int = 1) -> Floats:
    """The log joint density of each draw. ``repeats`` counts the calls like it that will follow."""
    likelihood = likelihood_of(model, "this")
    view = LogJoint(model.priors, likelihood.function)
    return Evaluator(view, model, likelihood, repeats * draws[..., 0].size)(draws)[0][..., 0]


def terms_of(model: Model, likelihood: Likelihood, points: float) -> Evaluator:
    """For one term of each row, or of each part of the likelihood, of a table in one piece."""
    view = Terms(model.priors, likelihood.function)
    return Evaluator(view, model, likelihood._replace(separable=False), points)
