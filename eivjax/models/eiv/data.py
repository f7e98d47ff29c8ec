"""What the errors-in-variables kernel is given: its structure, and the scaled table."""

from typing import Any, Literal, NamedTuple

from eivjax.models.equation import Bases, Terms
from eivjax.models.scatter import ScatterForm


class Form(NamedTuple):
    """The structure of a model: all that compiled code may depend on."""

    terms: Terms
    x_shape: tuple[int, ...]
    y_shape: tuple[int, ...]
    scatter: ScatterForm
    population: Literal["normal", "fixed", "none"]
    population_terms: Terms | None


class ErrorFactor(NamedTuple):
    """Each row's Cholesky factor [[x, 0], [xy, y]] of the joint covariance of its errors.

    The errors are that factor times standard normals (u, w). In this form a zero error bar is no
    special case. A block that is zero throughout is None. For the density alone, a factor that
    all rows share may leave out the row axis.
    """

    x: Any  # (p, p, n)
    xy: Any  # (m, p, n)
    y: Any  # (m, m, n)


class Data(NamedTuple):
    """Rows run along the last axis. Rows of padding are zero in every array."""

    x: Any  # (p, n)
    y: Any  # (m, n)
    exact: Any  # (q, n): the intercept's column, then the covariates.
    errors: ErrorFactor
    mask: Any  # (n,)
    count: Any
    bases: Bases
    population_design: Any
    population_bases: Bases | None
