"""What the errors-in-variables kernel is given: its structure, and the scaled table."""

from typing import Any, Literal, NamedTuple

from eivjax.models.equation import Bases, Terms
from eivjax.models.scatter import ScatterForm

MISSING = 2
NODES = 40
"""In the quadrature over a row's Student-t weight."""


class Extras(NamedTuple):
    """The parts that are added to a plain model. Columns count through x and then y."""

    missing: tuple[int, ...]
    limited: tuple[int, ...]
    components: int
    tails: str  # "fixed" or "learnt" degrees of freedom, or empty.
    factors: tuple[str, ...]
    replicates: bool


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
    gaps: Any = None  # (p + m, n): 1 for an upper limit, -1 for a lower one, or MISSING.
    replicates: Any = None
    stated: Any = None  # (x, y) as given, while a sweep has filled their gaps.
