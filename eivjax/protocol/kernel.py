"""The pure functions that a model hands to the drivers.

A kernel is hashable and holds structure only. Data and hyperparameters reach it as traced
arguments, already centred and scaled, so another table of the same shape compiles nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

if TYPE_CHECKING:
    from jax import Array

Tree: TypeAlias = Any
Named: TypeAlias = "dict[str, Array]"


class State(NamedTuple):
    """One chain's state: the parameters, which are recorded, and latent values, which are not."""

    params: Tree
    latent: Tree = ()


class Kernel(Protocol):
    """A Gibbs sampler for one chain."""

    def prepare(self, hyper: Named, data: Tree) -> Tree:
        """The prior: whatever depends on the hyperparameters and not on the state."""

    def start(self, key: Array, chain: Array, prior: Tree, data: Tree) -> State:
        """A starting point for chain number ``chain``, dispersed more widely than the posterior."""

    def noise(self, key: Array, sweeps: int, prior: Tree, data: Tree) -> Tree:
        """The random numbers for some sweeps, stacked on the first axis."""

    def sweep(self, state: State, noise: Tree, prior: Tree, data: Tree) -> State:
        """One scan of the conditionals."""

    def record(self, params: Tree, data: Tree) -> Named:
        """The quantities to report."""

    def restore(self, values: Named, data: Tree) -> Tree:
        """The parameters behind these quantities: the inverse of ``record``."""


class Marginal(Protocol):
    """A model whose latent values integrate out.

    Both densities include every term that depends on a parameter or a hyperparameter.
    """

    def log_prior(self, params: Tree, prior: Tree) -> Array: ...

    def log_likelihood(self, params: Tree, prior: Tree, data: Tree) -> Array:
        """The log likelihood of the whole table."""

    def row_log_likelihood(self, params: Tree, prior: Tree, data: Tree) -> Array:
        """Its terms, one for each row. Rows of padding give zero."""


class Matrix(NamedTuple):
    """A covariance parameter. Its prior decides which coordinates suit it."""

    size: int
    wishart: bool


class Collapsible(Marginal, Protocol):
    """A marginal model whose parameters are free arrays and covariance matrices, by name."""

    @property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]: ...

    @property
    def covariances(self) -> dict[str, Matrix]: ...

    def draw_latent(self, key: Array, params: Tree, prior: Tree, data: Tree) -> Named:
        """Each row's latent values given the parameters, ``(columns, rows)``."""
